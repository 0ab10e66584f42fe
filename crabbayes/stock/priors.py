"""Priors as plain values, read from text such as `Normal(0.896, 0.025)`."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Literal

from crabbayes.errors import unknown
from crabbayes.stock.families import FAMILIES, INF, LIMITS, OF_VECTORS, REAL, Arguments, Range, exp

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_FORM = re.compile(
    rf"([A-Za-z]+)\s*(?:\((.*)\))?\s*(?:([-+])\s*({_NUMBER}))?\s*(/\s*x|on\s+log)?", re.S
)
_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_.-]*")
_LIST = re.compile(r"\[([^\[\]]*)\]")
# Libraries disagree on the order of these families' arguments.
_SHOWN_BY_KEYWORD = ("SkewNormal", "Triangular")

# "x": a density of the value. "log": a density of its logarithm.
# "per_log": the density's formula taken at the value, but per unit of its logarithm.
Measure = Literal["x", "log", "per_log"]
_SUFFIX = {"x": "", "log": " on log", "per_log": " / x"}


@dataclass(frozen=True)
class Prior:
    family: str
    # Numbers, or the names of parameters.
    arguments: tuple[Any, ...] = ()
    measure: Measure = "x"
    # The family's distribution is moved by `shift`, and then truncated to `cut`.
    shift: float = 0.0
    cut: Range = REAL
    # The arguments' names, where parameters among them keep it from the family's usual ones.
    keywords: tuple[str, ...] = ()

    def __str__(self) -> str:
        defaults = FAMILIES[self.family].arguments
        shown = list(self.named.items())
        while shown and repr(shown[-1][1]) == repr(defaults.get(shown[-1][0])):
            shown.pop()
        keyed = self.keywords or self.family in _SHOWN_BY_KEYWORD
        listed = ", ".join(f"{name}=" * bool(keyed) + _text(given) for name, given in shown)
        text = self.family + (f"({listed})" if shown else "")
        if self.shift:
            text += f" {'+' if self.shift > 0 else '-'} {_text(abs(self.shift))}"
        if self.cut != REAL:
            text = f"Truncated({text}, {_text(self.cut[0])}, {_text(self.cut[1])})"
        return text + _SUFFIX[self.measure]

    @property
    def named(self) -> Arguments:
        names = self.keywords or FAMILIES[self.family].arguments
        return dict(zip(names, self.arguments, strict=True))

    @property
    def references(self) -> dict[str, str]:
        """The arguments that are parameters."""
        return {name: given for name, given in self.named.items() if isinstance(given, str)}

    def given(self, values: Mapping[str, Any]) -> Arguments:
        """The family's usual arguments, given the values of the parameters that this names."""
        known = {name: values[other] for name, other in self.references.items()}
        return _usual(self.family, self.named | known)

    def at(self, values: Mapping[str, float]) -> "Prior":
        """With numbers in place of parameters."""
        if not self.references:
            return self
        known = {name: values[other] for name, other in self.references.items()}
        numbers = stated(self.family, self.named | known)
        return replace(self, arguments=numbers.arguments, keywords=())

    @property
    def has_bounds(self) -> bool:
        """Whether it states bounds of its own."""
        return "lower" in self.named or self.cut != REAL

    @property
    def support(self) -> Range:
        """The values that the prior allows."""
        lower, upper = FAMILIES[self.family].support
        ends = {"lower": self.named.get("m", lower), "upper": upper} | self.named
        lower = max(ends["lower"] + self.shift, self.cut[0])
        upper = min(ends["upper"] + self.shift, self.cut[1])
        if self.measure == "log":
            return exp(lower), exp(upper)
        return (max(lower, 0.0) if self.measure == "per_log" else lower), upper

    def is_cut_by(self, lower: float, upper: float) -> bool:
        """Whether its formula has any mass beyond these bounds."""
        whole = Prior("Flat", measure=self.measure) if self.family == "TruncatedNormal" else self
        return (lower, upper) != replace(whole, cut=REAL).support

    @property
    def centre(self) -> float:
        """A typical value, to start from where none is given. NaN if the prior has none."""
        if self.references:
            return math.nan
        typical = FAMILIES[self.family].centre
        centre = self.named[typical] if isinstance(typical, str) else typical(**self.named)
        return exp(centre + self.shift) if self.measure == "log" else centre + self.shift

    def truncated(self, lower: float, upper: float) -> "Prior":
        if self.family in (*OF_VECTORS, "Fixed") or self.measure != "x":
            raise ValueError(f"{self} cannot be truncated")
        lower, upper = max(lower, self.cut[0]), min(upper, self.cut[1])
        if not max(lower, self.support[0]) < min(upper, self.support[1]):
            raise ValueError(f"{self} allows no value from {lower:g} to {upper:g}")
        if self.family in ("Normal", "TruncatedNormal") and not self.shift:
            ends = {"lower": max(lower, self.support[0]), "upper": min(upper, self.support[1])}
            return stated("TruncatedNormal", self.named | ends)
        return replace(self, cut=(lower, upper))


