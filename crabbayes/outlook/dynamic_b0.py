"""The stock as it would have been without fishing."""

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import xarray as xr

from crabbayes.advice.pstar import summary
from crabbayes.assessment import Assessment
from crabbayes.harvest.future import Future
from crabbayes.outlook.run import Run
from crabbayes.population.dynamics import Population
from crabbayes.result import Result, readable, spreads
from crabbayes.tensors import Tensor


def _unfished(assessment: Assessment) -> dict[str, Tensor]:
    population = Population(assessment.values, fished=False)
    future, harvest = Future(population, assessment.stock.harvest), assessment.stock.harvest
    year = future.year(0 * future.mean_f, future.mean_recruits(harvest.reference_years))
    coming = future.mmb(year, population.numbers[-1])
    return {"b0": pt.concatenate([population.mmb, coming[None]])}


def dynamic_b0(
    posterior: xr.DataTree,
    *,
    draws: int | None = None,
    units: str | None = None,
    progress: bool = True,
) -> Result:
    """Each draw's MMB with the same recruitment and natural mortality, and no fleet fishing.

    >>> import crabbayes as cb
    >>> cb.dynamic_b0(cb.open("runs/smbkc")).summary["ratio"]  # doctest: +SKIP
    """
    run = Run.of(posterior, draws, units, progress)
    stock, years = run.stock, np.append(run.stock.year_list, run.stock.last_year + 1)
    mmb = np.column_stack([run.saved["mmb"], run.saved["mmb_projected"]]) * run.factor
    b0 = run.evaluate("Removing the fishing", _unfished)["b0"] * run.factor
    series = {"mmb": mmb, "b0": b0, "ratio": mmb / b0}
    table = pd.DataFrame(spreads(series), pd.Index(years, name="year"))
    shown = readable(table, {"mmb": "MMB", "b0": "Dynamic B0", "ratio": "MMB / B0"})
    notes = [
        "Recruitment is kept as it was estimated: it does not respond to the larger stock.",
        f"The MMB of {years[-1]} is projected, with the OFL taken.",
    ]
    if stock.initial.form in ("free", "scaled"):
        notes.append(f"Any fishing before {stock.first_year} stays in the first year's numbers.")
    return run.outlook(
        "dynamic-b0",
        "dynamic B0",
        table=table,
        shown=[shown.titled(f"Medians and 95% intervals, in {run.units}")],
        summary={"year": int(years[-1]), **{k: summary(v[:, -1]) for k, v in series.items()}},
        draws=xr.Dataset(
            {name: (("draw", "year"), values) for name, values in series.items()},
            {"year": years},
        ),
        notes=notes,
    )
