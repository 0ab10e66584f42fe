"""Model formulas as R writes them, read as data.

Formulaic evaluates a term as Python, and Bambi's formulae calls any function that is in scope. Here
a formula can only name columns and the functions below.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NoReturn

import numpy as np

from crabbayes.errors import InputError, unknown
from crabbayes.formats.sheets import column_name
from crabbayes.stock.base import Array

MAX_TOKENS, MAX_TERMS, MAX_DEGREE = 300, 100, 30
FUNCTIONS: dict[str, Callable] = {
    "log": np.log, "log10": np.log10, "log1p": np.log1p, "sqrt": np.sqrt, "exp": np.exp,
    "I": np.positive,
}  # fmt: skip
ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
FACTORS = ("factor", "as.factor", "C")
# Each curve, and the name of its second argument.
CURVES = {"ns": "df", "poly": "degree"}
_BINDING = {"~": 1, ",": 2, "=": 3, "|": 4, "+": 5, "-": 5, "*": 6, "/": 6, ":": 7, "^": 9}
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    r"|(?P<name>`[^`]+`|[^\W\d][\w.]*(?: +\w[\w.]*)*)|(?P<sign>\*\*|\S)"
)


@dataclass(frozen=True)
class Node:
    """`kind` is "name", "number", an operator or a function. Only the first two have a `value`."""

    kind: str
    value: str = ""
    parts: tuple["Node", ...] = ()
    text: str = field(default="", compare=False)

    @property
    def columns(self) -> list[str]:
        own = [self.value] if self.kind == "name" else []
        return own + [name for part in self.parts for name in part.columns]

    def computed(self, column: Callable[[str], Array]) -> Array:
        if not self.parts:
            return column(self.value) if self.kind == "name" else np.array(float(self.value))
        with np.errstate(all="ignore"):
            return (FUNCTIONS | ARITHMETIC)[self.kind](*(p.computed(column) for p in self.parts))


@dataclass(frozen=True)
class Variable:
    """`kind` is "factor", a curve, or "plain", for which the values say whether it is a factor."""

    kind: str
    node: Node
    degree: int = 1
    name: str = field(default="", compare=False)


@dataclass(frozen=True)
class Term:
    variables: tuple[Variable, ...]
    is_random: bool = False

    @property
    def name(self) -> str:
        joined = ":".join(variable.name for variable in self.variables)
        return f"(1|{joined})" if self.is_random else joined

    @property
    def key(self) -> tuple[frozenset[Variable], bool]:
        return frozenset(self.variables), self.is_random


class Formula:
    """`year` is a factor wherever it stands, however the formula spells it."""

    def __init__(self, text: str, year: str, has_response: bool = True) -> None:
        if not isinstance(text, str):
            raise InputError(f"expected a formula as text, not {text!r:.60}")
        self.text, self._tokens = text, list(_TOKEN.finditer(text))
        self.year = Variable("factor", Node("name", year), name=year)
        if len(self._tokens) > MAX_TOKENS:
            self.fail(f"longer than the limit of {MAX_TOKENS} names and signs")
        self._next, self.offsets = 0, list[Node]()
        if not has_response and self._peek() == "~":
            self._next += 1
        tree = self._parsed(0)
        if self._peek():
            self.fail(f"did not expect {self._peek()!r}")
        if has_response and tree.kind != "~":
            self.fail("expected a response, a ~ and terms, as in catch ~ year + vessel")
        self.response = self._arithmetic(tree.parts[0]) if has_response else None
        self.terms = self._distinct(list(self._sum(tree.parts[1] if has_response else tree)))

    def fail(self, cause: str) -> NoReturn:
        raise InputError(f"the formula {self.text!r:.200}: {cause}")

    @property
    def variables(self) -> list[Variable]:
        return list(dict.fromkeys(variable for term in self.terms for variable in term.variables))

    @property
    def predictors(self) -> list[str]:
        """The columns on the right."""
        nodes = [self.year.node, *(variable.node for variable in self.variables), *self.offsets]
        return list(dict.fromkeys(name for node in nodes for name in node.columns))

    def declare_factors(self, is_numeric: Callable[[str], bool]) -> None:
        """Make a column of text one and the same factor, whether or not it is written as one."""

        def declared(one: Variable) -> Variable:
            is_text = (
                one.kind == "plain" and one.node.kind == "name" and not is_numeric(one.node.value)
            )
            return self._as_factor(one) if is_text else one

        terms = [
            Term(tuple(dict.fromkeys(map(declared, t.variables))), t.is_random) for t in self.terms
        ]
        self.terms = self._distinct(terms)

    def _peek(self) -> str:
        return self._tokens[self._next][0].replace("**", "^") if self._tokens[self._next :] else ""

    def _take(self) -> re.Match[str]:
        if not self._peek():
            self.fail("it ends too soon; is a term or a closing bracket missing?")
        self._next += 1
        return self._tokens[self._next - 1]

    def _since(self, first: int) -> str:
        return self.text[self._tokens[first].start() : self._tokens[self._next - 1].end()]

    def _parsed(self, binding: int) -> Node:
        first, node = self._next, self._operand()
        while _BINDING.get(sign := self._peek(), 0) > binding:
            self._take()
            right = self._parsed(_BINDING[sign] - (sign == "^"))
            node = Node(sign, "", (node, right), self._since(first))
        return node

    def _bracketed(self) -> Node:
        node = self._parsed(0)
        if (closing := self._take()[0]) != ")":
            self.fail(f"expected a closing bracket, found {closing!r}")
        return node

    def _operand(self) -> Node:
        first, token = self._next, self._take()
        if token[0] == "(":
            return self._bracketed()
        if token[0] == "-":
            return Node("-", "", (Node("number", "0"), self._parsed(8)), self._since(first))
        if token["sign"]:
            self.fail(f"did not expect {token[0]!r}; put a column's name between backticks (`)")
        if token["name"] and self._peek() == "(":
            known = [*FUNCTIONS, *FACTORS, *CURVES, "offset"]
            if token[0] not in known:
                spline = token[0] in ("s", "bs", "cr", "te")
                self.fail(
                    "a spline is ns(x, df=4)" if spline else unknown("function", token[0], known)
                )
            self._take()
            return Node(token[0], "", (self._bracketed(),), self._since(first))
        if token["number"]:
            return Node("number", token[0], text=token[0])
        name = token[0].strip("`")
        is_year = column_name(name) == column_name(self.year.name)
        return Node("name", self.year.name if is_year else name, text=name)

    def _arithmetic(self, node: Node) -> Node:
        if node.parts and node.kind not in FUNCTIONS | ARITHMETIC:
            self.fail(f"expected arithmetic on columns, found {node.text}")
        for part in node.parts:
            self._arithmetic(part)
        return node

    def _sum(self, node: Node) -> Iterator[Term]:
        """The year is a factor, so that a model is the same with an intercept and without."""
        if node.kind == "+":
            for part in node.parts:
                yield from self._sum(part)
        elif node.kind == "-":
            left, right = (list(self._sum(part)) for part in node.parts)
            yield from (term for term in left if term.key not in {one.key for one in right})
        elif node.kind == "offset":
            self.offsets.append(self._arithmetic(node.parts[0]))
        elif node.kind == "|":
            if node.parts[0] != Node("number", "1"):
                self.fail(f"{node.text}: a random effect is an intercept, as in (1|vessel)")
            for term in self._product(node.parts[1]):
                yield Term(tuple(map(self._as_factor, term.variables)), is_random=True)
        elif node not in (Node("number", "0"), Node("number", "1")):
            yield from self._product(node)

    def _product(self, node: Node) -> list[Term]:
        if node.kind not in ("+", ":", "*", "/"):
            return [Term((self._variable(node),))]
        left, right = map(self._product, node.parts)
        whole = Term(tuple(variable for term in left for variable in term.variables))
        crossed = [
            Term(tuple(dict.fromkeys(a.variables + b.variables)))
            for a in ([whole] if node.kind == "/" else left)
            for b in right
        ]
        terms = {"+": left + right, ":": crossed, "*": left + right + crossed, "/": left + crossed}
        return self._distinct(terms[node.kind])

    def _distinct(self, terms: list[Term]) -> list[Term]:
        distinct: dict[tuple, Term] = {}
        for term in terms:
            distinct.setdefault(term.key, term)
        if len(distinct) > MAX_TERMS:
            self.fail(f"more than the limit of {MAX_TERMS} terms")
        return list(distinct.values())

    def _as_factor(self, variable: Variable) -> Variable:
        if variable.node.kind != "name" or variable.kind in CURVES:
            self.fail(f"{variable.name}: a factor is the name of a column")
        return Variable("factor", variable.node, name=variable.node.value)

    def _variable(self, node: Node) -> Variable:
        if node == self.year.node:
            return self.year
        if node.kind in FACTORS:
            return self._as_factor(Variable("factor", node.parts[0], name=node.text))
        if self.year.name in node.columns:
            self.fail(f"{node.text}: the year is always a factor")
        if node.kind in CURVES:
            return self._curve(node)
        if not node.columns or node.kind not in ("name", *FUNCTIONS):
            self.fail(f"{node.text} is no term here; arithmetic goes inside I(), as in I(depth^2)")
        return Variable("plain", self._arithmetic(node), name=node.text)

    def _curve(self, node: Node) -> Variable:
        arguments, keyword = node.parts[0], CURVES[node.kind]
        of, degree = arguments.parts if arguments.kind == "," else (arguments, arguments)
        if degree.kind == "=" and degree.parts[0] == Node("name", keyword):
            degree = degree.parts[1]
        is_whole = degree.kind == "number" and float(degree.value) in range(1, MAX_DEGREE + 1)
        if not (is_whole and of.columns):
            self.fail(f"{node.text}: expected {node.kind}(x, {keyword}=N), N up to {MAX_DEGREE}")
        return Variable(node.kind, self._arithmetic(of), int(float(degree.value)), node.text)
