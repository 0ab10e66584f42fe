"""Stock-recruit curves with AR(1) errors, fitted to each draw's own MMB and recruits.

    log R = level + log_response(MMB / mean MMB) + error

Each regime has its own level and density dependence. Levels and the errors' variance have
conjugate priors and are integrated exactly. Density dependence and autocorrelation have priors of
equally likely values, and are summed over. So nothing here needs a sampler.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from crabbayes.errors import InputError
from crabbayes.stock import Stock
from crabbayes.stock.base import Array, Spans, within

NAMES = {"ricker": "Ricker", "beverton_holt": "Beverton-Holt"}
_STEPS = (np.arange(20) + 0.5) / 20
# At mean MMB, recruitment is proportional to MMB at 0, level at 1, and falling beyond.
DEPENDENCE = {"ricker": 3 * _STEPS, "beverton_holt": _STEPS}
AUTOCORRELATIONS = np.linspace(-0.9, 0.9, 10)
# σ² is InverseGamma(SHAPE, SCALE). A level is normal around mean log R, with an SD of LEVEL_SD σ.
SHAPE, SCALE, LEVEL_SD = 1.0, 0.25, 2.0
# Draws are worked on this many at a time, which keeps their arrays in the processor's cache.
CHUNK = 32


def log_response(form: str, dependence: Any, ratio: Any, log: Callable[[Any], Any] = np.log) -> Any:
    """Log recruitment at `ratio` times mean MMB, less that at mean MMB."""
    if form == "ricker":
        return log(ratio) - dependence * (ratio - 1)
    return log(ratio) - log(1 + dependence * (ratio - 1))


@dataclass(frozen=True)
class Curve:
    """One curve for each draw. `last_error` is that of the last brood, in standard deviations."""

    level: Array
    dependence: Array
    mean_mmb: Array
    sigma: Array
    autocorrelation: Array
    last_error: Array


@dataclass(frozen=True, eq=False)
class Broods:
    """MMB in each brood year and the recruits that it gave, by draw and year."""

    years: Array
    mmb: Array
    recruits: Array

    @classmethod
    def of(
        cls, stock: Stock, mmb: Array, recruits: Array, lag: int | None, years: Spans
    ) -> "Broods":
        """The recruits of `years`, summed over the sexes, whose parents are in the model."""
        if not lag:
            raise InputError(
                "a stock-recruit curve needs a lag of at least 1: the years from MMB to its "
                "recruits. Give --lag, or lag under [projection]"
            )
        rows = np.flatnonzero(within(years, stock.year_list))
        rows = rows[rows >= lag]
        if len(rows) < 5:
            raise InputError(
                f"a stock-recruit curve needs 5 years of recruits or more; with a lag of {lag}, "
                f"{len(rows)} of those chosen have their parents in the model's years, "
                f"{stock.first_year}-{stock.last_year}"
            )
        return cls(stock.year_list[rows - lag], mmb[:, rows - lag], recruits[:, rows])

    def take(self, draws: slice) -> "Broods":
        return Broods(self.years, self.mmb[draws], self.recruits[draws])

    @cached_property
    def _correlations(self) -> Array:
        """[autocorrelation, year, year]."""
        return AUTOCORRELATIONS[:, None, None] ** np.abs(self.years[:, None] - self.years)

    def _residuals(self, form: str, draws: slice) -> Array:
        """[draw, dependence, year]: log R, less its mean and each curve."""
        logs, mmb = np.log(self.recruits[draws]), self.mmb[draws]
        ratio = mmb / mmb.mean(axis=1, keepdims=True)
        curves = log_response(form, DEPENDENCE[form][:, None], ratio[:, None])
        return (logs - logs.mean(axis=1, keepdims=True))[:, None] - curves

    def _precisions(self, split: int) -> tuple[Array, Array]:
        """The residuals' precision over σ², with the levels integrated out, and half its log
        determinant. The second regime starts at the position `split`."""
        late = np.arange(len(self.years)) >= split
        covariance = self._correlations + LEVEL_SD**2 * (late[:, None] == late)
        return np.linalg.inv(covariance), -np.linalg.slogdet(covariance)[1] / 2

    def _log_density(self, squares: Array) -> Array:
        """Less a constant that all the models share."""
        return -(SHAPE + len(self.years) / 2) * np.log(SCALE + squares / 2)

    def _chunks(self) -> list[slice]:
        return [slice(start, start + CHUNK) for start in range(0, len(self.mmb), CHUNK)]

    def _one_regime(self, form: str) -> tuple[Array, Array]:
        """[draw, autocorrelation, dependence]: the weighted sum of squares, and the log density."""
        precision, half_log_det = self._precisions(0)
        parts = (self._residuals(form, draws)[:, None] for draws in self._chunks())
        squares = np.concatenate([(part @ precision * part).sum(axis=-1) for part in parts])
        return squares, self._log_density(squares) + half_log_det[:, None]

    def log_evidence(self, form: str, first_year: int | None = None) -> Array:
        """By draw: the log marginal likelihood of a second regime from `first_year`, or of none."""
        if first_year is None:
            density = self._one_regime(form)[1]
            return logsumexp(density, axis=(1, 2)) - np.log(density[0].size)
        split = int(np.searchsorted(self.years, first_year))
        precision, half_log_det = self._precisions(split)
        evidence = []
        for draws in self._chunks():
            early, late = np.split(self._residuals(form, draws)[:, None], [split], axis=-1)
            squares = 2 * early @ precision[:, :split, split:] @ late.mT
            squares += (early @ precision[:, :split, :split] * early).sum(axis=-1)[..., None]
            squares += (late @ precision[:, split:, split:] * late).sum(axis=-1)[..., None, :]
            density = self._log_density(squares) + half_log_det[:, None, None]
            density = density.reshape(len(density), -1)
            top = density.max(axis=1)
            evidence.append(top + np.log(np.exp(density - top[:, None]).mean(axis=1)))
        return np.concatenate(evidence)

    def draw_curve(self, form: str, rng: np.random.Generator) -> Curve:
        """For each draw, one curve from its posterior given that draw."""
        count, years = self.mmb.shape
        squares, density = (part.reshape(count, -1) for part in self._one_regime(form))
        shares = softmax(density, axis=1).cumsum(axis=1)
        cell = (shares[:, :-1] < rng.random((count, 1))).sum(axis=1)
        row, column = np.divmod(cell, len(DEPENDENCE[form]))
        scale = SCALE + squares[np.arange(count), cell] / 2
        sigma = np.sqrt(scale / rng.gamma(SHAPE + years / 2, size=count))

        dependence, mean_mmb = DEPENDENCE[form][column], self.mmb.mean(axis=1)
        logs = np.log(self.recruits)
        levels = logs - log_response(form, dependence[:, None], self.mmb / mean_mmb[:, None])
        weights = np.linalg.inv(self._correlations).sum(axis=1)[row]
        precision = LEVEL_SD**-2 + weights.sum(axis=1)
        centre = (logs.mean(axis=1) / LEVEL_SD**2 + (weights * levels).sum(axis=1)) / precision
        level = rng.normal(centre, sigma / np.sqrt(precision))
        last_error = (levels[:, -1] - level) / sigma
        return Curve(level, dependence, mean_mmb, sigma, AUTOCORRELATIONS[row], last_error)
