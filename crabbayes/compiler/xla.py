"""A lowered graph's operations in JAX."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from pytensor.graph.op import HasInnerGraph
from pytensor.raise_op import CheckAndRaise
from pytensor.scalar.math import Erfcx
from pytensor.tensor.basic import Split
from pytensor.tensor.elemwise import CAReduce, Elemwise
from pytensor.tensor.shape import Reshape

from crabbayes.compiler.callbacks import Pending, Subgraph, by_pytensor, settled
from crabbayes.compiler.python_mode import applied, as_constant, on_failure

with warnings.catch_warnings():
    # This imports NumPyro, whose unused progress bar complains in a notebook without widgets.
    warnings.filterwarnings("ignore", "IProgress not found")
    from pytensor.link.jax.dispatch import jax_funcify

jax.config.update("jax_enable_x64", True)


def evaluate(lowered: Any, constants: Any, inputs: Sequence[Any], guarded: bool) -> list[Any]:
    """With `guarded`, a branch that is not taken cannot make the gradient NaN."""

    def unpack(start: int, shape: tuple[int, ...]) -> Any:
        return jax.lax.slice(constants, (start,), (start + int(np.prod(shape)),)).reshape(shape)

    return settled(lowered.evaluate(inputs, (jax.Array, Pending), unpack, partial(_apply, guarded)))


def _apply(guarded: bool, node: Any, loop: Any, arguments: list[Any]) -> list[Any]:
    if not any(isinstance(given, Pending) for given in arguments):
        if isinstance(node.op, Subgraph):
            return node.op.traced(*arguments)
        # What JAX lacks, or cannot differentiate, surfaces as nearly any error.
        with suppress(Exception):
            arrays = [jnp.asarray(given) if _is_real(given) else given for given in arguments]
            results = _looped(loop, arrays, guarded) if loop else _computed(node, arrays, guarded)
            return list(map(_as_declared, node.outputs, results))
    return by_pytensor(node, arguments)


def _is_real(value: Any) -> bool:
    is_table = isinstance(value, np.ndarray) and value.ndim > 0 and value.size > 0
    return is_table and value.dtype.kind == "f"


def _is_count(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind == "i" and not value.ndim


def _as_declared(variable: Any, value: Any) -> Any:
    return jnp.asarray(value, variable.dtype)


def _computed(node: Any, arguments: list[Any], guarded: bool) -> Sequence[Any]:
    op = node.op
    if isinstance(op, CheckAndRaise):
        value, *conditions = arguments
        if not node.outputs[0].dtype.startswith("float"):
            return [value]
        return [jnp.where(reduce(jnp.logical_and, conditions), value, on_failure(op))]
    if isinstance(op, CAReduce) and not node.inputs[0].ndim:
        # NumPy lets a single number be summed along an axis.
        return arguments
    if is_solve(op):
        return [jnp.vectorize(_solve, signature="(n,n),(n,k)->(n,k)")(*arguments)]
    if isinstance(getattr(op, "core_op", op), HasInnerGraph):
        raise NotImplementedError("PyTensor would rewrite the inner graph, and drop its checks")
    if isinstance(op, Elemwise) and node.outputs[0].dtype.startswith("float"):
        # JAX would take a whole number with a float32, or under a log, in single precision.
        arguments = [_in_doubles(given) for given in arguments]
        if guarded:
            arguments = [_guard(given) for given in jnp.broadcast_arrays(*arguments)]
        if isinstance(op.scalar_op, Erfcx):
            # A truncated normal has this, for which PyTensor would ask for TensorFlow.
            return [jax.scipy.special.erfcx(*arguments)]
    if isinstance(op, Reshape | Split):
        # PyTensor's translations want to see that the sizes are constants.
        node = applied(node, [node.inputs[0], *map(as_constant, node.inputs[1:], arguments[1:])])
    elif not isinstance(op, Elemwise):
        # They also want an axis as a plain number, and what is indexed as an array of JAX's.
        arguments = [x.item() if _is_count(x) else x for x in arguments]
        if "Subtensor" in type(op).__name__:
            arguments[0] = jnp.asarray(arguments[0])
    results = jax_funcify(op, node=node)(*arguments)
    return results if isinstance(results, list | tuple) else [results]


def _in_doubles(value: Any) -> Any:
    return value.astype("float64") if isinstance(value, jax.Array) else np.asarray(value, "float64")


@jax.custom_vjp
def _guard(x: Any) -> Any:
    return x


_guard.defvjp(lambda x: (x, None), lambda _, gain: (jnp.where(jnp.isnan(gain), 0, gain),))


def is_solve(op: Any) -> bool:
    core = getattr(op, "core_op", op)
    return type(core).__name__ == "Solve" and (core.b_ndim, core.assume_a) == (2, "gen")


def _solve(matrix: Any, right: Any) -> Any:
    """One system at a time, however many are asked for.

    JAX spreads a large batch of systems over its own threads and waits for them. Two such batches
    at once can take every thread, and then wait for ever.
    """
    each = jax.custom_batching.sequential_vmap(jnp.linalg.solve)
    return jax.lax.custom_linear_solve(
        lambda x: matrix @ x, right, lambda _, b: each(matrix, b), lambda _, b: each(matrix.T, b)
    )


def _looped(loop: Any, arguments: list[Any], guarded: bool) -> list[Any]:
    count, sequences, first, fixed = loop.arguments(arguments)
    outputs = loop.op.inner_outputs
    first = [[_as_declared(outputs[n], x) for x in past] for n, past in enumerate(first)]

    def step(state: list[list[Any]], items: list[Any]) -> tuple[list[list[Any]], list[Any]]:
        results = evaluate(loop.body, None, [*items, *loop.tapped(state), *fixed], guarded)
        results = list(map(_as_declared, outputs, results))
        return [[*past[1:], new] for past, new in zip(state, results, strict=False)], results

    _, traces = jax.lax.scan(step, first, sequences, length=count)
    with_first = [jnp.concatenate([jnp.stack(a), b]) for a, b in zip(first, traces, strict=False)]
    return with_first + traces[len(first) :]
