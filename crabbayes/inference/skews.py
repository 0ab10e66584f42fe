"""Long tails and steep walls, evened out one coordinate at a time."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np

from crabbayes.stock.base import Array

# What is tried: the skew, its knot in SDs towards the steep side, and its width in SDs.
SKEWS = (0.15, 0.3, 0.5, 0.7, 0.85, 0.93)
KNOTS = (-0.7, 0.0, 0.7, 1.4)
WIDTHS = (0.35, 0.7)
# Only so many coordinates are tried, which are the least symmetric.
MOST_SKEWED = 80
# The gain in log likelihood, per draw, that a skew has to bring.
LEAST_GAIN = 0.015


class Skew(NamedTuple):
    """v = z + skew × √((z - knot)² + width²), for each coordinate.

    A parameter that the data limit on one side alone has a plateau that ends in a wall, where
    trajectories diverge. This stretches the wall, and leaves both tails linear.
    """

    skew: Array
    knot: Array
    width: Array

    @classmethod
    def none(cls, size: int) -> "Skew":
        return cls(np.zeros(size), np.zeros(size), np.ones(size))

    def replaced(self, places: Array, other: "Skew") -> "Skew":
        whole = np.array(self)
        whole[:, places] = other
        return Skew(*whole)

    def _reach(self, z: Any) -> Any:
        return ((z - self.knot) ** 2 + self.width**2) ** 0.5

    def forward(self, z: Any) -> Any:
        return z + self.skew * self._reach(z)

    def backward(self, v: Any) -> Any:
        past, squeeze = v - self.knot, 1 - self.skew**2
        return self.knot + (past - self.skew * (past**2 + squeeze * self.width**2) ** 0.5) / squeeze

    def slope(self, z: Any) -> Any:
        return 1 + self.skew * (z - self.knot) / self._reach(z)

    def bending(self, z: Array) -> Array:
        """The derivative of the log of the slope."""
        return self.skew * self.width**2 / self._reach(z) ** 3 / self.slope(z)


def over_shelves(modes: Array, units: Array) -> Skew:
    """For logs of amounts that the data cannot tell from zero once they are small.

    The density is then a long, level shelf, which warm-up seldom sees and a chain is slow to leave.
    This skew is close to the amount itself near the mode, and shortens the shelf 25 times. `units`
    is how far each coordinate moves for a factor of e.
    """
    return Skew(np.full(modes.size, 0.95), modes - 0.25 * units, 0.9 * units)


def fitted_skew(draws: Array) -> Skew:
    """The skew that makes each coordinate most nearly normal, given all the others.

    That condition keeps a coordinate straight where it is part of a thin ridge.
    """
    count, size = draws.shape
    whole, mean, sd = np.array(Skew.none(size)), draws.mean(axis=0), draws.std(axis=0)
    if count < 2 * size + 100 or not sd.all():
        return Skew(*whole)
    standard = (draws - mean) / sd
    lean = (standard * standard * standard).mean(axis=0)
    tried = np.argsort(-np.abs(lean))[:MOST_SKEWED]
    basis, triangle = np.linalg.qr(standard)
    # For each coordinate, the direction that the others cannot explain.
    own = basis @ np.linalg.pinv(triangle).T[:, tried]
    own /= np.linalg.norm(own, axis=0)
    draws, mean, sd, side = draws[:, tried], mean[tried], sd[tried], -np.sign(lean[tried])

    def log_likelihood(skew: Skew) -> Array:
        v = skew.forward(draws)
        v -= v.mean(axis=0)
        unexplained = (
            (v**2).sum(axis=0) - ((basis.T @ v) ** 2).sum(axis=0) + (own * v).sum(axis=0) ** 2
        )
        return np.log(skew.slope(draws)).mean(axis=0) - np.log(np.maximum(unexplained, 1e-300)) / 2

    best = log_likelihood(Skew.none(tried.size)) + LEAST_GAIN
    for amount, knot, width in product(SKEWS, KNOTS, WIDTHS):
        fit = log_likelihood(trial := Skew(side * amount, mean + side * knot * sd, width * sd))
        whole[:, tried], best = np.where(fit > best, trial, whole[:, tried]), np.fmax(fit, best)
    return Skew(*whole)