FIXED = Prior("Fixed", (math.nan,))


def _text(given: float | str) -> str:
    return given if isinstance(given, str) else repr(float(given)).removesuffix(".0")


def _usual(family: str, given: Arguments) -> Arguments:
    for keywords, convert in FAMILIES[family].spellings.items():
        if set(keywords) <= set(given):
            rest = {name: value for name, value in given.items() if name not in keywords}
            return rest | convert(*(given[name] for name in keywords))
    return given


def _usage(family: str) -> str:
    return f"{family}({', '.join(FAMILIES[family].arguments)})"


def _check(family: str, given: Arguments) -> None:
    form = FAMILIES[family]
    for name, value in given.items():
        low, high = form.range_of(name)
        if isinstance(value, str):
            if name in LIMITS:
                raise ValueError(f"{name} of {_usage(family)} must be a number, not {value!r}")
        elif not math.isfinite(value):
            if value != form.arguments.get(name):
                raise ValueError(f"{name} of {_usage(family)} must be finite")
        elif not low < value < high:
            limit = f"above {low:g}" + f" and below {high:g}" * math.isfinite(high)
            raise ValueError(f"in {family}, {name} must be {limit}, not {value:g}")
    lower, upper = given.get("lower", -INF), given.get("upper", INF)
    if lower >= upper:
        raise ValueError(f"in {family}, lower must be below upper")
    if not lower <= given.get("c", lower) <= upper:
        raise ValueError(f"in {_usage(family)}, c must be from lower to upper")


def stated(family: str, given: Arguments) -> Prior:
    """A checked prior, from its arguments by name in any of PyMC's parameterisations."""
    form = FAMILIES[family]
    known = dict.fromkeys([*form.arguments, *(name for one in form.spellings for name in one)])
    for name in given:
        if name not in known:
            raise ValueError(unknown(f"argument of {family}", name, known))
    if form.location == "mu":
        given = {"mu": 0.0} | given
    _check(family, given)
    spelling = next((one for one in form.spellings if set(one) <= set(given)), ())
    covered = set(_usual(family, dict.fromkeys(spelling, 0.25)))
    if clash := [
        n for n in given if n not in spelling and (n in covered or n not in form.arguments)
    ]:
        others = ", or ".join(" and ".join(one) for one in form.spellings)
        raise ValueError(f"{clash[0]} does not fit: {_usage(family)} also takes {others}, instead")
    given = {n: d for n, d in form.arguments.items() if d is not None} | given
    if missing := [name for name in form.arguments if name not in {*given, *covered}]:
        raise ValueError(f"{_usage(family)} lacks {' and '.join(missing)}")
    has_parameters = any(isinstance(value, str) for value in given.values())
    if spelling and family == "Beta":
        _check_beta(given, has_parameters)
    if spelling and has_parameters:
        names = tuple(sorted(given, key=lambda name: (name in LIMITS, list(known).index(name))))
        return Prior(family, tuple(given[name] for name in names), keywords=names)
    if spelling:
        try:
            given = {name: float(f"{x:.14g}") for name, x in _usual(family, given).items()}
        except ArithmeticError:
            raise ValueError(f"the arguments of {family} are too extreme") from None
        _check(family, given)
    return Prior(family, tuple(given[name] for name in form.arguments))


