"""The posterior carried forward under harvest strategies."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import xarray as xr

from crabbayes.advice.pstar import check_advice, summary
from crabbayes.assessment import Assessment
from crabbayes.errors import InputError, check_count
from crabbayes.harvest.strategies import RESULTS, Projector
from crabbayes.outlook.assumptions import (
    StateSource,
    departures,
    own_strategies,
    parse_strategies,
    settled,
    usual_strategies,
    with_state_strategy,
)
from crabbayes.outlook.recruits import futures
from crabbayes.outlook.run import Run
from crabbayes.result import Result, readable, spreads
from crabbayes.stock.base import Array
from crabbayes.stock.outlook import Projection
from crabbayes.stock.strategy import MOST_F, Strategy
from crabbayes.table import figure
from crabbayes.tensors import Tensor

YEARS, MOST_YEARS = 10, 500
# Futures × strategies × years. Each takes about 200 bytes.
MOST_CELLS = 10_000_000
# Catches that are solved for agree with their targets more closely than this share.
TOLERANCE = 1e-4
_BIOMASS = ("mmb", "catch", "retained", "ofl")


@dataclass(frozen=True)
class Simulation:
    """`draws` is by draw, strategy and year, in the units asked for."""

    draws: xr.Dataset
    notes: list[str]

    def table(self) -> pd.DataFrame:
        d = {name: self.draws[name].values for name in (*_BIOMASS, "f", "status")}
        events = {
            "p_overfished": d["status"] < 0.5,
            "p_above_bmsy": d["status"] >= 1,
            "p_overfishing": d["catch"] > d["ofl"] * (1 + TOLERANCE),
        }
        index = pd.MultiIndex.from_product([self.draws.indexes[k] for k in ("strategy", "year")])
        chances = {name: event.mean(axis=0).ravel() for name, event in events.items()}
        return pd.DataFrame(spreads(d) | chances, index)


def _shortfalls(run: Run, strategy: Strategy, path: dict[str, Array]) -> list[str]:
    """Refuses a first catch that most draws cannot supply. `found` is by draw and year."""
    taken = path["retained" if strategy.retained else "catch"]
    years = np.arange(taken.shape[1])
    wanted = np.array(strategy.catches)[np.minimum(years, len(strategy.catches) - 1)]
    short = (taken < wanted * (1 - TOLERANCE)) & (path["f"] > MOST_F * (1 - TOLERANCE))
    first, notes = run.stock.last_year + 1, []
    if short[:, 0].mean() > 0.5:
        raise InputError(
            f"a catch of {figure(wanted[0])} {run.units} is more than the stock can give in "
            f"{first}: even an F of {MOST_F:g} takes only about {figure(np.median(taken[:, 0]))}"
        )
    if short.any():
        notes.append(
            f"{strategy.name}: in {short.any(axis=1).sum()} of {len(short)} futures, the earliest "
            f"in {first + short.any(axis=0).argmax()}, the stock cannot give the catch. They take "
            f"what an F of {MOST_F:g} does."
        )
    if (over := (taken > wanted * (1 + TOLERANCE)).any(axis=1)).any() and wanted.any():
        notes.append(
            f"{strategy.name}: in {over.sum()} of {len(taken)} futures, bycatch alone is more than "
            "the catch of some year, and the directed fishery closes."
        )
    return notes


def simulate(
    run: Run,
    strategies: Sequence[Strategy],
    years: int,
    settings: Projection,
    seed: int,
    catch_years: int | None = None,
) -> Simulation:
    """Catches are in the run's units. With `catch_years`, only so many years of them matter."""
    check_count("years", years, 1, MOST_YEARS)
    check_count("seed", seed, 0, 2**63 - 1)
    for one in strategies:
        if len(one.catches) > years:
            raise InputError(
                f"the strategy {one.name!r} has {len(one.catches)} catches for {years} years"
            )
    replicates = max(settings.replicates, 1)
    if (cells := len(run) * replicates * len(strategies) * years) > MOST_CELLS:
        raise InputError(
            f"draws × replicates × strategies × years is {cells:,}, and the limit is "
            f"{MOST_CELLS:,}; ask for fewer, as with --draws"
        )
    run = run.take(np.repeat(np.arange(len(run)), replicates))
    targets = sorted({one.level for one in strategies if one.basis == "spr"})
    run = run.with_directed_equilibrium() if targets else run
    future = futures(run, settings, years, seed)
    own = [
        replace(
            one,
            catches=tuple(catch / run.factor for catch in one.catches),
            bycatch=one.bycatch and settings.bycatch,
        )
        for one in strategies
    ]

    def quantities(assessment: Assessment, **inputs: Tensor) -> dict[str, Tensor]:
        projector = Projector(assessment.future, assessment.reference_points, settings)
        reached = [projector.at_spr(target)[1] for target in targets]
        extra = {"reached": pt.stack(reached)} if reached else {}
        return projector.run(own, future.recruits(**inputs)) | extra

    paths = run.evaluate("Projecting", quantities, future.inputs)
    for name in _BIOMASS:
        paths[name] = paths[name] * run.factor
    notes = [future.description, *departures(run, settings)]
    for number, one in enumerate(strategies):
        if one.catches:
            part = {name: paths[name][:, number, :catch_years] for name in RESULTS}
            notes += _shortfalls(run, one, part)
    for number, target in enumerate(targets):
        if missed := int((~paths["reached"][:, number]).sum()):
            notes.append(
                f"In {missed} of {len(run)} futures no F is F{100 * target:g}%. They are fished so "
                "hard that every crab selected is caught."
            )
    bmsy = run.factor * (np.full(len(run), settings.bmsy) if settings.bmsy else run.saved["bmsy"])
    paths["status"] = paths["mmb"] / bmsy[:, None, None]
    variables = {name: (("draw", "strategy", "year"), paths[name]) for name in (*RESULTS, "status")}
    draws = xr.Dataset(
        {**variables, "bmsy": ("draw", bmsy)},
        {
            "strategy": [one.name for one in strategies],
            "year": run.stock.last_year + 1 + np.arange(years),
            "past_year": run.stock.year_list,
        },
    )
    draws["past_mmb"] = ("draw", "past_year"), run.saved["mmb"] * run.factor
    return Simulation(draws, notes)


