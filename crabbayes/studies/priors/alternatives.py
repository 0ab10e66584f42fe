"""Alternative assumptions: from text, from lists and grids, or the usual ones for a stock."""

import itertools
import math
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from crabbayes.errors import InputError, unknown
from crabbayes.stock import Stock
from crabbayes.stock.base import format_spans
from crabbayes.stock.elements import Elements
from crabbayes.stock.slots import m_name

Given = str | Sequence[str] | Mapping[Any, Any] | None
# A name, its new value, and whether that is a prior or else a key of the model file.
Edit = tuple[Any, Any, bool]
MOST = 500
_NAMED_SECTIONS = ("catch", "indices", "compositions", "fleets", "penalties", "parameters")


@dataclass(frozen=True)
class Alternative:
    label: str
    # What is varied. The tornado plot has a bar for each.
    subject: str
    stock: Stock


def expand(text: str) -> list[str]:
    """Every combination of the choices in braces.

    >>> expand("Normal({0.8, 0.9}, 0.05)")
    ['Normal(0.8, 0.05)', 'Normal(0.9, 0.05)']
    """
    pieces = re.split(r"\{([^{}]*)\}", text)
    if re.search(r"[{}]", "".join(pieces[::2])):
        raise InputError(f"{text!r}: its braces do not pair")
    choices = [
        [choice.strip() for choice in re.split(r",(?![^(\[]*[)\]])", piece)] if n % 2 else [piece]
        for n, piece in enumerate(pieces)
    ]
    _limit(math.prod(map(len, choices)))
    return ["".join(parts) for parts in itertools.product(*choices)]


def _limit(count: int) -> None:
    if count > MOST:
        raise InputError(f"{count} alternatives are more than the limit of {MOST}")


def _plain_value(text: str) -> Any:
    """A number, a list or a truth value as in the model file. Anything else is text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def parse_edit(text: str, is_prior: bool) -> Edit:
    name, equals, value = (part.strip() for part in text.partition("="))
    if not (equals and name and value) or "(" in name:
        example = "NAME=DIST, as in 'q.nmfs=Normal(0.9, 0.05)'"
        example = example if is_prior else "KEY=VALUE, as in 'indices.nmfs.weight=2'"
        raise InputError(f"{text!r}: expected {example}")
    return name, value if is_prior else _plain_value(value), is_prior


def _axes(given: Given, is_prior: bool) -> Iterator[list[list[Edit]]]:
    """For each entry its alternatives, each of which is one or more edits."""
    if isinstance(given, Mapping):
        for name, values in given.items():
            # A PyMC distribution has an owner, and claims to be iterable.
            single = isinstance(values, str) or hasattr(values, "owner")
            listed = [values] if single or not hasattr(values, "__iter__") else values
            each = [v for one in listed for v in (expand(one) if isinstance(one, str) else [one])]
            yield [[(name, value, is_prior)] for value in each]
        return
    for entry in [given] if isinstance(given, str) else given or ():
        if not isinstance(entry, str):
            raise InputError(f"expected text such as 'q.nmfs=Normal(0.9, 0.05)', not {entry!r}")
        yield [[parse_edit(part, is_prior) for part in text.split(";")] for text in expand(entry)]


def _nested(stock: Stock, path: str, value: Any) -> dict[str, Any]:
    section, *keys = path.split(".")
    if section in ("parameters", "penalties"):
        # Their names have dots of their own.
        keys = [".".join(keys[:-1]), *keys[-1:]]
    if section in _NAMED_SECTIONS:
        names = stock.elements if section == "parameters" else getattr(stock, section)
        if len(keys) < 2 or keys[0] not in names:
            cause = unknown("name", keys[0], names) if len(keys) > 1 else "a key must follow"
            raise InputError(f"{path}: {cause}")
    for key in reversed(keys):
        value = {key: value}
    return {section: value}


def edited(stock: Stock, edits: Sequence[Edit]) -> Stock:
    names = [name for name, _, _ in edits]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{repeated[0]} is given twice in one alternative")
    for name, value, is_prior in edits:
        if not is_prior and name in stock.elements:
            raise InputError(f"{name} is a parameter: give it as a prior, which may be a number")
        if not is_prior:
            stock = stock.with_changes(_nested(stock, name, value))
    # Together, since a prior may name a parameter that only another of them defines.
    priors = {name: value for name, value, is_prior in edits if is_prior}
    return stock.with_priors(priors) if priors else stock


def _alternative(stock: Stock, edits: Sequence[Edit]) -> Alternative:
    new, parts = edited(stock, edits), []
    for given, value, is_prior in edits:
        if is_prior and not isinstance(value, str | Real):
            # A library's distribution is shown as the text that it became.
            names = given if isinstance(given, tuple) else (given,)
            parts += [_stated(new, name.removeprefix("log ")) for name in names]
        else:
            parts.append((given, value))
    label = "; ".join(f"{name}={value}" for name, value in parts)
    return Alternative(label, ", ".join(name for name, _ in parts), new)


def _stated(stock: Stock, name: str) -> tuple[str, str]:
    given = stock.parameters[name]
    correlations = [f"correlation {r:.3g} with {other}" for other, r in given.correlation.items()]
    return name, ", ".join([str(given.prior or given.value), *correlations])


def alternatives(stock: Stock, priors: Given, changes: Given, cross: bool) -> list[Alternative]:
    """One for each value or, with `cross`, for each combination of the entries' values."""
    axes = [*_axes(priors, True), *_axes(changes, False)]
    if cross:
        # Entries for the same thing are values along one axis.
        merged: dict[tuple[str, ...], list[list[Edit]]] = {}
        for edits in itertools.chain(*axes):
            merged.setdefault(tuple(name for name, _, _ in edits), []).append(edits)
        if len(merged) < 2:
            raise InputError("crossing needs alternatives for two or more things")
        _limit(math.prod(map(len, merged.values())))
        every = [list(itertools.chain(*one)) for one in itertools.product(*merged.values())]
    else:
        every = list(itertools.chain(*axes))
        _limit(len(every))
    return [_alternative(stock, edits) for edits in every]


