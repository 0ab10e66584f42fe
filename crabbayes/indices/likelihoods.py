"""How catches scatter about a linear predictor, η.

Each likelihood's `total` takes an η for each group of records that share one, and sums over the
records of a group beforehand wherever it can. Constants are left out.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special, stats

from crabbayes.stock.base import Array
from crabbayes.tensors import Tensor, take

# A likelihood's own parameters by name: tensors, numbers, or draws that broadcast against η.
Dispersion = dict[str, Any]


class Likelihood:
    """The link is the log, and there is one parameter of dispersion, unless a subclass says."""

    names: tuple[str, ...] = ()
    # The prior SD of a coefficient.
    prior_sd = 5.0

    def link(self, mean: Array) -> Array:
        return np.log(mean)

    def mean(self, eta: Array, d: Dispersion) -> Array:
        return np.exp(eta)

    def guess(self, y: Array, mean: Array) -> Dispersion:
        """From the scatter about some rough means."""
        raise NotImplementedError

    def priors(self, prefix: str, y: Array, guess: Dispersion) -> Dispersion:
        """Wide, and centred on the guess, which makes them free of the units."""
        return {
            name: pm.LogNormal(prefix + name, np.log(value), 2, initval=value)
            for name, value in guess.items()
        }

    def total(self, eta: Tensor, group: Array, y: Array, d: Dispersion) -> Tensor:
        raise NotImplementedError

    def refusal(self, y: Array, d: Dispersion) -> str:
        """Why `total` is not exact at these estimates, if it is not."""
        return ""

    def information(self, eta: Array, d: Dispersion) -> Array:
        """About what one record tells of its η. It only shapes the sampler's coordinates."""
        return np.full_like(eta, self.precision(d))

    def precision(self, d: Dispersion) -> Any:
        """The factor in `information` that the dispersion sets, for numbers or tensors."""
        return 1.0

    def distribution(self, eta: Array, d: Dispersion) -> Any:
        raise NotImplementedError

    def log_density(self, y: Array, eta: Array, d: Dispersion) -> Array:
        return self.distribution(eta, d).logpdf(y)

    def cdf(self, y: Array, eta: Array, d: Dispersion) -> Array:
        return self.distribution(eta, d).cdf(y)


def squared_cv(y: Array, mean: Array) -> float:
    return max(float(np.mean((y / mean - 1) ** 2)), 0.01)


class Presence(Likelihood):
    """Whether anything was caught, with a logit link."""

    prior_sd = 2.5

    def link(self, mean: Array) -> Array:
        return special.logit(np.clip(mean, 0.02, 0.98))

    def mean(self, eta: Array, d: Dispersion) -> Array:
        return special.expit(eta)

    def guess(self, y: Array, mean: Array) -> Dispersion:
        return {}

    def total(self, eta: Tensor, group: Array, y: Array, d: Dispersion) -> Tensor:
        return (np.bincount(group, y) * eta - np.bincount(group) * pt.softplus(eta)).sum()

    def information(self, eta: Array, d: Dispersion) -> Array:
        return special.expit(eta) * special.expit(-eta)

    def log_density(self, y: Array, eta: Array, d: Dispersion) -> Array:
        return y * eta - np.logaddexp(0, eta)


class Lognormal(Likelihood):
    """η is the mean of the log."""

    names = ("sigma",)

    def mean(self, eta: Array, d: Dispersion) -> Array:
        return np.exp(eta + d["sigma"] ** 2 / 2)

    def guess(self, y: Array, mean: Array) -> Dispersion:
        return {"sigma": max(np.log(y / mean).std(), 0.1)}

    def total(self, eta: Tensor, group: Array, y: Array, d: Dispersion) -> Tensor:
        count = np.bincount(group)
        centre = np.bincount(group, np.log(y)) / count
        within = ((np.log(y) - centre[group]) ** 2).sum()
        squares = (count * pt.sqr(eta - centre)).sum() + within
        return -len(y) * pt.log(d["sigma"]) - squares / (2 * pt.sqr(d["sigma"]))

    def precision(self, d: Dispersion) -> Any:
        return d["sigma"] ** -2

    def distribution(self, eta: Array, d: Dispersion) -> Any:
        return stats.lognorm(d["sigma"], scale=np.exp(eta))


