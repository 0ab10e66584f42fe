"""The years to come, one after another, under each of several strategies."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pytensor.tensor as pt

from crabbayes.harvest.future import Future
from crabbayes.harvest.ofl import overfishing_limit
from crabbayes.harvest.reference import ReferencePoints, f_at_spr
from crabbayes.harvest.state import StateRule
from crabbayes.stock.base import Array
from crabbayes.stock.outlook import Projection
from crabbayes.stock.strategy import Strategy
from crabbayes.tensors import Tensor, constant, falling_root, loop

# What a year gives. `status_at_ofl` is what that year's assessment would find, and `f` is directed.
RESULTS = ("mmb", "catch", "retained", "ofl", "f", "recruits", "status_at_ofl")
# A limit on the catch that leaves less than this share of the F closes the fishery.
LEAST_SHARE = 1e-8


@dataclass(frozen=True)
class Recruits:
    """Recruits by year and sex. With a `response`, they are multiplied by its value at the MMB of
    `lag` years before."""

    by_year: Tensor
    response: Callable[[Tensor], Tensor] | None = None
    lag: int = 1


@dataclass(frozen=True)
class _Work:
    """What a year has to solve for, besides the OFL."""

    rule: bool
    capped: bool
    state: bool


def _limits(strategy: Strategy, years: int) -> Array:
    """[year, 2]: the most that may be killed, and landed."""
    limits = np.full((years, 2), np.inf)
    if catches := strategy.catches:
        limits[:, int(strategy.retained)] = np.array(catches)[
            np.minimum(np.arange(years), len(catches) - 1)
        ]
    return limits


class Projector:
    """`assessed` has the harvest rule's conditions, which set `points`. They are never updated."""

    def __init__(self, assessed: Future, points: ReferencePoints, settings: Projection) -> None:
        self.assessed, self.assessed_points, self.settings = assessed, points, settings
        self.population, self.stock = assessed.population, assessed.stock
        self.future = Future(self.population, settings)
        self._at_spr: dict[float, tuple[Tensor, Tensor]] = {}
        if self.stock.harvest.tier == 3:
            self._at_spr[self.stock.harvest.spr_target] = points.fmsy, points.found

    def _directed(self, f: Tensor) -> Tensor:
        return (f * self.future.directed).sum()

    @cached_property
    def points(self) -> ReferencePoints:
        """The assessment's, with the projection's bycatch and its expected recruits."""
        points, years = self.assessed_points, self.settings.mean_recruitment_years
        return replace(
            points,
            fmsy=self.future.with_directed(self._directed(points.fmsy)),
            recruits=self.future.mean_recruits(years) if years else points.recruits,
        )

    @cached_property
    def state(self) -> StateRule:
        assert self.stock.state_strategy
        return StateRule(self.population, self.stock.state_strategy)

    def at_spr(self, target: float) -> tuple[Tensor, Tensor]:
        if target not in self._at_spr:
            self._at_spr[target] = f_at_spr(self.assessed, self.assessed_points.recruits, target)
        return self._at_spr[target]

    def _f(self, strategy: Strategy) -> Tensor:
        """By fleet, before any rule or limit."""
        future, level = self.future, constant(strategy.level)
        match strategy.basis:
            case "each":
                return pt.where(future.directed, level, future.mean_f)
            case "recent":
                level *= self._directed(future.mean_f)
            case "fmsy":
                level *= self._directed(self.points.fmsy)
            case "spr":
                level = self._directed(self.at_spr(strategy.level)[0])
        return future.with_directed(level)

    def _is_fmsy(self, strategy: Strategy) -> bool:
        harvest = self.stock.harvest
        at_target = harvest.tier == 3 and strategy.level == harvest.spr_target
        return strategy.basis == "fmsy" or (strategy.basis == "spr" and at_target)

    def _within(self, f: Tensor, limits: Tensor, numbers: Tensor, recruits: Tensor) -> Tensor:
        """`f`, with the directed fleets held back to what keeps the catch within `limits`."""
        future = self.future

        def scaled(share: Tensor) -> Tensor:
            return pt.where(future.directed, share * f, f)

        def slack(log_share: Tensor) -> Tensor:
            killed, landed = future.catch(future.year(scaled(pt.exp(log_share)), recruits), numbers)
            return pt.minimum(limits[0] - killed.sum(), limits[1] - landed.sum())

        log_share, _ = falling_root(slack, np.log(LEAST_SHARE) - 1, 0.01, halvings=14)
        share = pt.minimum(pt.exp(log_share), 1)
        return scaled(pt.where(share > np.float64(LEAST_SHARE), share, 0))

    def _years(
        self, work: _Work, recruits: Recruits, base: Tensor, switches: Tensor, limits: Tensor
    ) -> list[Tensor]:
        """One strategy. Its `switches` say which parts of the `work` it heeds."""
        future, points = self.future, self.points
        bycatch, rule, abc, state = (switches[number] > 0 for number in range(4))
        buffer = np.float64(self.stock.harvest.buffer)

        def one_year(arriving: Tensor, most: Tensor, numbers: Tensor, past: Tensor) -> list[Tensor]:
            if recruits.response:
                arriving *= recruits.response(past[0])
            limit = overfishing_limit(future, points, numbers)
            ofl, ruled = limit.killed.sum(), limit.fofl
            if work.rule:
                ruled = overfishing_limit(future, replace(points, fmsy=base), numbers).fofl
            f = pt.where(future.directed, pt.where(rule, ruled, base), bycatch * base)
            if work.capped:
                killed = pt.where(abc, (1 - buffer) * ofl, np.inf)
                landed = pt.where(state, self.state.tac(numbers), np.inf) if work.state else most[1]
                f = self._within(f, pt.minimum(most, pt.stack([killed, landed])), numbers, arriving)
            year = future.year(f, arriving)
            mmb, (killed, landed) = future.mmb(year, numbers), future.catch(year, numbers)
            later = pt.concatenate([past, mmb[None]])[1:]
            results = [mmb, killed.sum(), landed.sum(), ofl, self._directed(f), arriving.sum()]
            return [year.advance(numbers), later, pt.stack([*results, limit.status])]

        start = [self.population.numbers[-1], self.population.mmb[-recruits.lag :]]
        return loop(one_year, start, limits.type.shape[0], [recruits.by_year, limits])[-1:]

    def run(self, strategies: Sequence[Strategy], recruits: Recruits) -> dict[str, Tensor]:
        """Each of `RESULTS`, by strategy and year.

        Strategies that need the same roots share a loop, so that the graph stays small and none
        pays for a root that it does not use.
        """
        years = recruits.by_year.type.shape[0]
        groups: dict[_Work, list[int]] = {}
        state = any(one.state for one in strategies)
        for number, one in enumerate(strategies):
            own_rule = one.rule and not self._is_fmsy(one)
            work = _Work(own_rule, one.is_capped, one.is_capped and state)
            groups.setdefault(work, []).append(number)
        rows: dict[int, Tensor] = {}
        for work, numbers in groups.items():
            group = [strategies[number] for number in numbers]
            sequences = [
                pt.stack([self._f(one) for one in group]),
                constant([[one.bycatch, one.rule, one.abc, one.state] for one in group]),
                constant([_limits(one, years) for one in group]),
            ]
            (outcomes,) = loop(partial(self._years, work, recruits), [], len(group), sequences)
            rows |= {number: outcomes[row] for row, number in enumerate(numbers)}
        table = pt.stack([rows[number] for number in range(len(strategies))])
        return {name: table[:, :, column] for column, name in enumerate(RESULTS)}
