"""The Tweedie distribution: a Poisson number of gamma clumps, with variance φ μ^power."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.polynomial import chebyshev
from scipy import special, stats

from crabbayes.indices.likelihoods import Dispersion, Likelihood, squared_cv
from crabbayes.stock.base import Array
from crabbayes.tensors import Tensor

POWERS = (1.1, 1.95)
# The numbers of clumps that are summed over, and the catches at which that is done.
CLUMPS, NODES = np.arange(1.0, 161), 48


def _interpolation(log_y: Array) -> tuple[Array, Array]:
    """Chebyshev nodes, and the matrix that takes a smooth function's values there to `log_y`."""
    middle, reach = (log_y.max() + log_y.min()) / 2, max(np.ptp(log_y) / 2, 0.1)
    nodes = chebyshev.chebpts1(NODES)
    at_nodes, at_y = (chebyshev.chebvander(x, NODES - 1) for x in (nodes, (log_y - middle) / reach))
    return middle + reach * nodes, at_y @ np.linalg.inv(at_nodes)


def _log_series(log_y: Array, phi: Any, power: Any, xp: Any, gammaln: Callable) -> Any:
    """The part of log(y × density) that has no μ in it, in NumPy or PyTensor."""
    shape = (2 - power) / (power - 1)
    log_z = shape * (log_y - xp.log(power - 1)) - (1 + shape) * xp.log(phi) - xp.log(2 - power)
    # By Stirling's formula, about the largest term.
    peak = (1 + shape) * xp.exp((log_z - shape * xp.log(shape)) / (1 + shape))
    divisors = special.gammaln(CLUMPS + 1) + gammaln(CLUMPS * shape)
    return peak + xp.log(xp.exp(CLUMPS[:, None] * log_z - divisors[:, None] - peak).sum(axis=0))


class Tweedie(Likelihood):
    """The series is smooth in log y, so it is summed at a few catches and not at each."""

    names = ("phi", "power", "squared_cv")

    def guess(self, y: Array, mean: Array) -> Dispersion:
        scatter = squared_cv(y, mean)
        return {"phi": scatter * y.mean() ** 0.5, "power": 1.5, "squared_cv": scatter}

    def priors(self, prefix: str, y: Array, guess: Dispersion) -> Dispersion:
        power = pm.Uniform(prefix + "power", *POWERS, initval=guess["power"])
        # The squared CV at the mean catch. Unlike φ, it is free of the units.
        start = guess["squared_cv"]
        scatter = pm.LogNormal(prefix + "squared_cv", np.log(start), 2, initval=start)
        phi = scatter * pt.exp((2 - power) * np.log(y.mean()))
        return {"phi": pm.Deterministic(prefix + "phi", phi), "power": power, "squared_cv": scatter}

    def total(self, eta: Tensor, group: Array, y: Array, d: Dispersion) -> Tensor:
        phi, power = d["phi"], d["power"]
        nodes, matrix = _interpolation(np.log(y[y > 0]))
        series = (matrix.sum(axis=0) * _log_series(nodes, phi, power, pt, pt.gammaln)).sum()
        amounts = (np.bincount(group, y) * pt.exp((1 - power) * eta)).sum() / (power - 1)
        clumps = (np.bincount(group) * pt.exp((2 - power) * eta)).sum() / (2 - power)
        return series - (amounts + clumps) / phi

    def refusal(self, y: Array, d: Dispersion) -> str:
        if self.clumps(np.log(y.max()), d) < 0.7 * CLUMPS[-1]:
            return ""
        return "the catches scatter too little for the Tweedie series; use a hurdle or gamma family"

    def information(self, eta: Array, d: Dispersion) -> Array:
        return np.exp((2 - d["power"]) * eta) / d["phi"]

    def precision(self, d: Dispersion) -> Any:
        return 1 / d["squared_cv"]

    def clumps(self, eta: Array, d: Dispersion) -> Array:
        """How many are expected."""
        return self.information(eta, d) / (2 - d["power"])

    def log_density(self, y: Array, eta: Array, d: Dispersion) -> Array:
        """For η by draw and record."""
        phi, power, log_y = d["phi"], d["power"], np.log(y[y > 0])
        result = -self.clumps(eta, d) - y * np.exp((1 - power) * eta) / (phi * (power - 1))
        if log_y.size:
            nodes, matrix = _interpolation(log_y)
            each = zip(phi.ravel(), power.ravel(), strict=True)
            series = np.array([_log_series(nodes, *one, np, special.gammaln) for one in each])
            result[:, y > 0] += series @ matrix.T - log_y
        return result

    def cdf(self, y: Array, eta: Array, d: Dispersion) -> Array:
        power, expected = d["power"], self.clumps(eta, d)
        scaled = np.maximum(y, 0) / (d["phi"] * (power - 1) * np.exp((power - 1) * eta))
        total = np.exp(-expected)
        for count in np.arange(1, stats.poisson.isf(1e-9, expected.max()) + 1):
            below = special.gammainc(count * (2 - power) / (power - 1), scaled)
            total = total + stats.poisson.pmf(count, expected) * below
        return np.where(y < 0, 0, total)
