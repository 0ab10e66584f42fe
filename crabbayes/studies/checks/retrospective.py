"""Whether the estimates are revised in one direction as years are added."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from xarray import DataTree

from crabbayes.concerns import Concern, concern
from crabbayes.errors import InputError, check_count
from crabbayes.formats.netcdf import pooled
from crabbayes.inference.convergence import diagnostics
from crabbayes.inference.settings import Sampling
from crabbayes.result import Result
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.stock.late_start import late_start
from crabbayes.stock.peel import peel
from crabbayes.studies.checks.recruit_revisions import recruit_revisions
from crabbayes.studies.subject import ModelFunction, described_stock, notes_on, titled
from crabbayes.studies.workers.executor import Executor
from crabbayes.studies.workers.jobs import RESULTS, Fit, Job
from crabbayes.table import Table
from crabbayes.units import conversion

# Hurtado-Ferro et al. (2015): the range of rho for spawning biomass in a longer-lived species.
GUIDELINE = (-0.15, 0.20)


def _concerns(rho: float) -> list[Concern]:
    if not (rho < GUIDELINE[0] or rho > GUIDELINE[1]):
        return []
    text = (
        f"Earlier fits put their last MMB {abs(rho):.0%} {'above' if rho > 0 else 'below'} what "
        f"this one does (Mohn's rho is {rho:.2f}, and the guideline {GUIDELINE[0]} to "
        f"{GUIDELINE[1]:.2f}). Look for a change in M, q or selectivity, and run `crabbayes "
        "hindcast` to measure the extra error."
    )
    return [concern("retrospective", "mmb", text)]


def _ends(values: Array, sampled: bool) -> Array:
    """The lower end of the 95% interval, the estimate and the upper end."""
    if sampled:
        return np.quantile(values, [0.025, 0.5, 0.975], axis=0)
    return np.array([np.nan * values, values, np.nan * values])


def _history(stock: Stock, result: Fit, sampled: bool, factor: float) -> pd.DataFrame:
    columns = {"year": stock.year_list}
    totals = {"mmb": factor * result["mmb"], "recruits": result["recruits"].sum(axis=-1)}
    for name, values in totals.items():
        lower, columns[name], upper = _ends(values, sampled)
        columns |= {f"{name}_lower": lower, f"{name}_upper": upper} if sampled else {}
    return pd.DataFrame(columns).set_index("year")


def retro(
    subject: Any,
    peels: int = 5,
    *,
    model: ModelFunction | None = None,
    method: str = "mode",
    prospective: bool = False,
    units: str | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    cluster: Any = None,
    checkpoint: str | Path | None = None,
    progress: bool = True,
) -> Result:
    """Fit the stock without its last 1 to `peels` years, and give Mohn's rho.

    >>> import crabbayes as cb
    >>> cb.retro(cb.load("smbkc"), peels=5).summary["rho"]  # doctest: +SKIP

    `subject` is a stock or a posterior. `method` is `"mode"`, or `"posterior"` to sample each peel
    and compare medians. `model` is a function that makes a changed graph of a stock. With
    `prospective`, the years come off the start instead.
    """
    stock = described_stock(subject, model, uses_draws=method == "posterior")
    check_count("peels", peels, 1, len(stock.year_list) - 2)
    if method not in ("mode", "posterior"):
        raise InputError(f"the method must be 'mode' or 'posterior', not {method!r}")
    sampled = method == "posterior"
    settings = {"draws": draws, "tune": tune, "chains": chains, "seed": seed}
    if not sampled and (given := [name for name in settings if settings[name] is not None]):
        raise InputError(f"{given[0]} applies to the method 'posterior', and this finds modes")
    factor, unit = conversion(stock.units.biomass, units)
    sampling = Sampling.like(subject, **settings) if sampled else None
    executor = Executor(workers, cluster, checkpoint, progress)

    stocks = [(late_start if prospective else peel)(stock, years) for years in range(peels + 1)]
    end, word = ("first_year", "from") if prospective else ("last_year", "to")
    jobs = [
        Job.of(f"the fit {word} {getattr(one, end)}", one, sampling, model=model) for one in stocks
    ]
    reused = sampled and isinstance(subject, DataTree)
    fits = executor.run("Fitting the peels", jobs[reused:])
    results = list(fits.results)
    if reused:
        own = {name: pooled(subject, name) for name in RESULTS}
        results.insert(0, own | {"converged": np.array(diagnostics(subject).converged)})
    else:
        fits.required()

    histories, rows = {}, {}
    for years, (one, result) in enumerate(zip(stocks, results, strict=True)):
        rows[years] = row = {end: getattr(one, end), "converged": False}
        if result is None:
            continue
        histories[years] = _history(one, result, sampled, factor)
        for name in ("mmb", "recruits"):
            row[name] = histories[years].loc[one.last_year, name]
            row[f"{name}_error"] = row[name] / histories[0].loc[one.last_year, name] - 1
        row["ofl"] = factor * _ends(result["ofl"], sampled)[1]
        row["status"], row["converged"] = (
            _ends(result["status"], sampled)[1],
            bool(result["converged"]),
        )
    table = Table.from_dict(rows, orient="index").rename_axis("peel")
    table = table[[*table.columns.drop("converged"), "converged"]]
    rho = {name: float(table[f"{name}_error"].iloc[1:].mean()) for name in ("mmb", "recruits")}
    count = len(histories) - 1
    said = (
        f"Mohn's rho over {count} peel{'s' * (count != 1)} is {rho['mmb']:.3f} for MMB and "
        f"{rho['recruits']:.3f} for recruitment."
    )
    if not prospective:
        said += (
            f" For MMB, one outside {GUIDELINE[0]} to {GUIDELINE[1]:.2f} is usually taken for a "
            "pattern (Hurtado-Ferro et al. 2015)."
        )
    key = "An error is the peel's estimate for its last year over the full model's, less 1."
    title = f"{'Posterior medians' if sampled else 'Modes'} in each peel's last year ({unit})"
    tables = {"peels": table.titled(title, [said, key])}
    summary = {"rho": rho, "method": method, "prospective": prospective, "guideline": GUIDELINE}
    summary["warnings"] = [] if prospective else _concerns(rho["mmb"])
    if prospective:
        table.attrs["notes"].append("Each peel keeps the model's priors on its first numbers.")
    else:
        tables["recruitment"] = recruit_revisions(histories)
    return Result(
        "retro",
        titled(f"{'Prospective' if prospective else 'Retrospective'} analysis", stock),
        tables,
        {"histories": pd.concat(histories, names=["peel"]).reset_index()},
        summary | {"units": unit, "numbers": stock.units.numbers},
        fits.notes() + notes_on(subject if reused else stock),
        bool(table["converged"].all()),
    )
