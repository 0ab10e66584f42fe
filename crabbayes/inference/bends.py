"""Curved ridges, straightened: each coordinate is measured from a curve in a few leading ones.

An L50 and a width that keep one class's selectivity the same lie on such a ridge, which no linear
metric fits. A leader moves only later leaders and the other coordinates, so the map's Jacobian is
1, and a poor fit costs time but changes no posterior.
"""

from typing import Any, NamedTuple

import numpy as np

from crabbayes.stock.base import Array

MOST_LEADERS = 12
# A curve is a line and a rounded corner at each of these quantiles of its leader.
QUANTILES = (0.03, 0.25, 0.75, 0.97)
TERMS = 1 + len(QUANTILES)
# The variance that a leader has to explain, in squared widths of the ridge.
LEAST_GAIN = 2
# The chi-square that a curve needs in any one direction, with noise summed over so many draws.
EVIDENCE, STRETCH = 25, 50


def terms(lead: Any, knots: Any, width: Any) -> list[Any]:
    """Each has the shape of `lead`, which is an array or a tensor. The tails are straight."""
    return [lead, *(((lead - knot) ** 2 + width**2) ** 0.5 for knot in knots)]


class Bend(NamedTuple):
    """y = r + Σ weights × terms(r[leaders]). `weights` is by term, leader and coordinate."""

    leaders: Array
    knots: Array
    width: Array
    weights: Array

    @classmethod
    def none(cls, size: int) -> "Bend":
        room = min(size, MOST_LEADERS)
        knots, weights = np.zeros((TERMS - 1, room)), np.zeros((TERMS, room, size))
        return cls(np.zeros(room, int), knots, np.ones(room), weights)

    def curves(self, lead: Array, moved: Any = slice(None)) -> Array:
        each = np.concatenate(terms(lead, self.knots, self.width), axis=-1)
        return each @ self.weights[..., moved].reshape(each.shape[-1], -1)

    def bent(self, r: Array) -> Array:
        return r + self.curves(r[..., self.leaders])

    def straight(self, y: Array) -> Array:
        lead = y[..., self.leaders]
        # Each pass settles at least one more leader.
        for _ in self.leaders:
            lead = y[..., self.leaders] - self.curves(lead, self.leaders)
        return y - self.curves(lead)

    def _slopes(self, r: Array) -> Array:
        """By draw, term and leader."""
        lead = r[:, self.leaders]
        corners = terms(lead, self.knots, self.width)[1:]
        turning = [(lead - knot) / one for knot, one in zip(self.knots, corners, strict=True)]
        return np.stack([np.ones_like(lead), *turning], axis=1)

    def mean_jacobian(self, r: Array) -> Array:
        picks = np.eye(r.shape[1])[self.leaders]
        moves = np.einsum("tl,tlc->cl", self._slopes(r).mean(axis=0), self.weights)
        return np.eye(r.shape[1]) + moves @ picks

    def gradient_in_r(self, r: Array, in_y: Array) -> Array:
        carried = (self._slopes(r) * np.tensordot(in_y, self.weights, (1, 2))).sum(axis=1)
        return in_y + carried @ np.eye(r.shape[1])[self.leaders]

    def gradient_in_y(self, r: Array, in_r: Array) -> Array:
        in_y, slopes = in_r.copy(), self._slopes(r)
        for n in reversed(range(len(self.leaders))):
            in_y[:, self.leaders[n]] -= (slopes[..., n] * (in_y @ self.weights[:, n].T)).sum(axis=1)
        return in_y


def _corners(lead: Array) -> tuple[Array, Array]:
    knots = np.quantile(lead, QUANTILES, axis=0)
    return knots, (knots[-1] - knots[0]) * 0.15


