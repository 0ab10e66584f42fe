"""PyTensor's operations, written on a tape."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from math import inf, log, nan
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import basic
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.extra_ops import CumOp
from pytensor.tensor.math import All, Dot, Max, Sum
from pytensor.tensor.math import Any as AnyOf

from crabbayes.compiler.kernel.tape import Cells, Tape, Unsupported
from crabbayes.compiler.lowering import Loop, Lowered
from crabbayes.compiler.python_mode import on_failure, perform
from crabbayes.compiler.walk import Array
from crabbayes.compiler.xla import is_solve

Apply = Callable[..., Cells]
# Every stage of a linear system is kept for the adjoint, so a large one is better left to LAPACK.
MOST_UNKNOWNS = 64
# A running sum costs the square of its length.
MOST_TERMS = 256
# These only move the elements of their first argument. Not every PyTensor has them all.
_MOVES = {
    "Alloc", "DimShuffle", "Reshape", "Split", "ExtractDiag",
    "Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1",
}  # fmt: skip
_ASSIGNMENTS = {"IncSubtensor", "AdvancedIncSubtensor", "AdvancedIncSubtensor1"}


def _power(do: Apply, x: Cells, exponent: Any) -> Cells:
    if isinstance(exponent, Cells) or np.size(exponent) != 1:
        return _any_power(do, x, exponent)
    power = np.asarray(exponent, float).item()
    if power < 0:
        return do("div", 1.0, _power(do, x, -power))
    if power == 0.5:
        return do("sqrt", x)
    if power not in range(1, 9):
        return _any_power(do, x, power)
    return reduce(partial(do, "mul"), [x] * int(power))


def _any_power(do: Apply, x: Any, y: Any) -> Cells:
    """Through the log of |x|. A negative number has only whole powers."""
    zero, half = do("==", x, 0.0), do("mul", y, 0.5)
    size = do("exp", do("mul", y, do("log", do("where", zero, 1.0, do("abs", x)))))
    even, whole = (do("==", number, do("floor", number)) for number in (half, y))
    sign = do("where", do("<", x, 0.0), do("where", even, 1.0, do("where", whole, -1.0, nan)), 1.0)
    # Zero to the first power is x itself, so that it keeps its slope.
    above = do("where", do("==", y, 1.0), x, 0.0)
    at_zero = do("where", do("<", 0.0, y), above, do("where", do("==", y, 0.0), 1.0, inf))
    return do("where", zero, at_zero, do("mul", sign, size))


def _greater(do: Apply, a: Cells, b: Cells, above: Cells, below: Cells) -> Cells:
    # The mean passes a NaN on, and shares the gradient of a tie as JAX does.
    tie = do("mul", do("add", a, b), 0.5)
    return do("where", do("<", b, a), above, do("where", do("<", a, b), below, tie))


def _softplus(do: Apply, x: Cells) -> Cells:
    positive = do("<", 0.0, x)
    rest = do("log1p", do("exp", do("where", positive, do("neg", x), x)))
    return do("add", do("where", positive, x, 0.0), rest)


def _log1mexp(do: Apply, x: Cells) -> Cells:
    far = do("<", x, -log(2))
    small = do("log1p", do("neg", do("exp", do("where", far, x, -1.0))))
    return do("where", far, small, do("log", do("neg", do("expm1", x))))


def _same(rule: str) -> Callable[..., Cells]:
    return lambda do, *operands: do(rule, *operands)


_NAMESAKES = (
    "Sub", "Neg", "Abs", "Sqrt", "Exp", "Expm1", "Log", "Log1p", "Sigmoid",
    "Floor", "GammaLn", "Erf", "Erfc", "Erfcx",
)  # fmt: skip
# By the name of the scalar operation's class.
_REAL: dict[str, Callable[..., Cells]] = {name: _same(name.lower()) for name in _NAMESAKES} | {
    "TrueDiv": _same("div"),
    "Switch": _same("where"),
    "Add": lambda do, *terms: reduce(partial(do, "add"), terms),
    "Mul": lambda do, *factors: reduce(partial(do, "mul"), factors),
    "Sqr": lambda do, x: do("mul", x, x),
    "Reciprocal": lambda do, x: do("div", 1.0, x),
    "Log10": lambda do, x: do("div", do("log", x), log(10)),
    "Sign": lambda do, x: do(
        "where", do("==", x, x), do("sub", do("<", 0.0, x), do("<", x, 0.0)), x
    ),
    "Cast": lambda do, x: x,
    "Second": lambda do, shape_of, x: do("where", 0.0, shape_of, x),
    "Pow": _power,
    "Log1mexp": _log1mexp,
    "Softplus": _softplus,
    "Maximum": lambda do, a, b: _greater(do, a, b, a, b),
    "Minimum": lambda do, a, b: _greater(do, a, b, b, a),
    "Clip": lambda do, x, low, high: do(
        "where", do("<", x, low), low, do("where", do("<", high, x), high, x)
    ),
}
_LOGICAL: dict[str, Callable[..., Cells]] = {
    "LT": _same("<"),
    "LE": _same("<="),
    "EQ": _same("=="),
    "NEQ": _same("!="),
    "GT": lambda do, a, b: do("<", b, a),
    "GE": lambda do, a, b: do("<=", b, a),
    "AND": lambda do, a, b: do("where", a, b, 0.0),
    "OR": lambda do, a, b: do("where", a, 1.0, b),
    "Mul": _REAL["Mul"],
    "Switch": _REAL["Switch"],
    "Invert": lambda do, x: do("==", x, 0.0),
    "IsNan": lambda do, x: do("!=", x, x),
    "IsInf": lambda do, x: do("==", do("abs", x), inf),
}
# Arithmetic on whole numbers could overflow, as a double would not.
_WHOLE = {"Switch": _REAL["Switch"]}


def record(lowered: Lowered, tape: Tape, inputs: Sequence[Cells]) -> list[Cells]:
    """The outputs. The packed constants are in the space "constants"."""
    unpack = partial(Cells.stretch, "constants")
    outputs = lowered.evaluate(inputs, Cells, unpack, partial(_apply, tape))
    return [tape.cells(output) for output in outputs]


def _apply(tape: Tape, node: Any, loop: Loop | None, arguments: list[Any]) -> list[Any]:
    op, dtype, do = node.op, getattr(node.outputs[0], "dtype", ""), tape.apply
    if loop:
        return _unrolled(tape, loop, arguments)
    if isinstance(op, Elemwise):
        table = {"bool": _LOGICAL, "float64": _REAL, "float32": _REAL}.get(dtype, _WHOLE)
        # Every cell is a double, so nothing here can round one to fewer digits.
        rounds = dtype == "float32" and node.inputs[0].dtype == "float64"
        if (name := type(op.scalar_op).__name__) in table and not (name == "Cast" and rounds):
            return [table[name](do, *arguments)]
    elif type(op).__name__ in _MOVES:
        return _moved(tape, node, arguments, [0])
    elif isinstance(op, basic.ScalarFromTensor | basic.TensorFromScalar):
        return arguments
    elif isinstance(op, basic.Join | basic.MakeVector):
        # Before PyTensor 3, the first argument of a join is its axis.
        first = int(isinstance(op, basic.Join) and not node.inputs[0].ndim)
        return _moved(tape, node, arguments, list(range(first, len(arguments))))
    elif isinstance(op, All | AnyOf):
        axes = _axes(node)
        hits = tape.sum(do("==" if isinstance(op, All) else "!=", arguments[0], 0.0), axes)
        return [do("==" if isinstance(op, All) else "!=", hits, 0.0)]
    elif dtype == "float64":
        return [_real(tape, node, arguments)]
    raise Unsupported(str(op))


def _real(tape: Tape, node: Any, arguments: list[Any]) -> Cells:
    op, do, x = node.op, tape.apply, arguments[0]
    if isinstance(op, CheckAndRaise):
        return reduce(lambda x, met: do("where", met, x, on_failure(op)), arguments)
    if type(op).__name__ in _ASSIGNMENTS and op.set_instead_of_inc:
        return _moved(tape, node, arguments, [0, 1])[0]
    if isinstance(op, Sum):
        return tape.sum(x, _axes(node))
    if isinstance(op, Max):
        return reduce(partial(_largest, do), sorted(_axes(node), reverse=True), x)
    if isinstance(op, CumOp) and op.mode == "add" and x.at.ndim == 1:
        return tape.sum(do("where", _triangle(x.shape[0]), x, 0.0), [1])
    if isinstance(getattr(op, "core_op", op), Dot) and min(x.ndim for x in node.inputs) > 1:
        left, right = map(tape.cells, arguments)
        products = do("mul", left[..., None], right[..., None, :, :])
        return tape.sum(products, [products.at.ndim - 2])
    if is_solve(op):
        return _solved(tape, *map(tape.cells, arguments))
    raise Unsupported(str(op))


def _axes(node: Any) -> Sequence[int]:
    count, axes = node.inputs[0].ndim, node.op.axis
    return range(count) if axes is None or not count else [axis % count for axis in axes]


def _triangle(size: int) -> Array:
    if size > MOST_TERMS:
        raise Unsupported(f"a running sum of {size} terms")
    return np.tri(size)


def _largest(do: Apply, x: Cells, axis: int) -> Cells:
    """One half against the other, again and again. The halves of an odd number overlap."""
    x = Cells(x.space, np.moveaxis(x.at, axis, 0))
    while (half := -(-x.shape[0] // 2)) < x.shape[0]:
        x = _REAL["Maximum"](do, x[:half], x[-half:])
    return x[0]


def _solved(tape: Tape, matrix: Cells, right: Cells) -> Cells:
    """Gauss-Jordan elimination. Rows stay where they are, and a mask picks each pivot's."""
    size, do = matrix.shape[-1], tape.apply
    if size > MOST_UNKNOWNS:
        raise Unsupported(f"a system of {size} equations")
    batch = np.broadcast_shapes(matrix.shape[:-2], right.shape[:-2])
    parts = tape.together([part.broadcast(batch + part.shape[-2:]) for part in (matrix, right)])
    table = Cells(parts[0].space, np.concatenate([part.at for part in parts], axis=-1))
    earlier, used = tape.cells(np.tri(size, k=-1)), tape.cells(np.zeros(size))
    pivots = []

    def row(of: Cells, chosen: Cells) -> Cells:
        return tape.sum(do("where", chosen[..., None], of, 0.0), [len(batch)])[..., None, :]

    for k in range(size):
        height = do("where", used, -1.0, do("abs", table[..., k]))
        mine, others = height[..., None], height[..., None, :]
        beaten = do("where", earlier, do("<=", mine, others), do("<", mine, others))
        pivots.append(do("==", tape.sum(beaten, [len(batch) + 1]), 0.0))
        used, chosen = do("add", used, pivots[-1]), row(table, pivots[-1])
        scaled = do("div", chosen, chosen[..., k, None])
        rest = do("sub", table, do("mul", table[..., k, None], scaled))
        table = do("where", pivots[-1][..., None], scaled, rest)
    rows = [row(table[..., size:], pivot).at for pivot in pivots]
    return Cells("work", np.concatenate(rows, axis=-2))


