"""What is known of a density's ridges beforehand, as coordinates y = z + shift.

No coordinate's shift depends on that coordinate, even by way of others. So the Jacobian is 1, and
the posterior is the same whatever the shift's `numbers` are.
"""

from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from crabbayes.compiler.batches import FEW, in_batches
from crabbayes.compiler.interpreter import interpreted
from crabbayes.compiler.lowering import Lowered
from crabbayes.inference.density import Density
from crabbayes.stock.base import Array
from crabbayes.tensors import Tensor, constant, spread, unpacked

STEP = 1e-6
# Beyond this condition number, the pinned coordinates have no hold on their residuals.
SINGULAR = 1e6


class Numbers(NamedTuple):
    """What the shift takes from the mode.

    Pinned coordinates are guessed as `base + slopes @ y`, and then corrected by a step of Newton's
    method, `inverse @ residuals`. That costs a second pass through the model.
    """

    typical: Array
    base: Array
    slopes: Array
    inverse: Array


class Shift:
    """`tensor` is a function of `y` and of the flat `given`, with `aliases`."""

    def __init__(self, density: Density) -> None:
        self.density, self.y = density, density.vector()
        self.aliases: dict[Tensor, Tensor] = {}
        typical = density.typical(at_y := self._at(self.y))
        self._typical = Lowered([self.y], [typical], self.aliases)
        inputs = [variable.type() for variable in density.inputs]
        self.pinned, residuals = density.pins(inputs)
        count, size = self.pinned.size, density.start.size
        zeros = np.zeros(count), np.zeros((count, size)), np.zeros((count, count))
        self.numbers = Numbers(np.ones(typical.type.shape), *zeros)
        self.given, (typical, *newton) = unpacked(self.numbers)
        shifts = density.shifts(at_y, typical)
        self._is_none = not (shifts or count)
        self.tensor = pt.concatenate(
            [shifts.get(block.name, constant(np.zeros(block.size))) for block in density.blocks]
        )
        if count:
            base, slopes, inverse = newton
            free = self.y * ~np.isin(np.arange(size), self.pinned)
            guess = free + spread(base + slopes @ free, self.pinned, size)
            self._at(guess - self.tensor, inputs)
            self.tensor += spread(inverse @ residuals, self.pinned, size)
        self._lowered = Lowered([self.y, self.given], [self.tensor], self.aliases)

    def _at(self, z: Tensor, inputs: list[Tensor] | None = None) -> list[Tensor]:
        """Stand-ins for the density's inputs, which have their values at z."""
        inputs = inputs or [variable.type() for variable in self.density.inputs]
        values = self.density.values(self.density.coordinates.forward(z)[0])
        self.aliases |= dict(zip(inputs, values, strict=True))
        return inputs

    def __call__(self, y: Array, numbers: Numbers | None = None) -> Array:
        """For each point on the last axis."""
        if self._is_none:
            return np.zeros(y.shape)
        rows, flat = y.reshape(-1, y.shape[-1]), flattened(numbers or self.numbers)
        # So few rows at a time are compiled in haste, which is soonest for a graph this small.
        parts = np.split(rows, range(FEW, len(rows), FEW))
        given = np.broadcast_to(flat, (FEW, flat.size))
        return np.vstack([in_batches(self._lowered, [x, given])[0] for x in parts]).reshape(y.shape)

    def added(self, z: Array) -> Array:
        """y. The pinned coordinates follow the others, which have to be shifted first."""
        y = z + self(z)
        return z + self(y) if self.pinned.size else y

    def settle(self, mode: Array) -> None:
        (typical,) = interpreted(self._typical, [mode])
        # A graph that a user changed may have its mode where the usual equations fail.
        typical = np.abs(typical) if np.isfinite(typical).all() else self.numbers.typical
        self.numbers = self.numbers._replace(typical=typical)
        if not (count := self.pinned.size):
            return
        y, pinned = self.added(mode), self.pinned

        def residuals(points: Array, base: Array) -> Array:
            trial = self.numbers._replace(base=base, inverse=np.eye(count))
            return (self(points, trial) - self(points))[..., pinned]

        here = residuals(y, y[pinned])
        others = (residuals(y + STEP * np.eye(y.size), y[pinned]) - here).T / STEP
        own = np.array([residuals(y, y[pinned] + STEP * one) - here for one in np.eye(count)]).T
        if np.isfinite([*others.flat, *own.flat]).all() and np.linalg.cond(own) < SINGULAR:
            inverse = np.linalg.inv(own / STEP)
            slopes = -inverse @ others
            self.numbers = Numbers(typical, y[pinned] - slopes @ y, slopes, inverse)


def flattened(parts: Numbers | list[Array]) -> Array:
    return np.concatenate([part.ravel() for part in parts])
