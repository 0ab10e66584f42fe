"""A lowered graph run in NumPy. For one evaluation, that takes less time than compiling it."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from crabbayes.compiler.lowering import Loop, Lowered
from crabbayes.compiler.python_mode import perform


def interpreted(lowered: Lowered, inputs: Sequence[Any]) -> list[Any]:
    def unpack(start: int, shape: tuple[int, ...]) -> Any:
        return lowered.constants[start : start + int(np.prod(shape))].reshape(shape)

    return lowered.evaluate(inputs, np.ndarray, unpack, _apply)


def _apply(node: Any, loop: Loop | None, arguments: list[Any]) -> list[Any]:
    if loop is None:
        return perform(node, arguments)
    traces = loop.unrolled(arguments, partial(interpreted, loop.body))
    return [np.stack(trace) for trace in traces]
