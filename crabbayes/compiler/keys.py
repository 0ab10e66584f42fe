"""What tells two lowered graphs apart: within a process, and between processes."""

import hashlib
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, fields, is_dataclass
from types import NoneType
from typing import Any

import numpy as np
from pytensor.graph.basic import Constant
from pytensor.graph.op import HasInnerGraph
from pytensor.scalar import Cast, ScalarOp
from scipy import sparse

from crabbayes.compiler.walk import in_order


@dataclass(frozen=True)
class _Itself:
    """Equal only for the same object."""

    thing: Any

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Itself) and other.thing is self.thing

    def __hash__(self) -> int:
        return id(self.thing)


def of_op(op: Any) -> Hashable:
    """A user's operation may call itself equal to one that holds other data."""
    core = getattr(op, "core_op", getattr(op, "scalar_op", op))
    return op if _is_from_library(core) else _Itself(op)


def _is_from_library(thing: Any) -> bool:
    return type(thing).__module__.startswith(("pytensor.", "pymc."))


def of_literal(literal: Any) -> Hashable:
    if sparse.issparse(literal):
        table = literal.tocoo()
        return literal.format, table.shape, *map(of_literal, (table.data, *table.coords))
    if isinstance(literal, np.ndarray | np.generic):
        return str(literal.dtype), literal.shape, hashlib.sha256(literal.tobytes()).hexdigest()
    return repr(literal) if isinstance(literal, slice | int | float | None) else _Itself(literal)


class _Opaque(Exception):
    """There may be more to a thing than its description would say."""


def portable(key: tuple) -> str | None:
    """A digest that is the same in every process, if it can tell all that the key does."""
    try:
        return hashlib.sha256(_described(key).encode()).hexdigest()
    except _Opaque:
        return None


def _described(part: Any) -> str:
    """Only what is known to be described in full is allowed, since code is reused on its word."""
    kind = type(part)
    if kind in (str, int, bool, float, NoneType) or isinstance(part, np.integer | np.bool_):
        return repr(part)
    if kind in (tuple, list):
        return f"({','.join(map(_described, part))})"
    if kind is slice:
        return f"slice{_described((part.start, part.stop, part.step))}"
    if isinstance(part, Mapping):
        return f"map{_described(sorted(part.items()))}"
    if isinstance(part, type) and issubclass(part, Exception):
        return f"{part.__module__}.{part.__qualname__}"
    if not _is_from_library(part) or isinstance(part, HasInnerGraph):
        raise _Opaque
    if is_dataclass(part):
        names = [field.name for field in fields(part)]
    elif isinstance(part, Cast):
        names = ["o_type"]
    # PyTensor promises that these settle equality. A scalar operation's types are its node's.
    elif hasattr(part, "__props__") or isinstance(part, ScalarOp):
        names = list(getattr(part, "__props__", ()))
    else:
        raise _Opaque
    return f"{kind.__module__}.{kind.__qualname__}{_described([getattr(part, n) for n in names])}"


def digest(key: tuple) -> str:
    """The same in every process. Of a user's own operation, it sees the name and `__props__`."""
    return hashlib.sha256(repr(_plain(key)).encode()).hexdigest()


def _plain(part: Any) -> Any:
    """With no address of memory in it."""
    if isinstance(part, _Itself):
        return _plain(part.thing)
    if isinstance(part, tuple | list):
        return [_plain(item) for item in part]
    if isinstance(part, Mapping):
        return _plain(sorted(part.items()))
    if isinstance(part, np.ndarray | np.generic) or sparse.issparse(part):
        return of_literal(part)
    if isinstance(part, str | int | float | slice | type | None) or is_dataclass(part):
        return repr(part)
    props = [getattr(part, name, None) for name in (*getattr(part, "__props__", ()), "info")]
    inside = _graph(part.inner_inputs, part.inner_outputs) if hasattr(part, "inner_inputs") else []
    return type(part).__qualname__, _plain(props), inside


def _graph(inputs: list[Any], outputs: list[Any]) -> list[Any]:
    variables = [*inputs, *in_order(outputs, inputs)]
    numbers = {variable: n for n, variable in enumerate(variables)}
    rows = [
        (v.owner.op, v.index, [numbers[parent] for parent in v.owner.inputs])
        if v.owner
        else (v.data if isinstance(v, Constant) else getattr(v, "get_value", tuple)())
        for v in variables[len(inputs) :]
    ]
    return _plain([rows, [numbers[output] for output in outputs]])
