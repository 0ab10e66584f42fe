"""How much the catch limit depends on what was assumed."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from xarray import DataTree

from crabbayes.advice.abc import caveats
from crabbayes.advice.pstar import closed
from crabbayes.errors import UNCONVERGED, InputError
from crabbayes.formats.netcdf import pooled, stock_of
from crabbayes.inference.convergence import diagnostics
from crabbayes.inference.settings import Sampling
from crabbayes.result import Result
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.studies.cases import Case, Rule, advice_row, ofl_densities
from crabbayes.studies.priors.alternatives import Alternative, Given, alternatives, usual
from crabbayes.studies.priors.importance import RESULTS, Reweigher
from crabbayes.studies.priors.power_scaling import CONFLICT, power_scaling
from crabbayes.studies.subject import (
    PASS_MODEL,
    ModelFunction,
    changes_to,
    described_stock,
    stock_in,
    titled,
)
from crabbayes.studies.workers.executor import Executor
from crabbayes.studies.workers.jobs import Fit, Job
from crabbayes.table import Table
from crabbayes.units import conversion

BASE = "as run"


def sensitivity(
    posterior: DataTree,
    priors: Given = None,
    *,
    model: ModelFunction | None = None,
    changes: Given = None,
    stocks: Mapping[str, Stock] | None = None,
    cross: bool = False,
    grid: bool = False,
    refit: bool = True,
    pstar: float | None = None,
    buffer: float | None = None,
    sigma_b: float | None = None,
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
    """Rank the priors and the data by their effect on the OFL, and try other assumptions.

    >>> import crabbayes as cb
    >>> posterior = cb.open("runs/bbrkc")  # doctest: +SKIP
    >>> cb.sensitivity(posterior, {"q.nmfs": "Normal({0.88, 0.91}, 0.025)"})  # doctest: +SKIP

    `priors` has a prior, a number or a list of them for each parameter, and `changes` the same for
    keys of the model file, such as `harvest.reference_years`. Each value is one alternative, or
    with `cross` each combination is. `stocks` are whole alternatives by name, and `grid` adds the
    usual ones. The run is reweighted where that is reliable. Otherwise the alternative is sampled
    afresh with the run's settings, unless `refit` is false. For a graph that was changed, that
    needs `model`, the function that makes it from a stock.
    """
    stock, rule = stock_of(posterior), Rule(pstar, buffer, sigma_b)
    if model is not None:
        described_stock(posterior, model, uses_draws=True)
    unit = conversion(stock.units.biomass, units)[1]
    sampling = Sampling.like(posterior, draws=draws, tune=tune, chains=chains, seed=seed)
    executor = Executor(workers, cluster, checkpoint, progress)
    others = alternatives(stock, priors, changes, cross) + (usual(stock) if grid else [])
    others += [Alternative(name, name, stock_in(one)) for name, one in (stocks or {}).items()]
    for other in others:
        conversion(other.stock.units.biomass, unit)
        if other.label == BASE:
            raise InputError(f"{BASE!r} is the name of the run itself; choose another")

    reweigh = Reweigher(posterior, model)
    tried = [reweigh(other.stock) for other in others]
    hindrance = None if refit else "refitting is off"
    if refit and model is None and changes_to(posterior):
        hindrance = "refitting needs model="
    wanted = [n for n, one in enumerate(tried) if one.refusal and not (hindrance or one.futile)]
    labels = {n: f"{others[n].label} ({tried[n].refusal})" for n in wanted}
    jobs = [Job.of(labels[n], others[n].stock, sampling, model=model) for n in wanted]
    fits = executor.run("Refitting", jobs)
    refits = dict(zip(wanted, fits.results, strict=True))

    own = {name: pooled(posterior, name) for name in RESULTS}
    cases, converged = {BASE: Case.of(stock, own, unit)}, diagnostics(posterior).converged
    base, entries, methods = rule.advice(cases[BASE]) | _closure(stock, own), [], []
    for number, (other, one) in enumerate(zip(others, tried, strict=True)):
        results, method, sound, effective = one.results, "reweighted", converged, one.effective
        if number in refits:
            results = refits[number]
            method = "failed" if results is None else "refitted"
            sound = results is not None and bool(results["converged"])
            effective = np.nan if results is None else float(results["ofl_ess"])
            methods.append(f"{other.label} had to be refitted: {one.refusal}.")
        elif one.refusal:
            method, effective = "skipped", np.nan
            why = "" if one.futile else f", and {hindrance}"
            methods.append(f"{other.label} was skipped: {one.refusal}{why}.")
        advice = dict.fromkeys(base)
        if results is not None:
            cases[other.label] = Case.of(other.stock, results, unit, one.weights)
            advice = rule.advice(cases[other.label]) | _closure(other.stock, results, one.weights)
        entries.append(
            {"prior": other.label, "subject": other.subject, "method": method}
            | {"reason": one.refusal, "pareto_k": one.pareto_k, "effective_draws": effective}
            | advice
            | {"converged": sound}
        )
    advised = {BASE: base} | {one["prior"]: one for one in entries if one["ofl"]}
    closures = [
        f"{label}: the control rule closes the directed fishery, with probability "
        f"{one['p_closed']:.2f}, so the median OFL is for bycatch alone."
        for label, one in advised.items()
        if one["p_closed"] >= 0.5
    ]
    # If the run itself has converged, a refit that has not casts doubt on its own row alone.
    doubtful = [k for k, one in advised.items() if converged and not one.get("converged", True)]
    densities = ofl_densities(cases)

    scaling = power_scaling(posterior)
    tables = {"power_scaling": scaling}
    if entries:
        table = _table(base, entries)
        if doubtful:
            table["warning"] = np.where(table.index.isin(doubtful), UNCONVERGED, "")
            densities["warning"] = np.where(densities["case"].isin(doubtful), UNCONVERGED, "")
        title = f"The OFL ({unit}) under other assumptions: medians and 95% intervals"
        key = (
            "change is in percent of the median OFL, and p_closed is the probability that the "
            f"directed fishery closes. The ABCs have {rule.describe(stock)}."
        )
        tables = {"alternatives": table.titled(title, [key, *closures, *methods])} | tables
    conflicts = [str(name) for name, said in scaling["diagnosis"].items() if CONFLICT in said]
    notes = caveats(posterior) + fits.notes()
    if refit and hindrance and any(one.refusal and not one.futile for one in tried):
        notes.append(f"To refit the alternatives that were skipped, {PASS_MODEL}.")
    if conflicts:
        notes.append(f"The prior and the data may conflict for {', '.join(conflicts)}.")
    return Result(
        "sensitivity",
        titled("Sensitivity", stock),
        tables,
        {"densities": densities},
        {"alternatives": entries, "base": base, "units": unit, "settings": rule.settings(stock)},
        notes,
        converged and fits.converged,
        marks_rows=converged,
    )


def _closure(stock: Stock, draws: Fit, weights: Array | None = None) -> dict[str, float]:
    shut = closed(stock, draws["fofl"], draws["fmsy"])
    return {"p_closed": float(np.average(shut, weights=weights))}


def _table(base: dict[str, Any], entries: list[dict[str, Any]]) -> Table:
    rows = []
    for entry in [base | {"prior": BASE, "method": ""}, *entries]:
        row = {"alternative": entry["prior"], "method": entry["method"]}
        row |= advice_row(entry) | {"p_closed": entry["p_closed"]} if entry["ofl"] else {}
        rows.append(row | {key: entry.get(key, np.nan) for key in ("pareto_k", "effective_draws")})
    table = Table(rows).set_index("alternative")
    median = base["ofl"]["median"]
    table.insert(4, "change", 100 * (table["ofl"] / median - 1) if median else np.nan)
    return table