def _moved(tape: Tape, node: Any, arguments: list[Any], data: list[int]) -> list[Cells]:
    """An operation that only moves elements is done to their addresses."""
    if any(isinstance(given, Cells) for n, given in enumerate(arguments) if n not in data):
        raise Unsupported("an index that depends on the parameters")
    arrays, inputs = tape.together([arguments[n] for n in data]), list(node.inputs)
    for n, array in zip(data, arrays, strict=True):
        arguments[n] = array.at
        if inputs[n].dtype != "float64":
            inputs[n] = pt.tensor(dtype="float64", shape=inputs[n].type.shape)
    if inputs != node.inputs:
        op = basic.MakeVector("float64") if isinstance(node.op, basic.MakeVector) else node.op
        node = op.make_node(*inputs)
    moved = perform(node, arguments)
    return [Cells(arrays[0].space, np.asarray(at, "int32")) for at in moved]


def _unrolled(tape: Tape, loop: Loop, arguments: list[Any]) -> list[Cells]:
    if not int(arguments[0]):
        raise Unsupported("a loop of no steps")
    traces = loop.unrolled(arguments, partial(record, loop.body, tape))
    rows = [tape.together(trace) for trace in traces]
    return [Cells(each[0].space, np.stack([row.at for row in each])) for each in rows]
