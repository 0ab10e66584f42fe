"""σ_b: the error in past estimates that their own intervals do not account for."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, stats

from crabbayes.stock.base import Array


@dataclass(frozen=True)
class ExtraError:
    """σ_b with its 95% interval, and how many independent errors the peels are worth."""

    estimate: float
    lower: float
    upper: float
    effective_peels: float


def sigma_at(errors: Array, sds: Array, target: float) -> float:
    """The σ at which Q = Σ error² / (sd² + σ²) falls to `target`, or 0 if it starts below."""

    def excess(sigma: float) -> float:
        return float((errors**2 / (sds**2 + sigma**2 + 1e-300)).sum()) - target

    if excess(0) <= 0:
        return 0.0
    return float(optimize.brentq(excess, 0, 2 * np.sqrt((errors**2).sum() / target)))


def extra_error(errors: Array, sds: Array) -> ExtraError:
    """From successive peels' errors in log MMB, and the posterior SDs that they claimed.

    This is Paule and Mandel's estimator with the Q-profile interval, about a mean of zero so that
    bias counts as error. Neighbouring peels share most of their data and so err alike, which
    leaves Q with fewer degrees of freedom than there are peels.
    """
    count, lags = len(errors), np.arange(len(errors))
    # Burg's estimate, since the usual one is far too low in so short a series.
    now, before = errors[1:], errors[:-1]
    rho = 2 * (now * before).sum() / ((now**2 + before**2).sum() or 1)
    # Satterthwaite's degrees of freedom for a sum of squares of a first-order autoregression.
    freedom = count**2 / (rho ** (2 * np.abs(lags[:, None] - lags))).sum()
    targets = count * np.array([1, *stats.chi2.ppf([0.975, 0.025], freedom) / freedom])
    estimate, lower, upper = (sigma_at(errors, sds, target) for target in targets)
    return ExtraError(estimate, lower, upper, float(freedom))
