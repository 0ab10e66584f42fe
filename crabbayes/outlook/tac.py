"""The state's total allowable catch (TAC), and how it stands against the federal limits."""

import numpy as np
import pandas as pd
import xarray as xr

from crabbayes.advice.pstar import check_advice, pstar_abc, summary
from crabbayes.assessment import Assessment
from crabbayes.errors import InputError
from crabbayes.harvest.strategies import Projector, Recruits
from crabbayes.outlook.assumptions import NO_STATE_STRATEGY, StateSource, with_state_strategy
from crabbayes.outlook.run import Run
from crabbayes.result import Result, readable, spreads
from crabbayes.stock.outlook import Projection
from crabbayes.stock.strategy import parse_strategy
from crabbayes.table import Table
from crabbayes.tensors import Tensor

_LABELS = {
    "mature_males": "Mature males",
    "legal_males": "Legal males",
    "legal_biomass": "Legal biomass",
    "mature_females": "Mature females",
    "effective_spawning_biomass": "Effective spawning biomass",
    "level": "Indicator",
    "rate": "Harvest rate",
    "tac": "TAC",
    "catch": "Total catch if the TAC is landed",
}
_BIOMASS = ("legal_biomass", "effective_spawning_biomass", "tac", "catch")


def _quantities(assessment: Assessment) -> dict[str, Tensor]:
    stock, points = assessment.stock, assessment.reference_points
    conditions = stock.harvest.model_dump(include=set(Projection.model_fields))
    settings = Projection(**{key: value for key, value in conditions.items() if value})
    projector = Projector(assessment.future, points, settings)
    year = projector.run([parse_strategy("state")], Recruits(points.recruits[None]))
    return projector.state.history() | {"catch": year["catch"][0, 0]}


def tac(
    posterior: xr.DataTree,
    *,
    state_strategy: StateSource | None = None,
    pstar: float | None = None,
    buffer: float | None = None,
    sigma_b: float | None = None,
    draws: int | None = None,
    units: str | None = None,
    progress: bool = True,
) -> Result:
    """The TAC of the OFL year under the state's strategy, and the chance that it exceeds the ABC.

    >>> import crabbayes as cb
    >>> cb.tac(cb.open("runs/smbkc")).summary["p_tac_above_abc"]  # doctest: +SKIP

    The TAC limits landings and the ABC all deaths, so both the TAC and the total catch that goes
    with it are compared. `table` has what the rule would give in every year of the model.
    """
    check_advice(pstar, buffer, sigma_b)
    run = with_state_strategy(Run.of(posterior, None, units, progress), state_strategy)
    stock, harvest, rule = run.stock, run.stock.harvest, run.stock.state_strategy
    if rule is None:
        raise InputError(NO_STATE_STRATEGY)
    pstar = harvest.pstar if pstar is None else pstar
    buffer = harvest.buffer if buffer is None else buffer
    sigma_b = harvest.sigma_b if sigma_b is None else sigma_b
    ofl = run.saved["ofl"] * run.factor
    abc = {"pstar": pstar_abc(ofl, pstar, sigma_b), "buffer": (1 - buffer) * float(np.median(ofl))}

    run = run.thinned(draws)
    outcome = run.evaluate("Applying the state strategy", _quantities)
    outcome = {name: one * run.factor if name in _BIOMASS else one for name, one in outcome.items()}
    yearly = {name: outcome[name] for name in _LABELS if name in outcome and name != "catch"}
    years = pd.Index(np.arange(stock.first_year, stock.last_year + 2), name="year")
    chances = {"p_closed": outcome["tac"] == 0, "p_capped": outcome["capped"]}
    table = pd.DataFrame(spreads(yearly) | {k: v.mean(axis=0) for k, v in chances.items()}, years)

    now = {name: values[:, -1] for name, values in yearly.items()} | {"catch": outcome["catch"]}
    risks = {
        f"p_{name}_above_abc": {kind: float(np.mean(now[name] > one)) for kind, one in abc.items()}
        for name in ("tac", "catch")
    }
    others = {name: float(event[:, -1].mean()) for name, event in chances.items()}
    others["p_overfishing"] = float(np.mean(now["catch"] > run.saved["ofl"] * run.factor * 1.0001))

    unit = dict.fromkeys(now, stock.units.numbers) | dict.fromkeys(_BIOMASS, run.units)
    unit |= {"rate": f"of {_LABELS[rule.rate_of].lower()}", "level": "of its mean"}
    rows = [name for name in now if name != "level" or rule.reference_years]
    estimates = Table([summary(now[name]) for name in rows], [_LABELS[name] for name in rows])
    estimates = estimates[["median", "lower", "upper"]].assign(unit=[unit[name] for name in rows])
    limits = readable(
        pd.DataFrame({"abc": abc, **risks}).set_axis(
            [f"P* = {pstar:g}", f"{100 * buffer:g}% buffer"]
        ),
        {
            "abc": f"ABC ({run.units})",
            "p_tac_above_abc": "P(TAC > ABC)",
            "p_catch_above_abc": "P(total catch > ABC)",
        },
    )
    seen = f" Abundance is as the index {rule.seen_by} sees it." if rule.seen_by else ""
    return run.outlook(
        "tac",
        f"the state's TAC for {years[-1]}",
        table=table,
        shown=[estimates.titled("Medians and 95% intervals"), limits.titled("Against the ABC")],
        summary={
            "year": int(years[-1]),
            **{name: summary(values) for name, values in now.items()},
            "abc": abc,
            **risks,
            **others,
        },
        draws=xr.Dataset(
            {name: (("draw", "year"), values) for name, values in yearly.items()},
            {"year": years},
        ).assign(catch=("draw", outcome["catch"])),
        notes=[
            f"The strategy: {rule.source or 'as in [state_strategy]'}.{seen}",
            f"The chance that it closes the fishery is {others['p_closed']:.3f}, that the cap on "
            f"legal males sets the TAC {others['p_capped']:.3f}, and that the total catch is above "
            f"the OFL {others['p_overfishing']:.3f}.",
        ],
    )
