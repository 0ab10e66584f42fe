"""Priors as PyMC random variables, cut off at their parameters' bounds."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Interval

from crabbayes.parameters.bounded import Bounded
from crabbayes.parameters.joint import log_mass
from crabbayes.parameters.mass import log_mass_within
from crabbayes.parameters.stated import draw_elements
from crabbayes.stock.base import Array
from crabbayes.stock.elements import Elements
from crabbayes.stock.families import FAMILIES, LIMITS, Arguments
from crabbayes.stock.priors import Prior
from crabbayes.tensors import Tensor, constant, normal_nll, take

# PyMC's own variables serve for these, where no bound cuts them off.
_NATIVE = ("Normal", "HalfNormal", "StudentT", "LogNormal")
Parents = Mapping[str, Tensor]


def _log_density(family: str, x: Tensor, a: Arguments) -> Tensor:
    match family:
        case "Flat":
            return 0 * x
        case "Uniform":
            return 0 * x - np.log(a["upper"] - a["lower"])
        case "Normal" | "TruncatedNormal" | "ZeroSumNormal":
            return -normal_nll(x - a.get("mu", 0.0), pt.as_tensor(a["sigma"]))
        case "LogitNormal":
            logs = pt.log(x), pt.log1p(-x)
            return _log_density("Normal", logs[0] - logs[1], a) - logs[0] - logs[1]
        case "Beta":
            width, alpha, beta = a["upper"] - a["lower"], a["alpha"], a["beta"]
            share = (x - a["lower"]) / width
            kernel = (alpha - 1) * pt.log(share) + (beta - 1) * pt.log1p(-share) - np.log(width)
            return kernel + pt.gammaln(alpha + beta) - pt.gammaln(alpha) - pt.gammaln(beta)
        case "Triangular":
            # A side of no width would make the gradient of the other side NaN.
            rises = (x < a["c"]) | (a["c"] == a["upper"])
            end = pt.where(rises, a["lower"], a["upper"])
            return pt.log(2 * (x - end) / (a["c"] - end) / (a["upper"] - a["lower"]))
        case _:
            return pm.logp(getattr(pm, family).dist(**a), x)


def _form(prior: Prior) -> tuple:
    """Priors of one form differ only in their numbers."""
    return prior.family, prior.measure, prior.keywords, tuple(prior.references.items())


def _together(priors: Sequence[Prior]) -> Prior:
    """Priors of one form as one, with an array in place of each number."""
    columns = zip(*(prior.arguments for prior in priors), strict=True)
    arguments: Any = tuple(c[0] if isinstance(c[0], str) else np.array(c, float) for c in columns)
    shift: Any = np.array([prior.shift for prior in priors])
    return replace(priors[0], arguments=arguments, shift=shift)


def _group_density(elements: Elements, members: list[int], x: Tensor, parents: Parents) -> Tensor:
    priors = [elements.free_priors[n] for n in members]
    prior, bounds = _together(priors), np.array(elements.free_bounds)[:, members]
    arguments = prior.given(parents)
    if elements.joint:
        arguments = elements.joint.arguments(elements.name, parents, pt.log)
        arguments["sigma"] = constant(arguments["sigma"])
    point = pt.log(x) if prior.measure == "log" else x
    point = point - prior.shift if np.any(prior.shift) else point
    density = _log_density(prior.family, point, arguments)
    if not prior.references:
        return density
    if prior.family == "ZeroSumNormal":
        # One element follows from the others.
        return density + pt.log(arguments["sigma"]) / len(members)
    if not any(one.is_cut_by(*pair) for one, pair in zip(priors, bounds.T, strict=True)):
        return density
    with np.errstate(divide="ignore"):
        ends = (np.log(bounds) if prior.measure == "log" else bounds) - prior.shift
    ends = np.clip(ends, *FAMILIES[prior.family].support)
    return density - log_mass_within(prior.family, arguments, ends)


def log_density(
    elements: Elements, value: Tensor, parents: Parents, *, of_value: bool = False
) -> Tensor:
    """The log prior of each free element, less its mass within the bounds where that can change.

    For a prior `on log` or `/ x` this is per unit of the log, as in GMACS, unless `of_value`.
    """
    priors, x = elements.free_priors, value if value.ndim else value[None]
    forms: dict[tuple, list[int]] = {}
    for number, prior in enumerate(priors):
        forms.setdefault(_form(prior), []).append(number)
    parts = []
    for members in forms.values():
        own, per_log = take(x, members), priors[members[0]].measure != "x"
        density = _group_density(elements, members, own, parents)
        parts.append(density - pt.log(own) if of_value and per_log else density)
    if len(parts) > 1:
        parts = [take(pt.concatenate(parts), np.argsort(np.concatenate(list(forms.values()))))]
    return parts[0] if value.ndim else parts[0][0]


def _log_constants(elements: Elements) -> list[float]:
    """What `log_density` lacks to integrate to one."""
    if elements.joint:
        return [log_mass(elements.joint, elements.name)]
    keys = list(zip(elements.free_priors, *elements.free_bounds, strict=True))
    totals = {key: 0.0 if key[0].references else Bounded(*key).log_total for key in set(keys)}
    return [totals[key] for key in keys]


def interior_start(elements: Elements) -> Array:
    """The free elements' starting values, moved off any bound that they sit on."""
    value, low, high = elements.value[elements.free], *elements.free_bounds
    margin = np.minimum(1e-6 * np.maximum(np.abs(value), 1e-6), (high - low) / 4)
    return np.clip(value, low + margin, high - margin)


