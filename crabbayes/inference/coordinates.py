"""The unbounded coordinates in which the optimiser and the sampler move.

A coordinate z maps to u, which is the parameter or, where its prior is per unit of log, its log.
The map changes the geometry that NUTS meets, never the posterior:

- Most bounded parameters go through a logistic or exponential curve.
- Terms of a sum on the log scale go through a curve that is straight except close to the bounds.
  A logistic would bend the thin, straight ridges on which such a sum is known.
- An F deviation moves as log F itself, which the catch determines, less the fleet's mean.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from crabbayes.stock.base import Array

# How far from a bound the straight curve starts to bend, as a share of the range.
BEND = 1 / 40


class Coordinates(NamedTuple):
    """Arrays with one entry for each coordinate. `anchor` is the index of a mean, or -1."""

    lower: Array
    upper: Array
    straight: Array
    on_log: Array
    anchor: Array

    def _one_by_one(self, z: Any) -> tuple[Any, Any]:
        has_lower, has_upper = jnp.isfinite(self.lower), jnp.isfinite(self.upper)
        both, either = has_lower & has_upper, has_lower ^ has_upper
        low, high = jnp.where(both, self.lower, 0), jnp.where(both, self.upper, 1)
        bend = BEND * (high - low)
        above, below = (z - low) / bend, (z - high) / bend
        edge = jnp.where(has_lower, self.lower, jnp.where(has_upper, self.upper, 0))
        cases = [both & self.straight, both, either]
        u = jnp.select(
            cases,
            [
                low + bend * (jax.nn.softplus(above) - jax.nn.softplus(below)),
                low + (high - low) * jax.nn.sigmoid(z),
                edge + jnp.where(has_lower, 1, -1) * jnp.exp(jnp.where(either, z, 0)),
            ],
            z,
        )
        # Both two-sided curves have a slope of the form σ(a) σ(-b), up to a constant.
        above, below = (jnp.where(self.straight, scaled, z) for scaled in (above, below))
        log_slope = -jax.nn.softplus(-above) - jax.nn.softplus(below)
        return jnp.clip(u, self.lower, self.upper), jnp.select([both, either], [log_slope, z], 0)

    def forward(self, z: Any) -> tuple[Any, Any]:
        """u, and the log of the map's Jacobian up to a constant."""
        means, _ = self._one_by_one(z)
        u, log_slope = self._one_by_one(z - jnp.where(self.anchor < 0, 0, means[self.anchor]))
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
        return z + np.where(self.anchor < 0, 0, u[self.anchor])
