"""The OFL's distribution, optionally widened by a lognormal error whose log has the SD σ_b."""

import numpy as np
from scipy import optimize, special

from crabbayes.errors import InputError
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.stock.fallback import Fallback


def check_advice(pstar: float | None, buffer: float | None, sigma_b: float | None) -> None:
    if pstar is not None and not 0 < pstar <= 0.5:
        raise InputError(f"P* must be above 0 and at most 0.5, not {pstar:g}")
    if buffer is not None and not 0 <= buffer < 1:
        raise InputError(f"the buffer must be at least 0 and below 1, as in 0.2, not {buffer:g}")
    if sigma_b is not None and not 0 <= sigma_b <= 10:
        raise InputError(f"σ_b must be from 0 to 10, not {sigma_b:g}")


def closed(stock: Stock | Fallback, fofl: Array, fmsy: Array) -> Array:
    """Whether the control rule closes the directed fishery, from F by draw and fleet."""
    directed = [fleet in stock.harvest.directed for fleet in stock.fleets]
    # A closed fishery keeps a trace of F_MSY, far below any share that the rule gives.
    return fofl[..., directed].sum(axis=-1) <= 1e-8 * fmsy[..., directed].sum(axis=-1)


def p_overfishing(
    ofl: Array, catch: float, sigma_b: float = 0, weights: Array | None = None
) -> float:
    """The probability that `catch` is above the true OFL."""
    if not sigma_b or catch <= 0:
        return float(np.average(ofl < catch, weights=weights))
    with np.errstate(divide="ignore"):
        return float(np.average(special.ndtr(np.log(catch / ofl) / sigma_b), weights=weights))


def quantile(values: Array, level: float, weights: Array | None = None) -> float:
    if weights is None:
        return float(np.quantile(values, level))
    return float(np.quantile(values, level, weights=weights, method="inverted_cdf"))


def pstar_abc(ofl: Array, pstar: float, sigma_b: float = 0, weights: Array | None = None) -> float:
    """The catch whose probability of overfishing is `pstar`."""
    if not sigma_b:
        return quantile(ofl, pstar, weights)
    logs, reach = np.log(np.maximum(ofl, 1e-300)), sigma_b * (abs(special.ndtri(pstar)) + 1)

    def excess(log_catch: float) -> float:
        return p_overfishing(np.exp(logs), np.exp(log_catch), sigma_b, weights) - pstar

    return float(np.exp(optimize.brentq(excess, logs.min() - reach, logs.max() + reach)))


def summary(values: Array, weights: Array | None = None) -> dict[str, float]:
    """The mean, the median and a central 95% interval."""
    levels = {"median": 0.5, "lower": 0.025, "upper": 0.975}
    quantiles = {name: quantile(values, level, weights) for name, level in levels.items()}
    return {"mean": float(np.average(values, weights=weights)), **quantiles}
