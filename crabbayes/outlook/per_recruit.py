"""Yield and spawning biomass per recruit, in equilibrium, against F."""

import numpy as np
import pandas as pd
import xarray as xr

from crabbayes.advice.pstar import summary
from crabbayes.assessment import Assessment
from crabbayes.errors import InputError, check_count
from crabbayes.harvest.reference import F_CEILING, unfished_mmb
from crabbayes.outlook.run import Run
from crabbayes.result import Result, readable, spreads
from crabbayes.stock.strategy import MOST_F
from crabbayes.tensors import Tensor, constant, loop


def per_recruit(
    posterior: xr.DataTree,
    *,
    most_f: float | None = None,
    steps: int = 30,
    draws: int | None = None,
    units: str | None = None,
    progress: bool = True,
) -> Result:
    """Equilibrium catch and MMB for one recruit, at directed F from 0 to `most_f`.

    >>> import crabbayes as cb
    >>> cb.plot.per_recruit(cb.per_recruit(cb.open("runs/smbkc")))  # doctest: +SKIP

    The conditions are those of the harvest rule, with the other fleets at their mean F. `spr` is
    MMB as a share of that with no fishing at all. `most_f` is about three times F_MSY by default.
    """
    check_count("steps", steps, 1, 1000)
    if most_f is not None and not 0 < most_f <= F_CEILING:
        raise InputError(f"the largest F must be above 0 and at most 10,000, not {most_f:g}")
    run = Run.of(posterior, draws, units, progress).with_directed_equilibrium()
    stock = run.stock
    fmsy = run.saved["fmsy"][:, np.isin(list(stock.fleets), stock.harvest.directed)].sum(axis=1)
    most_f = most_f or 3 * float(f"{min(np.median(fmsy), MOST_F / 2.5):.1g}")
    levels = np.linspace(0, most_f, steps + 1).round(12)

    def quantities(assessment: Assessment) -> dict[str, Tensor]:
        future = assessment.future
        recruits = future.mean_recruits(stock.harvest.reference_years)
        recruit = recruits / recruits.sum()

        def at(f: Tensor) -> list[Tensor]:
            year, numbers = future.equilibrium(future.with_directed(f), recruit)
            return [future.mmb(year, numbers), *(one.sum() for one in future.catch(year, numbers))]

        mmb, killed, landed = loop(at, [], len(levels), [constant(levels)])
        spr = mmb / unfished_mmb(future, recruit)
        return {"retained": landed, "catch": killed, "mmb": mmb, "spr": spr}

    curves = run.evaluate("Finding equilibria", quantities)
    curves = {name: one if name == "spr" else one * run.factor for name, one in curves.items()}
    table = pd.DataFrame(spreads(curves), pd.Index(levels, name="f"))
    shown = readable(
        table, {"retained": "Retained yield", "mmb": "MMB", "spr": "Share of unfished"}
    )
    sexes = ", of either sex," if len(stock.sex) > 1 else ""
    return run.outlook(
        "per-recruit",
        "yield and spawning biomass per recruit",
        table=table,
        shown=[shown.titled(f"Medians and 95% intervals, in {run.units} per recruit")],
        summary={"fmsy": summary(fmsy)},
        draws=xr.Dataset(
            {name: (("draw", "f"), values) for name, values in curves.items()}, {"f": levels}
        ).assign(fmsy=("draw", fmsy)),
        notes=[
            f"A recruit{sexes} is one of the model's units of numbers ({stock.units.numbers}). F "
            "is that of the directed fleets; the others keep their mean."
        ],
    )
