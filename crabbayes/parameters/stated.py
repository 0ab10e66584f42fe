"""All of a stock's stated priors together, in SciPy alone: their densities, and draws from them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from crabbayes.parameters.bounded import bounded_priors
from crabbayes.parameters.joint import draw_member, log_mass
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.stock.elements import Elements
from crabbayes.stock.families import OF_VECTORS

# Of the parameters that a prior depends on, to average it over.
MIXTURE = 2000


def parent_values(stock: Stock, elements: Elements, draws: Mapping[str, Any]) -> dict[str, Any]:
    """The draws of the parameters on which a prior is conditional, or else their own values."""
    return {name: draws.get(name, stock.elements[name].value[0]) for name in elements.parents}


def log_priors(stock: Stock, draws: Mapping[str, Array]) -> dict[str, Array]:
    """Each estimated parameter's log prior, for draws of all of them along the first axis.

    The recruitment process is left out, as are penalties.
    """
    terms = {}
    for name, elements in stock.estimated.items():
        values, first = draws[name].reshape(len(draws[name]), -1), elements.free_priors[0]
        parents = parent_values(stock, elements, draws)
        if first.family == "Process":
            terms[name] = np.zeros(len(values))
        elif first.family == "ZeroSumNormal":
            sd = first.given(parents)["sigma"]
            constant = (values.shape[1] - 1) * np.log(sd * np.sqrt(2 * np.pi))
            terms[name] = -0.5 * (values**2).sum(axis=1) / sd**2 - constant
        else:
            priors = bounded_priors(elements, parents)
            each = zip(priors, values.T, strict=True)
            terms[name] = np.sum([prior.log_density(column) for prior, column in each], axis=0)
            if elements.joint:
                terms[name] += priors[0].log_total - log_mass(elements.joint, name)
    return terms


def draw_elements(
    elements: Elements, parents: Mapping[str, Any], shape: tuple[int, ...], rng: np.random.Generator
) -> Array:
    """Draws of this `shape` for each free element. The process gives standard normals."""
    first, count = elements.free_priors[0], len(elements.free_priors)
    if elements.joint:
        return draw_member(elements.joint, elements.name, parents, shape, rng)
    if first.family == "Process":
        return rng.normal(size=(*shape, count))
    if first.family == "ZeroSumNormal":
        drawn = rng.normal(0, np.expand_dims(first.given(parents)["sigma"], -1), (*shape, count))
        return drawn - drawn.mean(axis=-1, keepdims=True)
    levels, priors = rng.uniform(size=(*shape, count)), bounded_priors(elements, parents)
    drawn = np.stack([prior.quantile(levels[..., n]) for n, prior in enumerate(priors)], axis=-1)
    return drawn if elements.is_vector else drawn[..., 0]


def draw_priors(stock: Stock, count: int, rng: np.random.Generator) -> dict[str, Array]:
    """Independent draws. Deviations whose prior is the process are left as standard normals."""
    draws: dict[str, Array] = {}
    for name, elements in stock.estimated.items():
        draws[name] = draw_elements(elements, parent_values(stock, elements, draws), (count,), rng)
    return draws


def marginal_density(stock: Stock, elements: Elements, number: int, grid: Array) -> Array | None:
    """One element's prior, averaged over any parameters that it depends on. None if it has none."""
    if elements.priors[number].family in (*OF_VECTORS, "Fixed"):
        return None
    others: dict[str, Any] = {}
    if elements.joint or elements.parents:
        draws = draw_priors(stock, MIXTURE, np.random.default_rng(0))
        others = draws | parent_values(stock, elements, draws)
    prior = bounded_priors(elements, others)[int(elements.free[:number].sum())]
    return np.exp(prior.log_density(grid[:, None])).mean(axis=1)
