"""What JAX cannot compute or differentiate, PyTensor does, when XLA calls back for it."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import NullTypeGradError
from pytensor.graph.basic import Apply
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.op import Op
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.tensor.elemwise import Elemwise

from crabbayes.compiler.python_mode import IN_PYTHON, applied, as_constant, in_python, settings
from crabbayes.compiler.walk import Array, Tensor


class Subgraph(Op):
    """A graph as one operation, which PyTensor compiles in `mode`, or else runs in Python."""

    def __init__(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], mode: Any = None
    ) -> None:
        self.inner_inputs, self.inner_outputs, self._mode = list(inputs), list(outputs), mode
        self._values = self._function(self.inner_inputs, self.inner_outputs)
        self._pullbacks: dict[tuple[int, ...], Callable[..., list[Array]]] = {}

    def make_node(self, *inputs: Tensor) -> Any:
        return Apply(self, inputs, [output.type() for output in self.inner_outputs])

    def perform(self, node: Any, inputs: list[Any], storage: list[list[Any]]) -> None:
        for cell, value in zip(storage, self._values(*inputs), strict=True):
            cell[0] = value

    def _alone(self) -> AbstractContextManager[Any]:
        # A compiled function has one set of buffers, which threads cannot share.
        return in_python() if self._mode is None else settings

    def _function(self, inputs: list[Tensor], outputs: list[Tensor]) -> Callable[..., list[Array]]:
        with self._alone():
            function = pytensor.function(
                inputs,
                outputs,
                mode=self._mode or IN_PYTHON,
                on_unused_input="ignore",
                allow_input_downcast=True,
            )

        def run(*arrays: Any) -> list[Array]:
            with self._alone():
                return function(*(np.array(array) for array in arrays))

        return run

    def _pullback(self, moving: tuple[int, ...]) -> Callable[..., list[Array]]:
        """From the inputs and an adjoint for each output, the adjoints of the `moving` inputs."""
        graph = FunctionGraph(outputs=self.inner_outputs, copy_inputs=False)
        with self._alone():
            outputs = rewrite_graph(graph, include=["canonicalize", "stabilize"]).outputs
        seeds = [pt.tensor(shape=output.type.shape) for output in outputs]
        total = pt.sum([(seed * output).sum() for seed, output in zip(seeds, outputs, strict=True)])
        try:
            gradients = pt.grad(
                total, [self.inner_inputs[n] for n in moving], disconnected_inputs="ignore"
            )
        except (NotImplementedError, NullTypeGradError):
            return partial(self._by_differences, moving)
        return self._function(self.inner_inputs + seeds, gradients)

    def _by_differences(self, moving: tuple[int, ...], *given: Any) -> list[Array]:
        """NUTS is right if its log density is. A rough gradient only makes it slower."""
        count = len(self.inner_inputs)
        inputs, seeds = [np.array(array) for array in given[:count]], given[count:]
        gradients = [np.zeros(inputs[n].shape) for n in moving]
        for n, gradient in zip(moving, gradients, strict=True):
            for at, centre in np.ndenumerate(inputs[n].copy()):
                step = 1e-6 * max(abs(centre), 1e-2)
                for sign in (1, -1):
                    inputs[n][at] = centre + sign * step
                    total = sum(map(np.vdot, map(np.asarray, seeds), self._values(*inputs)))
                    gradient[at] += sign * total / (2 * step)
                inputs[n][at] = centre
        return gradients

    def _shapes(self, arguments: Sequence[Any]) -> list[tuple[int, ...]]:
        shapes = [output.type.shape for output in self.inner_outputs]
        if any(None in shape for shape in shapes):
            trial = [np.full(jnp.shape(x), 0.5).astype(jnp.result_type(x)) for x in arguments]
            shapes = [np.shape(value) for value in self._values(*trial)]
        return shapes

    def traced(self, *arguments: Any) -> list[Any]:
        """The outputs, as a function that JAX can differentiate."""
        dtypes = [output.dtype for output in self.inner_outputs]
        results = list(map(jax.ShapeDtypeStruct, self._shapes(arguments), dtypes))
        function = jax.custom_vjp(lambda *given: _call(self._values, results, given))

        def forward(*primals: Any) -> tuple[list[Any], Any]:
            given = [primal.value for primal in primals]
            real = [jnp.issubdtype(jnp.result_type(x), jnp.floating) for x in given]
            moving = {n: x for n, x in enumerate(given) if primals[n].perturbed and real[n]}
            return _call(self._values, results, given), (given, moving)

        def backward(kept: Any, adjoints: list[Any]) -> tuple[Any, ...]:
            given, moving = kept
            seeds = [x if isinstance(x, jax.Array) else jnp.zeros(x.shape) for x in adjoints]
            if (key := tuple(moving)) not in self._pullbacks:
                self._pullbacks[key] = self._pullback(key)
            like = [jax.ShapeDtypeStruct(jnp.shape(x), jnp.result_type(x)) for x in moving.values()]
            gains = dict(zip(key, _call(self._pullbacks[key], like, given + seeds), strict=True))
            return tuple(gains.get(n) for n in range(len(given)))

        function.defvjp(forward, backward, symbolic_zeros=True)
        return function(*map(jnp.asarray, arguments))


def _call(function: Callable[..., list[Array]], results: list[Any], given: Sequence[Any]) -> Any:
    def run(*arrays: Any) -> list[Array]:
        try:
            values = function(*arrays)
        except (ArithmeticError, AssertionError, IndexError, ValueError):
            # The sampler tries absurd points, and rejects one that has no density.
            values = [np.full(result.shape, np.nan) for result in results]
        with np.errstate(invalid="ignore"):
            return [np.asarray(x).astype(r.dtype) for x, r in zip(values, results, strict=True)]

    return jax.pure_callback(run, results, *given, vmap_method="sequential")


@dataclass(frozen=True)
class Pending:
    """A result whose shape may depend on the parameters, as that of `x[x > 0]` does.

    XLA cannot hold one, so PyTensor goes on to the next result whose shape is certain.
    """

    variable: Tensor
    sources: dict[Tensor, Any]


def settled(values: Sequence[Any]) -> list[Any]:
    """The values, with any that are pending computed by one call of PyTensor."""
    if not (pending := [value for value in values if isinstance(value, Pending)]):
        return list(values)
    sources = {name: given for value in pending for name, given in value.sources.items()}
    subgraph = Subgraph(list(sources), [pt.as_tensor(value.variable) for value in pending])
    results = iter(subgraph.traced(*sources.values()))
    return [next(results) if isinstance(value, Pending) else value for value in values]


def by_pytensor(node: Any, arguments: list[Any]) -> list[Any]:
    inputs: list[Tensor] = []
    sources: dict[Tensor, Any] = {}
    for variable, given in zip(node.inputs, arguments, strict=True):
        if isinstance(given, Pending):
            inputs.append(given.variable)
            sources |= given.sources
        elif isinstance(given, jax.Array):
            inputs.append(variable.type())
            sources[inputs[-1]] = given
        else:
            inputs.append(as_constant(variable, given))
    results = [Pending(output, sources) for output in applied(node, inputs).outputs]
    varies = any(isinstance(given, Pending) for given in arguments) or _may_resize(node, sources)
    ready = [
        n
        for n, output in enumerate(node.outputs)
        if isinstance(output.type, pt.TensorType) and not (varies and None in output.type.shape)
    ]
    done = dict(zip(ready, settled([results[n] for n in ready]), strict=True))
    return [done.get(n, result) for n, result in enumerate(results)]


def _may_resize(node: Any, sources: dict[Tensor, Any]) -> bool:
    op = node.op
    if type(op).__name__ in ("ARange", "Nonzero", "Unique"):
        return True
    counts = any(not source.dtype.startswith("float") for source in sources)
    stops = getattr(getattr(op, "info", None), "as_while", False)
    return stops or (counts and not isinstance(op, Elemwise))
