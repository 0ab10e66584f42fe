"""Whether the model recovers its own mode from data that it simulated."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from crabbayes.errors import InputError, check_count
from crabbayes.inference.stocks.changes import by_element
from crabbayes.result import Result
from crabbayes.studies.subject import ModelFunction, check_seed, described_stock, titled
from crabbayes.studies.workers.executor import Executor
from crabbayes.studies.workers.jobs import RESULTS, Job, changes_in, leading, parameters_in
from crabbayes.table import Table
from crabbayes.units import BIOMASS, conversion

# With more of the fits than this lost, those that are left may be the easy ones.
MOST_LOST = 0.1


def self_test(
    subject: Any,
    replicates: int = 50,
    *,
    model: ModelFunction | None = None,
    seed: int = 0,
    units: str | None = None,
    workers: int | None = None,
    cluster: Any = None,
    checkpoint: str | Path | None = None,
    progress: bool = True,
) -> Result:
    """Take the mode for the truth, simulate data from it, and find the mode of each set.

    >>> import crabbayes as cb
    >>> cb.self_test(cb.load("smbkc"), replicates=50).table  # doctest: +SKIP

    Recruitment is as estimated, and each fit begins at the stock's own starting values.
    """
    from crabbayes.studies.checks.simulation import Simulator

    stock = described_stock(subject, model)
    check_count("replicates", replicates, 2, 10_000)
    check_seed(seed)
    factor, unit = conversion(stock.units.biomass, units)
    executor = Executor(workers, cluster, checkpoint, progress)
    first = executor.run("Finding the mode", [Job.of("the model as it stands", stock, model=model)])
    truth = first.required()
    simulator = Simulator(stock, parameters_in(truth, stock), changes_in(truth) if model else None)
    made = (simulator.observations(0, np.random.default_rng([seed, n])) for n in range(replicates))
    jobs = [
        Job.of(f"replicate {n}", simulator.stock_with(one), model=model)
        for n, one in enumerate(made, 1)
    ]
    fits = executor.run("Fitting simulated data", jobs)
    modes = [one for one in fits.results if one is not None and one["converged"]]
    if not modes:
        raise InputError(f"no fit to simulated data converged. {fits.notes()[0]}")

    # The truth comes first, and then each fit.
    every = {key: np.array([one[key] for one in (truth, *modes)]) for key in RESULTS}
    columns = {name: every[name] for name in ("ofl", "bmsy", "status")} | {
        "mmb": every["mmb"][:, -1]
    }
    columns = {name: x * (factor if name in BIOMASS else 1) for name, x in columns.items()}
    fitted = [leading(stock, parameters_in(one, stock)) for one in (truth, *modes)]
    varying = [name for name, value in fitted[0].items() if value.ndim]
    columns |= by_element(stock, {n: np.concatenate([one[n] for one in fitted]) for n in varying})
    rows = {}
    for name, values in columns.items():
        lower, median, upper = np.quantile(values[1:], [0.025, 0.5, 0.975])
        bias = 100 * (median - values[0]) / abs(values[0]) if values[0] else np.nan
        rows[name] = values[0], median, lower, upper, bias
    table = Table.from_dict(rows, "index", float, ["truth", "median", "lower", "upper", "bias"])
    errors: dict[str, Any] = {}
    for name, values in (("mmb", every["mmb"]), ("recruits", every["recruits"].sum(axis=-1))):
        ends = np.quantile(100 * (values[1:] / values[0] - 1), [0.025, 0.5, 0.975], axis=0)
        errors |= dict(zip((f"{name}_lower", name, f"{name}_upper"), ends, strict=True))

    notes = first.notes() + fits.failures() + simulator.notes() + list(stock.notes)
    enough = len(modes) >= (1 - MOST_LOST) * replicates
    if lost := replicates - len(modes):
        said = f"{lost} of {replicates} fits did not reach a mode, and are left out."
        notes.insert(0, said if enough else f"NOT CONVERGED: {said}")
    title = f"Estimates from {len(modes)} simulated data sets ({unit}; MMB in {stock.last_year})"
    key = "lower and upper hold 95% of them. bias is their median's, in percent of the truth."
    return Result(
        "self_test",
        titled("Self-test", stock),
        {"estimates": table.rename_axis("quantity").titled(title, [key])},
        {"errors": pd.DataFrame({"year": stock.year_list, **errors})},
        {"replicates": replicates, "fitted": len(modes), "units": unit, "seed": seed},
        notes,
        first.converged and enough,
    )
