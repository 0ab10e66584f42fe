"""The one year step, which fitting, equilibria, the OFL and projections all use.

Numbers have the axes [..., sex, state, class]. The leading axes, if any, are years. Seasons
count from 0 here.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pytensor.tensor as pt

from crabbayes.population.selectivity import Gear
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.tensors import Tensor, once

# Keeps (1 - e^-Z) / Z at its limit of 1 in a season without deaths.
LEAST_RATE = 1e-30


@dataclass(frozen=True)
class Fishing:
    """One fleet in one season, with its fully selected F by sex."""

    fleet: str
    season: int
    f: Tensor
    gear: Gear

    def rate(self, share: Tensor) -> Tensor:
        return (self.f[..., None] * share)[..., None, :]


def exposure(rate: Tensor) -> Tensor:
    """Mean numbers over a season, as a share of those at its start."""
    fall = -(rate + LEAST_RATE)
    return pt.expm1(fall) / fall


def molt(numbers: Tensor, transition: Tensor) -> Tensor:
    shape = numbers.type.shape
    flat = numbers.reshape((*shape[:-2], shape[-2] * shape[-1], 1))
    return (flat * transition).sum(axis=-2).reshape(shape)


def step(
    numbers: Tensor, before: Tensor, transition: Tensor, after: Tensor, arrivals: Tensor
) -> Tensor:
    """Next year's numbers: survive, molt, survive, and be joined by the year's recruits."""
    return molt(numbers * before, transition) * after + arrivals


@dataclass(frozen=True, eq=False)
class Year:
    stock: Stock
    m: Tensor
    m_shares: Array
    fishing: Iterable[Fishing]
    transition: Tensor
    recruits: Tensor

    @cached_property
    def _by_season(self) -> Mapping[int, list[Fishing]]:
        seasons: dict[int, list[Fishing]] = {}
        for one in self.fishing:
            seasons.setdefault(one.season, []).append(one)
        return seasons

    @cached_property
    def _deaths(self) -> dict[int, Tensor]:
        every = self._by_season.items()
        return {season: sum(f.rate(f.gear.deadliness) for f in fleets) for season, fleets in every}

    def _natural(self, seasons: Iterable[int]) -> Tensor:
        return self.m * self.m_shares[..., list(seasons)].sum(axis=-1)[..., None, None, None]

    def is_instantaneous(self, season: int) -> bool:
        return season + 1 in self.stock.seasons.instantaneous

    @once
    def death_rate(self, season: int) -> Tensor:
        return self._natural([season]) + self._deaths.get(season, 0)

    @once
    def encounter_rate(self, season: int) -> Tensor:
        """The rate of natural death or capture, whether or not the crab survives the capture."""
        fleets = self._by_season.get(season, [])
        return self._natural([season]) + sum(f.rate(f.gear.selectivity) for f in fleets)

    def depletion_rate(self, season: int) -> Tensor:
        """In an instantaneous fishery, a crab that is put back cannot be caught again."""
        return (self.encounter_rate if self.is_instantaneous(season) else self.death_rate)(season)

    @once
    def exposure(self, season: int) -> Tensor:
        return exposure(self.depletion_rate(season))

    @once
    def swapped_exposure(self, season: int) -> Tensor:
        """With the rate that belongs to the other kind of season, as in GMACS's future catch."""
        rate = self.death_rate if self.is_instantaneous(season) else self.encounter_rate
        return exposure(rate(season))

    @once
    def _survival(self, start: int, stop: int) -> Tensor:
        """From the start of one season to the start of another."""
        pulses = [s for s in range(start, stop) if s in self._deaths and self.is_instantaneous(s)]
        steady = [s for s in range(start, stop) if s not in pulses]
        survival = pt.exp(-self._natural(steady) - sum(self._deaths.get(s, 0) for s in steady))
        for season in pulses:
            survival *= 1 - self.death_rate(season) * self.exposure(season)
        return survival

    def _carry(self, numbers: Tensor, start: int, stop: int) -> Tensor:
        molted = self.stock.seasons.growth
        if start < molted <= stop:
            numbers = molt(numbers * self._survival(start, molted), self.transition)
            start = molted
        return numbers * self._survival(start, stop) if start < stop else numbers

    def at_season(self, numbers: Tensor, season: int) -> Tensor:
        """Numbers at the start of a season, from those at the start of the year."""
        arrival, present = self.stock.seasons.recruitment, self._carry(numbers, 0, season)
        return (
            present + self._carry(self.recruits, arrival, season) if arrival <= season else present
        )

    @cached_property
    def terms(self) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The arguments of `step`."""
        seasons = self.stock.seasons
        return (
            self._survival(0, seasons.growth),
            self.transition,
            self._survival(seasons.growth, seasons.count),
            self._carry(self.recruits, seasons.recruitment, seasons.count),
        )

    def advance(self, numbers: Tensor) -> Tensor:
        return step(numbers, *self.terms)

    def equilibrium(self, years: int | None = None) -> Tensor:
        """Start-of-year numbers if this year repeats for ever, or `years` times from nothing."""
        before, transition, after, arrivals = self.terms
        shape = arrivals.type.shape
        sexes, size = shape[0], shape[1] * shape[2]
        before, after = ((part * np.ones(shape)).reshape((sexes, size)) for part in (before, after))
        matrix = (before[:, :, None] * transition * after[:, None, :]).mT
        numbers = arrivals.reshape((sexes, size, 1))
        if years is None:
            return pt.linalg.solve(np.eye(size) - matrix, numbers, b_ndim=2).reshape(shape)
        # The geometric series by doubling: S(2n) = S(n) + A^n S(n), and S(n + 1) = r + A S(n).
        total, power = numbers, matrix
        for bit in bin(years)[3:]:
            total, power = total + power @ total, power @ power
            if bit == "1":
                total, power = numbers + matrix @ total, matrix @ power
        return total.reshape(shape)
