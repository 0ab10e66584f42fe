"""Priors as PyMC random variables, cut off at their parameters' bounds."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Interval
from scipy import special

from crabbayes.parameters.bounded import Bounded, bounded_priors
from crabbayes.stock.base import Array
from crabbayes.stock.elements import Elements
from crabbayes.tensors import Tensor, constant, normal_nll, take

_NATIVE = ("Normal", "HalfNormal", "StudentT", "LogNormal", "Gamma", "Exponential")


def _log_density(family: str, x: Tensor, a: dict[str, Array]) -> Tensor:
    match family:
        case "Flat":
            return 0 * x
        case "Uniform":
            return 0 * x - np.log(a["upper"] - a["lower"])
        case "Normal" | "TruncatedNormal" | "ZeroSumNormal":
            return -normal_nll(x - a.get("mu", 0.0), constant(a["sigma"]))
        case "Beta":
            width = a["upper"] - a["lower"]
            share = (x - a["lower"]) / width
            kernel = (a["alpha"] - 1) * pt.log(share) + (a["beta"] - 1) * pt.log1p(-share)
            return kernel - special.betaln(a["alpha"], a["beta"]) - np.log(width)
        case _:
            return pm.logp(getattr(pm, family).dist(**a), x)


def log_density(elements: Elements, value: Tensor, *, of_value: bool = False) -> Tensor:
    """The log prior of each free element, without the constant for its bounds.

    For a prior `on log` or `/ x` this is per unit of the log, as in GMACS, unless `of_value`.
    """
    priors, x = elements.free_priors, value if value.ndim else value[None]
    kinds: dict[tuple[str, str], list[int]] = {}
    for number, prior in enumerate(priors):
        kinds.setdefault((prior.family, prior.measure), []).append(number)
    parts = []
    for (family, measure), members in kinds.items():
        own = take(x, members)
        names = priors[members[0]].named
        arguments = {name: np.array([priors[n].named[name] for n in members]) for name in names}
        density = _log_density(family, pt.log(own) if measure == "log" else own, arguments)
        parts.append(density - pt.log(own) if of_value and measure != "x" else density)
    if len(parts) > 1:
        parts = [take(pt.concatenate(parts), np.argsort(np.concatenate(list(kinds.values()))))]
    return parts[0] if value.ndim else parts[0][0]


def interior_start(elements: Elements) -> Array:
    """The free elements' starting values, moved off any bound that they sit on."""
    value, low, high = elements.value[elements.free], *elements.free_bounds
    margin = np.minimum(1e-6 * np.maximum(np.abs(value), 1e-6), (high - low) / 4)
    return np.clip(value, low + margin, high - margin)


def _draw(priors: list[Bounded], vector: bool, *_: Any, rng: Any = None, size: Any = None) -> Array:
    shape = tuple(size or ())
    levels = rng.uniform(size=shape if vector else (*shape, 1))
    draws = np.stack([p.quantile(levels[..., n]) for n, p in enumerate(priors)], axis=-1)
    return draws if vector else draws[..., 0]


def random_variable(elements: Elements, dims: str | None) -> Tensor:
    """Add an estimated parameter to the model in context."""
    first, vector = elements.free_priors[0], elements.is_vector
    shape = (len(elements.free_priors),) if vector else ()
    keys = {"dims": dims, "shape": shape}
    if first.family == "ZeroSumNormal":
        return pm.ZeroSumNormal(elements.name, first.named["sigma"], **keys)
    low, high, start = (
        part.reshape(shape) for part in (*elements.free_bounds, interior_start(elements))
    )
    whole = set(elements.free_priors) == {first} and first.measure == "x"
    uncut = (low == first.support[0]).all() and (high == first.support[1]).all()
    if whole and uncut and first.family in _NATIVE:
        arguments = {name: constant(number) for name, number in first.named.items()}
        return getattr(pm, first.family)(elements.name, **arguments, **keys)

    priors = bounded_priors(elements)
    log_total = np.reshape([prior.log_total for prior in priors], shape)

    def logp(value: Tensor, *_: Tensor) -> Tensor:
        density = log_density(elements, value, of_value=True) - log_total
        return pt.where((value >= low) & (value <= high), density, -np.inf)

    ends = [constant(end) if np.isfinite(end).any() else None for end in (low, high)]
    return pm.CustomDist(
        elements.name,
        constant(start),
        logp=logp,
        random=partial(_draw, priors, vector),
        support_point=lambda _rv, _size, centre: centre,
        default_transform=Interval(bounds_fn=lambda *_: ends)
        if np.isfinite([low, high]).any()
        else None,
        class_name=f"Bounded{first.family}",
        **keys,
    )
