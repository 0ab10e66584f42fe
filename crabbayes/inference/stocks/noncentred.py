"""Coordinates for a prior whose scale is estimated: non-centred wherever the data allow.

As the SD of a walk shrinks, so must its steps: a funnel, which no linear metric fits. Measured in
units of that SD they have none, but then any combination of steps that the data fix lies on a thin,
curved ridge. So each combination is measured from its own posterior mean and SD, given the prior's
scale and a normal approximation to the likelihood. The graph and the posterior keep the steps.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from crabbayes.errors import InputError
from crabbayes.inference.coordinates import Lagged, Scaled
from crabbayes.inference.density import Density
from crabbayes.inference.mode import minimise, whitening
from crabbayes.parameters.priors import interior_start
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.stock.elements import Elements
from crabbayes.stock.families import FAMILIES
from crabbayes.stock.hyperparameters import autocorrelation_name
from crabbayes.stock.priors import Prior


def _scales(prior: Prior) -> set[str]:
    """The parameters that set a prior's spread."""
    apart = (FAMILIES[prior.family].location, "nu" if FAMILIES[prior.family].base else "mu")
    return {name for argument, name in prior.references.items() if argument not in apart}


def require_mode(stock: Stock, free: Collection[str]) -> None:
    """Refuse an objective that falls for as long as a prior's estimated spread shrinks."""
    for name, elements in stock.estimated.items():
        scales = {scale for prior in elements.free_priors for scale in _scales(prior)}
        if name in free and (listed := " and ".join(sorted(scales.intersection(free)))):
            raise InputError(
                f"{stock.name}: {listed} sets the spread of {name}, and a mode cannot estimate "
                "that, since the objective rewards no spread at all; sample this model, or fix "
                f"{listed} at a value such as its posterior median"
            )


@dataclass(frozen=True)
class _Spread:
    """A prior's centre and scale, given the `estimated` parents' values or else at the start."""

    prior: Prior
    start: dict[str, float]
    estimated: tuple[str, ...]

    def __call__(self, values: Any, library: Any) -> tuple[Any, Any]:
        form = FAMILIES[self.prior.family]
        estimated = () if values is None else self.estimated
        given = self.start | {name: values[n] for n, name in enumerate(estimated)}
        centre, scale = form.location_and_scale(self.prior.given(given))
        # PyTensor would take a whole number in single precision.
        centre = np.float64(centre) if isinstance(centre, float) else centre
        if form.link == "log":
            centre = library.exp(centre)
            scale = scale * centre
        elif form.link == "logit":
            centre = 1 / (1 + library.exp(-centre))
            scale = scale * centre * (1 - centre)
        return centre + self.prior.shift, scale


def _stays_centred(stock: Stock, elements: Elements) -> bool:
    """Catches fix each F so well that it has no funnel, and F has coordinates of its own."""
    is_parent = any(elements.name in other.parents for other in stock.estimated.values())
    of_f = [name for name in (elements.name, *elements.parents) if name.startswith("f.")]
    return is_parent or any(not stock.elements[name].slot.hyper for name in of_f)


def scaled_blocks(stock: Stock, slices: Mapping[str, slice]) -> tuple[Scaled, ...]:
    """`slices` has the coordinates of each variable that is sampled."""
    blocks, slices = [], {name: one for name, one in slices.items() if name in stock.estimated}
    for name, elements in stock.estimated.items():
        if name not in slices or not elements.parents or _stays_centred(stock, elements):
            continue
        places = np.arange(slices[name].start, slices[name].stop)
        priors = elements.free_priors[: places.size]
        for prior in dict.fromkeys(priors):
            named = dict.fromkeys(prior.references.values())
            if FAMILIES[prior.family].base and _scales(prior) & set(slices):
                estimated = tuple(other for other in named if other in slices)
                start = {other: float(stock.elements[other].value[0]) for other in named}
                own = places[[one == prior for one in priors]]
                parents = np.array([slices[other].start for other in estimated])
                unknown = np.eye(own.size), np.zeros(own.size), np.zeros(own.size)
                blocks.append(Scaled(own, parents, _Spread(prior, start, estimated), *unknown))
    return tuple(blocks)


def lagged_blocks(stock: Stock, slices: Mapping[str, slice]) -> tuple[Lagged, ...]:
    """The AR(1) processes whose ρ and steps are all estimated, the steps without bounds."""
    blocks, sampled = [], stock.estimated.keys() & slices.keys()
    for name, elements in stock.estimated.items():
        if (
            elements.parameter.varies != "ar1"
            or not {name, rho := autocorrelation_name(name)} <= sampled
        ):
            continue
        first = np.array(
            [year == span[0] for span in stock.spans_of(elements.parameter) for year in span]
        )
        places = np.arange(slices[name].start, slices[name].stop)
        if places.size == first.size and np.isinf(elements.free_bounds).all():
            usual = float(interior_start(stock.estimated[rho])[0])
            blocks.append(Lagged(places, np.array([slices[rho].start]), usual, first))
    return tuple(blocks)


def learn_data(density: Density) -> None:
    """Tell each block what the data say of it, from the mode with its parents at their start."""
    old, start = density.coordinates, density.start
    moving = np.setdiff1d(np.arange(start.size), np.concatenate([b.parents for b in old.scaled]))

    def whole(part: Array) -> Array:
        point = start.copy()
        point[moving] = part
        return point

    def held(part: Array) -> tuple[float, Array]:
        energy, gradient = density(whole(part))
        return energy, gradient[moving]

    mode = minimise(held, start[moving], tolerance=1e-2)
    errors, point = whitening(mode.hessian, 1e-2), whole(mode.point)
    blocks = []
    for block in old.scaled:
        own = errors[np.searchsorted(moving, block.places)]
        variances, axes = np.linalg.eigh(own @ own.T)
        offset, scale = old.placed(block, None, np)
        # In these units the prior's own precision is 1.
        gain = np.maximum(1 / variances - 1, 0)
        precision = gain / scale.mean() ** 2
        pull = (1 + gain) * (point[block.places] @ axes) / scale.mean() + precision * (
            offset @ axes
        )
        blocks.append(block._replace(axes=axes, precision=precision, pull=pull))
        point[block.places] = 0
    density.coordinates = old._replace(scaled=tuple(blocks))
    density.start = point
    density.recompile()
