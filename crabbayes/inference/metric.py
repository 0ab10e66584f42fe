"""The metric: a map under which the posterior is close to a standard normal."""

from typing import Any, NamedTuple

import numpy as np

from crabbayes.stock.base import Array

# The metric so far counts as this many draws.
PRIOR_DRAWS = 25
# The skews that are tried, and the knots, in SDs towards the steep side.
SKEWS = (0.15, 0.3, 0.5, 0.7, 0.85)
KNOTS = (0.0, 0.7, 1.4)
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


class Diagonal(NamedTuple):
    """z = centre + scale × w, for coordinates too many for a matrix."""

    centre: Array
    scale: Array

    def refined(self, draws: Array, gradients: Array) -> "Diagonal":
        spread = draws.var(axis=0) / self.scale**2 + PRIOR_DRAWS / len(draws)
        pull = gradients.var(axis=0) * self.scale**2 + PRIOR_DRAWS / len(draws)
        return Diagonal(draws.mean(axis=0), self.scale * (spread / pull) ** 0.25)


class Metric(NamedTuple):
    """The sampler moves w, where skew.forward(z) = centre + axes @ w, and then any `rest`."""

    centre: Array
    axes: Array
    skew: Skew
    rest: Diagonal = Diagonal(np.zeros(0), np.ones(0))

    @classmethod
    def about(cls, point: Array, axes: Array) -> "Metric":
        """With `axes` for the first coordinates, and a scale of 1 for the others."""
        first, rest = np.split(point, [len(axes)])
        return cls(first, axes, Skew.none(first.size), Diagonal(rest, np.ones(rest.size)))

    @property
    def size(self) -> int:
        return self.centre.size + self.rest.centre.size

    def parts(self, z: Array) -> list[Array]:
        return np.split(z, [self.centre.size], axis=-1)

    def triangular(self) -> "Metric":
        """With w so rotated that half of `axes` is zero. NUTS cannot tell the difference."""
        return self._replace(axes=np.linalg.qr(self.axes.T).R.T)

    def whiten(self, z: Array) -> Array:
        z, rest = self.parts(z)
        w = np.linalg.solve(self.axes, (self.skew.forward(z) - self.centre).T).T
        return _joined(w, (rest - self.rest.centre) / self.rest.scale)

    def restore(self, w: Array) -> Array:
        w, rest = self.parts(w)
        z = self.skew.backward(self.centre + w @ self.axes.T)
        return _joined(z, self.rest.centre + rest * self.rest.scale)

    def log_slope(self, z: Array) -> Array:
        return np.log(self.skew.slope(self.parts(z)[0])).sum(axis=-1)

    def gradient_in_z(self, z: Array, in_w: Array) -> Array:
        z, (in_w, rest) = self.parts(z)[0], self.parts(in_w)
        in_z = np.linalg.solve(self.axes.T, in_w.T).T * self.skew.slope(z) - self.skew.bending(z)
        return _joined(in_z, rest / self.rest.scale)


def _joined(first: Array, rest: Array) -> Array:
    return np.concatenate([first, rest], axis=-1) if rest.size else first


def fitted_skew(draws: Array) -> Skew:
    """The skew that makes each coordinate most nearly normal, given all the others.

    That condition keeps a coordinate straight where it is part of a thin ridge.
    """
    count, size = draws.shape
    best, best_gain = Skew.none(size), np.full(size, LEAST_GAIN)
    mean, sd = draws.mean(axis=0), draws.std(axis=0)
    if count < 2 * size + 100 or not sd.all():
        return best
    basis, triangle = np.linalg.qr((draws - mean) / sd)
    # For each coordinate, the direction that the others cannot explain.
    own = basis @ np.linalg.pinv(triangle).T
    own /= np.linalg.norm(own, axis=0)

    def log_likelihood(skew: Skew) -> Array:
        v = skew.forward(draws)
        v -= v.mean(axis=0)
        unexplained = (
            (v**2).sum(axis=0) - ((basis.T @ v) ** 2).sum(axis=0) + (own * v).sum(axis=0) ** 2
        )
        return np.log(skew.slope(draws)).mean(axis=0) - np.log(np.maximum(unexplained, 1e-300)) / 2

    plain, side = log_likelihood(best), -np.sign(((draws - mean) ** 3).sum(axis=0))
    for amount in SKEWS:
        for knot in KNOTS:
            trial = Skew(side * amount, mean + side * knot * sd, 0.7 * sd)
            gain = log_likelihood(trial) - plain
            best = Skew(*np.where(gain > best_gain, trial, best))
            best_gain = np.maximum(gain, best_gain)
    return best


def _power(matrix: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 1e-12) ** exponent) @ vectors.T


def refined(metric: Metric, draws: Array, gradients: Array) -> Metric:
    """The metric that minimises the Fisher divergence from a standard normal, as in nutpie.

    It is the geometric mean of the draws' covariance and the inverse of the gradients'. For a
    normal posterior their sampling errors cancel, so few draws are needed.
    """
    (draws, other_draws), (gradients, other_gradients) = map(metric.parts, (draws, gradients))
    rest, skew = metric.rest.refined(other_draws, other_gradients), fitted_skew(draws)
    stretch = (skew.slope(draws) / metric.skew.slope(draws)).mean(axis=0)
    metric = Metric(skew.forward(draws).mean(axis=0), stretch[:, None] * metric.axes, skew)
    w = metric.whiten(draws)
    g = ((gradients + skew.bending(draws)) / skew.slope(draws)) @ metric.axes
    prior = PRIOR_DRAWS * np.eye(w.shape[1])
    spread, pull = ((x - x.mean(axis=0)).T @ (x - x.mean(axis=0)) + prior for x in (w, g))
    root, inverse_root = _power(pull, 0.5), _power(pull, -0.5)
    covariance = inverse_root @ _power(root @ spread @ root, 0.5) @ inverse_root
    return metric._replace(axes=metric.axes @ _power(covariance, 0.5), rest=rest)