def _shown(elements: Elements) -> tuple[str, list[Any]]:
    """The name and the arguments under which PyMC prints a prior: its own, then any bounds."""
    priors, bounds = elements.free_priors, list(elements.free_bounds)
    if len(set(map(_form, priors))) > 1:
        return "Various", list(elements.parents)
    prior, first = _together(priors), priors[0]
    name = first.family.removeprefix("Truncated") + ("Joint" if elements.joint else "")
    name += {"x": "", "log": "OnLog", "per_log": "OverX"}[first.measure]
    name += "".join(word.title() for word in first.keywords if word not in LIMITS)
    arguments = list(prior.arguments[: 2 if first.family == "TruncatedNormal" else None])
    if np.any(prior.shift):
        name, arguments = f"Shifted{name}", [*arguments, prior.shift]
    if any(one.is_cut_by(*pair) for one, *pair in zip(priors, *bounds, strict=True)):
        name, arguments = f"Truncated{name}", [*arguments, *bounds]
    return name, [*arguments, *(elements.parents if elements.joint else ())]


def random_variable(elements: Elements, dims: str | None, parents: Parents) -> Tensor:
    """Add an estimated parameter to the model in context."""
    first, vector = elements.free_priors[0], elements.is_vector
    shape = (len(elements.free_priors),) if vector else ()
    keys = {"dims": dims, "shape": shape}
    low, high, start = (
        part.reshape(shape) for part in (*elements.free_bounds, interior_start(elements))
    )
    label, shown = _shown(elements)
    if label == first.family and label in (*_NATIVE, "ZeroSumNormal"):
        named = dict(zip(first.named, (_input(one, parents) for one in shown), strict=True))
        return getattr(pm, label)(elements.name, **named, **keys)

    places = {name: n for n, name in enumerate(shown) if isinstance(name, str)}
    log_total = np.reshape(_log_constants(elements), shape)

    def logp(value: Tensor, *inputs: Tensor) -> Tensor:
        given = {name: _scalar(inputs[n]) for name, n in places.items()}
        density = log_density(elements, value, given, of_value=True) - log_total
        return pt.where((value >= low) & (value <= high), density, -np.inf)

    def random(*inputs: Array, rng: Any = None, size: Any = None) -> Array:
        given = {name: inputs[n][..., 0] if vector else inputs[n] for name, n in places.items()}
        batch = () if size is None else tuple(size)
        return draw_elements(elements, given, batch[:-1] if vector else batch, rng)

    ends = [constant(end) if np.isfinite(end).any() else None for end in (low, high)]
    return pm.CustomDist(
        elements.name,
        *(_input(one, parents) for one in shown),
        logp=logp,
        random=random,
        support_point=lambda *_: constant(start),
        default_transform=Interval(bounds_fn=lambda *_: ends)
        if np.isfinite([low, high]).any()
        else None,
        class_name=label,
        **keys,
    )


def _input(argument: str | Array, parents: Parents) -> Tensor:
    if isinstance(argument, str):
        return parents[argument]
    return constant(argument[0] if (argument == argument[0]).all() else argument)


def _scalar(argument: Tensor) -> Tensor:
    """PyMC pads a scalar argument to as many dimensions as the variable has."""
    return argument[0] if argument.ndim else argument
