"""The gamma distribution's mass in size bins, by Gauss-Legendre quadrature.

The incomplete gamma function would give the same, but its derivative in the shape is a loop
that costs more than the rest of a model's gradient together.
"""

import numpy as np
import pytensor.tensor as pt

from crabbayes.stock.base import Array
from crabbayes.tensors import Tensor


def quadrature(low: Array, high: Array, count: int) -> tuple[Array, Array]:
    """Nodes and weights on a new first axis. In a bin that starts at zero they crowd towards it."""
    points, weights = (
        part.reshape(-1, *[1] * low.ndim) for part in np.polynomial.legendre.leggauss(count)
    )
    share, power = (points + 1) / 2, np.where(low > 0, 1, 3)
    width = high - low
    return low + width * share**power, width * weights / 2 * power * share ** (power - 1)


def _log_kernel(points: Array, shape: Tensor, scale: Tensor) -> Tensor:
    return (shape - 1) * np.log(points) - points * (1 / scale)


def bin_mass(
    shape: Tensor, scale: Tensor, low: Array, high: Array, used: Array, count: int
) -> Tensor:
    """[period, row, bin]: P(low < X < high) in the `used` bins, with a shape for each row.

    Integrating by parts once, P(X < t | a) = P(X < t | a + 1) + scale × pdf(t | a + 1), which
    removes the pole that a shape below 1 has at zero.
    """
    constant = pt.where(shape > 0, -pt.gammaln(shape + 1) - (shape + 1) * pt.log(scale), np.nan)
    low, high = np.where(used, low, 0), np.where(used, high, 1)
    points, weights = quadrature(low, high, count)

    def total(points: Array, weights: Array) -> Tensor:
        # A row's points lie side by side, so that its gradient is one sum along memory.
        points, weights = (part.transpose(1, 0, 2) for part in (points, weights * used))
        flat = points.reshape(len(points), -1)
        density = pt.exp(_log_kernel(flat, shape + 1, scale) + constant)
        return (density.reshape((shape.type.shape[0], *points.shape)) * weights).sum(axis=2)

    ends = np.stack([high, np.where(low > 0, low, 1)])
    signs = np.stack([np.ones(low.shape), -1.0 * (low > 0)])
    return total(points, weights) + scale * total(ends, signs)


def bin_shares(shape: Tensor, scale: Tensor, breaks: Array, used: Array, count: int) -> Tensor:
    """Each bin's share of the mass in the `used` bins, along the last axis."""
    low, high = (np.broadcast_to(edge, used.shape) for edge in (breaks[:-1], breaks[1:]))
    points, weights = quadrature(low, high, count)
    # The kernel is scaled by its greatest value in the used bins, so that it cannot underflow.
    start = np.where(used, points[0], np.inf).min(axis=-1, keepdims=True, initial=breaks[-1])
    end = np.where(used, high, 0).max(axis=-1, keepdims=True, initial=0).clip(start)
    peak = pt.clip((shape - 1) * scale, start, end)
    exponent = _log_kernel(points, shape, scale) - ((shape - 1) * pt.log(peak) - peak / scale)
    mass = (pt.exp(pt.clip(exponent, -600, 1)) * (weights * used)).sum(axis=0)
    return mass / (mass.sum(axis=-1, keepdims=True) + ~used.any(axis=-1, keepdims=True))
