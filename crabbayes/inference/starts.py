"""Where the chains start: at the mode, and at any others that lie near it."""

from collections.abc import Callable
from functools import partial

import numpy as np

from crabbayes.inference.journal import Journal, Piece
from crabbayes.inference.metric import Metric
from crabbayes.inference.mode import mode_and_axes
from crabbayes.inference.other_modes import Passes, other_modes
from crabbayes.inference.straightened import Straightened


def starting_modes(
    straightened: Straightened, journal: Journal, advance: Callable[[], None]
) -> list[Metric]:
    """The normal approximation at each. This also gives `straightened` its shift and passes."""
    density = straightened.density

    def search_first() -> Piece:
        # With the bounds' Jacobian, the mode is never on a bound.
        point, axes = mode_and_axes(density, density.start, density.dense, advance)
        return {"point": point, "axes": axes}

    mode = journal.recall(search_first)
    straightened.shift.settle(mode["point"])
    first = straightened.metric_at(**mode)
    if density.whitened:
        return [first]

    def search_others() -> Piece:
        energy = partial(straightened.energy, given=straightened.given(first))
        scalars = [own.start for own in density.slices.values() if own.stop - own.start == 1]
        modes, passes = other_modes(energy, first.centre, first.axes, scalars, advance)
        points, axes = (np.array([one[part] for one in modes]) for part in (0, 1))
        return passes._asdict() | {"points": points, "axes": axes}

    others = journal.recall(search_others)
    straightened.passes = Passes(*(others[field] for field in Passes._fields))
    each = zip(others["points"], others["axes"], strict=True)
    first = first.shelved(*density.shelves(mode["point"]))
    return [first, *(Metric.about(point, axes).triangular() for point, axes in each)]