def _rounded(number: float) -> float:
    return float(f"{number:.4g}")


def _around(elements: Elements, factors: tuple[float, float]) -> list[Any]:
    """A fixed value times each factor; or a normal prior moved by an SD, halved and doubled."""
    prior = elements.priors[0]
    if prior.family == "Fixed":
        values = [
            _rounded(min(elements.value[0] * factor, elements.upper[0])) for factor in factors
        ]
        return [value for value in values if value != _rounded(elements.value[0])]
    numbers = not any(isinstance(argument, str) for argument in prior.arguments)
    if not numbers or prior.family not in ("Normal", "TruncatedNormal", "LogNormal"):
        return []
    mu, sd, *rest = prior.arguments
    pairs = [(mu - sd, sd), (mu + sd, sd), (mu, sd / 2), (mu, 2 * sd)]
    return [str(replace(prior, arguments=(*map(_rounded, pair), *rest))) for pair in pairs]


def usual(stock: Stock) -> list[Alternative]:
    """Q, M, σ_R, the directed fleets' handling mortality, data weights and reference years."""
    mortality = [m_name(sex, maturity) for sex in stock.sex for maturity in stock.maturities]
    factors = dict.fromkeys([*(f"q.{name}" for name in stock.indices), *mortality], (0.8, 1.2))
    factors["recruitment.sigma"] = (0.75, 1.25)
    factors |= {f"handling.{fleet}": (0.5, 2.0) for fleet in stock.harvest.directed}
    priors = {}
    for name, pair in factors.items():
        elements = stock.elements.get(name)
        if elements is None or elements.joint:
            continue
        if elements.parameter.mirror or elements.parameter.relative_to:
            continue
        priors[name], value = _around(elements, pair), elements.value[0]
        if name in mortality and value > 0:
            estimated = f"LogNormal({_rounded(math.log(value))}, 0.1)"
            priors[name].append(_rounded(value) if elements.free[0] else estimated)
    changes: dict[str, list[Any]] = {
        f"indices.{name}.weight": [index.weight / 2, index.weight * 2]
        for name, index in stock.indices.items()
        if index.weight and index.rows
    }
    own = stock.harvest.reference_years
    first, last = own[0][0], min(own[-1][1], stock.last_year)
    spans = {((stock.first_year, last),), (((first + last + 1) // 2, last),)} - {own}
    changes["harvest.reference_years"] = [format_spans(span) for span in sorted(spans)]
    found_all = alternatives(stock, priors, changes, cross=False)
    sizes = {name: one for name, one in stock.compositions.items() if one.weight and one.parts}
    for factor in (0.5, 2) if sizes else ():
        weights = {name: {"weight": one.weight * factor} for name, one in sizes.items()}
        changed = stock.with_changes({"compositions": weights})
        found_all.append(Alternative(f"size weights × {factor}", "size weights", changed))
    return found_all
