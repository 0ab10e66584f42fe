"""The sampler's coordinates: the density's own, with its `shifts` added, under the metric.

A shift depends on other coordinates alone, so its Jacobian is 1 and the posterior is unchanged.
"""

import numpy as np
import pytensor.tensor as pt

from crabbayes.compiler.batches import in_batches
from crabbayes.compiler.lowering import Lowered
from crabbayes.inference.density import Density
from crabbayes.inference.metric import Metric, Skew
from crabbayes.stock.base import Array
from crabbayes.tensors import constant, split

BAND = 32


class Straightened:
    """A density in the coordinates y = z + shift. `energy` is in the metric's w."""

    def __init__(self, density: Density) -> None:
        self.density, self.dense = density, density.dense
        size, others = self.dense, density.start.size - self.dense
        self.typical = np.ones(density.typical[1])
        y, typical = density.vector(), pt.tensor(shape=self.typical.shape)
        inputs = [variable.type() for variable in density.inputs]
        shifts = density.shifts(inputs, typical)
        shift = pt.concatenate(
            [shifts.get(block.name, constant(np.zeros(block.size))) for block in density.blocks]
        )
        at_y = dict(zip(inputs, density.values(density.coordinates.forward(y)[0]), strict=True))
        self._shift = Lowered([y, typical], [shift], at_y)

        # A triangular matrix is taken in bands of rows, each as wide as its last row.
        self._bands = [(top, min(top + BAND, size)) for top in range(0, size, BAND)]
        lengths = [*[size] * 4, self.typical.size, *((b - a) * b for a, b in self._bands)]
        lengths += [others] * 2 if others else []
        w, given = density.vector(), pt.tensor(shape=(sum(lengths),))
        centre, skew, knot, width, numbers, *axes = split(given, lengths)
        rest = [axes.pop(-2) + axes.pop() * w[size:]] if others else []
        moves = [
            band.reshape((b - a, b)) @ w[:b] for band, (a, b) in zip(axes, self._bands, strict=True)
        ]
        bent = Skew(skew, knot, width)
        energy, aliases = density.graph(y - shift)
        first = bent.backward(centre + pt.concatenate(moves))
        aliases |= at_y | {
            y: pt.concatenate([first, *rest]) if others else first,
            typical: numbers.reshape(self.typical.shape),
        }
        energy += pt.log(bent.slope(first if others else y)).sum()
        self.energy = density.compiled(Lowered([w, given], [energy], aliases))

    def given(self, metric: Metric) -> Array:
        """What `energy` needs besides w."""
        if np.triu(metric.axes, 1).any():
            raise ValueError("the metric is not triangular")
        axes = [metric.axes[a:b, :b] for a, b in self._bands]
        parts = [metric.centre, *metric.skew, self.typical, *axes, *metric.rest]
        return np.concatenate([part.ravel() for part in parts])

    def metric_at(self, point: Array, axes: Array) -> Metric:
        """From a point in z, and the axes of its dense coordinates."""
        step, shift = 1e-6, self.shift(point)
        moves = np.pad(axes.T, [(0, 0), (0, point.size - self.dense)])
        slopes = (self.shift(point + step * moves) - shift).T / step
        return Metric.about(point + shift, axes + slopes[: self.dense])

    def shift(self, points: Array) -> Array:
        """The same at z as at y, for each point on the last axis."""
        rows = points.reshape(-1, points.shape[-1])
        typical = np.broadcast_to(self.typical, (len(rows), *self.typical.shape))
        return in_batches(self._shift, [rows, typical])[0].reshape(points.shape)
