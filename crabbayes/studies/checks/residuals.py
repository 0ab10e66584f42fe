"""Residuals and their summaries, from draws of what the model predicts. NumPy alone."""

import numpy as np
from scipy import special, stats

from crabbayes.advice.predictive import stated_sizes
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.stock.observations import Composition

# What GMACS adds to shares and variances. It decides its summaries where a class is empty.
TINY = 1e-8
# Keeps the residual of an impossible observation finite, at about 7.
LEAST_LEVEL = 1e-12


def sdnr(residuals: Array) -> float:
    """The SD of the standardised residuals that exist."""
    kept = residuals[np.isfinite(residuals)]
    return float(kept.std(ddof=1)) if kept.size > 1 else np.nan


def mar(residuals: Array) -> float:
    """Their median absolute value, which is 0.674 for a standard normal."""
    kept = residuals[np.isfinite(residuals)]
    return float(np.median(np.abs(kept))) if kept.size else np.nan


def class_sizes(stock: Stock, series: Composition) -> Array:
    """The midpoint of each column, through the parts that are joined."""
    return np.concatenate([stock.midpoints[: len(part.rows[0].values)] for part in series.parts])


def pearson(observed: Array, predicted: Array, n: Array) -> Array:
    """NaN in the classes that were pooled away."""
    variance = predicted * (1 - predicted) / n[..., None]
    return (observed - predicted) / np.sqrt(np.where(variance > 0, variance, np.nan))


def one_step_ahead(
    series: Composition,
    observed: Array,
    predicted: Array,
    dispersion: Array,
    weight: float,
    rng: np.random.Generator,
) -> Array:
    """Each class's quantile residual given the smaller classes, randomised where data are counts.

    If the model is right they are independent and standard normal, which Pearson's are not. A
    class has none once the smaller ones account for the whole sample, so the last never has.
    """
    n = weight * dispersion[:, None]
    # What is left for this class and the larger ones.
    left_o, left_p = (np.cumsum(x[:, ::-1], axis=1)[:, ::-1] for x in (observed, predicted))
    later_p = np.hstack([left_p[:, 1:], np.zeros((len(n), 1))])
    with np.errstate(all="ignore"):
        if series.likelihood == "dirichlet":
            low = high = special.betainc(n * predicted, n * later_p, observed / left_o)
        elif series.likelihood == "dirichlet_multinomial":
            measured = weight * stated_sizes(series)[:, None] * series.sample_multiplier
            left = np.rint(measured * left_o)
            count = left - np.hstack([left[:, 1:], np.zeros((len(n), 1))])
            given, left_o = stats.betabinom(left, n * predicted, n * later_p), left
            low, high = given.cdf(count - 1), given.cdf(count)
        else:
            # The binomial's distribution function, continued between whole numbers.
            count, miss = n * observed, later_p / left_p
            rest = np.maximum(n * left_o - count, 0)
            low = np.where(count > 0, special.betainc(rest + 1, count, miss), 0)
            high = np.where(rest > 1e-9, special.betainc(rest, count + 1, miss), 1)
        level = low + rng.uniform(size=observed.shape) * (high - low)
    residuals = special.ndtri(np.clip(level, LEAST_LEVEL, 1 - LEAST_LEVEL))
    return np.where((left_o > 0) & (predicted > 0) & (later_p > 0), residuals, np.nan)


def mean_size_residuals(observed: Array, predicted: Array, n: Array, sizes: Array) -> Array:
    mean = predicted @ sizes
    return (observed @ sizes - mean) / np.sqrt((predicted @ sizes**2 - mean**2) / n)


def francis_multiplier(observed: Array, predicted: Array, n: Array, sizes: Array) -> float:
    """What `n` should be multiplied by for mean size to fit as well as `n` claims: method TA1.8
    of Francis (2011)."""
    spread = sdnr(mean_size_residuals(observed, predicted, n, sizes))
    return 1 / spread**2 if spread else np.nan


def implied_sizes(observed: Array, predicted: Array) -> Array:
    """The multinomial sample size that would miss by as much, for each row."""
    with np.errstate(divide="ignore"):
        return (predicted * (1 - predicted)).sum(axis=1) / ((observed - predicted) ** 2).sum(axis=1)


def as_gmacs(
    stock: Stock, series: Composition, observed: Array, predicted: Array, dispersion: Array
) -> dict[str, float]:
    """The summaries under GMACS's conventions, which docs/studies.md lists."""
    if series.likelihood == "robust":
        variance = (observed + TINY) * (1 - observed - TINY) / dispersion[:, None]
    else:
        n = dispersion
        if series.likelihood == "dirichlet_multinomial":
            theta = dispersion / (stated_sizes(series) * series.sample_multiplier)
            n = (1 + dispersion) / (1 + theta)
        variance = predicted * (1 - predicted) / n[:, None] + TINY
    with np.errstate(invalid="ignore"):
        residuals = (observed - predicted) / np.sqrt(variance)
    sizes, rows = np.resize(stock.midpoints, observed.shape[1]), len(observed)
    francis = francis_multiplier(observed, predicted, stated_sizes(series), sizes)
    return {
        "sdnr": float(residuals.std()),
        "mar": float(np.quantile(np.abs(residuals), 0.5, method="lower")),
        "francis": francis * (rows / (rows - 1)) ** 2 if rows > 1 else np.nan,
    }
