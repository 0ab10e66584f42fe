"""Priors as plain values, read from text such as `Normal(0.896, 0.025)`."""

import math
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from crabbayes.errors import unknown

INF = math.inf
# Argument names, as in PyMC, with their defaults.
FAMILIES: dict[str, dict[str, float | None]] = {
    "Normal": {"mu": None, "sigma": None},
    "TruncatedNormal": {"mu": None, "sigma": None, "lower": -INF, "upper": INF},
    "HalfNormal": {"sigma": None},
    "StudentT": {"nu": None, "mu": None, "sigma": None},
    "LogNormal": {"mu": None, "sigma": None},
    "Gamma": {"alpha": None, "beta": None},
    "Exponential": {"lam": None},
    "Beta": {"alpha": None, "beta": None, "lower": 0.0, "upper": 1.0},
    "Uniform": {"lower": None, "upper": None},
    "ZeroSumNormal": {"sigma": None},
    "Flat": {},
    "Process": {},
    "Fixed": {"value": math.nan},
}
_POSITIVE_ARGUMENTS = {"sigma", "nu", "alpha", "beta", "lam"}
_POSITIVE_FAMILIES = {"HalfNormal", "LogNormal", "Gamma", "Exponential"}
_FORM = re.compile(r"\s*(\w+)\s*(?:\(([^()]*)\))?\s*(/\s*x|on\s+log)?\s*")

# "x": a density of the value. "log": a density of its logarithm.
# "per_log": the density's formula taken at the value, but per unit of its logarithm.
Measure = Literal["x", "log", "per_log"]
_SUFFIX = {"x": "", "log": " on log", "per_log": " / x"}


@dataclass(frozen=True)
class Prior:
    family: str
    arguments: tuple[float, ...] = ()
    measure: Measure = "x"

    def __str__(self) -> str:
        shown = list(self.arguments)
        defaults = list(FAMILIES[self.family].values())
        while shown and repr(shown[-1]) == repr(defaults[len(shown) - 1]):
            shown.pop()
        listed = ", ".join(repr(float(number)).removesuffix(".0") for number in shown)
        return self.family + (f"({listed})" if shown else "") + _SUFFIX[self.measure]

    @property
    def named(self) -> dict[str, float]:
        return dict(zip(FAMILIES[self.family], self.arguments, strict=True))

    @property
    def support(self) -> tuple[float, float]:
        """The values that the prior allows."""
        lower = self.named.get("lower", 0.0 if self.family in _POSITIVE_FAMILIES else -INF)
        upper = self.named.get("upper", INF)
        if self.measure == "log":
            return _exp(lower), _exp(upper)
        return (max(lower, 0.0) if self.measure == "per_log" else lower), upper

    @property
    def centre(self) -> float:
        """A typical value, to start from where none is given. NaN if the prior has none."""
        a = self.named
        match self.family:
            case "Normal" | "TruncatedNormal" | "StudentT":
                centre = a["mu"]
            case "HalfNormal":
                centre = 0.674 * a["sigma"]
            case "LogNormal":
                centre = _exp(a["mu"])
            case "Gamma":
                centre = a["alpha"] / a["beta"]
            case "Exponential":
                centre = 1 / a["lam"]
            case "Beta":
                share = a["alpha"] / (a["alpha"] + a["beta"])
                centre = a["lower"] + share * (a["upper"] - a["lower"])
            case "Process" | "ZeroSumNormal":
                centre = 0.0
            case _:
                centre = a.get("value", math.nan)
        return _exp(centre) if self.measure == "log" else centre


def _exp(number: float) -> float:
    return INF if number > 700 else math.exp(number)


FIXED = Prior("Fixed", (math.nan,))


@lru_cache(maxsize=4096)
def parse_prior(text: str) -> Prior:
    """Read a prior. The text is matched against a pattern, and never evaluated."""
    match = _FORM.fullmatch(text)
    if not match:
        raise ValueError(f"expected a prior such as 'Normal(0.896, 0.025)', not {text!r}")
    family = {name.lower(): name for name in FAMILIES}.get(match[1].lower())
    if family is None:
        raise ValueError(unknown("distribution", match[1], FAMILIES))
    arguments = _arguments(family, match[2] or "")
    for name, number in arguments.items():
        if name in _POSITIVE_ARGUMENTS and not number > 0:
            raise ValueError(f"in {text!r}, {name} must be above 0")
    if arguments.get("lower", -INF) >= arguments.get("upper", INF):
        raise ValueError(f"in {text!r}, lower must be below upper")
    measure: Measure = "x" if not match[3] else "log" if "log" in match[3] else "per_log"
    if measure != "x" and family in ("Process", "ZeroSumNormal", "Fixed"):
        raise ValueError(f"{family} does not take {match[3]!r}")
    return Prior(family, tuple(arguments.values()), measure)


def _arguments(family: str, text: str) -> dict[str, float]:
    expected = FAMILIES[family]
    usage = f"{family}({', '.join(expected)})"
    pieces = text.split(",") if text.strip() else []
    if len(pieces) > len(expected):
        raise ValueError(f"too many numbers for {usage}")
    given: dict[str, float] = {}
    for name, piece in zip(expected, pieces, strict=False):
        keyword, _, number = (part.strip() for part in piece.rpartition("="))
        name = keyword or name
        if name not in expected:
            raise ValueError(unknown(f"argument of {family}", name, expected))
        if name in given:
            raise ValueError(f"{name} is given twice in {usage}")
        try:
            given[name] = float(number.replace("−", "-"))
        except ValueError:
            raise ValueError(f"{name} of {usage} must be a number, not {number!r}") from None
        if not math.isfinite(given[name]) and given[name] != expected[name]:
            raise ValueError(f"{name} of {usage} must be finite")
    complete = {name: given.get(name, default) for name, default in expected.items()}
    if missing := [name for name, number in complete.items() if number is None]:
        raise ValueError(f"{usage} lacks {' and '.join(missing)}")
    return {name: number for name, number in complete.items() if number is not None}
