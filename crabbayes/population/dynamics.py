"""The population through the model's years."""

from functools import cached_property
from itertools import groupby

import numpy as np
import pytensor.tensor as pt

from crabbayes.parameters.values import Values
from crabbayes.parameters.yearly import Yearly
from crabbayes.population import fishing, recruitment
from crabbayes.population.filling import filled
from crabbayes.population.growth import growth_matrix
from crabbayes.population.molt import probability, transition
from crabbayes.population.selectivity import Curves, Gear, by_sex
from crabbayes.population.year import Fishing, Year, step
from crabbayes.stock import Stock
from crabbayes.stock.base import Array, rows_by_year
from crabbayes.stock.slots import initial_name, m_name
from crabbayes.tensors import Tensor, constant, loop, once, split

# A start from nothing keeps this many crab in each class, so that their logs exist.
NEXT_TO_NOTHING = np.exp(-100)
FEW_PERIODS = 4


def weights(stock: Stock) -> Array:
    """[year, sex, state, class], as far as the year after the last."""
    years = range(stock.first_year, stock.last_year + 2)
    tables = [
        [
            rows_by_year((maturity == "immature" and sex.immature_weight) or sex.weight, years)
            for maturity, _ in stock.states
        ]
        for sex in stock.sex.values()
    ]
    return np.array(tables).transpose(2, 0, 1, 3)


def mature_shares(stock: Stock) -> Array:
    """[sex, state, class]: how much of a crab's weight counts towards MMB."""
    shares = np.zeros((len(stock.sex), len(stock.states), stock.classes))
    for row, (name, sex) in zip(shares, stock.sex.items(), strict=True):
        by_size = sex.mature if stock.functional_maturity or not stock.maturity_states else 1.0
        row[[maturity != "immature" for maturity, _ in stock.states]] = by_size
        row *= (name == "male") if sex.mmb_share is None else sex.mmb_share
    return shares


