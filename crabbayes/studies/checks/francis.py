"""Francis's iterative weighting of size compositions."""

from pathlib import Path
from typing import Any

import numpy as np

from crabbayes.advice.predictive import effective_sizes, predictions
from crabbayes.errors import InputError, check_count
from crabbayes.result import Result
from crabbayes.stock import Stock
from crabbayes.studies.checks import residuals as r
from crabbayes.studies.subject import ModelFunction, described_stock, titled
from crabbayes.studies.workers.executor import Executor
from crabbayes.studies.workers.jobs import Fit, Job, changes_in, parameters_in
from crabbayes.table import Table
from crabbayes.units import conversion

# A variance from fewer rows than this is no basis for a weight.
LEAST_ROWS = 5


def _left_alone(stock: Stock, name: str) -> str | None:
    series = stock.compositions[name]
    scale = stock.elements[f"overdispersion.{name}"]
    while scale.parameter.mirror:
        scale = stock.elements[scale.parameter.mirror]
    if not (series.parts and series.weight) or series.likelihood == "none":
        return "it is not fitted"
    if scale.free.any():
        return "its overdispersion is estimated"
    if len(series.parts[0].rows) < LEAST_ROWS:
        return f"it has fewer than {LEAST_ROWS} rows"
    return None


def _multipliers(stock: Stock, mode: Fit, names: list[str]) -> dict[str, float]:
    every, multipliers = predictions(stock, parameters_in(mode, stock)), {}
    for name in names:
        one, series = every[f"size.{name}"], stock.compositions[name]
        if one.likelihood.name in changes_in(mode).terms or one.likelihood.estimates_dispersion:
            raise InputError(
                f"model= changes the likelihood of size.{name}, or estimates its overdispersion, "
                "so it has no Francis weight"
            )
        n = effective_sizes(series, one.dispersion[0], one.weight)
        sizes = r.class_sizes(stock, series)
        multipliers[name] = r.francis_multiplier(
            one.likelihood.observed, one.predicted[0], n, sizes
        )
    return multipliers


def francis(
    subject: Any,
    *,
    model: ModelFunction | None = None,
    rounds: int = 30,
    tolerance: float = 0.02,
    units: str | None = None,
    checkpoint: str | Path | None = None,
    progress: bool = True,
) -> Result:
    """Find the mode and scale the sample sizes by Francis's weights, until those settle.

    >>> import crabbayes as cb
    >>> weighted = cb.francis(cb.load("smbkc")).stock  # doctest: +SKIP

    They have settled when each is within `tolerance` of 1. The result's `stock` has the new
    `sample_multiplier` of each composition.
    """
    stock = described_stock(subject, model)
    check_count("rounds", rounds, 1, 100)
    if not 0 < tolerance < 1:
        raise InputError(f"the tolerance must be between 0 and 1, not {tolerance:g}")
    factor, unit = conversion(stock.units.biomass, units)
    reasons = {name: _left_alone(stock, name) for name in stock.compositions}
    names = [name for name, reason in reasons.items() if not reason]
    notes = [f"{name} is left alone: {reason}." for name, reason in reasons.items() if reason]
    if not names:
        raise InputError(" ".join([f"{stock.name}: no composition can be weighted.", *notes]))

    executor, current, rows = Executor(1, None, checkpoint, progress), stock, []
    for number in range(rounds + 1):
        fits = executor.run(f"Round {number}", [Job.of(f"round {number}", current, model=model)])
        if number and fits.results[0] is None:
            break
        mode, fitted = fits.required(), current
        asked = _multipliers(fitted, mode, names)
        used = {name: fitted.compositions[name].sample_multiplier for name in names}
        results = {"ofl": factor * mode["ofl"], "mmb": factor * mode["mmb"][-1]}
        rows.append((used, {name: float(value) for name, value in results.items()}))
        settled = all(abs(one - 1) <= tolerance for one in asked.values())
        if settled or not fits.converged or not np.isfinite(list(asked.values())).all():
            break
        scaled = {n: {"sample_multiplier": float(f"{used[n] * asked[n]:.4g}")} for n in names}
        current = stock.with_changes({"compositions": scaled})

    columns = {"before": rows[0][0], "after": used, "still_asked": asked}
    weights = Table(columns).rename_axis("series")
    lines = [f"compositions.{name}.sample_multiplier = {used[name]:g}" for name in names]
    history = (
        Table([row[0] for row in rows]).add_prefix("size.").join(Table([row[1] for row in rows]))
    )
    if not settled:
        notes.insert(0, f"NOT CONVERGED: the weights had not settled after round {len(rows) - 1}.")
    return Result(
        "francis",
        titled("Francis weights", stock),
        {
            "weights": weights.titled(
                "Multipliers of the sample sizes", ["As a scenario:", *lines]
            ),
            "rounds": history.rename_axis("round").titled(f"By round, with OFL and MMB in {unit}"),
        },
        summary={"units": unit},
        notes=fits.notes() + notes + list(stock.notes),
        converged=settled and fits.converged,
        stock=fitted,
    )
