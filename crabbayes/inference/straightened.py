"""The sampler's coordinates, in which F moves together with selectivity.

Catch is known to a few percent, so F times the selected biomass is all but fixed. As selectivity
changes, log F must follow a thin, curved ridge, which no linear metric fits. Here log F is
measured from the log of the biomass that the curves would select from a typical population. That
shift depends on other coordinates alone, so its Jacobian is 1 and the posterior is unchanged.
"""

import numpy as np
import pytensor.tensor as pt

from crabbayes.inference.density import Density
from crabbayes.inference.draws import in_batches
from crabbayes.inference.energy import Energy
from crabbayes.inference.lowering import Lowered
from crabbayes.inference.metric import Metric, Skew
from crabbayes.observation.available import caught_share
from crabbayes.parameters.values import Values
from crabbayes.population.dynamics import weights
from crabbayes.population.selectivity import Curves
from crabbayes.stock.base import Array
from crabbayes.stock.observations import CatchRow
from crabbayes.tensors import Tensor, constant, in_order, split, take

BAND = 32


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


def _shifts(density: Density, inputs: list[Tensor], typical: Tensor) -> dict[str, Tensor]:
    """What is added to the coordinates of each F parameter. Each fleet's surest catch sets it."""
    stock = density.stock
    free = {block.name: rv for block, rv in zip(density.blocks, inputs, strict=True)}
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
    used = {rv for v in in_order(list(shifts.values()), inputs) if v.owner for rv in v.owner.inputs}
    return {} if any(rv in used for name, rv in free.items() if name.startswith("f.")) else shifts


class Straightened:
    """A density in the coordinates y = z + shift. `energy` is in the metric's w."""

    def __init__(self, density: Density) -> None:
        self.density, size = density, density.start.size
        # Numbers by sex and class.
        self.typical = np.ones((len(density.stock.sex), density.stock.classes))
        y, typical = density.vector(), pt.tensor(shape=self.typical.shape)
        inputs = [variable.type() for variable in density.inputs]
        shifts = _shifts(density, inputs, typical)
        shift = pt.concatenate(
            [shifts.get(block.name, constant(np.zeros(block.size))) for block in density.blocks]
        )
        at_y = dict(zip(inputs, density.values(density.coordinates.forward(y)[0]), strict=True))
        self._shift = Lowered([y, typical], [shift], at_y)

        # A triangular matrix is taken in bands of rows, each as wide as its last row.
        self._bands = [(top, min(top + BAND, size)) for top in range(0, size, BAND)]
        lengths = [*[size] * 4, self.typical.size, *((b - a) * b for a, b in self._bands)]
        w, given = density.vector(), pt.tensor(shape=(sum(lengths),))
        centre, skew, knot, width, numbers, *axes = split(given, lengths)
        moves = [
            band.reshape((b - a, b)) @ w[:b] for band, (a, b) in zip(axes, self._bands, strict=True)
        ]
        bent = Skew(skew, knot, width)
        energy, aliases = density.graph(y - shift)
        aliases |= at_y | {
            y: bent.backward(centre + pt.concatenate(moves)),
            typical: numbers.reshape(self.typical.shape),
        }
        self.energy = Energy(Lowered([w, given], [energy + pt.log(bent.slope(y)).sum()], aliases))

    def given(self, metric: Metric) -> Array:
        """What `energy` needs besides w."""
        if np.triu(metric.axes, 1).any():
            raise ValueError("the metric is not triangular")
        axes = [metric.axes[a:b, :b] for a, b in self._bands]
        parts = [metric.centre, *metric.skew, self.typical, *axes]
        return np.concatenate([part.ravel() for part in parts])

    def shift(self, points: Array) -> Array:
        """The same at z as at y, for each point on the last axis."""
        rows = points.reshape(-1, points.shape[-1])
        typical = np.broadcast_to(self.typical, (len(rows), *self.typical.shape))
        return in_batches(self._shift, [rows, typical])[0].reshape(points.shape)
