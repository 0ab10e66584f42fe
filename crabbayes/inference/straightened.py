"""The density that NUTS meets: the model's own, under its `Shift` and then the metric."""

import numpy as np
import pytensor.tensor as pt

from crabbayes.compiler.lowering import Lowered
from crabbayes.inference.bends import TERMS, terms
from crabbayes.inference.density import Density
from crabbayes.inference.metric import Metric
from crabbayes.inference.other_modes import Passes
from crabbayes.inference.shift import STEP, Shift, flattened
from crabbayes.inference.skews import Skew
from crabbayes.stock.base import Array
from crabbayes.tensors import unpacked

BAND = 32


class Straightened:
    """`energy` is a function of the metric's w, which gives y = z + shift."""

    def __init__(self, density: Density) -> None:
        self.density, self.shift, size = density, Shift(density), density.dense
        self.passes = Passes.none(density.start.size)
        self.plain = Metric.about(density.start, np.eye(size))
        # A triangular matrix is taken in bands of rows, each as wide as its last row.
        self._bands = [(top, min(top + BAND, size)) for top in range(0, size, BAND)]
        w, (given, parts) = density.vector(), unpacked(self._parts(self.plain))
        numbers, centre, skew, knot, width, picks, knots, widths, weights, *axes = parts
        passes, (*axes, rest_centre, rest_scale) = Passes(*axes[:4]), axes[4:]
        moves = [band @ w[:b] for band, (_, b) in zip(axes, self._bands, strict=True)]
        skewed = Skew(skew, knot, width)
        r = skewed.backward(centre + pt.concatenate(moves))
        corners = [knots[n] for n in range(TERMS - 1)]
        y = r + weights @ pt.concatenate(terms(picks @ r, corners, widths))
        if size < density.start.size:
            y = pt.concatenate([y, rest_centre + rest_scale * w[size:]])
        energy, aliases = density.graph(self.shift.y - self.shift.tensor)
        aliases |= self.shift.aliases | {self.shift.y: y, self.shift.given: numbers}
        energy += pt.log(skewed.slope(r)).sum() - passes.lowering(y, pt)
        self.energy = density.compiled(Lowered([w, given], [energy], aliases))

    def _parts(self, metric: Metric) -> list[Array]:
        leaders, knots, widths, weights = metric.bend
        size = self.density.dense
        # The kernel's addresses are fixed, so a matrix picks out the leaders.
        bend = np.eye(size)[leaders], knots, widths, weights.reshape(-1, size).T
        axes = [metric.axes[a:b, :b] for a, b in self._bands]
        shift = flattened(self.shift.numbers)
        return [shift, metric.centre, *metric.skew, *bend, *self.passes, *axes, *metric.rest]

    def given(self, metric: Metric) -> Array:
        """What `energy` needs besides w."""
        if np.triu(metric.axes, 1).any():
            raise ValueError("the metric is not triangular")
        return flattened(self._parts(metric))

    def metric_at(self, point: Array, axes: Array) -> Metric:
        """From a point in z, and the axes of its dense coordinates."""
        moves = np.pad(axes.T, [(0, 0), (0, point.size - len(axes))])
        centre = self.shift.added(point)
        slopes = (self.shift.added(point + STEP * moves) - centre).T / STEP
        return Metric.about(centre, slopes[: len(axes)]).triangular()
