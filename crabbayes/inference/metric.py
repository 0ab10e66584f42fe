"""The metric: a map under which the posterior is close to a standard normal."""

from typing import NamedTuple

import numpy as np

from crabbayes.inference.bends import Bend, fitted_bend
from crabbayes.inference.skews import Skew, fitted_skew, over_shelves
from crabbayes.stock.base import Array

# The metric so far counts as this many draws.
PRIOR_DRAWS = 25


class Diagonal(NamedTuple):
    """y = centre + scale × w, for coordinates too many for a matrix."""

    centre: Array
    scale: Array

    def refined(self, draws: Array, gradients: Array) -> "Diagonal":
        spread = draws.var(axis=0) / self.scale**2 + PRIOR_DRAWS / len(draws)
        pull = gradients.var(axis=0) * self.scale**2 + PRIOR_DRAWS / len(draws)
        return Diagonal(draws.mean(axis=0), self.scale * (spread / pull) ** 0.25)


class Metric(NamedTuple):
    """The sampler moves w, where skew.forward(bend.straight(y)) = centre + axes @ w.

    Any coordinates beyond those of `axes` are the `rest`. The skews at `shelves` were known
    beforehand, and are not learnt.
    """

    centre: Array
    axes: Array
    skew: Skew
    bend: Bend
    rest: Diagonal = Diagonal(np.zeros(0), np.ones(0))
    shelves: Array = np.zeros(0, int)

    @classmethod
    def about(cls, point: Array, axes: Array) -> "Metric":
        """With `axes` for the first coordinates, and a scale of 1 for the others."""
        first, rest = np.split(point, [len(axes)])
        plain = Skew.none(first.size), Bend.none(first.size)
        return cls(first, axes, *plain, Diagonal(rest, np.ones(rest.size)))

    @property
    def size(self) -> int:
        return self.centre.size + self.rest.centre.size

    def shelved(self, places: Array, units: Array) -> "Metric":
        """For a metric that is `about` a point: see `over_shelves`."""
        skew = self.skew.replaced(places, over_shelves(self.centre[places], units))
        centre, axes = skew.forward(self.centre), skew.slope(self.centre)[:, None] * self.axes
        return self._replace(centre=centre, axes=axes, skew=skew, shelves=places)

    def parts(self, y: Array) -> list[Array]:
        return np.split(y, [self.centre.size], axis=-1)

    def triangular(self) -> "Metric":
        """With w so rotated that half of `axes` is zero. NUTS cannot tell the difference."""
        return self._replace(axes=np.linalg.qr(self.axes.T).R.T)

    def whiten(self, y: Array) -> Array:
        y, rest = self.parts(y)
        w = self._whitened(self.bend.straight(y))
        return _joined(w, (rest - self.rest.centre) / self.rest.scale)

    def _whitened(self, straight: Array) -> Array:
        return np.linalg.solve(self.axes, (self.skew.forward(straight) - self.centre).T).T

    def restore(self, w: Array) -> Array:
        w, rest = self.parts(w)
        y = self.bend.bent(self.skew.backward(self.centre + w @ self.axes.T))
        return _joined(y, self.rest.centre + rest * self.rest.scale)

    def log_slope(self, y: Array) -> Array:
        return np.log(self.skew.slope(self.bend.straight(self.parts(y)[0]))).sum(axis=-1)

    def gradient_in_y(self, y: Array, in_w: Array) -> Array:
        r, (in_w, rest) = self.bend.straight(self.parts(y)[0]), self.parts(in_w)
        in_r = np.linalg.solve(self.axes.T, in_w.T).T * self.skew.slope(r) - self.skew.bending(r)
        return _joined(self.bend.gradient_in_y(r, in_r), rest / self.rest.scale)


def _joined(first: Array, rest: Array) -> Array:
    return np.concatenate([first, rest], axis=-1) if rest.size else first


def _power(matrix: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 1e-12) ** exponent) @ vectors.T


def refined(metric: Metric, draws: Array, gradients: Array) -> Metric:
    """The metric that minimises the Fisher divergence from a standard normal, as in nutpie.

    It is the geometric mean of the draws' covariance and the inverse of the gradients'. For a
    normal posterior their sampling errors cancel, so few draws are needed.
    """
    (draws, other_draws), (gradients, other_gradients) = map(metric.parts, (draws, gradients))
    rest, bend = metric.rest.refined(other_draws, other_gradients), fitted_bend(draws, gradients)
    known = Skew(*(part[metric.shelves] for part in metric.skew))
    skew = fitted_skew(r := bend.straight(draws)).replaced(metric.shelves, known)
    # The old axes, carried through the old curves and back through the new.
    old = metric.bend.straight(draws)
    axes = metric.axes / metric.skew.slope(old).mean(axis=0)[:, None]
    axes = metric.bend.mean_jacobian(old) @ axes
    axes = skew.slope(r).mean(axis=0)[:, None] * np.linalg.solve(bend.mean_jacobian(r), axes)
    metric = metric._replace(centre=skew.forward(r).mean(axis=0), axes=axes, skew=skew, bend=bend)
    w = metric._whitened(r)
    g = ((bend.gradient_in_r(r, gradients) + skew.bending(r)) / skew.slope(r)) @ metric.axes
    prior = PRIOR_DRAWS * np.eye(w.shape[1])
    spread, pull = ((x - x.mean(axis=0)).T @ (x - x.mean(axis=0)) + prior for x in (w, g))
    root, inverse_root = _power(pull, 0.5), _power(pull, -0.5)
    covariance = inverse_root @ _power(root @ spread @ root, 0.5) @ inverse_root
    return metric._replace(axes=metric.axes @ _power(covariance, 0.5), rest=rest)