def prepared(run: Run, buffer: float | None, state_strategy: StateSource | None) -> Run:
    check_advice(None, buffer, None)
    run = with_state_strategy(run, state_strategy)
    return run if buffer is None else run.with_changes({"harvest": {"buffer": buffer}})


def abc_note(run: Run, strategies: Sequence[Strategy]) -> list[str]:
    note = f"The ABC is each future's own OFL, less {100 * run.stock.harvest.buffer:g}%."
    return [note] if any(one.abc for one in strategies) else []


def printed_years(years: Array) -> Array:
    """All of a short projection. Of a long one, the first ten and then about ten more."""
    count, step = np.arange(1, len(years) + 1), 5 * math.ceil(len(years) / 50)
    return years[(count <= 10) | (len(years) <= 20) | (count % step == 0) | (count == len(years))]


def horizon(run: Run, years: int | None, last_year: int | None) -> int | None:
    """The number of years that the caller asked for, in either way."""
    if last_year is None:
        return years
    if years is not None:
        raise InputError("give years or last_year, not both")
    first = run.stock.last_year + 1
    return check_count("last_year", last_year, first, first + MOST_YEARS - 1) - first + 1


def project(
    posterior: xr.DataTree,
    strategies: str | Sequence[str] | None = None,
    *,
    years: int | None = None,
    last_year: int | None = None,
    buffer: float | None = None,
    state_strategy: StateSource | None = None,
    draws: int | None = None,
    seed: int = 1,
    units: str | None = None,
    progress: bool = True,
    **settings: Any,
) -> Result:
    """MMB, catch, the OFL and the chance of being overfished, by strategy and year.

    >>> import crabbayes as cb
    >>> cb.project(cb.open("runs/smbkc"), ["none", "F40%+rule", "catch=100"])  # doctest: +SKIP

    A strategy is `none`, `unfished`, `ofl`, `abc`, `state`, `Fmsy`, `F35%`, `F=0.2`, `F=0.5x`,
    `catch=500,400` or `retained=500`, followed by any of `+rule`, `+abc` and `+state`. `settings`
    are keys of `[projection]`, such as `recruitment="ricker"` or `recruitment_years="2005-2017"`.
    """
    run = prepared(Run.of(posterior, draws, units, progress), buffer, state_strategy)
    stock, notes = run.stock, list[str]()
    chosen = settled(stock, settings)
    if strategies is None:
        strategies, notes = own_strategies(stock)
        strategies = strategies or usual_strategies(stock)
    years = horizon(run, years, last_year)
    if years is None and chosen.last_year is not None and chosen.last_year > stock.last_year:
        years = chosen.last_year - stock.last_year
    elif years is None and chosen.last_year is not None:
        notes.append(f"The model's last_year, {chosen.last_year}, leaves no years to project.")
    parsed = parse_strategies(stock, strategies)
    paths = simulate(run, parsed, YEARS if years is None else years, chosen, seed)
    table = paths.table()
    headings = {"mmb": "MMB", "catch": "Total catch", "ofl": "OFL"}
    shown = readable(table, headings | {"p_overfished": "P(overfished)"})
    shown.insert(2, "Retained", table["retained"])
    shown.insert(4, "F", table["f"].round(3))
    span = paths.draws["year"].values
    shown = shown[shown.index.isin(printed_years(span), level="year")]
    return run.outlook(
        "projection",
        f"projections for {span[0]}-{span[-1]}",
        table=table,
        shown=[shown.titled(f"Medians and 95% intervals, in {run.units}")],
        summary={
            "bmsy": summary(paths.draws["bmsy"].values),
            "futures": paths.draws.sizes["draw"],
            "seed": seed,
            "settings": chosen.model_dump(exclude_none=True),
        },
        draws=paths.draws,
        notes=[*paths.notes, *abc_note(run, parsed), *notes],
    )
