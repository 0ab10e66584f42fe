"""Tag returns and measured molt increments: the data on growth."""

from collections import defaultdict

import numpy as np
import pytensor.tensor as pt

from crabbayes.observation.available import look_up
from crabbayes.observation.catch import lognormal_nll
from crabbayes.observation.likelihood import Likelihood, draw_counts, draw_lognormal
from crabbayes.population.dynamics import Population
from crabbayes.population.growth import mean_increment
from crabbayes.stock.base import Array
from crabbayes.stock.observations import Increments, Tags
from crabbayes.tensors import Tensor, constant, take

# Caps what one improbable recapture can cost.
LEAST_PROBABILITY = 1e-5
LEAST_SHAPE = 1e-4


def tag_likelihood(population: Population, tags: Tags) -> Likelihood:
    """A row holds the recaptures, by class, of crab released in one class for one length of time.

    They molt as in the model's first year, and are found in proportion to selectivity.
    """
    stock, first = population.stock, population.stock.first_year
    counts: dict[tuple, Array] = defaultdict(lambda: np.zeros(stock.classes))
    for tag in tags.rows:
        period = int(population.growth[tag.sex].period[(tag.growth_year or first) - first])
        key = (tag.sex, period, tag.years_at_liberty, tag.release_class, tag.fleet, tag.year)
        counts[key][tag.recapture_class - 1] += tag.count
    groups = sorted(key for key, row in counts.items() if row.any())

    moves = {}
    for sex, period in dict.fromkeys(group[:2] for group in groups):
        molt = population.molt[sex].in_year(0)[:, None]
        year = molt * population.growth[sex].values[period] + (1 - molt) * np.eye(stock.classes)
        moves[sex, period, 1] = year
        for years in range(2, max(g[2] for g in groups if g[:2] == (sex, period)) + 1):
            moves[sex, period, years] = moves[sex, period, years - 1] @ year
    sizes = look_up(moves, [group[:3] for group in groups], [group[3] - 1 for group in groups])

    keys = [(group[4], group[0]) for group in groups]
    curves = {key: population.curves.selectivity(*key) for key in dict.fromkeys(keys)}
    last = len(stock.year_list)
    rows = [
        curves[key].period[min(g[5] - first, last)] for key, g in zip(keys, groups, strict=True)
    ]
    recaptured = sizes * look_up({key: curve.values for key, curve in curves.items()}, keys, rows)
    in_range = np.array(
        [np.arange(stock.classes) < (stock.sex[g[0]].classes or stock.classes) for g in groups]
    )
    observed = np.array([counts[group] for group in groups])
    names = ("sex", "growth_period", "years_at_liberty", "release_class", "fleet", "year")
    return Likelihood(
        name="tags",
        rows=[dict(zip(names, group, strict=True)) for group in groups],
        labels=list(range(1, len(groups) + 1)),
        observed=observed,
        predicted=recaptured / (recaptured * in_range).sum(axis=1, keepdims=True),
        dispersion=constant(observed.sum(axis=1)),
        weight=tags.weight,
        nll=lambda counts, shares, _: -(counts * pt.log(shares + LEAST_PROBABILITY)).sum(axis=-1),
        to_density=lambda n: pt.gammaln(n + 1).sum(axis=-1) - pt.gammaln(n.sum(axis=-1) + 1),
        simulate=lambda rng, shares, size, _: draw_counts(rng, shares, size),
    )


def _gamma_nll(observed: Tensor, mean: Tensor, scale: Tensor) -> Tensor:
    # A shape that is not positive is bent back above zero, at a small cost.
    shape = mean / scale
    short = pt.minimum(shape, LEAST_SHAPE)
    shape = pt.where(shape < LEAST_SHAPE, LEAST_SHAPE / (2 - short / LEAST_SHAPE), shape)
    density = (
        (shape - 1) * pt.log(observed)
        - observed / scale
        - shape * pt.log(scale)
        - pt.gammaln(shape)
    )
    return 0.01 * pt.sqr(short - LEAST_SHAPE) - density


def _draw_gamma(rng: np.random.Generator, mean: Array, scale: Array, weight: float) -> Array:
    return rng.gamma(np.maximum(weight * mean / scale, LEAST_SHAPE), scale / weight)


def increment_likelihood(population: Population, increments: Increments) -> Likelihood:
    """Measured increments against the growth curve of the model's first year."""
    values, rows = population.values, increments.rows
    sizes = np.array([row.size for row in rows])
    sexes = list(dict.fromkeys(row.sex for row in rows))
    which = np.array([sexes.index(row.sex) for row in rows])
    means = [mean_increment(values, sex, sizes).in_year(0) for sex in sexes]
    mean = means[0] if len(sexes) == 1 else pt.where(which == 0, *means)
    common = (
        "increments",
        rows,
        list(range(1, len(rows) + 1)),
        np.array([row.increment for row in rows]),
        mean,
    )
    if increments.likelihood == "lognormal":
        sd = constant([row.cv for row in rows])
        return Likelihood(*common, sd, increments.weight, lognormal_nll, pt.log, draw_lognormal)
    scales = pt.concatenate([values[f"growth.{sex}.scale"].in_year(0) for sex in sexes])
    return Likelihood(
        *common, take(scales, which), increments.weight, _gamma_nll, lambda _: 0.0, _draw_gamma
    )
