"""Growth at a molt: the mean increment, and the chance of each size afterwards."""

import numpy as np
import pytensor.tensor as pt

from crabbayes.parameters.values import Values
from crabbayes.parameters.yearly import Yearly
from crabbayes.population.gamma import bin_mass, bin_shares
from crabbayes.stock import Stock
from crabbayes.stock.base import Array, SexName, within
from crabbayes.stock.slots import INCREMENT_PARAMETERS
from crabbayes.tensors import Tensor, constant


def mean_increment(values: Values, sex: SexName, sizes: Array) -> Yearly:
    """The mean molt increment at each of `sizes`."""
    form = values.stock.sex[sex].growth.increment
    if form is None or form == "by_class":
        return values[f"growth.{sex}.increments"]

    def increment(*numbers: Tensor) -> Tensor:
        if form == "linear":
            intercept, decline = numbers
            return intercept - decline * (sizes - values.stock.sex[sex].growth.reference_size)
        if form == "power":
            log_coefficient, exponent = numbers
            return pt.exp(log_coefficient + exponent * np.log(sizes)) - sizes
        # The power curve through two pairs of sizes before and after a molt.
        small, small_result, large, large_result = numbers
        exponent = pt.log(large_result / small_result) / pt.log(large / small)
        return small_result * pt.exp(exponent * pt.log(sizes / small)) - sizes

    parts = [values[f"growth.{sex}.{part}"] for part in INCREMENT_PARAMETERS[form]]
    return Yearly.combine(increment, *parts)


def growth_matrix(values: Values, sex: SexName) -> Yearly:
    """[period, class before, class after], for a crab that molts."""
    stock = values.stock
    form = stock.sex[sex].growth.form
    if form == "mirror":
        return growth_matrix(values, "male")
    if form == "matrix":
        return _given(stock, sex)
    matrix = {"gamma_increment": _gamma_increment, "gamma_size": _gamma_size, "normal": _normal}[
        form
    ]
    return Yearly.combine(
        lambda increment, scale: _limited(
            stock, sex, matrix(stock, sex, increment[:, :, None], scale[:, :, None])
        ),
        mean_increment(values, sex, stock.midpoints),
        values[f"growth.{sex}.scale"],
    )


def _limited(stock: Stock, sex: SexName, matrix: Tensor) -> Tensor:
    """No molt spans more than `most_classes`."""
    growth = stock.sex[sex].growth
    if not growth.most_classes:
        return matrix
    before, after, _ = _grid(stock, sex)
    reach = before + growth.most_classes
    kept, rest = matrix * (after <= reach), (matrix * (after > reach)).sum(axis=-1, keepdims=True)
    return kept + rest * (after == reach) if growth.beyond == "pooled" else kept / (1 - rest)


def _given(stock: Stock, sex: SexName) -> Yearly:
    growth, years = stock.sex[sex].growth, np.arange(stock.first_year, stock.last_year + 2)
    size = stock.sex[sex].classes or stock.classes
    matrices = np.zeros((len(years), stock.classes, stock.classes))
    matrices[:, :size, :size] = growth.matrix
    for period in growth.periods:
        matrices[within(period.years, years), :size, :size] = period.matrix
    return Yearly.of_array(matrices)


def _grid(stock: Stock, sex: SexName) -> tuple[Array, Array, int]:
    """The class before and the class after, as [1, before, after], and the sex's last class."""
    before, after = np.indices((stock.classes, stock.classes))[:, None]
    return before, after, (stock.sex[sex].classes or stock.classes) - 1


def _node_count(stock: Stock, sex: SexName) -> int:
    """Enough nodes for the narrowest distribution that the scale's bounds allow."""
    scale = stock.elements[f"growth.{sex}.scale"]
    least = np.where(scale.free, scale.lower, scale.value).min(initial=np.inf)
    ample = least >= np.diff(stock.size_breaks).max() / 10 and scale.value.size
    return 12 if ample and not scale.parameter.relative_to else 32


def _with_plus_group(inner: Tensor, before: Array, after: Array, last: int) -> Tensor:
    rest = 1 - inner.sum(axis=-1, keepdims=True)
    return inner + rest * ((after == last) & (before <= last))


def _gamma_increment(stock: Stock, sex: SexName, increment: Tensor, scale: Tensor) -> Tensor:
    """The increment from the class's midpoint is gamma."""
    before, after, last = _grid(stock, sex)
    breaks, start = np.array(stock.size_breaks), stock.midpoints[before]
    low, high = np.maximum(breaks[after] - start, 0), breaks[after + 1] - start
    zeros = inner = constant(np.zeros((increment.type.shape[0], stock.classes, stock.classes)))
    if last:
        low, high, used = (part[0, :last, :last] for part in (low, high, after >= before))
        mass = bin_mass(
            increment[:, :last] / scale, scale, low, high, used, _node_count(stock, sex)
        )
        rows = pt.concatenate([mass, zeros[:, :last, last:]], axis=2)
        inner = pt.concatenate([rows, zeros[:, last:]], axis=1)
    return _with_plus_group(inner, before, after, last)


def _gamma_size(stock: Stock, sex: SexName, increment: Tensor, scale: Tensor) -> Tensor:
    """The size after the molt is gamma, among the classes that are no smaller."""
    before, after, last = _grid(stock, sex)
    shape = (stock.midpoints[:, None] + increment) / scale
    used = (after >= before) & (after <= last)
    return bin_shares(shape, scale, np.array(stock.size_breaks), used, _node_count(stock, sex))


def _normal(stock: Stock, sex: SexName, increment: Tensor, sd: Tensor) -> Tensor:
    """The size after the molt is normal. What would shrink stays in its class."""
    before, after, own_last = _grid(stock, sex)
    last = stock.classes - 1 if "normal_growth_ignores_size_range" in stock.quirks else own_last
    z = (np.array(stock.size_breaks[1:]) - stock.midpoints[:, None] - increment) / sd
    cdf = (
        _polynomial_cdf(z) if "polynomial_normal_cdf" in stock.quirks else pt.erfc(-z / 2**0.5) / 2
    )
    below = pt.where(after >= last, 1.0, cdf * (after >= before))
    kept = (before < own_last) | (before == last)
    return (below - pt.concatenate([0 * below[..., :1], below[..., :-1]], axis=-1)) * kept


def _polynomial_cdf(z: Tensor) -> Tensor:
    """Abramowitz and Stegun's formula 26.2.17, good to 7.5e-8."""
    t = 1 / (1 + 0.2316419 * pt.abs(z))
    series = 0.0
    for coefficient in (1.330274429, -1.821255978, 1.781477937, -0.356563782, 0.319381530):
        series = (series + coefficient) * t
    tail = 0.3989422804 * pt.exp(-z * z / 2) * series
    return pt.where(z >= 0, 1 - tail, tail)
