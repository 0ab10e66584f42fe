"""Priors within their bounds, in SciPy alone, so that reweighting need not wait for PyMC."""

from typing import Any

import numpy as np
from scipy import integrate, stats

from crabbayes.stock.base import Array
from crabbayes.stock.elements import Elements
from crabbayes.stock.priors import Prior


def _frozen(prior: Prior, low: float, high: float) -> Any:
    """The SciPy distribution of a prior's formula, and the factor that makes it that formula."""
    a = prior.named
    match prior.family:
        case "Normal" | "TruncatedNormal":
            return stats.norm(a["mu"], a["sigma"]), 1
        case "HalfNormal":
            return stats.halfnorm(0, a["sigma"]), 1
        case "StudentT":
            return stats.t(a["nu"], a["mu"], a["sigma"]), 1
        case "LogNormal":
            return stats.lognorm(a["sigma"], scale=np.exp(a["mu"])), 1
        case "Gamma":
            return stats.gamma(a["alpha"], scale=1 / a["beta"]), 1
        case "Exponential":
            return stats.expon(scale=1 / a["lam"]), 1
        case "Beta":
            return stats.beta(a["alpha"], a["beta"], a["lower"], a["upper"] - a["lower"]), 1
        case "Uniform":
            return stats.uniform(a["lower"], a["upper"] - a["lower"]), 1
    return stats.uniform(low, high - low), high - low


class Bounded:
    """One element's prior within its bounds: its normalising constant, and its quantiles."""

    def __init__(self, prior: Prior, low: float, high: float) -> None:
        self.prior, self.bounds = prior, (low, high)
        with np.errstate(divide="ignore"):
            self.ends = np.log([low, high]) if prior.measure == "log" else np.array([low, high])
        self.formula, factor = _frozen(prior, *self.ends)
        if prior.measure == "per_log":
            top = min(high, self.formula.isf(1e-14))
            self.grid = np.linspace(np.log(max(low, top * 1e-30)), np.log(top), 8001)
            density = self.formula.pdf(np.clip(np.exp(self.grid), low, high))
            self.mass = integrate.cumulative_trapezoid(density, self.grid, initial=0)
            total = self.mass[-1]
        else:
            # The tail that the bounds lie in is the one that can be computed precisely.
            self.from_top = bool(self.formula.cdf(self.ends[0]) > 0.5)
            self.mass = (self.formula.sf if self.from_top else self.formula.cdf)(self.ends)
            total = abs(self.mass[1] - self.mass[0])
        self.log_total = float(np.log(max(total * factor, 1e-300)))
        self._log_factor = np.log(factor)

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
        mass = (self.formula.sf if self.from_top else self.formula.cdf)(point)
        return (mass - self.mass[0]) / (self.mass[1] - self.mass[0])

    def quantile(self, level: Array) -> Array:
        if self.prior.measure == "per_log":
            value = np.exp(np.interp(level * self.mass[-1], self.mass, self.grid))
        else:
            inverse = self.formula.isf if self.from_top else self.formula.ppf
            value = inverse(self.mass[0] + level * (self.mass[1] - self.mass[0]))
            value = np.exp(value) if self.prior.measure == "log" else value
        return np.clip(value, *self.bounds)


def bounded_priors(elements: Elements) -> list[Bounded]:
    keys = list(zip(elements.free_priors, *elements.free_bounds, strict=True))
    made = {key: Bounded(*key) for key in set(keys)}
    return [made[key] for key in keys]
