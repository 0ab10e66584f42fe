"""All of a stock's stated priors together, in SciPy alone: their densities, and draws from them."""

from collections.abc import Mapping

import numpy as np

from crabbayes.parameters.bounded import bounded_priors
from crabbayes.stock import Stock
from crabbayes.stock.base import Array


def log_priors(stock: Stock, draws: Mapping[str, Array]) -> dict[str, Array]:
    """Each estimated parameter's log prior, for draws of all of them along the first axis.

    The recruitment process is left out, as are penalties.
    """
    terms = {}
    for name, elements in stock.estimated.items():
        values, first = draws[name].reshape(len(draws[name]), -1), elements.free_priors[0]
        if first.family == "Process":
            terms[name] = np.zeros(len(values))
        elif first.family == "ZeroSumNormal":
            sd = first.named["sigma"]
            constant = (values.shape[1] - 1) * np.log(sd * np.sqrt(2 * np.pi))
            terms[name] = -0.5 * (values**2).sum(axis=1) / sd**2 - constant
        else:
            each = zip(bounded_priors(elements), values.T, strict=True)
            terms[name] = np.sum([prior.log_density(column) for prior, column in each], axis=0)
    return terms


def draw_priors(stock: Stock, count: int, rng: np.random.Generator) -> dict[str, Array]:
    """Independent draws. Deviations whose prior is the process are left as standard normals."""
    draws = {}
    for name, elements in stock.estimated.items():
        first, shape = elements.free_priors[0], (count, len(elements.free_priors))
        if first.family == "Process":
            drawn = rng.normal(size=shape)
        elif first.family == "ZeroSumNormal":
            drawn = rng.normal(0, first.named["sigma"], shape)
            drawn -= drawn.mean(axis=1, keepdims=True)
        else:
            each = zip(bounded_priors(elements), rng.uniform(size=shape).T, strict=True)
            drawn = np.stack([prior.quantile(levels) for prior, levels in each], axis=1)
        draws[name] = drawn if elements.is_vector else drawn[:, 0]
    return draws
