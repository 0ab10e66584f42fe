"""How long a stock takes to get back to B_MSY."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from crabbayes.advice.pstar import summary
from crabbayes.errors import InputError
from crabbayes.outlook.assumptions import StateSource, parse_strategies, settled, usual_strategies
from crabbayes.outlook.generation import generation_times
from crabbayes.outlook.project import abc_note, prepared, printed_years, simulate
from crabbayes.outlook.run import Run
from crabbayes.result import Result
from crabbayes.table import Table

# National Standard 1 allows this many years to any stock that can rebuild within them.
USUAL_T_MAX = 10


def t_max_of(t_min: int | None, generation: float | None) -> float | None:
    """Ten years if T_min allows it, and otherwise T_min plus one generation."""
    if t_min is not None and t_min <= USUAL_T_MAX:
        return USUAL_T_MAX
    return None if t_min is None or generation is None else t_min + generation


def _limits_note(t_min: int | None, generation: float | None) -> str:
    time = (
        "The generation time needs the years from MMB to its recruits: give --lag, or "
        "--generation-time."
        if generation is None
        else f"The mean generation time is {generation:.1f} years."
    )
    if t_min is None:
        return f"{time} Without a T_min there is no T_max."
    if t_min <= USUAL_T_MAX:
        return f"{time} T_max is {USUAL_T_MAX} years, since T_min is no more than that."
    summed = "" if generation is None else f"{t_min + generation:.1f} years, "
    return f"{time} T_max is {summed}T_min plus one generation. Twice T_min is {2 * t_min} years."


def rebuild(
    posterior: xr.DataTree,
    strategies: str | Sequence[str] | None = None,
    *,
    years: int = 50,
    probability: float = 0.5,
    generation_time: float | None = None,
    buffer: float | None = None,
    state_strategy: StateSource | None = None,
    draws: int | None = None,
    seed: int = 1,
    units: str | None = None,
    progress: bool = True,
    **settings: Any,
) -> Result:
    """The chance of being at or above B_MSY by year, and when it first reaches `probability`.

    >>> import crabbayes as cb
    >>> cb.rebuild(cb.open("runs/smbkc"), recruitment_years="1996-2017")  # doctest: +SKIP

    Strategies and `settings` are those of `project`. `unfished` is always among the strategies:
    the years that it needs for a chance of one half are T_min, with the OFL year as the first.
    The `generation_time` that T_max may need follows from the stock's `lag`, unless it is given.
    """
    if not 0 < probability < 1:
        raise InputError(f"the probability must be between 0 and 1, not {probability:g}")
    if generation_time is not None and not 0 < generation_time < math.inf:
        raise InputError(f"the generation time must be above 0, not {generation_time:g}")
    if settings.get("last_year") is not None:
        raise InputError("rebuilding takes years, not last_year")
    run = prepared(Run.of(posterior, draws, units, progress), buffer, state_strategy)
    if settings.get("lag") is not None and generation_time is None:
        # It sets the generation time, whatever the form of recruitment.
        run = run.with_changes({"projection": {"lag": settings.pop("lag")}})
    stock = run.stock
    if strategies is None:
        strategies = usual_strategies(stock)
    texts = [strategies] if isinstance(strategies, str) else strategies
    parsed = parse_strategies(stock, ["unfished", *texts])
    paths = simulate(run, parsed, years, settled(stock, settings), seed)
    table, span = paths.table(), paths.draws["year"].values
    chances = (paths.draws["status"] >= 1).mean("draw").to_pandas().T
    catches = paths.draws["catch"].mean(["draw", "year"]).to_pandas()

    def needed(name: str, level: float) -> int | None:
        reached = np.flatnonzero(chances[name] >= level)
        return int(reached[0]) + 1 if len(reached) else None

    times = {name: needed(name, probability) for name in chances}
    t_min = needed("unfished", 0.5)
    if generation_time is None and stock.projection.lag:
        times_by_draw = generation_times(run.thinned(200), stock.projection.lag)
        generation_time = float(np.median(times_by_draw))
    t_max = t_max_of(t_min, generation_time)
    at_t_max = chances.iloc[int(t_max) - 1] if t_max and int(t_max) <= years else None
    rebuilt = {
        name: {
            "year": time and stock.last_year + time,
            "years": time,
            "mean_catch": catches[name],
            "p_at_t_max": None if at_t_max is None else at_t_max[name],
        }
        for name, time in times.items()
    }
    slipping = [
        f"{name}: the chance falls back below {probability:g}, so its year is not a firm one."
        for name, time in times.items()
        if time and chances[name].iloc[time:].min() < probability
    ]
    overview = pd.DataFrame(
        {
            f"Year of {100 * probability:g}%": [
                one["year"] or f"after {span[-1]}" for one in rebuilt.values()
            ],
            "Years": [time or f"over {years}" for time in times.values()],
            f"Mean catch ({run.units})": catches,
        }
    )
    if at_t_max is not None:
        overview[f"P(MMB ≥ B_MSY) in {at_t_max.name}, at T_max"] = at_t_max.map("{:.3f}".format)
    return run.outlook(
        "rebuilding",
        "rebuilding to B_MSY",
        table=table,
        shown=[
            Table(overview).titled("The first year at or above B_MSY"),
            Table(chances.loc[printed_years(span)].map("{:.3f}".format)).titled("P(MMB ≥ B_MSY)"),
        ],
        summary={
            "t_min": t_min,
            "t_max": t_max,
            "generation_time": generation_time,
            "probability": probability,
            "rebuilt": rebuilt,
            "bmsy": summary(paths.draws["bmsy"].values),
            "futures": paths.draws.sizes["draw"],
            "seed": seed,
        },
        draws=paths.draws,
        notes=[
            *paths.notes,
            *abc_note(run, parsed),
            f"T_min, with no fishing of any kind, is {t_min or f'over {years}'} "
            f"{'year' if t_min == 1 else 'years'}, counting {span[0]} as the first.",
            _limits_note(t_min, generation_time),
            *slipping,
        ],
    )
