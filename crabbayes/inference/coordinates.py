"""The unbounded coordinates in which the optimiser and the sampler move.

A coordinate z maps to u, which is the parameter or, where its prior is per unit of log, its log.
The map changes the geometry that NUTS meets, never the posterior:

- Most bounded parameters go through a logistic or exponential curve.
- Terms of a sum on the log scale go through a curve that is straight except close to the bounds.
  A logistic would bend the thin, straight ridges on which such a sum is known.
- An F deviation moves as log F itself, which the catch determines, less the fleet's mean.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy import special

from crabbayes.stock.base import Array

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

    def forward(self, z: Any) -> tuple[Any, Any]:
        """u, and the log of the map's Jacobian up to a constant."""
        box = self.lower, self.upper, self.straight
        means, _ = _bounded(z[self.means], *(part[self.means] for part in box))
        u, log_slope = _bounded(z - (means[:, None] * self.deviates).sum(axis=0), *box)
        return u, log_slope.sum()

    def natural(self, u: Any) -> Any:
        return jnp.where(self.on_log, jnp.exp(jnp.where(self.on_log, u, 0)), u)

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


def _bounded(z: Any, lower: Any, upper: Any, straight: Any) -> tuple[Any, Any]:
    has_lower, has_upper = jnp.isfinite(lower), jnp.isfinite(upper)
    both, either = has_lower & has_upper, has_lower ^ has_upper
    low, high = jnp.where(both, lower, 0), jnp.where(both, upper, 1)
    bend = BEND * (high - low)
    # Both two-sided curves have a slope of the form σ(a) σ(-b), up to a constant.
    a, b = (jnp.where(straight, (z - edge) / bend, z) for edge in (low, high))
    past_low, past_high = _softplus(a), _softplus(b)
    log_slope = jnp.where(both, a - past_low - past_high, jnp.where(either, z, 0))
    curved = jnp.exp(jnp.where(both, a - past_low, log_slope))
    two_sided = low + jnp.where(straight, bend * (past_low - past_high), (high - low) * curved)
    one_sided = jnp.where(has_lower, lower + curved, upper - curved)
    u = jnp.where(both, two_sided, jnp.where(either, one_sided, z))
    return jnp.where(u < lower, lower, jnp.where(u > upper, upper, u)), log_slope


def _softplus(x: Any) -> Any:
    positive = x > 0
    return jnp.where(positive, x, 0) + jnp.log1p(jnp.exp(jnp.where(positive, -x, x)))