def _leaders(draws: Array, gradients: Array, most: int) -> list[int]:
    """The coordinates whose curves best explain what the gradient does not.

    For a normal posterior the gradient is linear in the position, and explains all of it.
    """
    count = len(draws)
    basis, triangle = np.linalg.qr(gradients)
    unexplained = (draws - basis @ (basis.T @ draws)) @ triangle.T / count**0.5
    curves = np.stack(terms(draws, *_corners(draws)), axis=-1).transpose(1, 0, 2)
    curves = np.linalg.qr(curves - curves.mean(axis=1, keepdims=True)).Q
    flat = curves.transpose(0, 2, 1).reshape(-1, count)
    explained, total = flat @ unexplained, (unexplained**2).sum()
    used = np.zeros((count, 0))
    chosen: list[int] = []
    while len(chosen) < most:
        gains = (explained**2).reshape(len(curves), -1).sum(axis=1)
        gains[chosen] = 0
        best = int(gains.argmax())
        if gains[best] < LEAST_GAIN * count + 2 * TERMS * total / count:
            break
        chosen.append(best)
        new = np.linalg.qr(curves[best] - used @ (used.T @ curves[best])).Q
        taken = new.T @ unexplained
        explained -= (flat @ new) @ taken
        used, total = np.hstack([used, new]), total - (taken**2).sum()
    return chosen


def _curves_in(targets: Array, lines: Array, corners: Array) -> tuple[Array, Array]:
    """The weights of `lines` and `corners` in `targets`. A leader's corners count only in the
    directions in which they stand well above their noise."""
    count, fixed = lines.shape
    basis, triangle = np.linalg.qr(np.hstack([lines, corners]))
    explained = basis.T @ targets
    noise = targets - basis @ explained
    # This whitening turns the axes least, so a curve that moves few coordinates stays in few.
    sd = noise.std(axis=0)
    values, vectors = np.linalg.eigh((noise / sd).T @ (noise / sd) / count)
    values = np.maximum(values, 1e-12)
    whiten = (vectors / values**0.5) @ vectors.T / sd[:, None]
    signal, noise = explained[1:] @ whiten, noise @ whiten
    # Draws follow each other closely, so their noise is summed in stretches.
    stretches = (slice(first, first + STRETCH) for first in range(0, count, STRETCH))
    variance = np.maximum(sum((basis[s, 1:].T @ noise[s]) ** 2 for s in stretches), 1)
    of_lines, of_corners = np.split(signal**2 / variance, [fixed - 1])
    of_corners = of_corners.reshape(-1, TERMS - 1, targets.shape[1]).sum(axis=1)
    evidence = np.vstack([of_lines, np.repeat(of_corners, TERMS - 1, axis=0)])
    signal *= 1 - EVIDENCE / np.maximum(evidence, EVIDENCE)
    explained[1:] = signal @ (vectors * values**0.5) @ vectors.T * sd
    weights = np.linalg.lstsq(triangle, explained, rcond=None)[0]
    return weights[:fixed], weights[fixed:]


def fitted_bend(draws: Array, gradients: Array) -> Bend:
    """By least squares, from draws in the order of their chains."""
    count, size = draws.shape
    bend, spread = Bend.none(size), draws.std(axis=0)
    # A stuck chain, or a point beyond a wall, would give a curve of no use.
    is_moving = spread.all() and _corners(draws)[1].all() and np.isfinite(gradients).all()
    if count < 2 * size + 100 or not is_moving:
        return bend
    centred, pulls = (x - x.mean(axis=0) for x in (draws, gradients))
    leaders = _leaders(centred / spread, pulls * spread, len(bend.leaders))
    lines, corners = np.ones((count, 1)), np.zeros((count, 0))

    def fit(columns: Array) -> Array:
        """By term, leader and column."""
        slopes, turns = _curves_in(draws[:, columns], lines, corners)
        turns = turns.reshape(-1, TERMS - 1, len(columns)).swapaxes(0, 1)
        return np.concatenate([slopes[None, 1:], turns])

    for n, leader in enumerate(leaders):
        if n:
            bend.weights[:, :n, [leader]] = fit(np.array([leader]))
        earlier = np.pad(lines[:, 1:], [(0, 0), (0, len(bend.leaders) - n)])
        lead = draws[:, leader] - bend.curves(earlier, [leader])[:, 0]
        bend.leaders[n], (bend.knots[:, n], bend.width[n]) = leader, _corners(lead)
        _, *turning = terms(lead, bend.knots[:, n], bend.width[n])
        lines, corners = np.column_stack([lines, lead]), np.column_stack([corners, *turning])
    if leaders and (others := np.setdiff1d(np.arange(size), leaders)).size:
        bend.weights[:, : len(leaders), others] = fit(others)
    return bend