class Gamma(Likelihood):
    """The variance is μ² / shape."""

    names = ("shape",)

    def guess(self, y: Array, mean: Array) -> Dispersion:
        return {"shape": 1 / squared_cv(y, mean)}

    def total(self, eta: Tensor, group: Array, y: Array, d: Dispersion) -> Tensor:
        shape, misfit = d["shape"], np.bincount(group) * eta + np.bincount(group, y) * pt.exp(-eta)
        scaling = len(y) * (shape * pt.log(shape) - pt.gammaln(shape))
        return scaling + shape * (np.log(y).sum() - misfit.sum())

    def precision(self, d: Dispersion) -> Any:
        return d["shape"]

    def distribution(self, eta: Array, d: Dispersion) -> Any:
        return stats.gamma(d["shape"], scale=np.exp(eta) / d["shape"])


class Counts(Likelihood):
    def log_density(self, y: Array, eta: Array, d: Dispersion) -> Array:
        return self.distribution(eta, d).logpmf(y)


class NegativeBinomial(Counts):
    """The variance is μ + μ² / θ."""

    names = ("theta",)

    def guess(self, y: Array, mean: Array) -> Dispersion:
        return {"theta": 1 / max(squared_cv(y, mean) - float(np.mean(1 / mean)), 0.05)}

    def total(self, eta: Tensor, group: Array, y: Array, d: Dispersion) -> Tensor:
        theta, caught = d["theta"], np.bincount(group, y)
        odds, (values, repeats) = eta - pt.log(theta), np.unique(y, return_counts=True)
        ways = (repeats * (pt.gammaln(values + theta) - pt.gammaln(theta))).sum()
        return (
            ways + (caught * odds - (caught + np.bincount(group) * theta) * pt.softplus(odds)).sum()
        )

    def information(self, eta: Array, d: Dispersion) -> Array:
        return 1 / (np.exp(-eta) + 1 / d["theta"])

    def distribution(self, eta: Array, d: Dispersion) -> Any:
        return stats.nbinom(d["theta"], 1 / (1 + np.exp(eta) / d["theta"]))


class PositiveNegativeBinomial(NegativeBinomial):
    """The same, given that something was caught."""

    def _log_some(self, eta: Array, d: Dispersion) -> Array:
        return np.log(-np.expm1(-d["theta"] * np.log1p(np.exp(eta) / d["theta"])))

    def mean(self, eta: Array, d: Dispersion) -> Array:
        return np.exp(eta - self._log_some(eta, d))

    def total(self, eta: Tensor, group: Array, y: Array, d: Dispersion) -> Tensor:
        some = -pt.expm1(-d["theta"] * pt.softplus(eta - pt.log(d["theta"])))
        return super().total(eta, group, y, d) - (np.bincount(group) * pt.log(some)).sum()

    def log_density(self, y: Array, eta: Array, d: Dispersion) -> Array:
        return super().log_density(y, eta, d) - self._log_some(eta, d)

    def cdf(self, y: Array, eta: Array, d: Dispersion) -> Array:
        above = self.distribution(eta, d).sf(y) / np.exp(self._log_some(eta, d))
        return np.where(y < 1, 0, 1 - above)


class LinearNegativeBinomial(Counts):
    """The variance is μ (1 + φ)."""

    names = ("phi",)

    def guess(self, y: Array, mean: Array) -> Dispersion:
        return {"phi": max(np.mean((y - mean) ** 2 / mean) - 1, 0.1)}

    def total(self, eta: Tensor, group: Array, y: Array, d: Dispersion) -> Tensor:
        phi, size = d["phi"], pt.exp(eta) / d["phi"]
        (of, values), repeats = np.unique([group[y > 0], y[y > 0]], axis=1, return_counts=True)
        ways = (repeats * pt.gammaln(take(size, of) + values)).sum()
        ways -= (np.bincount(group, y > 0) * pt.gammaln(size)).sum()
        trials = (np.bincount(group) * size).sum() + y.sum()
        return ways + y.sum() * pt.log(phi) - trials * pt.log1p(phi)

    def information(self, eta: Array, d: Dispersion) -> Array:
        return np.exp(eta) / (1 + d["phi"])

    def distribution(self, eta: Array, d: Dispersion) -> Any:
        return stats.nbinom(np.exp(eta) / d["phi"], 1 / (1 + d["phi"]))
