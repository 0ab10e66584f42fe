"""The sampler's coordinates, in which F moves together with selectivity.

Catch is known to a few percent, so F times the selected biomass is all but fixed. As selectivity
changes, log F must follow a thin, curved ridge, which no linear metric fits. Here log F is
measured from the log of the biomass that the curves would select from a typical population. That
shift depends on other coordinates alone, so its Jacobian is 1 and the posterior is unchanged.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytensor.tensor as pt

from crabbayes.inference.compiling import compiled
from crabbayes.inference.density import Density, Numbers
from crabbayes.inference.lowering import Lowered
from crabbayes.observation.available import caught_share
from crabbayes.parameters.values import Values
from crabbayes.population.dynamics import weights
from crabbayes.population.selectivity import Curves
from crabbayes.stock.base import Array
from crabbayes.stock.observations import CatchRow
from crabbayes.tensors import Tensor, in_order, take


class Setting(NamedTuple):
    numbers: Numbers
    constants: Any
    # Numbers by sex and class.
    typical: Any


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


def _shifts(density: Density, typical: Tensor) -> dict[str, Tensor]:
    """What is added to the coordinates of each F parameter. Each fleet's surest catch sets it."""
    stock = density.stock
    free = {block.name: rv for block, rv in zip(density.blocks, density.inputs, strict=True)}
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
    sizes = {block.name: block.size for block in density.blocks}
    shifts = {name: one for name, one in shifts.items() if sizes.get(name) == one.type.shape[0]}
    # A curve that mirrors an F parameter would make the map circular.
    used = {
        rv
        for v in in_order(list(shifts.values()), density.inputs)
        if v.owner
        for rv in v.owner.inputs
    }
    return {} if any(rv in used for name, rv in free.items() if name.startswith("f.")) else shifts


class Straightened:
    """A density in the coordinates y = z + shift."""

    def __init__(self, density: Density) -> None:
        self.density, stock = density, density.stock
        typical = pt.tensor(shape=(len(stock.sex), stock.classes))
        self._shifts = _shifts(density, typical)
        self._lowered = Lowered([typical, *density.inputs], list(self._shifts.values()))
        self.key = (
            density.key,
            self._lowered.key,
            tuple(b.name in self._shifts for b in density.blocks),
        )
        self.use(np.ones(typical.type.shape))

    def use(self, typical: Array) -> None:
        self.setting = jax.device_put(
            Setting(self.density.numbers, self._lowered.constants, typical)
        )

    def _shift(self, point: Any, setting: Setting) -> Any:
        values = self.density.values(point, setting.numbers)
        found = self._lowered(setting.constants, setting.typical, *values)
        by_name = dict(zip(self._shifts, found, strict=True))
        return jnp.concatenate(
            [by_name.get(b.name, jnp.zeros(b.size)) for b in self.density.blocks]
        )

    def energy(self, y: Any, setting: Setting) -> Any:
        return self.density.energy(y - self._shift(y, setting), setting.numbers)

    def shift(self, points: Array) -> Array:
        """The same at z as at y, for each point on the last axis."""
        function = compiled(("shift", self.key), self._shift)
        rows = points.reshape(-1, points.shape[-1])
        return np.array([function(row, self.setting) for row in rows]).reshape(points.shape)
