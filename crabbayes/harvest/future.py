"""A year to come: the average conditions of chosen past years, with any F and recruitment."""

from collections.abc import Mapping, Sequence

import numpy as np
import pytensor.tensor as pt

from crabbayes.population.dynamics import Population
from crabbayes.population.filling import counts_with_filled
from crabbayes.population.fishing import f_by_event, female_ratio
from crabbayes.population.selectivity import Gear
from crabbayes.population.year import Fishing, Year
from crabbayes.stock import Stock
from crabbayes.stock.base import Array, Spans, within
from crabbayes.stock.harvest import Conditions
from crabbayes.stock.slots import m_name
from crabbayes.tensors import Tensor, constant

Seasons = Mapping[str, Sequence[int]]
# Leaves a directed fleet a share of F even if it was closed in all the years that set the shares.
LEAST_F = 1e-10


def year_numbers(stock: Stock, spans: Spans | None) -> Array:
    """The years in `spans`, counting from 0. Without spans, the last year."""
    return np.flatnonzero(within(spans or ((stock.last_year,) * 2,), stock.year_list))


def latest_seasons(stock: Stock) -> Seasons:
    return {
        fleet: [season for year, season in events if year == events[-1][0]]
        for fleet, events in stock.fishing.items()
    }


class Future:
    """F here is a vector with the males' fully selected F for every fleet of the stock."""

    def __init__(self, population: Population, conditions: Conditions) -> None:
        self.population, self.stock = population, population.stock
        stock = self.stock
        growth_year = (conditions.growth_year or stock.last_year) - stock.first_year
        gear_years = year_numbers(stock, conditions.selectivity_years)
        self.m = population.m.mean(year_numbers(stock, conditions.m_years))
        self.m_shares = population.m_shares[year_numbers(stock, conditions.season_years)].mean(
            axis=0
        )
        self.transition = population.transition.in_year(growth_year)
        self.weights = population.weights[growth_year]
        self.mmb_weights = population.mmb_weights[growth_year]
        self.gear = {
            fleet: Gear(**{key: table.mean(gear_years) for key, table in tables.items()})
            for fleet, tables in population.gear.items()
        }
        self._gear_years = gear_years
        self.seasons = stock.harvest.fishing_seasons or latest_seasons(stock)
        self.directed = np.array([fleet in stock.harvest.directed for fleet in stock.fleets])
        years = year_numbers(stock, conditions.f_years)
        self.mean_f = pt.stack([self._mean_f(fleet, years) for fleet in stock.fleets])

    @property
    def base_m(self) -> Tensor:
        """That of mature males, before any change by year or size."""
        return self.population.values.vector(m_name("male", self.stock.maturities[0]))[0]

    def _mean_f(self, fleet: str, years: Array) -> Tensor:
        """Years without fishing count as zero. A year with several seasons counts its last."""
        events = self.stock.fishing.get(fleet, ())
        last = {year - self.stock.first_year: number for number, (year, _) in enumerate(events)}
        counted = np.zeros(len(events))
        counted[list(last.values())] = counts_with_filled(self.stock, fleet, years)[list(last)]
        f = f_by_event(self.population.values, fleet)[:, 0] if events else constant([])
        return ((f * counted).sum() + LEAST_F) / len(years)

    def _gear_in(self, fleet: str, season: int) -> Gear:
        gear = self.gear[fleet]
        if season not in self.stock.harvest.mean_curve_seasons:
            return gear
        handling = self.population.values[f"handling.{fleet}"].mean(self._gear_years)
        killed = gear.selectivity * (gear.retention + (1 - gear.retention) * handling)
        return Gear(gear.selectivity, gear.retention, killed)

    def with_directed(self, total: Tensor) -> Tensor:
        """The directed fleets share `total` as they shared past F. The others keep their mean."""
        past = (self.mean_f * self.directed).sum()
        return pt.where(self.directed, total * self.mean_f / past, self.mean_f)

    def mean_recruits(self, spans: Spans) -> Tensor:
        """By sex."""
        years = year_numbers(self.stock, spans)
        shares = np.bincount(years, minlength=len(self.stock.year_list)) / len(years)
        return (self.population.recruits * shares[:, None]).sum(axis=0)

    def year(self, f: Tensor, recruits: Tensor, seasons: Seasons | None = None) -> Year:
        values, fleets = self.population.values, list(self.stock.fleets)
        fishing = [
            Fishing(
                fleet,
                season - 1,
                f[fleets.index(fleet)] * female_ratio(values, fleet),
                self._gear_in(fleet, season),
            )
            for fleet, own in (self.seasons if seasons is None else seasons).items()
            for season in own
        ]
        arrivals = recruits[:, None, None] * self.population.entry
        return Year(self.stock, self.m, self.m_shares, fishing, self.transition, arrivals)

    def equilibrium(self, f: Tensor, recruits: Tensor) -> tuple[Year, Tensor]:
        """The year that repeats, and the numbers that it starts with."""
        year = self.year(f, recruits, self.stock.harvest.equilibrium_seasons)
        return year, year.equilibrium(self.stock.harvest.equilibrium_years)

    def mmb(self, year: Year, numbers: Tensor) -> Tensor:
        return (year.at_season(numbers, self.stock.seasons.mmb - 1) * self.mmb_weights).sum()

    def catch(self, year: Year, numbers: Tensor) -> tuple[Tensor, Tensor]:
        """The biomass that each fleet kills, and that which it lands."""
        swapped = "swapped_rates_in_future_catch" in self.stock.quirks
        killed = dict.fromkeys(self.stock.fleets, constant(0))
        landed = dict(killed)
        for one in year.fishing:
            swaps = swapped and one.season + 1 not in self.stock.harvest.mean_curve_seasons
            exposure = (year.swapped_exposure if swaps else year.exposure)(one.season)
            biomass = year.at_season(numbers, one.season) * self.weights * exposure
            killed[one.fleet] += (biomass * one.rate(one.gear.deadliness)).sum()
            landed[one.fleet] += (
                biomass * one.rate(one.gear.selectivity * one.gear.retention)
            ).sum()
        return pt.stack(list(killed.values())), pt.stack(list(landed.values()))
