"""The share of new-shell crab that are mature, by size: the data on maturation."""

import numpy as np
import pytensor.tensor as pt

from crabbayes.observation.available import Cell, Rows, available, worth
from crabbayes.observation.likelihood import Likelihood, row_labels
from crabbayes.population.dynamics import Population
from crabbayes.stock.base import Array
from crabbayes.stock.observations import MaturityData, MaturityRow
from crabbayes.tensors import Tensor, constant, split

# Keeps the logs finite where a bin has crab of one kind only.
TRACE = np.float64(1e-12)


def _cells(population: Population, row: MaturityRow, maturity: str) -> list[Cell]:
    stock = population.stock
    year, shell = row.year - stock.first_year, "new" if stock.shell_states else "all"
    # A class that lies across a bin's edge counts in proportion.
    edges = np.clip(stock.size_breaks, row.smallest, row.largest)
    inside = np.diff(edges) / np.diff(stock.size_breaks)
    return [
        Cell(
            year, row.season - 1, row.fleet, sex, "total",
            inside * worth(population, year, sex, "numbers", maturity, shell),
        )
        for sex in stock.sexes_of(row.sex)
    ]  # fmt: skip


def _binomial(observed: Tensor, predicted: Tensor, size: Tensor) -> Tensor:
    """Less its value at a perfect fit."""

    def part(o: Tensor, p: Tensor) -> Tensor:
        return o * (pt.log(o + TRACE) - pt.log(p + TRACE))

    return size * (part(observed, predicted) + part(1 - observed, 1 - predicted))


def _draw(rng: np.random.Generator, share: Array, size: Array, weight: float) -> Array:
    count = np.maximum(np.rint(size * weight), 1).astype("int64")
    return rng.binomial(count, np.clip(share, 0, 1)) / count


def maturity_likelihood(population: Population, data: MaturityData) -> Likelihood:
    rows = Rows([_cells(population, row, kind) for kind in ("mature", "all") for row in data.rows])
    caught = rows.total(available(population, rows.cells).sum(axis=1))
    mature, total = split(caught, [len(data.rows)] * 2)
    return Likelihood(
        "maturity", data.rows, row_labels(data.rows), np.array([row.mature for row in data.rows]),
        mature / (total + TRACE), constant([row.sample_size for row in data.rows]), data.weight,
        _binomial, lambda _: 0.0, _draw,
    )  # fmt: skip
