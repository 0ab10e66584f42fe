"""The advice at each step from one model to another."""

from pathlib import Path
from typing import Any

import numpy as np
from xarray import DataTree

from crabbayes.concerns import listed
from crabbayes.errors import InputError
from crabbayes.formats.netcdf import pooled
from crabbayes.inference.convergence import diagnostics
from crabbayes.inference.settings import Sampling
from crabbayes.result import Result
from crabbayes.stock import Stock
from crabbayes.stock.base import format_spans
from crabbayes.stock.summary import full_name
from crabbayes.stock.windows import left_behind, windows
from crabbayes.studies.bridge.between import Ends
from crabbayes.studies.bridge.differences import Difference, is_relabelled
from crabbayes.studies.bridge.steps import plan
from crabbayes.studies.subject import ModelFunction, described_stock, notes_on
from crabbayes.studies.workers.executor import Executor
from crabbayes.studies.workers.jobs import RESULTS, Fit, Job
from crabbayes.table import Table
from crabbayes.units import BIOMASS, conversion

SHOWN = ("mmb", "mmb_projected", "bmsy", "status", "ofl")
KEY = (
    "Each step keeps those before it, so what it changes depends on their order.",
    "The year is that of the OFL, the projected MMB and the status; mmb is of the year before.",
)


def bridge(
    old: Any,
    new: Any,
    *,
    method: str = "mode",
    model: ModelFunction | None = None,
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
    """List what differs between two models, and fit it in steps from the old to the new.

    >>> import crabbayes as cb
    >>> cb.bridge(cb.load("smbkc"), cb.load("smbkc", scenario="vast")).table  # doctest: +SKIP

    Each is a stock or a posterior. Revised series come first, then each new year of data, then
    each changed setting. `method` is `"mode"`, `"posterior"` to sample each step and give medians,
    or `"list"` for the differences alone. `model` is a function that makes a changed graph of a
    stock, for every step.
    """
    if method not in ("mode", "posterior", "list"):
        raise InputError(f"the method must be 'mode', 'posterior' or 'list', not {method!r}")
    sampled = method == "posterior"
    settings = {"draws": draws, "tune": tune, "chains": chains, "seed": seed}
    if not sampled and (given := [name for name in settings if settings[name] is not None]):
        raise InputError(f"{given[0]} applies to the method 'posterior', and this is {method!r}")
    ends = Ends(*(described_stock(one, model, uses_draws=sampled) for one in (old, new)))
    unit = conversion(ends.new.units.biomass, units)[1]
    executor = Executor(workers, cluster, checkpoint, progress)
    every, steps = plan(ends.old, ends.new)
    names = dict.fromkeys(map(full_name, (ends.old, ends.new)))
    title, notes = f"Bridge: {' to '.join(names)}", _stayed(ends.old, ends.new)
    if method == "list":
        return Result("bridge", title, {"differences": _listed(every)}, notes=notes)

    relabelled = is_relabelled(ends)
    factors = [
        conversion((ends.new if relabelled else step.stock).units.biomass, unit)[0]
        for step in steps
    ]
    sampling = Sampling.like(new, **settings) if sampled else None
    kept = {n: _draws(one) for n, one in ((0, old), (len(steps) - 1, new)) if sampled}
    kept = {n: result for n, result in kept.items() if result}
    todo = [n for n in range(len(steps)) if n not in kept]
    jobs = [
        Job.of(f"step {n}, {steps[n].change}", steps[n].stock, sampling, model=model) for n in todo
    ]
    fits = executor.run("Fitting the steps", jobs)
    results = kept | dict(zip(todo, fits.results, strict=True))

    rows = [
        {"change": step.change, "year": step.stock.last_year + 1, **_advice(results[n], factors[n])}
        for n, step in enumerate(steps)
    ]
    table = Table(rows).rename_axis("step")
    table.insert(len(table.columns) - 1, "ofl_change", table["ofl"].diff())
    heading = f"{'Posterior medians' if sampled else 'Modes'} after each step ({unit})"
    if sampled:
        notes.append("Each step is sampled afresh, so a small change may be Monte Carlo error.")
    return Result(
        "bridge",
        title,
        {"steps": table.titled(heading, KEY), "differences": _listed(every)},
        summary={"method": method, "units": unit},
        notes=[*fits.notes(), *notes, *notes_on(new if sampled else ends.new)],
        converged=bool(table["converged"].all()),
        stock=ends.new,
    )


def _listed(every: list[Difference]) -> Table:
    rows = [(one.what, one.kind, one.detail) for one in every]
    table = Table(rows, columns=["what", "kind", "detail"]).set_index("what")
    return table.titled("What differs")


def _stayed(old: Stock, new: Stock) -> list[str]:
    """A note of the years that were not moved on with the model."""
    before = {window.path: window.spans for window in windows(old)}
    behind = left_behind(new, old.last_year) if new.last_year > old.last_year else []
    same = [f"{w.name} ({format_spans(w.spans)})" for w in behind if before.get(w.path) == w.spans]
    if not same:
        return []
    return [f"The model now ends in {new.last_year}, but these are as before: {listed(same, 12)}."]


def _draws(subject: Any) -> Fit | None:
    if not isinstance(subject, DataTree):
        return None
    own = {name: pooled(subject, name) for name in RESULTS}
    return own | {"converged": np.array(diagnostics(subject).converged)}


def _advice(result: Fit | None, factor: float) -> dict[str, Any]:
    if result is None:
        return {**dict.fromkeys(SHOWN, np.nan), "converged": False}
    values = result | {"mmb": result["mmb"][..., -1]}
    medians = {n: float(np.median(values[n])) * (factor if n in BIOMASS else 1) for n in SHOWN}
    return medians | {"converged": bool(result["converged"])}
