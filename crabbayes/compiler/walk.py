"""Graphs in the order in which they can be computed."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

from numpy.typing import NDArray

Array = NDArray[Any]
Tensor = Any
Node = TypeVar("Node")


def after_parents(
    outputs: Iterable[Node], parents: Callable[[Node], Iterable[Node]], inputs: Sequence[Node] = ()
) -> list[Node]:
    """The nodes of any graph between `inputs` and `outputs`, each after its parents."""
    done, stack = dict.fromkeys(inputs), list(outputs)[::-1]
    while stack:
        node = stack[-1]
        if node not in done and (waiting := [p for p in parents(node) if p not in done]):
            stack += reversed(waiting)
        else:
            done.setdefault(stack.pop())
    return list(done)[len(inputs) :]


def in_order(
    outputs: Sequence[Tensor], inputs: Sequence[Tensor], aliases: Mapping[Tensor, Tensor] = {}
) -> list[Tensor]:
    """The variables between `inputs` and `outputs`, each after those that it needs."""

    def parents(variable: Tensor) -> list[Tensor]:
        if variable in aliases:
            return [aliases[variable]]
        return variable.owner.inputs if variable.owner else []

    return after_parents(outputs, parents, inputs)
