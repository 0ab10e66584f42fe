"""Priors within their bounds, in SciPy alone, so that reweighting need not wait for PyMC."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import integrate, stats

from crabbayes.stock.base import Array
from crabbayes.stock.elements import Elements
from crabbayes.stock.families import Arguments
from crabbayes.stock.priors import Prior

# A family's distribution in SciPy, from a shift and the family's arguments.
_FROZEN: dict[str, Callable[..., Any]] = {
    "Normal": lambda at, mu, sigma: stats.norm(at + mu, sigma),
    "TruncatedNormal": lambda at, mu, sigma, **_: stats.norm(at + mu, sigma),
    "HalfNormal": lambda at, sigma: stats.halfnorm(at, sigma),
    "LogNormal": lambda at, mu, sigma: stats.lognorm(sigma, at, np.exp(mu)),
    "LogitNormal": lambda at, mu, sigma: stats.johnsonsb(-mu / sigma, 1 / sigma, at),
    "SkewNormal": lambda at, alpha, mu, sigma: stats.skewnorm(alpha, at + mu, sigma),
    "StudentT": lambda at, nu, mu, sigma: stats.t(nu, at + mu, sigma),
    "HalfStudentT": lambda at, nu, sigma: stats.t(nu, at, sigma),
    "Cauchy": lambda at, alpha, beta: stats.cauchy(at + alpha, beta),
    "HalfCauchy": lambda at, beta: stats.halfcauchy(at, beta),
    "Laplace": lambda at, mu, b: stats.laplace(at + mu, b),
    "Logistic": lambda at, mu, s: stats.logistic(at + mu, s),
    "Gumbel": lambda at, mu, beta: stats.gumbel_r(at + mu, beta),
    "Exponential": lambda at, lam: stats.expon(at, 1 / lam),
    "Gamma": lambda at, alpha, beta: stats.gamma(alpha, at, 1 / beta),
    "InverseGamma": lambda at, alpha, beta: stats.invgamma(alpha, at, beta),
    "ChiSquared": lambda at, nu: stats.chi2(nu, at),
    "Weibull": lambda at, alpha, beta: stats.weibull_min(alpha, at, beta),
    "Wald": lambda at, mu, lam: stats.invgauss(mu / lam, at, lam),
    "Pareto": lambda at, alpha, m: stats.pareto(alpha, at, m),
    "Beta": lambda at, alpha, beta, lower, upper: stats.beta(
        alpha, beta, at + lower, upper - lower
    ),
    "Triangular": lambda at, lower, upper, c: stats.triang(
        (c - lower) / (upper - lower), at + lower, upper - lower
    ),
    "Uniform": lambda at, lower, upper: stats.uniform(at + lower, upper - lower),
}


class Bounded:
    """One element's prior within its bounds: its normalising constant, and its quantiles.

    `arguments` stand in for the prior's own where those are parameters, and may be arrays.
    """

    def __init__(
        self, prior: Prior, low: float, high: float, arguments: Arguments | None = None
    ) -> None:
        self.prior, self.bounds = prior, (low, high)
        with np.errstate(divide="ignore"):
            self.ends = np.log([low, high]) if prior.measure == "log" else np.array([low, high])
        # The factor makes SciPy's density the prior's formula.
        if prior.family == "Flat":
            factor = self.ends[1] - self.ends[0]
            self.formula = stats.uniform(self.ends[0], factor)
        else:
            factor = 2 if prior.family == "HalfStudentT" else 1
            self.formula = _FROZEN[prior.family](prior.shift, **(arguments or prior.given({})))
        if prior.measure == "per_log":
            top = min(high, self.formula.isf(1e-14))
            self.grid = np.linspace(np.log(max(low, top * 1e-30)), np.log(top), 8001)
            density = self.formula.pdf(np.clip(np.exp(self.grid), low, high))
            self.mass = integrate.cumulative_trapezoid(density, self.grid, initial=0)
            total = self.mass[-1]
        else:
            # The tail that the bounds lie in is the one that can be computed precisely.
            self.from_top = self.formula.cdf(self.ends[0]) > 0.5
            self.mass = np.array([self._tail(end) for end in self.ends])
            total = abs(self.mass[1] - self.mass[0])
        self.log_total = np.log(np.maximum(total * factor, 1e-300))
        self._log_factor = np.log(factor)

    def _tail(self, point: Array) -> Array:
        return np.where(self.from_top, self.formula.sf(point), self.formula.cdf(point))

    def log_density(self, value: Array) -> Array:
        """Normalised within the bounds, and per unit of the value."""
        measure, (low, high) = self.prior.measure, self.bounds
        with np.errstate(divide="ignore", invalid="ignore"):
            density = self.formula.logpdf(np.log(value) if measure == "log" else value)
            density = density + self._log_factor - self.log_total
            density = density if measure == "x" else density - np.log(value)
        return np.where((value >= low) & (value <= high), density, -np.inf)

    def level(self, value: Array) -> Array:
        """The inverse of `quantile`."""
        with np.errstate(divide="ignore"):
            point = value if self.prior.measure == "x" else np.log(value)
        if self.prior.measure == "per_log":
            return np.interp(point, self.grid, self.mass) / self.mass[-1]
        return (self._tail(point) - self.mass[0]) / (self.mass[1] - self.mass[0])

    def quantile(self, level: Array) -> Array:
        if self.prior.measure == "per_log":
            value = np.exp(np.interp(level * self.mass[-1], self.mass, self.grid))
        else:
            tail = self.mass[0] + level * (self.mass[1] - self.mass[0])
            value = np.where(self.from_top, self.formula.isf(tail), self.formula.ppf(tail))
            value = np.exp(value) if self.prior.measure == "log" else value
        return np.clip(value, *self.bounds)


def bounded_priors(elements: Elements, values: Mapping[str, Any]) -> list[Bounded]:
    """Each free element's prior, given the `values` of those parameters that it depends on.

    A member of a joint prior is conditional on any other members among them.
    """
    keys = list(zip(elements.free_priors, *elements.free_bounds, strict=True))
    if joint := elements.joint:
        known = {name: values[name] for name in joint.names if name in values}
        known.pop(elements.name, None)
        return [Bounded(*keys[0], joint.arguments(elements.name, known, np.log))]
    made = {key: Bounded(*key, key[0].given(values)) for key in set(keys)}
    return [made[key] for key in keys]
