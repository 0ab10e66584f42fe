"""What each of a range of catches risks."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from crabbayes.advice.pstar import check_advice, p_overfishing, pstar_abc, summary
from crabbayes.errors import InputError
from crabbayes.outlook.assumptions import settled
from crabbayes.outlook.project import simulate
from crabbayes.outlook.run import Run
from crabbayes.result import Result, readable, spreads
from crabbayes.stock.harvest import Conditions
from crabbayes.stock.strategy import MOST_F, Strategy

PSTARS = (0.05, 0.1, 0.2, 0.3, 0.4)
# The table is about the assessment's own OFL, so it assumes what that does.
_AS_ASSESSED = (*Conditions.model_fields, "mean_recruitment_years", "bycatch", "bmsy", "last_year")


def _numbers(given: float | Sequence[float] | None) -> list[float]:
    try:
        return [] if given is None else np.asarray(given, float).ravel().tolist()
    except (TypeError, ValueError):
        raise InputError(f"expected numbers, not {given!r}") from None


def decision_table(
    posterior: xr.DataTree,
    *,
    catches: float | Sequence[float] | None = None,
    pstars: float | Sequence[float] | None = None,
    sigma_b: float | None = None,
    draws: int | None = None,
    seed: int = 1,
    units: str | None = None,
    progress: bool = True,
    **settings: Any,
) -> Result:
    """For each total catch, or the ABC of each P*: the chance of overfishing, and the status after.

    >>> import crabbayes as cb
    >>> cb.decision_table(cb.open("runs/smbkc"), catches=[20, 40, 60])  # doctest: +SKIP

    `status` is that of the OFL year with the catch taken. `next_status` and `next_ofl` are what
    the control rule gives a year later. `settings` choose recruitment, as in `project`.
    """
    totals, levels = _numbers(catches), _numbers(pstars)
    for level in levels:
        check_advice(level, None, None)
    check_advice(None, None, sigma_b)
    for catch in totals:
        if not 0 <= catch < math.inf:
            raise InputError(f"a catch must be a number that is not negative, not {catch:g}")
    if fixed := [key for key in _AS_ASSESSED if settings.get(key) is not None]:
        raise InputError(f"a decision table assumes what the OFL does, and takes no {fixed[0]}")
    run = Run.of(posterior, None, units, progress)
    harvest, ofl = run.stock.harvest, run.saved["ofl"] * run.factor
    sigma_b = harvest.sigma_b if sigma_b is None else sigma_b
    choices = {f"catch {catch:.12g}": catch for catch in totals}
    if not totals and not levels:
        levels = [*PSTARS, harvest.pstar]
        choices["closed"] = 0.0
        choices[f"{100 * harvest.buffer:g}% buffer"] = (1 - harvest.buffer) * float(np.median(ofl))
    choices |= {f"P* {level:g}": pstar_abc(ofl, level, sigma_b) for level in levels}
    choices = dict(sorted(choices.items(), key=lambda item: item[1]))

    run = run.thinned(draws).with_changes({"projection": dict.fromkeys(_AS_ASSESSED)})
    strategies = [Strategy(name, level=MOST_F, catches=(one,)) for name, one in choices.items()]
    paths = simulate(run, strategies, 2, settled(run.stock, settings), seed, catch_years=1)
    now, later = (paths.draws.isel(year=year, drop=True) for year in (0, 1))
    outcomes = now[["catch", "retained", "f", "mmb", "status"]].rename(catch="taken")
    outcomes = outcomes.assign(next_status=later["status_at_ofl"], next_ofl=later["ofl"])
    values = {str(name): array.values for name, array in outcomes.items() if name != "taken"}
    table = pd.DataFrame(
        {
            "catch": list(choices.values()),
            "p_overfishing": [p_overfishing(ofl, catch, sigma_b) for catch in choices.values()],
            **spreads(values),
            "p_overfished": (values["status"] < 0.5).mean(axis=0),
            "p_next_overfished": (values["next_status"] < 0.5).mean(axis=0),
        },
        pd.Index(choices, name="choice"),
    )
    year = run.stock.last_year + 1
    shown = readable(
        table,
        {
            "catch": "Total catch",
            "p_overfishing": "P(overfishing)",
            "status": f"Status {year}",
            "p_overfished": f"P(overfished) {year}",
            "next_status": f"Status {year + 1}",
            "p_next_overfished": f"P(overfished) {year + 1}",
        },
    )
    widened = [f"The chance of overfishing includes a σ_b of {sigma_b:g}."] if sigma_b else []
    return run.outlook(
        "decision",
        f"decision table for {year}",
        table=table,
        shown=[shown.titled(f"Catch in {run.units}; MMB / B_MSY, with 95% intervals")],
        summary={"year": year, "ofl": summary(ofl), "sigma_b": sigma_b, "seed": seed},
        draws=outcomes.rename(strategy="choice").assign(ofl=("posterior_draw", ofl)),
        notes=[*paths.notes, f"The status in {year + 1} is with that year's OFL taken.", *widened],
    )
