"""The dense metric: a centre and axes in which the posterior is close to a standard normal."""

from typing import NamedTuple

import numpy as np

from crabbayes.stock.base import Array

# The metric so far counts as this many draws.
PRIOR_DRAWS = 25


class Metric(NamedTuple):
    """z = centre + axes @ w."""

    centre: Array
    axes: Array

    def whiten(self, z: Array) -> Array:
        return np.linalg.solve(self.axes, (z - self.centre).T).T

    def restore(self, w: Array) -> Array:
        return self.centre + w @ self.axes.T


def _power(matrix: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 1e-12) ** exponent) @ vectors.T


def refined(metric: Metric, draws: Array, gradients: Array) -> Metric:
    """The metric that minimises the Fisher divergence from a standard normal, as in nutpie.

    It is the geometric mean of the draws' covariance and the inverse of the gradients'. For a
    normal posterior their sampling errors cancel, so few draws are needed.
    """
    w, g = metric.whiten(draws), gradients @ metric.axes
    prior = PRIOR_DRAWS * np.eye(w.shape[1])
    spread, pull = ((x - x.mean(axis=0)).T @ (x - x.mean(axis=0)) + prior for x in (w, g))
    root, inverse_root = _power(pull, 0.5), _power(pull, -0.5)
    covariance = inverse_root @ _power(root @ spread @ root, 0.5) @ inverse_root
    return Metric(draws.mean(axis=0), metric.axes @ _power(covariance, 0.5))
