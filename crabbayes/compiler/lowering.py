"""PyTensor graphs as lists of steps, in which every real number is an argument.

Whatever does not depend on the inputs is computed once, in NumPy, and packed into one vector.
Two graphs that differ only in priors, data, weights or fixed values therefore have the same
`key`, and can share their compiled code. PyTensor's rewrites are skipped: they take longer than
XLA's, and would make the graph's shape depend on its numbers.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from pytensor.compile import SharedVariable
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Constant
from pytensor.raise_op import CheckAndRaise
from pytensor.scalar import Add, Identity, Mul, Pow
from pytensor.scan.op import Scan
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.random.op import RNGConsumerOp
from pytensor.tensor.shape import Shape, Shape_i, SpecifyShape

from crabbayes.compiler import xla
from crabbayes.compiler.keys import digest, of_literal, of_op, portable
from crabbayes.compiler.python_mode import checked, perform
from crabbayes.compiler.walk import Array, Tensor, in_order


def _changes_nothing(node: Any) -> bool:
    if isinstance(node.op, Elemwise):
        return isinstance(node.op.scalar_op, Add | Mul | Identity) and len(node.inputs) == 1
    return type(node.op) is ViewOp or isinstance(node.op, SpecifyShape)


def is_random(variable: Tensor) -> bool:
    """Whether the variable is drawn at random, or by a loop that draws."""
    op = variable.owner and variable.owner.op
    inside = in_order(op.inner_outputs, []) if isinstance(op, Scan | OpFromGraph) else []
    return isinstance(op, RNGConsumerOp) or any(map(is_random, inside))


class Lowered:
    """Call it as `lowered(lowered.constants, *inputs)`. `aliases` stand in for other variables."""

    def __init__(
        self,
        inputs: Sequence[Tensor],
        outputs: Sequence[Tensor],
        aliases: Mapping[Tensor, Tensor] | None = None,
        pack: bool = True,
    ) -> None:
        self.inputs, self._pack = tuple(inputs), pack
        self._packed, self._size = [np.zeros(0)], 0
        self._known: dict[Tensor, Any] = {}
        # Where to find a variable when called: ("value", n), ("literal", n) or ("packed", …).
        self._places: dict[Tensor, tuple] = {v: ("value", n) for n, v in enumerate(inputs)}
        self._literals: list[Any] = []
        self._steps: list[tuple[Any, Any, list[tuple]]] = []
        self._count = len(inputs)
        aliases = dict(aliases or {})
        for variable in in_order(outputs, inputs, aliases):
            if variable.owner and _changes_nothing(variable.owner):
                aliases.setdefault(variable, variable.owner.inputs[0])
        for variable in in_order(outputs, inputs, aliases):
            self._add(variable, aliases.get(variable))
        self._outputs = [self._place(output) for output in outputs]
        self.constants: Array = np.concatenate(self._packed)
        del self._known, self._packed

    @cached_property
    def key(self) -> Hashable:
        """Text, which holds between processes, unless some operation cannot be seen into."""
        key = (
            tuple(variable.type for variable in self.inputs),
            tuple(
                (inner.key if inner else of_op(node.op), *places, *(x.type for x in node.outputs))
                for node, inner, places in self._steps
            ),
            tuple(map(of_literal, self._literals)),
            tuple(self._outputs),
        )
        return portable(key) or key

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
        elif is_random(variable):
            raise ValueError(f"the graph depends on {variable}, which is random")
        else:
            self._add_node(node)

    def _add_node(self, node: Any) -> None:
        op, inner = node.op, _inner(node.op)
        if all(parent in self._known for parent in node.inputs) and not isinstance(inner, Loop):
            known = [self._known[parent] for parent in node.inputs]
            results = map(np.asarray, inner(None, *known)) if inner else perform(node, known)
            self._known.update(zip(node.outputs, results, strict=True))
            return
        # XLA turns a literal exponent into multiplications.
        power = isinstance(getattr(op, "scalar_op", None), Pow)
        places = [self._place(parent, power and n == 1) for n, parent in enumerate(node.inputs)]
        self._steps.append((node, inner, places))
        for output in node.outputs:
            self._places[output] = ("value", self._count)
            self._count += 1

    def _place(self, variable: Tensor, literal: bool = False) -> tuple:
        if variable not in self._known or (variable in self._places and not literal):
            return self._places[variable]
        value = self._known[variable]
        real = isinstance(value, np.ndarray | np.generic) and value.dtype.kind == "f" and value.size
        if literal or not (self._pack and real):
            self._literals.append(value)
            return ("literal", len(self._literals) - 1)
        self._packed.append(np.asarray(value, "float64").ravel())
        self._places[variable] = ("packed", self._size, np.shape(value))
        self._size += value.size
        return self._places[variable]

    def __call__(self, constants: Any, *inputs: Any, guarded: bool = False) -> list[Any]:
        return xla.evaluate(self, constants, inputs, guarded)

    @property
    def fingerprint(self) -> str:
        """The same in any process for the same graph and numbers."""
        return digest((self.key, self.constants))

    def operations(self) -> Iterator[Any]:
        for node, inner, _ in self._steps:
            yield from getattr(inner, "body", inner).operations() if inner else [node.op]

    def evaluate(
        self, inputs: Sequence[Any], kind: Any, unpack: Callable, apply: Callable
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
            op, arguments = node.op, [fetch(place) for place in places]
            varies = [isinstance(argument, kind) for argument in arguments]
            if isinstance(inner, Lowered):
                values += inner.evaluate(arguments, kind, unpack, apply)
            # Shapes, and all that follows from them alone, are known already.
            elif isinstance(op, Shape | Shape_i) and hasattr(arguments[0], "shape"):
                shape = np.array(arguments[0].shape, "int64")
                values.append(shape if isinstance(op, Shape) else shape[op.i])
            elif isinstance(op, CheckAndRaise) and not any(varies[1:]):
                values.append(checked(op, *arguments))
            elif inner or any(varies):
                values += apply(node, inner, arguments)
            else:
                values += perform(node, arguments)
        return [fetch(place) for place in self._outputs]


class Loop:
    """A scan of a fixed length. PyTensor's own lowering rewrites a scan in place."""

    def __init__(self, op: Scan) -> None:
        self.op, self._taps = op, op.info.mit_sot_in_slices + op.info.sit_sot_in_slices
        self.body = Lowered(op.inner_inputs, op.inner_outputs, pack=False)
        self.key = ("loop", op.info, self.body.key)

    def arguments(self, given: list[Any]) -> tuple[int, list[Any], list[list[Any]], list[Any]]:
        """The number of steps, the sequences, each state's first few values, and what is fixed."""
        op, count = self.op, int(given[0])
        sequences = [sequence[:count] for sequence in op.outer_seqs(given)]
        traces = zip(op.outer_mitsot(given) + op.outer_sitsot(given), self._taps, strict=True)
        first = [[trace[n] for n in range(-min(taps))] for trace, taps in traces]
        return count, sequences, first, op.outer_non_seqs(given)

    def tapped(self, states: Sequence[Sequence[Any]]) -> list[Any]:
        """What the body takes of each state's values so far."""
        return [past[tap] for past, taps in zip(states, self._taps, strict=False) for tap in taps]

    def unrolled(self, given: list[Any], step: Callable[[list[Any]], list[Any]]) -> list[list[Any]]:
        """Each output as a list of its rows, where `step` evaluates the body."""
        count, sequences, traces, fixed = self.arguments(given)
        traces += [[] for _ in self.op.inner_outputs[len(traces) :]]
        for number in range(count):
            results = step([*(items[number] for items in sequences), *self.tapped(traces), *fixed])
            for trace, result in zip(traces, results, strict=True):
                trace.append(result)
        return traces


def _inner(op: Any) -> Lowered | Loop | None:
    if isinstance(op, OpFromGraph):
        return Lowered(op.inner_inputs, op.inner_outputs, pack=False)
    if isinstance(op, Scan):
        info = op.info
        return None if info.as_while or info.n_mit_mot or info.n_untraced_sit_sot else Loop(op)
    return None
