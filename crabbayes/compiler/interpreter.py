"""A lowered graph run in NumPy. For one evaluation, that takes less time than compiling it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from crabbayes.compiler.lowering import Loop, Lowered, perform


def interpreted(lowered: Lowered, inputs: Sequence[Any]) -> list[Any]:
    def unpack(start: int, shape: tuple[int, ...]) -> Any:
        return lowered.constants[start : start + int(np.prod(shape))].reshape(shape)

    return lowered.evaluate(inputs, np.ndarray, unpack, _apply)


def _apply(node: Any, loop: Loop | None, arguments: list[Any]) -> list[Any]:
    if loop is None:
        return perform(node, arguments)
    count, sequences, state, fixed = loop.arguments(arguments)
    first, steps = state, []
    for number in range(count):
        steps.append(interpreted(loop.body, [*(one[number] for one in sequences), *state, *fixed]))
        state = steps[-1][: len(first)]
    traces = [list(trace) for trace in zip(*steps, strict=True)]
    return [np.stack([*first[n : n + 1], *trace]) for n, trace in enumerate(traces)]
