"""Non-centred coordinates for a prior whose scale is estimated.

As the SD of a walk shrinks, so must all its steps: a funnel, which no linear metric fits and whose
neck has no mode. Here the coordinates are the steps in units of that SD. The graph and the
posterior keep the steps themselves.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from crabbayes.errors import InputError
from crabbayes.inference.coordinates import Scaled
from crabbayes.stock import Stock
from crabbayes.stock.elements import Elements
from crabbayes.stock.families import FAMILIES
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
    prior: Prior
    fixed: dict[str, float]
    estimated: tuple[str, ...]

    def __call__(self, values: Any, library: Any) -> tuple[Any, Any]:
        form = FAMILIES[self.prior.family]
        given = self.fixed | {name: values[n] for n, name in enumerate(self.estimated)}
        centre, scale = form.location_and_scale(self.prior.given(given))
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
                fixed = {other: float(stock.elements[other].value[0]) for other in named}
                own = places[[one == prior for one in priors]]
                parents = np.array([slices[other].start for other in estimated])
                blocks.append(Scaled(own, parents, _Spread(prior, fixed, estimated)))
    return tuple(blocks)
