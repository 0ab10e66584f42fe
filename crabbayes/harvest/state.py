"""The TAC that a state harvest strategy gives for the crab at the start of a year."""

from functools import cached_property

import numpy as np
import pytensor.tensor as pt

from crabbayes.population.dynamics import Population
from crabbayes.population.selectivity import by_sex
from crabbayes.stock import Stock
from crabbayes.stock.base import Array, SexName, within
from crabbayes.stock.state import StateStrategy
from crabbayes.tensors import Tensor, constant
from crabbayes.units import conversion

# Keeps a ratio of two abundances finite when both are zero.
TINY = 1e-100


def harvest_rate(level: Tensor, rule: StateStrategy) -> Tensor:
    """The share of the males that may be taken, at a `level` of the rule's indicator."""
    steps, rises = np.array(rule.thresholds), np.diff([0, *rule.rates])
    if rule.form == "stepped":
        return ((level[..., None] >= steps) * rises).sum(axis=-1)
    climbed = pt.clip((level[..., None] - steps[:-1]) / np.diff(steps), 0, 1)
    return (level >= steps[0]) * (rises[0] + (climbed * rises[1:]).sum(axis=-1))


def _of_sex(stock: Stock, sex: SexName, shares: Array) -> Array:
    """[sex, state, class]: `shares` for one sex, and nothing for the other."""
    table = np.zeros((len(stock.sex), len(stock.states), stock.classes))
    table[list(stock.sex).index(sex)] = shares
    return table


def _mature(stock: Stock, sex: SexName, size: float | None) -> Array:
    if size:
        return _of_sex(stock, sex, stock.midpoints >= size)
    states = np.array([[maturity != "immature"] for maturity, _ in stock.states])
    by_size = stock.functional_maturity or not stock.maturity_states
    return _of_sex(stock, sex, states * np.array(stock.sex[sex].mature if by_size else 1.0))


class StateRule:
    """Years here count from 0, as far as the year after the last."""

    def __init__(self, population: Population, rule: StateStrategy) -> None:
        self.population, self.stock, self.rule = population, population.stock, rule

    @cached_property
    def _visible(self) -> Tensor:
        """[year, sex, 1, class]: the share of the crab that the rule counts."""
        stock, name = self.stock, self.rule.seen_by
        years = np.arange(len(stock.year_list) + 1)
        if name is None:
            return constant(np.ones((len(years), 1, 1, 1)))
        fleet = stock.indices[name].rows[-1].fleet
        curves = by_sex([self.population.curves.selectivity(fleet, sex) for sex in stock.sex])
        q = self.population.values[f"q.{name}"].at(years)[:, 0]
        return (q[:, None, None] * curves.at(years))[:, :, None, :]

    def _counts(self, numbers: Tensor, years: int | slice) -> dict[str, Tensor]:
        stock, rule = self.stock, self.rule
        seen, weights = numbers * self._visible[years], self.population.weights[years]

        def total(worth: Array) -> Tensor:
            return (seen * worth).sum(axis=(-3, -2, -1))

        sizes = stock.midpoints >= rule.legal_size if rule.legal_size else stock.sex["male"].legal
        legal = _of_sex(stock, "male", np.array(sizes))
        counts = {
            "mature_males": total(_mature(stock, "male", rule.mature_size)),
            "legal_males": total(legal),
            "legal_biomass": total(legal * weights),
        }
        if rule.uses_spawning_biomass or rule.least_mature_females:
            females = _mature(stock, "female", rule.female_size)
            counts["mature_females"] = total(females)
        if rule.uses_spawning_biomass:
            mates = total(_of_sex(stock, "male", np.array(rule.mating)))
            mated = pt.minimum(mates / (counts["mature_females"] + TINY), 1)
            counts["effective_spawning_biomass"] = mated * total(females * weights)
        return counts

    @cached_property
    def _past(self) -> dict[str, Tensor]:
        return self._counts(self.population.numbers, slice(None))

    @cached_property
    def _unit(self) -> Tensor:
        """The value of the indicator that a threshold of 1 stands for."""
        stock, rule = self.stock, self.rule
        if rule.reference_years is None:
            return constant(1 / conversion(stock.units.biomass, rule.units)[0])
        counted = within(rule.reference_years, np.arange(stock.first_year, stock.last_year + 2))
        return (self._past[rule.indicator] * (counted / counted.sum())).sum()

    def _apply(self, counts: dict[str, Tensor]) -> dict[str, Tensor]:
        rule = self.rule
        level = counts[rule.indicator] / self._unit
        rate = harvest_rate(level, rule)
        if rule.least_mature_females:
            rate *= counts["mature_females"] >= np.float64(rule.least_mature_females)
        weight = counts["legal_biomass"] / (counts["legal_males"] + TINY)
        weight = constant(rule.mean_weight) if rule.mean_weight else weight
        cap_weight = constant(rule.cap_weight) if rule.cap_weight else weight
        wanted = rate * counts[rule.rate_of] * weight
        cap = np.float64(rule.legal_cap) * counts["legal_males"] * cap_weight
        outcome = {"level": level, "rate": rate, "tac": pt.minimum(wanted, cap)}
        return counts | outcome | {"capped": cap < wanted}

    def history(self) -> dict[str, Tensor]:
        """For every year: the counts, `level`, `rate`, `tac`, and whether that is `capped`."""
        return self._apply(self._past)

    def tac(self, numbers: Tensor) -> Tensor:
        """In a year to come."""
        return self._apply(self._counts(numbers, -1))["tac"]
