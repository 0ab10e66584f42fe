"""Recruitment: its yearly level, its split by sex, its sizes, and the process that it follows."""

import numpy as np
import pytensor.tensor as pt

from crabbayes.parameters.values import Values
from crabbayes.population.gamma import bin_shares
from crabbayes.stock import Stock
from crabbayes.stock.base import Array, SexName
from crabbayes.tensors import Tensor, constant, normal_nll, spread


def deviation_years(stock: Stock) -> Array:
    """The years that have a deviation, counting from 0."""
    return np.array(stock.elements["recruitment.deviations"].slot.labels) - stock.first_year


def every_year(values: Values, name: str) -> Tensor:
    """A vector of recruitment's yearly deviations, with zeros in the years that have none."""
    stock = values.stock
    return spread(values.vector(name), deviation_years(stock), len(stock.year_list))


def log_level(values: Values) -> Tensor:
    """The log of each year's recruits, averaged over the sexes."""
    mean = values["recruitment.log_mean"].modelled()[:, 0]
    return mean + every_year(values, "recruitment.deviations")


def sex_shares(values: Values) -> Tensor:
    """[year, sex]."""
    if len(values.stock.sex) == 1:
        return constant(np.ones((len(values.stock.year_list), 1)))
    return pt.sigmoid(every_year(values, "recruitment.logit_male")[:, None] * np.array([1.0, -1.0]))


def _sizes(values: Values, sex: SexName) -> Tensor:
    stock = values.stock
    count, breaks = stock.sex[sex].recruit_classes, np.array(stock.size_breaks)
    if count == 1:
        return constant([1])
    if stock.recruitment.sizes == "by_class":
        shares = values.base(f"recruitment.{sex}.shares")
        return shares / shares.sum()
    scale = values.scalar(f"recruitment.{sex}.size_scale")
    shape = values.scalar(f"recruitment.{sex}.mean_size") / scale
    if stock.recruitment.sizes == "gamma":
        return bin_shares(shape, scale, breaks[: count + 1], np.ones(count, bool), 48)
    # The density at each midpoint's distance from the smallest size, with the tail pooled.
    sizes = stock.midpoints
    distance = sizes - sizes[0] + (sizes[1] - sizes[0]) / 2
    exponent = (shape / scale - 1) * np.log(distance) - distance / scale
    density = pt.exp(exponent - exponent.max())
    return pt.concatenate([density[: count - 1], density[count - 1 :].sum()[None]]) / density.sum()


def entry(values: Values) -> Tensor:
    """[sex, state, class]: where one recruit of each sex enters."""
    stock = values.stock
    takes_mature = "recruits_also_enter_mature" in stock.quirks
    states = [
        shell != "old" and (maturity != "mature" or takes_mature)
        for maturity, shell in stock.states
    ]
    sizes = [
        pt.concatenate(
            [_sizes(values, name), constant(np.zeros(stock.classes - sex.recruit_classes))]
        )
        for name, sex in stock.sex.items()
    ]
    return pt.stack(sizes)[:, None, :] * np.array(states, float)[:, None]


def bias(values: Values) -> Tensor:
    """The lognormal correction for each year: the share that applies, times σ² / 2."""
    share = values["recruitment.bias_correction"].modelled()[:, 0]
    return share * pt.sqr(values.scalar("recruitment.sigma")) / 2


def process_nll(values: Values, log_expected: Tensor | None) -> Tensor:
    """The negative log density of each year's recruitment, given the year before.

    log R = (1 - ρ) log E + ρ log R[-1] - bias + σ ε, where E is mean recruitment or, from the
    second year on, `log_expected` from a stock-recruit curve.
    """
    level, rho = log_level(values), values.scalar("recruitment.autocorrelation")
    if values.stock.recruitment.process_of == "male":
        level += pt.log(len(values.stock.sex) * sex_shares(values)[:, 0])
    elif values.stock.recruitment.process_of != "mean":
        level += np.log(len(values.stock.sex))
    mean, shift = values["recruitment.log_mean"].modelled()[:, 0], bias(values)
    first = level[:1] - mean[:1] + shift[:1] if log_expected is None else constant([0])
    expected = mean[1:] if log_expected is None else log_expected
    later = level[1:] - (1 - rho) * expected - rho * level[:-1] + shift[1:]
    return normal_nll(pt.concatenate([first, later]), values.scalar("recruitment.sigma"))