def _check_beta(given: Arguments, has_parameters: bool) -> None:
    if (given["lower"], given["upper"]) != (0, 1):
        raise ValueError("a Beta with lower or upper takes alpha and beta, not mu")
    if "sigma" in given and has_parameters:
        raise ValueError("a Beta whose arguments are parameters takes mu and nu, not sigma")
    if "sigma" in given and given["sigma"] >= (most := (given["mu"] * (1 - given["mu"])) ** 0.5):
        raise ValueError(f"in Beta, sigma must be below {most:.4g} for this mu")


def parse_priors(text: str) -> Prior | tuple[Prior, ...]:
    """One prior or, where arguments are lists, one for each element.

    >>> [str(prior) for prior in parse_priors("Normal([1, 2], 0.5)")]
    ['Normal(1, 0.5)', 'Normal(2, 0.5)']
    """
    pieces = _LIST.split(text)
    lists = [piece.strip().removesuffix(",").split(",") for piece in pieces[1::2]]
    if not lists or re.match(r"\s*Mv", text):
        return parse_prior(text)
    if len({len(items) for items in lists}) > 1:
        raise ValueError(f"the lists in {text!r} differ in length")
    priors = []
    for items in zip(*lists, strict=True):
        pieces[1::2] = items
        priors.append(parse_prior("".join(pieces)))
    return tuple(priors)


@lru_cache(maxsize=4096)
def parse_prior(text: str) -> Prior:
    """Read a prior. The text is matched against a pattern, and never evaluated."""
    match = _FORM.fullmatch(text.strip().replace("−", "-"))
    if not match or text.count("(") > 4:
        raise ValueError(f"expected a prior such as 'Normal(0.896, 0.025)', not {text!r}")
    name, inside, sign, shift, suffix = match.groups()
    names = [*FAMILIES, "Truncated"]
    family = {one.lower(): one for one in names}.get(name.lower())
    if name == "MvNormal":
        raise ValueError("for MvNormal, give each parameter its normal prior and a `correlation`")
    if family is None:
        raise ValueError(unknown("distribution", name, names))
    if family == "Truncated":
        prior = _truncated(_pieces("Truncated", ["dist", "lower", "upper"], inside or ""))
    else:
        pieces = _pieces(family, list(FAMILIES[family].arguments), inside or "")
        prior = stated(family, {key: _argument(key, piece) for key, piece in pieces.items()})
    if (suffix or shift) and family in (*OF_VECTORS, "Fixed"):
        raise ValueError(f"{family} does not take {suffix or sign + shift!r}")
    if shift:
        if family == "Truncated" or not math.isfinite(float(shift)):
            raise ValueError(f"in {text!r}, a shift must be finite, and inside any Truncated(…)")
        prior = replace(prior, shift=float(sign + shift))
    return replace(prior, measure="x" if not suffix else "log" if "log" in suffix else "per_log")


def _pieces(family: str, names: list[str], text: str) -> dict[str, str]:
    """The text of each argument, by name."""
    usage = f"{family}({', '.join(names)})"
    pieces = re.split(r",(?![^(]*\))", text) if text.strip() else []
    given: dict[str, str] = {}
    for number, piece in enumerate(pieces):
        keyword = re.match(r"\s*(\w+)\s*=", piece)
        if not keyword and number >= len(names):
            raise ValueError(f"too many numbers for {usage}")
        name = keyword[1] if keyword else names[number]
        if name in given:
            raise ValueError(f"{name} is given twice in {usage}")
        given[name] = piece[keyword.end() if keyword else 0 :].strip()
    return given


def _argument(name: str, text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        if not _NAME.fullmatch(text):
            raise ValueError(f"{name} must be a number or a parameter, not {text!r}") from None
        return text


def _truncated(pieces: dict[str, str]) -> Prior:
    usage = "Truncated(dist, lower, upper)"
    if "dist" not in pieces or not set(pieces) <= {"dist", "lower", "upper"}:
        raise ValueError(f"expected {usage}, as in 'Truncated(Gamma(2, 3), upper=1)'")
    ends = []
    for name, far in (("lower", -INF), ("upper", INF)):
        end = far if pieces.get(name, "None") == "None" else _argument(name, pieces[name])
        if isinstance(end, str) or math.isnan(end):
            raise ValueError(f"{name} of {usage} must be a number, not {pieces[name]!r}")
        ends.append(end)
    return parse_prior(pieces["dist"]).truncated(*ends)
