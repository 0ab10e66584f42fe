"""The crab that a fleet meets, by size, for many rows of data in one look-up."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pytensor.tensor as pt

from crabbayes.parameters.yearly import Yearly
from crabbayes.population.dynamics import Population
from crabbayes.population.selectivity import Curves
from crabbayes.stock.base import Array, SexName
from crabbayes.tensors import Tensor, split, take

Key = TypeVar("Key", bound=Hashable)


@dataclass(frozen=True)
class Cell:
    """One sex of one row. Years and seasons count from 0."""

    year: int
    season: int
    fleet: str
    sex: SexName
    type: str
    # What a crab counts for, by state and class: its weight, or one, or nothing.
    worth: Array
    # Mean numbers over the season, or those left after the share `timing` of it.
    over_season: bool = False
    timing: float = 0
    # The sex whose curves and mortality apply.
    seen_as: SexName | None = None
    # Of the share that is discarded.
    floor: float = 0
    # Whether it is set beside cells whose F differs, so that its own counts.
    times_f: bool = False


def look_up(tables: dict[Key, Tensor], keys: Sequence[Key], rows: Sequence[int]) -> Tensor:
    """`tables[key][row]` for each pair, in one gather."""
    starts = np.cumsum([0, *(table.type.shape[0] for table in tables.values())])
    offset = dict(zip(tables, starts, strict=False))
    joined = (
        pt.concatenate(list(tables.values())) if len(tables) > 1 else next(iter(tables.values()))
    )
    return take(joined, [offset[key] + row for key, row in zip(keys, rows, strict=True)])


def _by_year_and_sex(table: Tensor) -> Tensor:
    years, sexes, *rest = table.type.shape
    return table.reshape((years * sexes, *rest))


def _of_state(table: Tensor, of_mature: bool) -> Tensor:
    return table[:, :, :1] if of_mature else table


def _numbers(population: Population, cells: Sequence[Cell], of_mature: bool) -> Tensor:
    sexes = list(population.stock.sex)
    keys = [(cell.season, cell.over_season) for cell in cells]
    tables = {}
    for season, over_season in dict.fromkeys(keys):
        numbers = population.at_season(season) if season or over_season else population.numbers
        if over_season:
            numbers = numbers * _of_state(population.years.exposure(season), of_mature)
        tables[season, over_season] = _by_year_and_sex(numbers)
    numbers = look_up(tables, keys, [c.year * len(sexes) + sexes.index(c.sex) for c in cells])
    timed = [cell for cell in cells if cell.timing]
    if not timed:
        return numbers
    rates = {c.season: population.years.depletion_rate(c.season) for c in timed}
    rates = {key: _by_year_and_sex(_of_state(rate, of_mature)) for key, rate in rates.items()}
    sources = [cell if cell.timing else timed[0] for cell in cells]
    rows = [c.year * len(sexes) + sexes.index(c.seen_as or c.sex) for c in sources]
    passed = np.array([cell.timing for cell in cells])[:, None, None]
    return numbers * pt.exp(-passed * look_up(rates, [c.season for c in sources], rows))


def caught_share(curves: Curves, fleet: str, sex: str, kind: str, floor: float = 0) -> Yearly:
    """The share of each class that counts towards the total, retained or discarded catch."""
    caught = curves.selectivity(fleet, sex)
    if kind == "total":
        return caught
    return Yearly.combine(
        lambda caught, kept: caught * (kept if kind == "retained" else 1 - kept + floor),
        caught,
        curves.retention(fleet, sex),
    )


def available(population: Population, cells: Sequence[Cell], of_mature: bool = False) -> Tensor:
    """[cell, class]. With `of_mature`, every state is depleted at the mature crab's rate."""
    keys = [(cell.fleet, cell.seen_as or cell.sex, cell.type, cell.floor) for cell in cells]
    curves = {key: caught_share(population.curves, *key) for key in dict.fromkeys(keys)}
    rows = [curves[key].period[cell.year] for key, cell in zip(keys, cells, strict=True)]
    chosen = look_up({key: curve.values for key, curve in curves.items()}, keys, rows)
    worth = np.array([cell.worth for cell in cells])
    numbers = _numbers(population, cells, of_mature)
    return (numbers if (worth == 1).all() else numbers * worth).sum(axis=1) * chosen


class Rows:
    """Rows of one or two cells each, so arranged that their sums need no scatter."""

    def __init__(self, rows: Sequence[Sequence[Cell]]) -> None:
        self.cells = [row[0] for row in rows] + [cell for row in rows for cell in row[1:]]
        self._paired = np.array([len(row) > 1 for row in rows])

    def total(self, by_cell: Tensor) -> Tensor:
        count = len(self._paired)
        if not self._paired.any():
            return by_cell
        first, others = split(by_cell, [count, len(self.cells) - count])
        second = take(others, np.maximum(np.cumsum(self._paired) - 1, 0))
        return first + second * self._paired.reshape(-1, *[1] * (by_cell.ndim - 1))


def worth(
    population: Population,
    year: int,
    sex: SexName,
    units: str,
    maturity: str = "all",
    shell: str = "all",
) -> Array:
    """[state, class]: what one crab adds to an observation."""
    stock = population.stock
    counts = np.array(
        [[maturity in ("all", mine) or mine == "all"] for mine, _ in stock.states], float
    ) * np.array([[shell in ("all", mine)] for _, mine in stock.states])
    by_size = np.ones(stock.classes)
    if maturity != "all" and not stock.maturity_states:
        mature = np.array(stock.sex[sex].mature)
        by_size = mature if maturity == "mature" else 1 - mature
    if units == "biomass":
        return counts * by_size * population.weights[year, list(stock.sex).index(sex)]
    return counts * by_size
