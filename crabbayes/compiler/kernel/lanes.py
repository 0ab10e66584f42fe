"""Expressions in a few numbers side by side, each standing for one instruction of LLVM."""

import struct
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from crabbayes.compiler.walk import after_parents


@dataclass(frozen=True, eq=False)
class Lanes:
    """In `text`, {0}, {1}… are the operands, and {n} is the number of lanes."""

    kind: str
    text: Any
    operands: tuple["Lanes", ...] = ()

    def __add__(self, other: "Number") -> "Lanes":
        return instruction(f"fadd {REAL} {{0}}, {{1}}", self, other)

    def __sub__(self, other: "Number") -> "Lanes":
        return instruction(f"fsub {REAL} {{0}}, {{1}}", self, other)

    def __mul__(self, other: "Number") -> "Lanes":
        return instruction(f"fmul {REAL} {{0}}, {{1}}", self, other)

    def __truediv__(self, other: "Number") -> "Lanes":
        return instruction(f"fdiv {REAL} {{0}}, {{1}}", self, other)

    def __neg__(self) -> "Lanes":
        return instruction(f"fneg {REAL} {{0}}", self)


Number = Lanes | float
REAL, WHOLE = "<{n} x double>", "<{n} x i64>"
_RELATIONS = {"<": "olt", "<=": "ole", "==": "oeq", "!=": "une"}


def lanes(number: Number) -> Lanes:
    if isinstance(number, Lanes):
        return number
    return Lanes("literal", f"splat (double 0x{struct.pack('>d', number).hex()})")


def instruction(text: str, *operands: Number) -> Lanes:
    return Lanes("instruction", text, tuple(map(lanes, operands)))


def compare(left: Number, relation: str, right: Number) -> Lanes:
    """A condition for `where`."""
    return instruction(f"fcmp {_RELATIONS[relation]} {REAL} {{0}}, {{1}}", left, right)


def where(condition: Lanes, yes: Number, no: Number) -> Lanes:
    return instruction(f"select <{{n}} x i1> {{0}}, {REAL} {{1}}, {REAL} {{2}}", condition, yes, no)


def intrinsic(name: str, *operands: Number) -> Lanes:
    listed = ", ".join(f"{REAL} {{{number}}}" for number in range(len(operands)))
    return instruction(f"call {REAL} @llvm.{name}.v{{n}}f64({listed})", *operands)


def bitwise(x: Lanes, *operations: tuple[str, int]) -> Lanes:
    """Integer operations on the bits of `x`."""
    bits = instruction(f"bitcast {REAL} {{0}} to {WHOLE}", x)
    for operation, number in operations:
        bits = instruction(f"{operation} {WHOLE} {{0}}, splat (i64 {number})", bits)
    return instruction(f"bitcast {WHOLE} {{0}} to {REAL}", bits)


def function(name: str, x: Lanes) -> Lanes:
    """One of `elementary.FUNCTIONS` or `elementary.SPECIAL`."""
    return Lanes("function", name, (x,))


def in_order(results: Iterable[Lanes]) -> list[Lanes]:
    """All that `results` need, each after its operands."""
    return after_parents(results, lambda value: value.operands)
