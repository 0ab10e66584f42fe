"""PyTensor graphs as JAX functions, in which every real number is an argument.

Whatever does not depend on the inputs is computed once, in NumPy, and packed into one vector.
Two graphs that differ only in priors, data, weights or fixed values therefore have the same
`key`, and can share their compiled code. PyTensor's rewrites are skipped: they take longer than
XLA's, and would make the graph's shape depend on its numbers.
"""

import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from threading import RLock
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pytensor
from pytensor.compile import SharedVariable
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Constant
from pytensor.raise_op import CheckAndRaise
from pytensor.scalar import Add, Identity, Mul, Pow
from pytensor.scalar.math import Erfcx
from pytensor.scan.op import Scan
from pytensor.tensor.basic import AllocEmpty
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.shape import Shape, Shape_i, SpecifyShape

from crabbayes.compiler.walk import Array, Tensor, in_order

with warnings.catch_warnings():
    # This imports NumPyro, whose unused progress bar complains in a notebook without widgets.
    warnings.filterwarnings("ignore", "IProgress not found")
    from pytensor.link.jax.dispatch import jax_funcify

jax.config.update("jax_enable_x64", True)
# PyTensor's settings are global. Two threads that changed them at once could leave them changed.
_settings = RLock()


def perform(node: Any, arguments: list[Any]) -> list[Any]:
    if isinstance(node.op, AllocEmpty):
        return [np.zeros([int(size) for size in arguments], node.op.dtype)]
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    typed = [
        np.asarray(value, variable.dtype) if hasattr(variable.type, "shape") else value
        for value, variable in zip(arguments, node.inputs, strict=True)
    ]
    in_python = pytensor.config.change_flags(cxx="", mode="FAST_COMPILE")
    with _settings, in_python, np.errstate(all="ignore"):
        if isinstance(node.op, Elemwise):
            # Otherwise NumPy may take 1 / 9 as a whole number, and log 9 in half precision.
            node.op.prepare_node(node, None, None, "py")
        node.op.perform(node, typed, storage)
    return [cell[0] for cell in storage]


def _changes_nothing(node: Any) -> bool:
    if isinstance(node.op, Elemwise):
        return isinstance(node.op.scalar_op, Add | Mul | Identity) and len(node.inputs) == 1
    return type(node.op) is ViewOp or isinstance(node.op, SpecifyShape | CheckAndRaise)


class Lowered:
    """Call it as `lowered(lowered.constants, *inputs)`. `aliases` stand in for other variables."""

    def __init__(
        self,
        inputs: Sequence[Tensor],
        outputs: Sequence[Tensor],
        aliases: Mapping[Tensor, Tensor] | None = None,
        pack: bool = True,
    ) -> None:
        self.inputs, self._pack, self._packed = inputs, pack, [np.zeros(0)]
        self._known: dict[Tensor, Any] = {}
        # Where to find a variable when called: ("value", n), ("literal", n) or ("packed", …).
        self._places: dict[Tensor, tuple] = {v: ("value", n) for n, v in enumerate(inputs)}
        self._literals: list[Any] = []
        self._steps: list[tuple[Any, Any, list[tuple]]] = []
        self._count = len(inputs)
        aliases = dict(aliases or {})
        # Checks are skipped, and with them whatever only they need.
        for variable in in_order(outputs, inputs, aliases):
            if variable.owner and _changes_nothing(variable.owner):
                aliases.setdefault(variable, variable.owner.inputs[0])
        for variable in in_order(outputs, inputs, aliases):
            self._add(variable, aliases.get(variable))
        self._outputs = [self._place(output) for output in outputs]
        self.constants: Array = np.concatenate(self._packed)
        self.key: Hashable = (
            tuple(variable.type for variable in inputs),
            tuple((getattr(inner, "key", node.op), *places) for node, inner, places in self._steps),
            tuple(_fingerprint(literal) for literal in self._literals),
            tuple(self._outputs),
        )

    def _add(self, variable: Tensor, alias: Tensor | None) -> None:
        node = variable.owner
        if variable in self._known or variable in self._places:
            return
        if alias is not None:
            table = self._known if alias in self._known else self._places
            table[variable] = table[alias]
        elif isinstance(variable, Constant):
            self._known[variable] = variable.data
        elif isinstance(variable, SharedVariable):
            self._known[variable] = variable.get_value()
        elif node is None:
            raise ValueError(f"the graph depends on {variable}, which has no value")
        elif all(parent in self._known for parent in node.inputs) and not Loop.handles(node.op):
            results = perform(node, [self._known[parent] for parent in node.inputs])
            self._known.update(zip(node.outputs, results, strict=True))
        else:
            # XLA turns a literal exponent into multiplications.
            power = isinstance(getattr(node.op, "scalar_op", None), Pow)
            places = [self._place(parent, power and n == 1) for n, parent in enumerate(node.inputs)]
            inner = Loop(node.op) if Loop.handles(node.op) else None
            self._steps.append((node, inner, places))
            for output in node.outputs:
                self._places[output] = ("value", self._count)
                self._count += 1

    def _place(self, variable: Tensor, literal: bool = False) -> tuple:
        if variable not in self._known or (variable in self._places and not literal):
            return self._places[variable]
        value = self._known[variable]
        real = getattr(variable, "dtype", "").startswith("float") and np.size(value)
        if literal or not (self._pack and real):
            self._literals.append(value)
            return ("literal", len(self._literals) - 1)
        start = sum(part.size for part in self._packed)
        self._packed.append(np.asarray(value, "float64").ravel())
        self._places[variable] = ("packed", start, np.shape(value))
        return self._places[variable]

    def __call__(self, constants: Any, *inputs: Any) -> list[Any]:
        def unpack(start: int, shape: tuple[int, ...]) -> Any:
            return jax.lax.slice(constants, (start,), (start + int(np.prod(shape)),)).reshape(shape)

        return self.evaluate(inputs, jax.Array, unpack, _apply)

    def evaluate(
        self, inputs: Sequence[Any], kind: type, unpack: Callable, apply: Callable
    ) -> list[Any]:
        """The outputs, in arrays of any `kind`.

        `unpack(start, shape)` gives a packed constant, and `apply(node, loop, arguments)` a node's
        results.
        """
        values = list(inputs)

        def fetch(place: tuple) -> Any:
            if place[0] == "packed":
                return unpack(*place[1:])
            return (values if place[0] == "value" else self._literals)[place[1]]

        for node, inner, places in self._steps:
            arguments = [fetch(place) for place in places]
            # Shapes, and all that follows from them alone, are known already.
            if isinstance(node.op, Shape | Shape_i):
                shape = np.array(np.shape(arguments[0]), "int64")
                values.append(shape if isinstance(node.op, Shape) else shape[node.op.i])
            elif inner or any(isinstance(argument, kind) for argument in arguments):
                values += apply(node, inner, arguments)
            else:
                values += perform(node, arguments)
        return [fetch(place) for place in self._outputs]


