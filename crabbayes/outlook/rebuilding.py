"""How long a stock takes to get back to B_MSY."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from crabbayes.advice.pstar import summary
from crabbayes.errors import InputError
from crabbayes.outlook.assumptions import StateSource, parse_strategies, settled, usual_strategies
from crabbayes.outlook.project import abc_note, prepared, printed_years, simulate
from crabbayes.outlook.run import Run
from crabbayes.result import Result
from crabbayes.table import Table


def rebuild(
    posterior: xr.DataTree,
    strategies: str | Sequence[str] | None = None,
    *,
    years: int = 50,
    probability: float = 0.5,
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
    """
    if not 0 < probability < 1:
        raise InputError(f"the probability must be between 0 and 1, not {probability:g}")
    if settings.get("last_year") is not None:
        raise InputError("rebuilding takes years, not last_year")
    run = prepared(Run.of(posterior, draws, units, progress), buffer, state_strategy)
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
    rebuilt = {
        name: {"year": time and stock.last_year + time, "years": time, "mean_catch": catches[name]}
        for name, time in times.items()
    }
    t_min = needed("unfished", 0.5)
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
            *slipping,
        ],
    )
