"""Coordinates in which F moves together with selectivity.

Catch is known to a few percent, so F times the selected biomass is all but fixed. As selectivity
changes, log F must follow a thin, curved ridge, which no linear metric fits. Here log F is
measured from the log of the biomass that the curves would select from a typical population.
"""

import numpy as np
import pytensor.tensor as pt

from crabbayes.compiler.walk import in_order
from crabbayes.inference.density import Block
from crabbayes.observation.available import caught_share
from crabbayes.parameters.values import Values
from crabbayes.population.dynamics import weights
from crabbayes.population.selectivity import Curves
from crabbayes.stock import Stock
from crabbayes.stock.observations import CatchRow
from crabbayes.tensors import Tensor, take


def _log_selected(curves: Curves, typical: Tensor, row: CatchRow, years: list[int]) -> Tensor:
    """By year, in the terms of one row of catch."""
    stock, total = curves.stock, 1e-12 * typical.sum()
    for sex in stock.sexes_of(row.sex):
        number = list(stock.sex).index(sex)
        worth = weights(stock)[-1, number, 0]
        worth = worth / worth.max() if row.units == "biomass" and worth.any() else 1.0
        curve = caught_share(curves, row.fleet, sex, row.type)
        by_period = (pt.abs(curve.values) * worth * typical[number]).sum(axis=1)
        total = total + take(by_period, curve.period[np.array(years) - stock.first_year])
    return pt.log(total)


def f_shifts(
    stock: Stock, blocks: list[Block], inputs: list[Tensor], typical: Tensor
) -> dict[str, Tensor]:
    """What is added to the coordinates of each F parameter. Each fleet's surest catch sets it."""
    free = {block.name: rv for block, rv in zip(blocks, inputs, strict=True)}
    curves = Curves(Values(stock, free))
    rows = [row for one in stock.catch.values() if one.weight for row in one.rows if row.catch]
    shifts: dict[str, Tensor] = {}
    for fleet, events in stock.fishing.items():
        own = sorted((row for row in rows if row.fleet == fleet), key=lambda row: row.cv)
        male, female = (
            next((r for r in own if (r.sex == "female") == f), None) for f in (False, True)
        )
        years = [year for year, _ in events]
        if male:
            shift = _log_selected(curves, typical, male, years)
            shifts |= {f"f.{fleet}.deviations": shift, f"f.{fleet}.log_mean": shift.mean()[None]}
        if male and female:
            ratio = _log_selected(curves, typical, female, years) - shift
            shifts[f"f.{fleet}.log_female_ratio"] = ratio.mean()[None]
    sizes = {block.name: block.size for block in blocks}
    shifts = {name: one for name, one in shifts.items() if sizes.get(name) == one.type.shape[0]}
    # A curve that mirrors an F parameter would make the map circular.
    used = {rv for v in in_order(list(shifts.values()), inputs) if v.owner for rv in v.owner.inputs}
    return {} if any(rv in used for name, rv in free.items() if name.startswith("f.")) else shifts
