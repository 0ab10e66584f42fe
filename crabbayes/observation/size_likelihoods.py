"""Likelihoods for a row of observed shares `o`, predicted shares `p` and a sample size `n`."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pytensor.tensor as pt

from crabbayes.observation.likelihood import draw_counts
from crabbayes.stock.base import Array
from crabbayes.stock.observations import Composition
from crabbayes.tensors import Tensor

TINY = 1e-8


def multinomial(o: Tensor, p: Tensor, n: Tensor) -> Tensor:
    """With log Γ(x) where the density has log Γ(x + 1), as in GMACS."""
    counts = n[:, None] * o
    constant = pt.gammaln(pt.where(counts > 0, counts, 1.0)).sum(axis=-1) - pt.gammaln(n)
    return constant - (counts * pt.log(p + TINY)).sum(axis=-1)


def multinomial_deviance(o: Tensor, p: Tensor, n: Tensor) -> Tensor:
    """The multinomial less its value at a perfect fit, with the Tanner crab model's floor."""
    floor = np.float64(1e-5)
    return n * (o * (pt.log(o + floor) - pt.log(p + floor))).sum(axis=-1)


def robust(o: Tensor, p: Tensor, n: Tensor, *, width: int, floor: float, least: float) -> Tensor:
    """Fournier's robust normal approximation, with the variance from the observed shares."""
    o, p = ((shares + TINY) / (1 + width * TINY) for shares in (o, p))
    variance = (o * (1 - o) + np.float64(least / width)) / n[:, None]
    misfit = pt.sqr(p - o) * (0.5 / variance)
    fit = pt.log(pt.exp(-misfit) + np.float64(floor)) if floor else -misfit
    return 0.5 * pt.log(variance).sum(axis=-1) - fit.sum(axis=-1)


def dirichlet(o: Tensor, p: Tensor, n: Tensor, *, used: Array) -> Tensor:
    alpha = pt.where(used, n[:, None] * p, 1.0)
    return (pt.gammaln(alpha) - (alpha - 1) * pt.log(o + 1e-10)).sum(axis=-1) - pt.gammaln(n)


def dirichlet_multinomial(o: Tensor, p: Tensor, n: Tensor, *, stated: Array, used: Array) -> Tensor:
    """`stated` crab were measured, and `n` is θ times that (Thorson et al. 2017, linear form)."""
    counts, alpha = stated[:, None] * o, pt.where(used, n[:, None] * p, 1.0)
    ways = pt.gammaln(stated + 1) - pt.gammaln(counts + 1).sum(axis=-1)
    by_class = (pt.gammaln(counts + alpha) - pt.gammaln(alpha)).sum(axis=-1)
    return -(ways + pt.gammaln(n) - pt.gammaln(stated + n) + by_class)


def floored_dirichlet_multinomial(
    o: Tensor, p: Tensor, n: Tensor, *, stated: Array, width: int
) -> Tensor:
    """Every class has a trace of both shares, even one that was pooled into a tail."""
    floor = np.float64(1e-10)
    o, p = ((shares + floor) / (1 + width * floor) for shares in (o, p))
    return dirichlet_multinomial(o, p, n, stated=stated, used=np.ones(width, bool))


def _shares(values: Array) -> Array:
    return values / values.sum(axis=-1, keepdims=True)


def _draw_multinomial(rng: np.random.Generator, p: Array, n: Array, weight: float) -> Array:
    return _shares(draw_counts(rng, p, n * weight))


def _draw_dirichlet(rng: np.random.Generator, p: Array, n: Array, weight: float) -> Array:
    return _shares(rng.gamma(weight * n[..., None] * p) + 1e-300 * p)


def of(series: Composition, stated: Array, used: Array, floored: bool) -> tuple[Callable, Callable]:
    """A series' negative log likelihood, and a way to simulate it.

    The robust likelihood is not a density, so the multinomial that it approximates is simulated.
    """
    match series.likelihood:
        case "robust":
            return partial(
                robust, width=used.shape[1], floor=series.outlier_floor, least=series.variance_floor
            ), _draw_multinomial
        case "dirichlet":
            return partial(dirichlet, used=used), _draw_dirichlet
        case "dirichlet_multinomial":

            def draw(rng: np.random.Generator, p: Array, n: Array, weight: float) -> Array:
                return _draw_multinomial(rng, _draw_dirichlet(rng, p, n, weight), stated, weight)

            if floored:
                return partial(
                    floored_dirichlet_multinomial, stated=stated, width=used.shape[1]
                ), draw
            return partial(dirichlet_multinomial, stated=stated, used=used), draw
        case "multinomial_deviance":
            return multinomial_deviance, _draw_multinomial
    return multinomial, _draw_multinomial
