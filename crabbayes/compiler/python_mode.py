"""PyTensor in Python alone, which starts at once and needs no C compiler."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce
from threading import RLock
from typing import Any

import numpy as np
import pytensor
from pytensor.graph.basic import Apply
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.link.vm import VMLinker
from pytensor.raise_op import CheckAndRaise
from pytensor.scalar import Add, Mul
from pytensor.tensor.basic import AllocEmpty
from pytensor.tensor.elemwise import Elemwise

from crabbayes.compiler.walk import Tensor


def _is_long(node: Any) -> bool:
    """In Python, a sum or product of many terms is very slow, and one of over 31 fails."""
    is_elementwise = isinstance(node.op, Elemwise)
    return is_elementwise and isinstance(node.op.scalar_op, Add | Mul) and len(node.inputs) > 2


def _in_pairs(node: Any) -> Tensor:
    first, *rest = node.inputs
    return reduce(node.op, rest, first.astype(node.outputs[0].dtype))


@node_rewriter([Elemwise])
def _shortened(graph: Any, node: Any) -> list[Tensor] | None:
    return [_in_pairs(node)] if _is_long(node) else None


# These rewrites keep the arithmetic from overflowing. The rest of PyMC's only make it faster.
_REWRITES = ["fast_compile", "py_only", "canonicalize", "stabilize", "specialize"]
IN_PYTHON = pytensor.Mode(
    VMLinker(use_cloop=False, c_thunks=False),
    RewriteDatabaseQuery(include=_REWRITES).register((in2out(_shortened), 48)),
)
# PyTensor's settings are global. Two threads that changed them at once could leave them changed.
settings = RLock()


@contextmanager
def in_python() -> Iterator[None]:
    """Loops and other inner graphs are compiled when first run, with the settings of the time."""
    flags = pytensor.config.change_flags(cxx="", mode="FAST_COMPILE")
    with settings, flags, np.errstate(all="ignore"):
        yield


def applied(node: Any, inputs: list[Tensor]) -> Any:
    """The node's operation on other inputs."""
    return Apply(node.op, inputs, [output.type() for output in node.outputs])


def as_constant(variable: Tensor, value: Any) -> Tensor:
    return variable.type.make_constant(_typed(variable, value))


def _typed(variable: Tensor, value: Any) -> Any:
    is_number = hasattr(variable.type, "shape") and not hasattr(variable.type, "format")
    return np.asarray(value, variable.dtype) if is_number else value


def perform(node: Any, arguments: list[Any]) -> list[Any]:
    """The results of one node."""
    op = node.op
    if isinstance(op, AllocEmpty):
        return [np.zeros([int(size) for size in arguments], op.dtype)]
    if isinstance(op, CheckAndRaise):
        return [checked(op, *arguments)]
    if _is_long(node):
        first, *rest = map(_typed, node.inputs, arguments)
        combine = np.add if isinstance(op.scalar_op, Add) else np.multiply
        with np.errstate(all="ignore"):
            return [np.asarray(reduce(combine, rest, first.astype(node.outputs[0].dtype)))]
    with in_python():
        if isinstance(op, HasInnerGraph) or type(op).__name__.endswith("IfElse"):
            copy = applied(node, list(map(as_constant, node.inputs, arguments)))
            return pytensor.function([], copy.outputs, mode=IN_PYTHON)()
        if isinstance(op, Elemwise):
            # Otherwise NumPy may take 1 / 9 as a whole number, and log 9 in half precision.
            op.prepare_node(node, None, None, "py")
        storage: list[list[Any]] = [[None] for _ in node.outputs]
        op.perform(node, list(map(_typed, node.inputs, arguments)), storage)
    return [cell[0] for cell in storage]


def on_failure(check: Any) -> float:
    """PyMC's parameter checks mean a density of zero. Any other has no answer."""
    return -np.inf if getattr(check, "can_be_replaced_by_ninf", False) else np.nan


def checked(check: Any, value: Any, *conditions: Any) -> Any:
    """The result of a check whose conditions are known."""
    if all(conditions):
        return value
    if np.isnan(on_failure(check)):
        raise check.exc_type(check.msg)
    return np.full(np.shape(value), -np.inf)