def _fingerprint(literal: Any) -> Hashable:
    if isinstance(literal, np.ndarray | np.generic):
        return str(literal.dtype), literal.shape, literal.tobytes()
    return repr(literal)


def _is_real(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind == "f" and value.ndim > 0


def _apply(node: Any, inner: Any, arguments: list[Any]) -> list[Any]:
    arguments = [jnp.asarray(given) if _is_real(given) else given for given in arguments]
    if is_solve(node.op):
        return [jnp.vectorize(_solve, signature="(n,n),(n,k)->(n,k)")(*arguments)]
    if isinstance(getattr(node.op, "scalar_op", None), Erfcx):
        # A truncated normal has this, for which PyTensor would ask for TensorFlow.
        return [jax.scipy.special.erfcx(*arguments)]
    results = (inner or jax_funcify(node.op, node=node))(*arguments)
    return list(results) if isinstance(results, list | tuple) else [results]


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


class Loop:
    """A scan whose state is the step before. PyTensor's own lowering rewrites a scan in place."""

    @staticmethod
    def handles(op: Any) -> bool:
        if not isinstance(op, Scan):
            return False
        info = op.info
        return not (info.as_while or info.n_mit_mot or info.n_mit_sot or info.n_untraced_sit_sot)

    def __init__(self, op: Scan) -> None:
        self.op = op
        self.body = Lowered(op.inner_inputs, op.inner_outputs, pack=False)
        self.key = ("loop", op.info, self.body.key)

    def arguments(self, given: list[Any]) -> tuple[int, list[Any], list[Any], list[Any]]:
        """The number of steps, the sequences, the first state, and what is fixed."""
        op, count = self.op, int(given[0])
        sequences = [sequence[:count] for sequence in op.outer_seqs(given)]
        first = [trace[0] for trace in op.outer_sitsot(given)]
        return count, sequences, first, op.outer_non_seqs(given)

    def __call__(self, *given: Any) -> list[Any]:
        count, sequences, first, fixed = self.arguments(list(given))
        first = [jnp.asarray(part) for part in first]

        def step(state: list[Any], items: list[Any]) -> tuple[list[Any], list[Any]]:
            results = self.body(None, *items, *state, *fixed)
            return results[: len(state)], results

        _, traces = jax.lax.scan(step, first, sequences, length=count)
        with_first = [jnp.concatenate([a[None], b]) for a, b in zip(first, traces, strict=False)]
        return with_first + traces[len(first) :]
