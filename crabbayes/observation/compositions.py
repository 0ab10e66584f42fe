"""Size compositions: predicted shares, joined and with their tails pooled."""

import numpy as np
import pytensor.tensor as pt

from crabbayes.observation import size_likelihoods
from crabbayes.observation.available import Cell, Rows, available, look_up, worth
from crabbayes.observation.likelihood import Likelihood, row_labels
from crabbayes.observation.size_likelihoods import TINY
from crabbayes.population.dynamics import Population
from crabbayes.population.fishing import f_or_mean
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.stock.observations import Composition, CompositionPart, CompositionRow
from crabbayes.tensors import Tensor, constant, split


def _cells(
    population: Population, part: CompositionPart, row: CompositionRow, by_f: bool
) -> list[Cell]:
    year, caught = row.year - population.stock.first_year, part.source == "catch"
    return [
        Cell(
            year, row.season - 1, row.fleet, sex, row.type,
            worth(population, year, sex, "numbers", row.maturity, row.shell),
            over_season=caught, floor=TINY, times_f=caught and by_f,
        )
        for sex in population.stock.sexes_of(row.sex)
    ]  # fmt: skip


def _f_matters(stock: Stock, series: Composition) -> bool:
    """F cancels from the shares of one sex in one fishery."""
    if "compositions_ignore_f" in stock.quirks:
        return False
    joined = zip(*(part.by_time() for part in series.parts), strict=True)
    return any(
        len({(row.fleet, row.season, sex) for row in rows for sex in stock.sexes_of(row.sex)}) > 1
        for rows in joined
    )


def _times_f(population: Population, cells: list[Cell], numbers: Tensor) -> Tensor:
    """What a fishery catches of each sex is in proportion to that sex's F."""
    stock, sexes = population.stock, list(population.stock.sex)
    keys = [(c.fleet, c.season) if c.times_f and c.fleet in stock.fishing else None for c in cells]
    if not any(keys):
        return numbers
    size = len(stock.year_list) * len(sexes)
    tables = {
        key: f_or_mean(population.values, *key).reshape((size,)) if key else constant([1])
        for key in dict.fromkeys(keys)
    }
    rows = [
        cell.year * len(sexes) + sexes.index(cell.sex) if key else 0
        for key, cell in zip(keys, cells, strict=True)
    ]
    return numbers * look_up(tables, keys, rows)[:, None]


def composition_likelihoods(population: Population) -> list[Likelihood]:
    stock = population.stock
    series = {name: one for name, one in stock.compositions.items() if one.parts}
    parts = [(part, _f_matters(stock, one)) for one in series.values() for part in one.parts]
    if not parts:
        return []
    rows = Rows(
        [_cells(population, part, row, by_f) for part, by_f in parts for row in part.by_time()]
    )
    of_mature = "observations_use_mature_mortality" in stock.quirks
    met = available(population, rows.cells, of_mature)
    numbers = rows.total(_times_f(population, rows.cells, met))
    each = iter(split(numbers, [len(part.rows) for part, _ in parts]))
    return [
        _likelihood(population, name, one, [next(each) for _ in one.parts])
        for name, one in series.items()
    ]


def _tails(values: Array, share: float) -> tuple[Array, Array]:
    """For each row, the classes into which its lower and upper tails are pooled."""
    shares = values / np.maximum(values.sum(axis=1, keepdims=True), 1e-300)
    low = (np.cumsum(shares, axis=1) > share).argmax(axis=1)
    high = values.shape[1] - 1 - (np.cumsum(shares[:, ::-1], axis=1) > share).argmax(axis=1)
    return low[:, None], np.maximum(high, low)[:, None]


def _pool(values: Tensor, low: Array, high: Array, width: int) -> Tensor:
    classes = np.arange(width)
    below = (values * (classes < low)).sum(axis=1, keepdims=True)
    above = (values * (classes > high)).sum(axis=1, keepdims=True)
    kept = (classes >= low) & (classes <= high)
    return values * kept + below * (classes == low) + above * (classes == high)


def _part(
    population: Population, part: CompositionPart, numbers: Tensor
) -> tuple[Array, Tensor, Array]:
    """Observed counts, predicted numbers, and the classes that remain after pooling."""
    rows = part.by_time()
    observed = np.array([row.values for row in rows])
    if part.by_sample_size:
        observed = observed * np.array([[row.sample_size] for row in rows])
    width, used = observed.shape[1], np.ones(observed.shape, bool)
    if width < population.stock.classes:
        plus_group = numbers[:, width - 1 :].sum(axis=1, keepdims=True)
        numbers = pt.concatenate([numbers[:, : width - 1], plus_group], axis=1)
    if part.tail_share is not None:
        low, high = _tails(np.array([row.values for row in rows]), part.tail_share)
        observed, numbers = (_pool(table, low, high, width) for table in (observed, numbers))
        used = (np.arange(width) >= low) & (np.arange(width) <= high)
    if part.q_of:
        years = [row.year - population.stock.first_year for row in rows]
        numbers = numbers * population.values[f"q.{part.q_of}"].at(years)
    return observed, numbers, used


def _likelihood(
    population: Population, name: str, series: Composition, numbers: list[Tensor]
) -> Likelihood:
    pieces = [_part(population, *pair) for pair in zip(series.parts, numbers, strict=True)]
    observed, used = (np.hstack([piece[n] for piece in pieces]) for n in (0, 2))
    joined = (
        pt.concatenate([piece[1] for piece in pieces], axis=1) if len(pieces) > 1 else pieces[0][1]
    )
    by_part = [[row.sample_size for row in part.by_time()] for part in series.parts]
    stated = np.sum(by_part, axis=0) * series.sample_multiplier
    floored = "pooled_classes_still_count" in population.stock.quirks
    nll, simulate = size_likelihoods.of(series, stated, used, floored)
    rows = series.parts[0].by_time()
    return Likelihood(
        name=f"size.{name}",
        rows=rows,
        labels=row_labels(rows),
        observed=observed / observed.sum(axis=1, keepdims=True),
        predicted=joined / joined.sum(axis=1, keepdims=True),
        dispersion=stated * population.values.scalar(f"overdispersion.{name}"),
        weight=0 if series.likelihood == "none" else series.weight,
        nll=nll,
        to_density=lambda value: 0.0,
        simulate=simulate,
    )
