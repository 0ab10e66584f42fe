"""The mode: quasi-Newton steps, preconditioned again and again by the Hessian."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from joblib import cpu_count
from scipy import optimize, sparse

from crabbayes.stock.base import Array

Function = Callable[[Array], tuple[float, Array]]
# The bounds' Jacobian is a log barrier. Lowering its weight walks from the sampler's mode to the
# objective's own, which may be on a bound.
BARRIERS = (1.0, 1e-2, 1e-4, 1e-7)


@dataclass(frozen=True)
class Mode:
    point: Array
    value: float
    hessian: Array
    # What a Newton step would still gain.
    shortfall: float


def hessian(function: Function, point: Array, central: bool = False) -> Array:
    """By differences of the gradient, which needs no second compilation."""
    step = 1e-5 if central else 1e-7
    here = function(point)[1]

    def row(shift: Array) -> Array:
        value, ahead = function(point + shift)
        if not np.isfinite(value):
            # The point is against a wall, beyond which the gradient means nothing.
            return here - function(point - shift)[1]
        return (ahead - function(point - shift)[1]) / 2 if central else ahead - here

    with ThreadPoolExecutor(cpu_count()) as pool:
        rows = np.nan_to_num(np.array(list(pool.map(row, step * np.eye(point.size)))) / step)
    return (rows + rows.T) / 2


def whitening(curvature: Array, least: float) -> Array:
    """L such that L Lᵀ is the inverse of `curvature`, made positive and at least `least`."""
    scale = 1 / np.sqrt(np.maximum(np.abs(np.diag(curvature)), least))
    values, vectors = np.linalg.eigh(curvature * np.outer(scale, scale))
    axes = scale[:, None] * vectors
    return axes / np.sqrt(np.maximum(np.abs(values), least * (axes**2).sum(axis=0)))


def descend(function: Function, point: Array, axes: Any, steps: int, slope: float = 1e-6) -> Array:
    """`axes` is a matrix, dense or sparse. The descent ends where no `slope` is steeper."""
    ceiling = function(point)[0] + 1e4

    def whitened(shift: Array) -> tuple[float, Array]:
        value, gradient = function(point + axes @ shift)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return ceiling, np.zeros_like(shift)
        return value, gradient @ axes

    options = {"maxiter": steps, "maxcor": 20, "ftol": 1e-15, "gtol": slope}
    descent = optimize.minimize(
        whitened, np.zeros(point.size), jac=True, method="L-BFGS-B", options=options
    )
    return point + axes @ descent.x


def minimise(
    function: Function,
    start: Array,
    *,
    least: float = 1e-3,
    tolerance: float = 1e-6,
    rounds: int = 40,
    advance: Callable[[], None] = lambda: None,
) -> Mode:
    """`least` is the smallest curvature that is believed, which limits the length of a step."""
    point, previous = start, np.inf
    for remaining in reversed(range(rounds)):
        value, gradient = function(point)
        curvature = hessian(function, point)
        axes = whitening(curvature, least)
        shortfall = float(np.sum((gradient @ axes) ** 2) / 2)
        if shortfall < tolerance or previous - value < tolerance / 100 or not remaining:
            break
        # Far from the mode the Hessian says little about where it is, so steps are kept short.
        damped = whitening(curvature, max(least, min(shortfall, 1e3) / 100))
        point, previous = descend(function, point, damped, 150), value
        advance()
    return Mode(point, value, curvature, shortfall)


def minimise_many(function: Function, start: Array, steps: int = 2000) -> Array:
    """Without a Hessian, for coordinates that are many and of much the same scale."""
    return descend(function, start, sparse.eye_array(start.size, format="csr"), steps, 1e-2)


def mode_and_axes(
    function: Function, start: Array, dense: int, advance: Callable[[], None]
) -> tuple[Array, Array]:
    """Where the sampler starts, and the Hessian's axes for the first `dense` coordinates."""
    rest = start[dense:]
    if rest.size:
        start, rest = np.split(minimise_many(function, start), [dense])

    def of_first(point: Array) -> tuple[float, Array]:
        value, gradient = function(np.concatenate([point, rest]))
        return value, gradient[:dense]

    mode = minimise(of_first, start, tolerance=1e-2, advance=advance)
    return np.concatenate([mode.point, rest]), whitening(mode.hessian, 1e-2)


def descend_barriers(
    function: Callable[[Array, float], tuple[float, Array]],
    start: Array,
    advance: Callable[[], None] = lambda: None,
) -> Mode:
    """The objective's mode within its bounds. `function` takes a point and a barrier weight."""
    for barrier in BARRIERS:
        last = barrier == BARRIERS[-1]
        mode = minimise(
            lambda point, weight=barrier: function(point, weight),  # type: ignore[misc]
            start,
            least=1e-3 * barrier,
            tolerance=1e-6 if last else barrier,
            advance=advance,
        )
        start = mode.point
    return mode
