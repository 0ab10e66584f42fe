"""A computation as elementwise steps and sums, on arrays that are lists of addresses."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from crabbayes.compiler.walk import Array

# Memory is given out in blocks of this many numbers, which is also the most lanes in a loop.
BLOCK = 8
# Limits on what is worth unrolling, and on the memory that its addresses take.
MOST_STEPS, MOST_CELLS = 50_000, 10_000_000
# XLA is as fast on one array of this size, and needs no address for each element.
MOST_ELEMENTS = 2_000_000


class Unsupported(Exception):
    """The graph is one for XLA."""


def _require_small(shape: Sequence[int]) -> None:
    if prod(shape) > MOST_ELEMENTS:
        raise Unsupported(f"an array of {prod(shape)} numbers")


@dataclass(frozen=True, eq=False)
class Cells:
    """An array, by the address of each of its elements in one space of memory."""

    space: str
    at: Array

    @classmethod
    def stretch(cls, space: str, start: int, shape: Sequence[int]) -> "Cells":
        _require_small(shape)
        return cls(space, np.arange(start, start + prod(shape), dtype="int32").reshape(shape))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.at.shape

    def __getitem__(self, index: Any) -> "Cells":
        return Cells(self.space, np.asarray(self.at[index]))

    def broadcast(self, shape: tuple[int, ...]) -> "Cells":
        return self if shape == self.shape else Cells(self.space, np.broadcast_to(self.at, shape))

    @cached_property
    def flat(self) -> Array:
        return self.at.ravel()

    @cached_property
    def stride(self) -> int:
        return int(self.flat.size < 2 or self.flat[1] != self.flat[0])

    @cached_property
    def width(self) -> int:
        """The length of the longest equal rows, in each of which addresses rise by `stride`."""
        breaks = np.flatnonzero(np.diff(self.flat) != self.stride) + 1
        return int(np.gcd.reduce(breaks, initial=self.flat.size))


Operand = Cells | float


@dataclass(frozen=True, eq=False)
class Step:
    """All arrays have one shape. A sum adds each element to the address that `result` gives it."""

    rule: str
    operands: tuple[Operand, ...]
    result: Cells
    sums: bool = False


class Tape:
    """Results go to the space "work", and fixed arrays to "literals"."""

    def __init__(self) -> None:
        self.steps: list[Step] = []
        self.literals: list[float] = []
        # For each block of work, the number of the step that fills it.
        self.makers: list[int] = []
        self._gathered: dict[Cells, Cells] = {}

    def _new(self, shape: Sequence[int]) -> Cells:
        start = len(self.makers) * BLOCK
        if len(self.steps) >= MOST_STEPS or start + prod(shape) > MOST_CELLS:
            raise Unsupported("so large a graph")
        self.makers += [len(self.steps)] * -(-prod(shape) // BLOCK)
        return Cells.stretch("work", start, shape)

    def cells(self, given: Cells | Array | float) -> Cells:
        if isinstance(given, Cells):
            return given
        literal = Cells.stretch("literals", len(self.literals), np.shape(given))
        self.literals += np.asarray(given, float).ravel().tolist()
        return literal

    def _in_rows(self, x: Cells) -> Cells:
        """A scattered table is gathered once, so that all its uses can take many lanes."""
        if x.at.size < BLOCK**2 or x.width >= min(x.shape[-1], BLOCK // 2):
            return x
        if x not in self._gathered:
            self._gathered[x] = self._new(x.shape)
            self.steps.append(Step("copy", (x,), self._gathered[x]))
        return self._gathered[x]

    def apply(self, rule: str, *given: Cells | Array | float) -> Cells:
        shape = np.broadcast_shapes(*(np.shape(x) for x in given))
        _require_small(shape)
        if not prod(shape):
            return self.cells(np.zeros(shape))
        operands = tuple(
            np.asarray(x, float).item()
            if not isinstance(x, Cells) and np.size(x) == 1
            else self._in_rows(self.cells(x)).broadcast(shape)
            for x in given
        )
        result = self._new(shape)
        self.steps.append(Step(rule, operands, result))
        return result

    def sum(self, x: Cells, axes: Sequence[int]) -> Cells:
        shape = [size for axis, size in enumerate(x.shape) if axis not in axes]
        if x.at.size == prod(shape):
            return Cells(x.space, x.at.reshape(shape))
        _require_small(x.shape)
        if not x.at.size:
            return self.cells(np.zeros(shape))
        x, result = self._in_rows(x), self._new(shape)
        targets = Cells("work", np.expand_dims(result.at, tuple(axes))).broadcast(x.shape)
        self.steps.append(Step("copy", (x,), targets, sums=True))
        return result

    def together(self, arrays: Sequence[Cells | Array]) -> list[Cells]:
        """The arrays in one space, so that their addresses can be mixed."""
        operands = [self.cells(array) for array in arrays]
        if len({array.space for array in operands}) == 1:
            return operands
        return [array if array.space == "work" else self.apply("copy", array) for array in operands]