class Population:
    """All follows from `values`. Without `fished`, it is the same history less the fishing."""

    def __init__(self, values: Values, fished: bool = True) -> None:
        self.values, self.stock, self.fished = values, values.stock, fished
        stock = self.stock
        self.curves = Curves(values)
        self.gear = {fleet: self.curves.gear(fleet) for fleet in stock.fishing}
        self.f = {
            fleet: filled(stock, fleet, fishing.f_by_season(values, fleet))
            for fleet in stock.fishing
        }
        self.growth = {sex: growth_matrix(values, sex) for sex in stock.sex}
        self.molt = {
            name: probability(values, f"molt.{name}", s.molt) for name, s in stock.sex.items()
        }
        self.maturation = {
            name: probability(values, f"maturation.{name}", sex.maturation)
            for name, sex in stock.sex.items()
            if sex.maturation
        }
        self.m_shares = rows_by_year(stock.seasons.m_shares, stock.year_list)
        self.weights = weights(stock)
        self.mmb_weights = self.weights * mature_shares(stock)
        self.entry = recruitment.entry(values)

    @cached_property
    def m(self) -> Yearly:
        """[period, sex, state, class]. Without maturity states, the states share one row."""
        stock, ones = self.stock, np.ones(self.stock.classes)
        maturities = (
            [maturity for maturity, _ in stock.states] if stock.maturity_states else ["all"]
        )
        return by_sex(
            [
                Yearly.combine(
                    lambda *rates: pt.stack([rate * ones for rate in rates], axis=1),
                    *(self.values[m_name(sex, maturity)] for maturity in maturities),
                )
                for sex in stock.sex
            ]
        )

    @cached_property
    def transition(self) -> Yearly:
        """[period, sex, (state, class) before, (state, class) after]."""
        tables = (self.growth, self.molt, self.maturation)
        return by_sex(
            [
                Yearly.combine(
                    lambda *parts: transition(self.stock, *parts),
                    *(table[sex] for table in tables if sex in table),
                )
                for sex in self.stock.sex
            ]
        )

    @cached_property
    def recruits(self) -> Tensor:
        """[year, sex]."""
        total = len(self.stock.sex) * pt.exp(recruitment.log_level(self.values))
        return total[:, None] * recruitment.sex_shares(self.values)

    @cached_property
    def years(self) -> Year:
        """All the model's years at once."""
        fleets = []
        for fleet, seasons in self.f.items() if self.fished else ():
            gear = Gear(**{key: table.modelled() for key, table in self.gear[fleet].items()})
            fleets += [Fishing(fleet, season, f, gear) for season, f in seasons.items()]
        arrivals = self.recruits[:, :, None, None] * self.entry
        tables = self.transition.modelled()
        return Year(self.stock, self.m.modelled(), self.m_shares, fleets, tables, arrivals)

    def first_year(self, recruits: Tensor, fleets: list[Fishing]) -> Year:
        """The first year's biology, with other recruits by sex and other fishing."""
        m, moves = self.m.in_year(0), self.transition.in_year(0)
        return Year(
            self.stock, m, self.m_shares[0], fleets, moves, recruits[:, None, None] * self.entry
        )

    @cached_property
    def initial(self) -> Tensor:
        stock, values = self.stock, self.values
        form = stock.initial.form
        if form == "zero":
            return constant(np.full(self.weights.shape[1:], NEXT_TO_NOTHING))
        if form in ("unfished", "fished"):
            return self._equilibrium_start()
        logs = [
            [values.vector(initial_name(stock, sex, s)) for s in stock.states] for sex in stock.sex
        ]
        numbers = pt.exp(pt.stack([pt.stack(states) for states in logs]))
        if form == "scaled":
            return pt.exp(values.scalar("initial.log_total")) * numbers / numbers.sum()
        return numbers

    def _equilibrium_start(self) -> Tensor:
        stock, values = self.stock, self.values
        fleets = []
        level = values["recruitment.log_mean"].in_year(0)[0]
        if stock.initial.form == "fished":
            level = values.scalar("initial.log_recruitment")
            for fleet, events in stock.fishing.items() if self.fished else ():
                f = values.scalar(f"initial.f.{fleet}") * fishing.female_ratio(values, fleet)
                gear = Gear(**{key: table.in_year(0) for key, table in self.gear[fleet].items()})
                fleets.append(Fishing(fleet, events[0][1] - 1, f, gear))
        sexes = 1 if "equilibrium_start_halves_recruits" in stock.quirks else len(stock.sex)
        recruits = sexes * pt.exp(level) * recruitment.sex_shares(values)[0]
        return self.first_year(recruits, fleets).equilibrium(stock.initial.years)

    @cached_property
    def numbers(self) -> Tensor:
        """[year, sex, state, class] at the start of each year, and of the year after the last."""
        before, moves, after, arrivals = self.years.terms
        runs = [
            (period, len(list(years))) for period, years in groupby(self.transition.period[:-1])
        ]
        history = [self.initial[None]]
        if len(runs) > FEW_PERIODS:
            terms = [before, moves, after, arrivals]
            history += loop(
                lambda *x: [step(x[-1], *x[:-1])], [self.initial], len(self.m_shares), terms
            )
            return pt.concatenate(history)
        # A loop for each period of growth needs no copy of its matrix for every year.
        stretches = [
            split(part, [count for _, count in runs]) for part in (before, after, arrivals)
        ]
        for (period, count), *terms in zip(runs, *stretches, strict=True):
            same = self.transition.values[int(period)]
            history += loop(
                lambda before, after, arrivals, n, same=same: [
                    step(n, before, same, after, arrivals)
                ],
                [history[-1][-1]],
                count,
                terms,
            )
        return pt.concatenate(history)

    @once
    def at_season(self, season: int) -> Tensor:
        """[year, sex, state, class] at the start of a season, which counts from 0."""
        return self.years.at_season(self.numbers[:-1], season)

    @cached_property
    def mmb(self) -> Tensor:
        numbers = self.at_season(self.stock.seasons.mmb - 1)
        return (numbers * self.mmb_weights[:-1]).sum(axis=(1, 2, 3))
