"""Modes beyond the first, which chains that start there might never find.

From the mode, each scalar parameter is walked outwards along its profile. If that rises and then
falls, another mode lies beyond the pass. The sampler lowers the pass, so that chains can cross it.
"""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from joblib import cpu_count
from scipy import optimize

from crabbayes.inference.mode import Function, Mode, descend, minimise, whitening
from crabbayes.stock.base import Array

# A walk gives up where the log density has fallen by this much, or after so many strides.
HIGHEST_PASS, STRIDES = 15, 8
# The first stride in SDs, and how each grows on the last.
STRIDE, GROWTH = 1.5, 1.3
# A profile that falls by less than this is level ground.
LEAST_FALL = 1.0
# A pass is brought down to this height, by so many bells, each of this width over their spacing.
EASY_PASS, BELLS, BELL_WIDTH = 1.5, 8, 0.7
# A mode with less of the first one's mass than this, by Laplace's approximation, is left out.
LEAST_SHARE = 0.002
MOST_PASSES = 3
# Modes that are closer than this, in SDs, are one.
APART = 4


class Passes(NamedTuple):
    """Each is lowered by a row of bells, along the coordinate that its row of `picks` marks."""

    picks: Any
    centres: Any
    widths: Any
    heights: Any

    @classmethod
    def none(cls, size: int) -> "Passes":
        shape = MOST_PASSES, BELLS
        return cls(np.zeros((MOST_PASSES, size)), np.zeros(shape), np.ones(shape), np.zeros(shape))

    def lowering(self, y: Any, library: Any) -> Any:
        """For each point on the last axis of y, in NumPy or PyTensor."""
        along = (y[..., None, :] * self.picks).sum(axis=-1)[..., None]
        bells = _bell((along - self.centres) / self.widths, library)
        return (self.heights * bells).sum(axis=(-2, -1))

    def tops(self) -> list[tuple[int, float]]:
        """The coordinate of each pass, and its value where the pass is highest."""
        each = zip(self.picks, self.centres, self.heights, strict=True)
        return [(pick.argmax(), at[height.argmax()]) for pick, at, height in each if pick.any()]

    def are_above(self, y: Array) -> Array:
        """Whether each point on the last axis of y is above each of the `tops`."""
        tops = self.tops()
        return y[..., [n for n, _ in tops]] > [top for _, top in tops]


def _bell(x: Any, library: Any) -> Any:
    return library.exp(-(x**2) / 2)


def _unit(vector: Array) -> Array:
    return vector / np.linalg.norm(vector)


def _over_a_pass(function: Function, along: Array) -> Array | None:
    """A point where the profile `along` this direction falls again, if it does."""
    across = np.eye(along.size) - np.outer(along, along)
    point, stride = 0 * along, STRIDE * along
    highest = floor = function(point)[0]
    for _ in range(STRIDES):
        ahead = descend(function, point + stride, across, 25, 0.2)
        height = function(ahead)[0]
        if not height < floor + HIGHEST_PASS:
            return None
        if height < highest - LEAST_FALL:
            return ahead
        point, stride, highest = ahead, GROWTH * (ahead - point), max(height, highest)
    return None


def _log_mass(mode: Mode) -> float:
    return np.linalg.slogdet(whitening(mode.hessian, 1e-2))[1] - mode.value


def _heights(function: Function, along: Array, span: float) -> Array:
    """Of the bells that level the marginal density from 0 to `span`, by Laplace's approximation."""
    point, climb, spots = 0 * along, np.zeros(BELLS + 1), np.arange(BELLS + 1)
    for n in spots:
        at = n * span / BELLS

        def held(w: Array, at: float = at) -> tuple[float, Array]:
            off = float(w @ along - at)
            value, gradient = function(w - off * along)
            return value + off**2 / 2, gradient + (off - gradient @ along) * along

        mode = minimise(held, point + (at - point @ along) * along, tolerance=0.1, rounds=4)
        point, climb[n] = mode.point, -_log_mass(mode)
    excess = np.clip(np.nan_to_num(climb - climb[0]) - EASY_PASS, 0, HIGHEST_PASS)
    return optimize.nnls(_bell((spots[:, None] - spots[1:]) / BELL_WIDTH, np), excess)[0]


def other_modes(
    function: Function,
    centre: Array,
    axes: Array,
    places: Iterable[int],
    advance: Callable[[], None],
) -> tuple[list[tuple[Array, Array]], Passes]:
    """Each other mode with its Hessian's axes, and the passes that lead to them.

    `function` takes w, which is standard normal near the first mode. The results are in
    y = centre + axes @ w, and `places` are the coordinates of y that are walked.
    """

    def walk(way: tuple[int, int]) -> tuple[int, Array | None]:
        advance()
        return way[0], _over_a_pass(function, way[1] * _unit(axes[way[0]]))

    with ThreadPoolExecutor(cpu_count()) as pool:
        ends = [(n, w) for n, w in pool.map(walk, product(places, (-1, 1))) if w is not None]
    # Of the walks that reach one mode, the longest tells the two modes apart best.
    ends.sort(key=lambda end: -abs(_unit(axes[end[0]]) @ end[1]))
    least = np.log(LEAST_SHARE) - function(0 * centre)[0]
    seen, passes = [0 * centre], Passes.none(centre.size)
    modes: list[tuple[Array, Array]] = []
    for place, beyond in ends:
        mode, along = minimise(function, beyond, tolerance=1e-2, rounds=6), _unit(axes[place])
        is_new = all(np.linalg.norm(mode.point - w) > APART for w in seen)
        if not (is_new and mode.shortfall < 1 and abs(span := float(along @ mode.point)) > 1):
            continue
        seen.append(mode.point)
        if _log_mass(mode) > least and (n := len(modes)) < MOST_PASSES:
            spacing = axes[place] @ mode.point / BELLS
            passes.picks[n, place], passes.widths[n] = 1, BELL_WIDTH * abs(spacing)
            passes.centres[n] = centre[place] + spacing * np.arange(1, BELLS + 1)
            passes.heights[n] = _heights(function, along, span)
            modes.append((centre + axes @ mode.point, axes @ whitening(mode.hessian, 1e-2)))
    return modes, passes
