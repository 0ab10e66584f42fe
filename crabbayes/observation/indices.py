"""Survey and fishery indices: q times what is available, with lognormal errors."""

import numpy as np
import pytensor.tensor as pt

from crabbayes.observation.available import Cell, Rows, available, look_up, worth
from crabbayes.observation.catch import lognormal_nll
from crabbayes.observation.likelihood import Likelihood, draw_lognormal, row_labels
from crabbayes.population.dynamics import Population
from crabbayes.stock.observations import Index, IndexRow
from crabbayes.tensors import HALF_LOG_2PI, Tensor, split


def _cells(population: Population, row: IndexRow) -> list[Cell]:
    stock = population.stock
    year, sexes = row.year - stock.first_year, stock.sexes_of(row.sex)
    seen_as = sexes[-1] if "pooled_index_uses_female_curves" in stock.quirks else None
    return [
        Cell(
            year, row.season - 1, row.fleet, sex, row.type,
            worth(population, year, sex, row.units, row.maturity),
            timing=row.timing, seen_as=seen_as,
        )
        for sex in sexes
    ]  # fmt: skip


def index_likelihoods(population: Population) -> list[Likelihood]:
    stock = population.stock
    series = {name: index for name, index in stock.indices.items() if index.rows}
    if not series:
        return []
    rows = Rows([_cells(population, row) for index in series.values() for row in index.rows])
    of_mature = "observations_use_mature_mortality" in stock.quirks
    abundance = rows.total(available(population, rows.cells, of_mature).sum(axis=1))
    parts = split(abundance, [len(index.rows) for index in series.values()])
    each = zip(series.items(), parts, strict=True)
    return [_likelihood(population, name, index, own) for (name, index), own in each]


def _likelihood(population: Population, name: str, index: Index, abundance: Tensor) -> Likelihood:
    values, rows = population.values, index.rows
    years = [row.year - population.stock.first_year for row in rows]
    observed = np.array([row.index * row.multiplier for row in rows])

    sources = [f"extra_cv.{row.extra_cv_of or name}" for row in rows]
    extra = {
        source: pt.log1p(pt.sqr(values[source].values[:, 0])) for source in dict.fromkeys(sources)
    }
    periods = [values[source].period[year] for source, year in zip(sources, years, strict=True)]
    sampling = np.log1p(np.array([row.cv for row in rows]) ** 2) / index.precision
    variance = sampling + look_up(extra, sources, periods)
    if index.bias_correction:
        abundance = abundance * pt.exp(-variance / 2)

    if index.analytic_q:
        # The q that fits best, given everything else.
        q = pt.exp((pt.log(observed / abundance) / variance).sum() / (1 / variance).sum())
    else:
        q = values[f"q.{name}"].at(years)[:, 0]
    return Likelihood(
        f"index.{name}", rows, row_labels(rows), observed, q * abundance, pt.sqrt(variance),
        index.weight, _nll, lambda value: pt.log(value) + HALF_LOG_2PI, draw_lognormal,
    )  # fmt: skip


def _nll(observed: Tensor, predicted: Tensor, sd: Tensor) -> Tensor:
    """GMACS leaves this constant out for indices, though not for catch."""
    return lognormal_nll(observed, predicted, sd) - HALF_LOG_2PI
