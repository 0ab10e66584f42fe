"""The unbounded coordinates in which the optimiser and the sampler move.

A coordinate z maps to u, which is the parameter or, where its prior is per unit of log, its log.
The map changes the geometry that NUTS meets, never the posterior:

- Most bounded parameters go through a logistic or exponential curve.
- Terms of a sum on the log scale go through a curve that is straight except close to the bounds.
  A logistic would bend the thin, straight ridges on which such a sum is known.
- An F deviation moves as log F itself, which the catch determines, less the fleet's mean.
"""

from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from scipy import special

from crabbayes.stock.base import Array
from crabbayes.tensors import Tensor

# How far from a bound the straight curve starts to bend, as a share of the range.
BEND = 1 / 40


class Coordinates(NamedTuple):
    """The first four have an entry for each coordinate. `means` lists those that are a fleet's
    mean F, and `deviates[i, j]` is 1 if coordinate j is a deviation from the ith of them."""

    lower: Array
    upper: Array
    straight: Array
    on_log: Array
    means: Array
    deviates: Array

    def forward(self, z: Tensor) -> tuple[Tensor, Tensor]:
        """u, and the log of the map's Jacobian up to a constant."""
        box = self.lower, self.upper, self.straight
        means, _ = _bounded(z[self.means], *(part[self.means] for part in box))
        u, log_slope = _bounded(z - (means[:, None] * self.deviates).sum(axis=0), *box)
        return u, log_slope.sum()

    def natural(self, u: Tensor) -> Tensor:
        return pt.where(self.on_log, pt.exp(pt.where(self.on_log, u, 0)), u)

    def inverse(self, u: Array) -> Array:
        low, high = self.lower, self.upper
        both = np.isfinite(low) & np.isfinite(high)
        with np.errstate(all="ignore"):
            bend = BEND * (high - low)
            straight = u + bend * np.log(np.expm1((low - u) / bend) / np.expm1((u - high) / bend))
            z = np.select(
                [both & self.straight, both, np.isfinite(low), np.isfinite(high)],
                [
                    straight,
                    special.logit((u - low) / (high - low)),
                    np.log(u - low),
                    np.log(high - u),
                ],
                u,
            )
        return z + u[self.means] @ self.deviates


def _bounded(z: Tensor, lower: Array, upper: Array, straight: Array) -> tuple[Tensor, Tensor]:
    has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
    both, either = has_lower & has_upper, has_lower ^ has_upper
    low, high = np.where(both, lower, 0.0), np.where(both, upper, 1.0)
    bend = BEND * (high - low)
    # Both two-sided curves have a slope of the form σ(a) σ(-b), up to a constant.
    a, b = (pt.where(straight, (z - edge) / bend, z) for edge in (low, high))
    past_low, past_high = _softplus(a), _softplus(b)
    log_slope = pt.where(both, a - past_low - past_high, pt.where(either, z, 0))
    curved = pt.exp(pt.where(both, a - past_low, log_slope))
    two_sided = low + pt.where(straight, bend * (past_low - past_high), (high - low) * curved)
    one_sided = pt.where(has_lower, lower + curved, upper - curved)
    u = pt.where(both, two_sided, pt.where(either, one_sided, z))
    return pt.where(u < lower, lower, pt.where(u > upper, upper, u)), log_slope


def _softplus(x: Tensor) -> Tensor:
    positive = x > 0
    return pt.where(positive, x, 0) + pt.log1p(pt.exp(pt.where(positive, -x, x)))
