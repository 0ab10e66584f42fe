"""Rank-normalised R-hat, and bulk and tail ESS, for many elements at once.

These are ArviZ's numbers. ArviZ takes one element at a time and ranks it anew for each figure,
which for a stock takes as long as the draws do.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from joblib import cpu_count
from scipy import fft, special

from crabbayes.stock.base import Array

LEAST_DRAWS = 8
TAILS = (0.05, 0.95)
# So many values at a time stay in the processor's cache.
BLOCK = 2**16


def mixing(draws: Array) -> Array:
    """Rows of R-hat, bulk ESS and tail ESS, for draws by element, chain and draw.

    One chain is compared half against half. What cannot be measured is NaN.
    """
    count, chains, length = draws.shape
    if length < LEAST_DRAWS:
        return np.full((3, count), np.nan)
    figures = _in_blocks(draws)
    if chains == 1:
        figures[0] = _in_blocks(draws[..., : length // 2 * 2].reshape(count, 2, -1))[0]
    return figures


def _in_blocks(draws: Array) -> Array:
    count, chains, length = draws.shape
    size = 2 * chains * (length // 2)
    # The normal score of each rank, in steps of a half because ties share theirs.
    scores = special.ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))
    blocks = np.array_split(draws, min(draws.size // BLOCK + 1, count))
    with ThreadPoolExecutor(cpu_count()) as pool:
        return np.hstack(list(pool.map(lambda block: _mixing(block, scores), blocks)))


@np.errstate(all="ignore")
def _mixing(draws: Array, scores: Array) -> Array:
    draws = draws.astype(float, copy=False)
    halves = _split(draws)
    normal = _normalised(halves, scores)
    ends = np.quantile(draws, TAILS, axis=(1, 2), keepdims=True)
    bulk, tail = _ess(normal), np.minimum(*(_ess(1.0 * (halves <= end)) for end in ends))
    folded = _normalised(np.abs(halves - np.median(halves, (1, 2), keepdims=True)), scores)
    figures = np.array([np.fmax(_rhat(normal), _rhat(folded)), bulk, tail])
    return np.where(np.isnan(draws).any(axis=(1, 2)), np.nan, figures)


def _split(draws: Array) -> Array:
    half = draws.shape[-1] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


def _normalised(draws: Array, scores: Array) -> Array:
    """Each draw's normal score among all those of its element."""
    rows = draws.reshape(len(draws), -1)
    size = rows.shape[1]
    order = (np.argsort(rows) + size * np.arange(len(rows))[:, None]).ravel()
    ordered = rows.ravel()[order]
    is_new = np.r_[True, ordered[1:] != ordered[:-1]]
    is_new[::size] = True
    starts = np.flatnonzero(is_new)
    ties = np.diff(starts, append=rows.size)
    normal = np.empty(rows.size)
    normal[order] = np.repeat(scores[2 * (starts % size) + ties - 1], ties)
    return normal.reshape(draws.shape)


def _rhat(draws: Array) -> Array:
    within = draws.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt(draws.mean(axis=2).var(axis=1, ddof=1) / within + 1 - 1 / draws.shape[2])


def _ess(draws: Array) -> Array:
    """From the autocorrelations, summed in pairs while those are positive, and made to fall."""
    count, chains, length = draws.shape
    means, padded = draws.mean(axis=2), fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(draws - means[..., None], padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    covariance = fft.irfft(power, padded)[:, :length] / length
    variance = covariance[:, :1] + means.var(axis=1, ddof=1, keepdims=True)
    rho = 1 - (covariance[:, :1] * length / (length - 1) - covariance) / variance
    rho[:, 0] = 1
    last = max(length - 3, 0) // 2
    even = rho[:, : 2 * last + 1 : 2]
    pairs = even + rho[:, 1 : 2 * last + 2 : 2]
    is_kept = np.logical_and.accumulate(pairs[:, :last] > 0, axis=1)
    total = np.minimum.accumulate(pairs[:, :last], axis=1).sum(axis=1, where=is_kept)
    # The next even lag counts too, which matters where draws alternate.
    stop = np.arange(count), is_kept.sum(axis=1)
    more = np.where((even[stop] > 0) | (pairs[stop] >= 0), even[stop], 0)
    size = chains * length
    ess = size / np.maximum(2 * total - 1 + more, 1 / np.log10(size))
    return np.where(np.ptp(draws, axis=(1, 2)) > 0, ess, size)
