"""Whether the optimiser finds the same mode from scattered starts."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

from crabbayes.concerns import listed
from crabbayes.errors import InputError, check_count
from crabbayes.parameters.bounded import bounded_priors
from crabbayes.parameters.stated import parent_values
from crabbayes.result import Result
from crabbayes.stock import Stock
from crabbayes.studies.subject import ModelFunction, check_seed, described_stock, titled
from crabbayes.studies.workers.executor import Executor
from crabbayes.studies.workers.jobs import Fit, Job, at_values, changes_in, prefixed
from crabbayes.table import Table
from crabbayes.units import conversion

# Objectives closer than this are taken for the same mode.
SAME = 0.01
# A start on a bound, or far out in its prior's tail, is moved from this level.
LEAST_LEVEL = 1e-6
# A fit whose MMB falls below this share of its own peak has lost the stock.
COLLAPSED = 0.01


def jittered(stock: Stock, sd: float, rng: np.random.Generator) -> Stock:
    """Each start moves by `sd` on the scale on which its prior is a standard normal."""
    values = {}
    for name, elements in stock.estimated.items():
        start, first = elements.value[elements.free], elements.free_priors[0]
        noise = sd * rng.normal(size=start.size)
        parents = parent_values(stock, elements, {})
        if first.family == "Process":
            moved = start + noise * stock.elements["recruitment.sigma"].value[0]
        elif first.family == "ZeroSumNormal":
            moved = start + (noise - noise.mean()) * first.given(parents)["sigma"]
        else:
            priors = bounded_priors(elements, parents)
            levels = np.array([prior.level(x) for prior, x in zip(priors, start, strict=True)])
            levels = np.clip(levels, LEAST_LEVEL, 1 - LEAST_LEVEL)
            levels = np.clip(special.ndtr(special.ndtri(levels) + noise), 1e-12, 1 - 1e-12)
            moved = np.array([p.quantile(level) for p, level in zip(priors, levels, strict=True)])
        values[name] = moved
    return stock.with_values(values)


def _has_collapsed(result: Fit) -> bool:
    mmb = result["mmb"]
    return bool(mmb[mmb.argmax() :].min() <= COLLAPSED * mmb.max())


def jitter(
    subject: Any,
    starts: int = 20,
    *,
    model: ModelFunction | None = None,
    sd: float = 0.3,
    seed: int = 0,
    units: str | None = None,
    workers: int | None = None,
    cluster: Any = None,
    checkpoint: str | Path | None = None,
    progress: bool = True,
) -> Result:
    """Find the mode from the stock's own starting values, and from `starts` scattered ones.

    >>> import crabbayes as cb
    >>> cb.jitter(cb.load("smbkc"), starts=20).table  # doctest: +SKIP

    `sd` is the scatter, in SDs of each prior. The result's `stock` holds the best mode's values.
    """
    stock = described_stock(subject, model)
    check_count("starts", starts, 1, 10_000)
    check_seed(seed)
    if not 0 < sd <= 3:
        raise InputError(f"the jitter's sd must be above 0 and at most 3, not {sd:g}")
    factor, unit = conversion(stock.units.biomass, units)
    executor = Executor(workers, cluster, checkpoint, progress)
    jobs = [Job.of("the model's own start", stock, model=model)] + [
        Job.of(f"start {n}", jittered(stock, sd, np.random.default_rng([seed, n])), model=model)
        for n in range(1, starts + 1)
    ]
    fits = executor.run("Jittering", jobs)
    finished = {n: result for n, result in enumerate(fits.results) if result is not None}
    best = min(finished.values(), key=lambda one: one["objective"]) if finished else fits.required()

    rows = {
        n: {
            "objective": float(one["objective"]),
            "above_best": round(float(one["objective"] - best["objective"]), 6),
            "ofl": factor * float(one["ofl"]),
            "mmb": factor * float(one["mmb"][-1]),
            "status": float(one["status"]),
        }
        for n, one in finished.items()
    }
    every = Table.from_dict(rows, orient="index").reindex(range(len(jobs))).rename_axis("start")
    every["collapsed"] = [n in finished and _has_collapsed(finished[n]) for n in every.index]
    every["converged"] = [n in finished and bool(finished[n]["converged"]) for n in every.index]
    reached = every[every["converged"]].sort_values("objective", kind="stable")
    number = (reached["objective"].diff() > SAME).cumsum().rename("mode") + 1
    modes = Table(reached.drop(columns="converged").groupby(number).first())
    modes.insert(0, "starts", number.value_counts())

    at_best = int((reached["above_best"] <= SAME).sum())
    said = [f"{at_best} of {len(jobs)} starts, the model's own counted, reach the best mode."]
    if stuck := len(finished) - len(reached):
        said.append(f"{stuck} stopped short of any mode.")
    if gone := list(modes.index[modes["collapsed"]]):
        said.append(
            f"In mode{'s' * (len(gone) > 1)} {listed(gone)} the stock has collapsed, to under "
            f"{COLLAPSED:.0%} of its peak MMB. Unless the data show that, it is a trap for the "
            "optimiser, and not another account of the stock."
        )
    notes = fits.failures() + list(stock.notes)
    if added := changes_in(best).added:
        notes.append(f"Every fit starts {', '.join(added)} where the graph does.")
    if (own := every.loc[0, "above_best"]) > SAME:
        notes.insert(0, f"The model's own start ends {own:.3g} above the best mode found.")
    if not at_best:
        notes.insert(0, "NOT CONVERGED: the best fit found is not at a mode.")
    return Result(
        "jitter",
        titled("Jittered starts", stock),
        {"modes": modes.titled(f"The modes found, with OFL and last MMB in {unit}", said)},
        {"starts": every},
        {"starts": every.reset_index().to_dict("records"), "units": unit, "sd": sd, "seed": seed},
        notes,
        bool(at_best),
        at_values(stock, prefixed(best, "value")),
    )
