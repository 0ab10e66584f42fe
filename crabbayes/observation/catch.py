"""Catch by Baranov's equation, with lognormal errors, and F from effort where it is unobserved."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from crabbayes.observation.available import Cell, Rows, available, look_up, worth
from crabbayes.observation.likelihood import Likelihood, draw_lognormal, row_labels
from crabbayes.population.dynamics import Population
from crabbayes.stock.base import Array
from crabbayes.stock.observations import Catch, CatchRow
from crabbayes.tensors import HALF_LOG_2PI, Tensor, constant, normal_nll, split, take


@dataclass(frozen=True)
class CatchFit:
    # For every row, observed or not.
    predicted: Tensor
    likelihood: Likelihood | None
    # The weighted terms of rows with effort but no catch, and of rows with neither.
    effort_nll: Tensor | None
    empty_nll: float


def lognormal_sd(cv: Array) -> Array:
    return np.sqrt(np.log1p(cv**2))


def _cells(population: Population, row: CatchRow) -> list[Cell]:
    year = row.year - population.stock.first_year
    return [
        Cell(
            year,
            row.season - 1,
            row.fleet,
            sex,
            row.type,
            worth(population, year, sex, row.units),
            True,
        )
        for sex in population.stock.sexes_of(row.sex)
    ]


def catch_fits(population: Population) -> dict[str, CatchFit]:
    stock, sexes = population.stock, list(population.stock.sex)
    rows = Rows([_cells(population, row) for series in stock.catch.values() for row in series.rows])
    tables = {
        (fleet, season): f.reshape((len(stock.year_list) * len(sexes),))
        for fleet, seasons in population.f.items()
        for season, f in seasons.items()
    }
    f = look_up(
        tables,
        [(cell.fleet, cell.season) for cell in rows.cells],
        [cell.year * len(sexes) + sexes.index(cell.sex) for cell in rows.cells],
    )
    per_f = available(population, rows.cells).sum(axis=1)
    predicted, per_f = rows.total(f * per_f), rows.total(per_f)
    lengths = [len(series.rows) for series in stock.catch.values()]
    each = zip(stock.catch.items(), split(predicted, lengths), split(per_f, lengths), strict=True)
    return {name: _fit(name, series, *parts) for (name, series), *parts in each}


def _fit(name: str, series: Catch, predicted: Tensor, per_f: Tensor) -> CatchFit:
    catch = np.array([row.catch * row.multiplier for row in series.rows])
    # Effort that sets F is met exactly, and leaves only the constant of an empty row.
    effort = np.array([row.effort * (not series.effort_sets_f) for row in series.rows])
    sd = lognormal_sd(np.array([row.cv for row in series.rows]))
    seen, implied = np.flatnonzero(catch > 0), np.flatnonzero((catch == 0) & (effort > 0))
    empty = series.weight * (HALF_LOG_2PI + np.log(sd[(catch == 0) & (effort == 0)])).sum()

    likelihood = effort_nll = None
    if seen.size:
        rows = [series.rows[number] for number in seen]
        likelihood = Likelihood(
            f"catch.{name}", rows, row_labels(rows), catch[seen], take(predicted, seen),
            constant(sd[seen]), series.weight, lognormal_nll, pt.log, draw_lognormal,
        )  # fmt: skip
    if implied.size:
        # F = q × effort, where q is the geometric mean over the years that have both.
        def log_q(chosen: Array) -> Tensor:
            return pt.log(take(predicted, chosen) / take(per_f, chosen) / effort[chosen])

        both = np.flatnonzero((catch > 0) & (effort > 0))
        mean = log_q(both).sum() / both.size if both.size else 0.0
        effort_nll = series.weight * normal_nll(mean - log_q(implied), constant(sd[implied]))
    return CatchFit(predicted, likelihood, effort_nll, float(empty))


def lognormal_nll(observed: Tensor, predicted: Tensor, sd: Tensor) -> Tensor:
    return normal_nll(pt.log(observed) - pt.log(predicted), sd)
