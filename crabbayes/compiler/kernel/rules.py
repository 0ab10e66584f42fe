"""Each elementwise operation, and its derivatives. Truth is 1, and falsehood 0."""

from collections.abc import Callable
from functools import partial
from math import pi
from typing import NamedTuple

from crabbayes.compiler.kernel.lanes import Lanes, compare, function, intrinsic, lanes, where


class Rule(NamedTuple):
    value: Callable[..., Lanes]
    # From the result's adjoint g, the result y and the operands: what each operand's adjoint gains.
    adjoints: Callable[..., list[Lanes | None]]
    # A costly result is kept for the adjoint. Any other is computed again.
    costly: bool = False


def _relation(relation: str) -> Rule:
    return Rule(lambda a, b: where(compare(a, relation, b), 1.0, 0.0), lambda *_: [None, None])


def _function(name: str, adjoint: Callable[[Lanes, Lanes, Lanes], Lanes]) -> Rule:
    return Rule(partial(function, name), lambda g, y, x: [adjoint(g, y, x)], costly=True)


def _choice(condition: Lanes, yes: Lanes | float, no: Lanes | float) -> Lanes:
    return where(compare(condition, "!=", 0.0), yes, no)


def _quotient_adjoints(g: Lanes, y: Lanes, a: Lanes, b: Lanes) -> list[Lanes | None]:
    share = g / b
    return [share, -(share * y)]


def _bell(x: Lanes) -> Lanes:
    return function("exp", -(x * x)) * (2 / pi**0.5)


RULES = {
    "copy": Rule(lambda x: x, lambda g, y, x: [g]),
    "add": Rule(lambda a, b: a + b, lambda g, y, a, b: [g, g]),
    "sub": Rule(lambda a, b: a - b, lambda g, y, a, b: [g, -g]),
    "mul": Rule(lambda a, b: a * b, lambda g, y, a, b: [g * b, g * a]),
    "div": Rule(lambda a, b: a / b, _quotient_adjoints, costly=True),
    "neg": Rule(lambda x: -x, lambda g, y, x: [-g]),
    "abs": Rule(partial(intrinsic, "fabs"), lambda g, y, x: [where(compare(x, "<", 0.0), -g, g)]),
    "floor": Rule(partial(intrinsic, "floor"), lambda *_: [None]),
    "sqrt": Rule(partial(intrinsic, "sqrt"), lambda g, y, x: [g * 0.5 / y], costly=True),
    "where": Rule(_choice, lambda g, y, c, a, b: [None, _choice(c, g, 0.0), _choice(c, 0.0, g)]),
    "sigmoid": Rule(
        lambda x: lanes(1.0) / (function("exp", -x) + 1),
        lambda g, y, x: [g * y * (lanes(1.0) - y)],
        costly=True,
    ),
    "exp": _function("exp", lambda g, y, x: g * y),
    "expm1": _function("expm1", lambda g, y, x: g * (y + 1)),
    "log": _function("log", lambda g, y, x: g / x),
    "log1p": _function("log1p", lambda g, y, x: g / (x + 1)),
    "gammaln": _function("gammaln", lambda g, y, x: g * function("psi", x)),
    "erf": _function("erf", lambda g, y, x: g * _bell(x)),
    "erfc": _function("erfc", lambda g, y, x: -g * _bell(x)),
    "erfcx": _function("erfcx", lambda g, y, x: g * (x * y - pi**-0.5) * 2),
} | {relation: _relation(relation) for relation in ("<", "<=", "==", "!=")}
