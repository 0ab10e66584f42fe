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


def _shares(values: Array) -> Array:
    return values / values.sum(axis=-1, keepdims=True)


def _draw_multinomial(rng: np.random.Generator, p: Array, n: Array, weight: float) -> Array:
    return _shares(draw_counts(rng, p, n * weight))


def _draw_dirichlet(rng: np.random.Generator, p: Array, n: Array, weight: float) -> Array:
    return _shares(rng.gamma(weight * n[..., None] * p) + 1e-300 * p)


def of(series: Composition, stated: Array, used: Array) -> tuple[Callable, Callable]:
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

            return partial(dirichlet_multinomial, stated=stated, used=used), draw
    return multinomial, _draw_multinomial
