"""Logarithms that would overflow or cancel as they are written.

PyMC writes a mixture as log(sum(exp(…))) and a Bernoulli as log(1 - sigmoid(…)), and counts on
PyTensor's rewrites, which the lowering skips, to make them safe.
"""

from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant
from pytensor.tensor.elemwise import Elemwise

from crabbayes.compiler.walk import Tensor, in_order

# A logarithm can be taken before any of these as well as after.
_MOVES = ("Alloc", "DimShuffle", "SpecifyShape", "Subtensor", "AdvancedSubtensor")


def op_name(x: Tensor) -> str:
    """That of the class of what makes `x`, or of its scalar operation."""
    op = x.owner and x.owner.op
    return type(op.scalar_op if isinstance(op, Elemwise) else op).__name__


def number_in(x: Tensor) -> float | None:
    """The value of a constant that is one number, however it is broadcast."""
    while op_name(x) in ("Alloc", "DimShuffle"):
        x = x.owner.inputs[0]
    return float(x.data.item()) if isinstance(x, Constant) and np.size(x.data) == 1 else None


def stable_logs(
    outputs: Sequence[Tensor], inputs: Sequence[Tensor], aliases: Mapping[Tensor, Tensor]
) -> dict[Tensor, Tensor]:
    """Further aliases, from each such logarithm to a safe form of it."""

    def log(x: Tensor, complement: bool = False) -> Tensor | None:
        """Of x, or of 1 - x."""
        x = aliases.get(x, x)
        name, parents = op_name(x), x.owner.inputs if x.owner else []
        if name in _MOVES:
            inner = log(parents[0], complement)
            return None if inner is None else x.owner.op(inner, *parents[1:])
        if name == "Sigmoid":
            return -pt.softplus(parents[0] if complement else -parents[0])
        if name == "Sub" and number_in(parents[0]) == 1:
            return log(parents[1], not complement)
        if name == ("Erf" if complement else "Erfc"):
            return _log_erfc(parents[0])
        if complement:
            return None
        if name == "Softmax":
            return parents[0] - _log_sum_exp(parents[0], x.owner.op.axis, True)
        if name == "Sum" and op_name(parents[0]) == "Exp":
            return _log_sum_exp(parents[0].owner.inputs[0], x.owner.op.axis, False)
        if name == "Add" and all(op_name(parent) == "Exp" for parent in parents):
            return _log_add_exp([parent.owner.inputs[0] for parent in parents])
        if name == "Add" and len(parents) == 2 and 1 in (numbers := list(map(number_in, parents))):
            return log_one_plus(parents[1 - numbers.index(1)])
        return None

    def log_one_plus(x: Tensor) -> Tensor | None:
        if op_name(x) == "Exp":
            return pt.softplus(x.owner.inputs[0])
        if op_name(x) == "Erf":
            return _log_erfc(-x.owner.inputs[0])
        return log(x.owner.inputs[0], True) if op_name(x) == "Neg" else None

    rules = {"Log": log, "Log1p": log_one_plus}
    forms = {
        x: rules[op_name(x)](x.owner.inputs[0])
        for x in in_order(outputs, inputs, aliases)
        if op_name(x) in rules and x not in aliases
    }
    return {x: form for x, form in forms.items() if form is not None}


def _log_erfc(x: Tensor) -> Tensor:
    above, below = pt.where(x > 0, x, 0), pt.where(x > 0, 0, x)
    return pt.log(pt.erfcx(above) * pt.erfc(below)) - pt.sqr(above)


def _finite(x: Tensor) -> Tensor:
    return pt.where(pt.isinf(x), 0, x)


def _log_sum_exp(x: Tensor, axis: int | Sequence[int] | None, keepdims: bool) -> Tensor:
    top = _finite(x.max(axis, keepdims=True))
    return pt.log(pt.exp(x - top).sum(axis, keepdims=keepdims)) + top.sum(axis, keepdims=keepdims)


def _log_add_exp(terms: list[Tensor]) -> Tensor:
    top = _finite(reduce(pt.maximum, terms))
    return pt.log(reduce(pt.add, [pt.exp(term - top) for term in terms])) + top
