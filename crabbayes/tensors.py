"""Small PyTensor tools: table look-ups, loops and root finding."""

from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import toposort

from crabbayes.stock.base import Array

# A symbolic array. PyTensor's own annotations are too loose to check against.
Tensor = Any
HALF_LOG_2PI = 0.5 * np.log(2 * np.pi)


def constant(values: Any) -> Tensor:
    return pt.as_tensor(np.asarray(values, "float64"))


def once(method: Callable[..., Tensor]) -> Callable[..., Tensor]:
    """The same tensor for the same seasons. The compiler would not see that two are equal."""

    @wraps(method)
    def recall(owner: Any, *seasons: int) -> Tensor:
        made = vars(owner).setdefault("_made", {})
        if (method, seasons) not in made:
            made[method, seasons] = method(owner, *seasons)
        return made[method, seasons]

    return recall


def take(table: Tensor, rows: Sequence[int] | Array) -> Tensor:
    """`table[rows]`, as a slice or a broadcast where it can be: those differentiate faster."""
    rows = np.asarray(rows, "int64")
    count, *rest = table.type.shape
    if np.array_equal(rows, rows[0] + np.arange(len(rows))):
        taken = table if len(rows) == count else table[int(rows[0]) : int(rows[-1]) + 1]
    elif (rows == rows[0]).all() and None not in rest:
        taken = pt.broadcast_to(table[int(rows[0])], (len(rows), *rest))
    else:
        taken = table[rows]
    shape = (len(rows), *rest)
    return taken if taken.type.shape == shape else pt.specify_shape(taken, shape)


def split(table: Tensor, lengths: Sequence[int]) -> list[Tensor]:
    """Consecutive stretches of rows. Their gradients are joined, where slices' would be summed."""
    if len(lengths) == 1:
        return [table]
    parts = pt.split(table, np.array(lengths), n_splits=len(lengths))
    rest = table.type.shape[1:]
    return [pt.specify_shape(part, (n, *rest)) for part, n in zip(parts, lengths, strict=True)]


def unpacked(examples: Sequence[Array]) -> tuple[Tensor, list[Tensor]]:
    """A new vector, and its stretches in the shapes of `examples`."""
    whole = pt.tensor(shape=(sum(one.size for one in examples),))
    parts = split(whole, [one.size for one in examples])
    return whole, [part.reshape(one.shape) for part, one in zip(parts, examples, strict=True)]


def spread(values: Tensor, positions: Sequence[int] | Array, length: int) -> Tensor:
    """A vector of `length` with `values` at `positions`, and zeros elsewhere."""
    source = np.full(length, len(positions))
    source[np.asarray(positions, int)] = np.arange(len(positions))
    padded = values if len(positions) == length else pt.concatenate([values, constant([0])])
    return take(padded, source)


def normal_nll(residual: Tensor, sd: Tensor) -> Tensor:
    return HALF_LOG_2PI + pt.log(sd) + 0.5 * pt.sqr(residual / sd)


def loop(
    step: Callable[..., Sequence[Tensor]],
    state: Sequence[Tensor],
    count: int,
    sequences: Sequence[Tensor] = (),
) -> list[Tensor]:
    """Repeat `step(*items of sequences, *state)`, which gives the new state, then any more results.

    Returns every result for every step. `step` may use any tensor from outside: it is computed
    once, where `pytensor.scan` would copy its whole graph into the loop.
    """
    state = [pt.as_tensor(part) for part in state]
    inputs = [sequence[0].type() for sequence in sequences] + [part.type() for part in state]
    results = list(step(*inputs))
    results[: len(state)] = [
        pt.specify_shape(new, old.type.shape) if new.type != old.type else new
        for new, old in zip(results, state, strict=False)
    ]
    outside = _outside(results, inputs)

    def body(*given: Tensor) -> list[Tensor]:
        return _rebuilt(results, dict(zip(inputs + outside, given, strict=True)))

    traces = pytensor.scan(
        body,
        sequences=list(sequences),
        outputs_info=[*state, *[None] * (len(results) - len(state))],
        non_sequences=outside,
        n_steps=count,
        strict=True,
        return_updates=False,
    )
    traces = traces if isinstance(traces, list) else [traces]
    return [
        pt.specify_shape(trace, (count, *result.type.shape))
        for trace, result in zip(traces, results, strict=True)
    ]


def _outside(results: list[Tensor], inputs: list[Tensor]) -> list[Tensor]:
    """The tensors that `results` use directly and that do not depend on `inputs`."""
    inside, used = set(inputs), list(results)
    for node in toposort(results, inputs):
        if inside.intersection(node.inputs):
            inside.update(node.outputs)
            used += node.inputs
    return [
        variable
        for variable in dict.fromkeys(used)
        if variable not in inside
        and isinstance(variable, pt.TensorVariable)
        and not isinstance(variable, Constant)
    ]


def _rebuilt(results: list[Tensor], replacements: dict[Tensor, Tensor]) -> list[Tensor]:
    for node in list(toposort(results, list(replacements))):
        inputs = [replacements.get(parent, parent) for parent in node.inputs]
        copy = node.clone_with_new_inputs(inputs, strict=False)
        replacements.update(zip(node.outputs, copy.outputs, strict=True))
    return [replacements.get(result, result) for result in results]


def falling_root(
    function: Callable[[Tensor], Tensor], low: float, high: float, halvings: int
) -> tuple[Tensor, Tensor]:
    """Where a falling scalar function crosses zero, and whether it does so before `high`.

    Bisection cannot fail. The secant across the last bracket then squares its error, and makes
    the root a smooth function of the parameters.
    """
    unseen = 1e30

    def halve(left: Tensor, right: Tensor, above: Tensor, below: Tensor) -> list[Tensor]:
        middle = (left + right) / 2
        value = function(middle)
        short = value > 0
        pairs = [(middle, left), (right, middle), (value, above), (below, value)]
        return [pt.where(short, *pair) for pair in pairs]

    start = [constant(number) for number in (low, high, unseen, -unseen)]
    left, right, above, below = (trace[-1] for trace in loop(halve, start, halvings))
    return left + (right - left) * above / (above - below), below > -unseen
