"""The unbounded coordinates in which the optimiser and the sampler move.

A coordinate z maps to u, which is the parameter or, where its prior is per unit of log, its log.
The map changes the geometry that NUTS meets, never the posterior:

- Most bounded parameters go through a logistic or exponential curve.
- Terms of a sum on the log scale go through a curve that is straight except close to the bounds.
  A logistic would bend the thin, straight ridges on which such a sum is known.
- An F deviation moves as log F itself, which the catch determines, less the fleet's mean.
- A parameter whose prior has an estimated scale moves in units of that scale.
- An AR(1) process moves so that its departures, which the data inform, stay put when ρ changes.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from scipy import special

from crabbayes.stock.base import Array
from crabbayes.tensors import Tensor, spread, take

# How far from a bound the straight curve starts to bend, as a share of the range.
BEND = 1 / 40


class Scaled(NamedTuple):
    """The coordinates at `places` count scales from a centre, both of which follow `parents`."""

    places: Array
    parents: Array
    # The centre and scale of u, from the parents' values and from NumPy or PyTensor.
    spread: Callable[[Any, Any], tuple[Any, Any]]
    # What the data say, as a log likelihood of pull × x - precision × x² / 2 along each axis.
    axes: Array
    precision: Array
    pull: Array

    def given_data(self, offset: Any, scale: Any) -> tuple[Any, Any]:
        """Along each axis, the posterior's centre and SD, in scales from the prior's centre."""
        typical = scale.mean()
        share = 1 / (1 + self.precision * typical**2)
        along = (offset[:, None] * self.axes).sum(axis=0)
        return share * typical * (self.pull - self.precision * along), share**0.5


class Lagged(NamedTuple):
    """The coordinates at `places` are the steps that would give the same departures if ρ, which is
    the coordinate `parent`, were at `usual`. Those that are `first` begin a range of years."""

    places: Array
    parent: Array
    usual: float
    first: Array

    def differences(self, rho: Any, library: Any) -> Any:
        """The matrix that gives the steps from the departures."""
        own = np.diag(1.0 * ~self.first) + library.sqrt(1 - rho**2) * np.diag(1.0 * self.first)
        return own - rho * np.diag(1.0 * ~self.first[1:], -1)

    def steps(self, z: Tensor, rho: Tensor) -> Tensor:
        departures = (np.linalg.inv(self.differences(self.usual, np)) * z).sum(axis=1)
        return (self.differences(rho, pt) * departures).sum(axis=1)


class Coordinates(NamedTuple):
    """The first four have an entry for each coordinate. `means` lists those that are a fleet's
    mean F, and `deviates[i, j]` is 1 if coordinate j is a deviation from the ith of them."""

    lower: Array
    upper: Array
    straight: Array
    on_log: Array
    means: Array
    deviates: Array
    scaled: tuple[Scaled, ...] = ()
    lagged: tuple[Lagged, ...] = ()

    def forward(self, z: Tensor) -> tuple[Tensor, Tensor]:
        """u, and the log of the map's Jacobian up to a constant."""
        box = self.lower, self.upper, self.straight
        log_scales = []
        for block in self.scaled:
            offset, scale = self.placed(block, self._values(z, block.parents), pt)
            centre, sd = block.given_data(offset, scale)
            scales = ((centre + sd * take(z, block.places)) * block.axes).sum(axis=1)
            z = _with(z, block.places, offset + scale * scales, self.lower.size)
            log_scales.append(pt.log(scale * sd).sum())
        for process in self.lagged:
            rho = self._values(z, process.parent)[0]
            z = _with(
                z, process.places, process.steps(take(z, process.places), rho), self.lower.size
            )
            log_scales.append(process.first.sum() * pt.log(1 - rho**2) / 2)
        means, _ = _bounded(z[self.means], *(part[self.means] for part in box))
        u, log_slope = _bounded(z - (means[:, None] * self.deviates).sum(axis=0), *box)
        return u, sum(log_scales, log_slope.sum())

    def _values(self, z: Tensor, places: Array) -> Tensor:
        box = self.lower[places], self.upper[places], self.straight[places]
        return _natural(_bounded(take(z, places), *box)[0], self.on_log[places])

    def placed(self, block: Scaled, parents: Any, library: Any) -> tuple[Any, Any]:
        """About where the block's centre and scale lie once its bounds are removed."""
        centre, scale = block.spread(parents, library)
        low, high = self.lower[block.places], self.upper[block.places]
        has_low, has_high = np.isfinite(low), np.isfinite(high)
        linear = np.where(has_low & has_high, self.straight[block.places], ~has_low & ~has_high)
        # A prior that reaches a bound has its draws about one scale from it.
        above, below = (
            library.sqrt((centre - np.where(np.isfinite(end), end, 0)) ** 2 + scale**2)
            for end in (low, high)
        )
        curved = 1.0 * has_low * library.log(above)
        curved += np.where(has_low, -1.0, 1.0) * has_high * library.log(below)
        slope = 1.0 * has_low / above + 1.0 * has_high / below
        # However wide the prior, the draws spread no further than their bounds.
        limit = 1 / library.sqrt(1 + (3 / (high - low) * scale) ** 2)
        return library.where(linear, centre, curved), scale * library.where(linear, limit, slope)

    def natural(self, u: Tensor) -> Tensor:
        return _natural(u, self.on_log)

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
        for process in self.lagged:
            rho = _natural(u[process.parent], self.on_log[process.parent], np)[0]
            departures = np.linalg.solve(process.differences(rho, np), z[process.places])
            z[process.places] = process.differences(process.usual, np) @ departures
        for block in self.scaled:
            parents = _natural(u[block.parents], self.on_log[block.parents], np)
            offset, scale = self.placed(block, parents, np)
            centre, sd = block.given_data(offset, scale)
            z[block.places] = ((z[block.places] - offset) / scale @ block.axes - centre) / sd
        return z + u[self.means] @ self.deviates


def _with(z: Tensor, places: Array, values: Tensor, size: int) -> Tensor:
    return pt.where(np.isin(np.arange(size), places), spread(values, places, size), z)


def _natural(u: Tensor, on_log: Array, library: Any = pt) -> Tensor:
    return library.where(on_log, library.exp(library.where(on_log, u, 0)), u)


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
