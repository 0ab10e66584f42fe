"""How a projection fishes, as text: a level of fishing, then any limits on it, joined by `+`."""

import math
import re
from dataclasses import dataclass, replace
from typing import Literal

from crabbayes.errors import unknown

# A catch is sought with at most this F, which takes 99% of the crab that are fully selected.
MOST_F = 5.0
LIMITS = ("rule", "abc", "state")
_FORMS = (
    "none, unfished, ofl, abc, state, Fmsy, F35%, F=0.2, F=0.5x, catch=500,400 or retained=500, "
    "each followed by any of +rule, +abc and +state"
)


@dataclass(frozen=True)
class Strategy:
    name: str
    # What `level` is: the directed fleets' summed F, the F of each, a multiple of their recent F,
    # a multiple of F_MSY, or the share of unfished MMB per recruit that the F leaves.
    basis: Literal["sum", "each", "recent", "fmsy", "spr"] = "sum"
    level: float = 0
    bycatch: bool = True
    # F falls with the stock's status; catch stops at the ABC; landings stop at the state's TAC.
    rule: bool = False
    abc: bool = False
    state: bool = False
    # Catches by year, of which the last repeats.
    catches: tuple[float, ...] = ()
    retained: bool = False

    @property
    def is_capped(self) -> bool:
        return self.abc or self.state or bool(self.catches)


_NAMED = {
    "none": Strategy(""),
    "unfished": Strategy("", bycatch=False),
    "fmsy": Strategy("", "fmsy", 1),
    "ofl": Strategy("", "fmsy", 1, rule=True),
    "abc": Strategy("", "fmsy", 1, rule=True, abc=True),
    "state": Strategy("", level=MOST_F, state=True),
}


def _number(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 <= number < math.inf:
        raise ValueError(f"expected a number that is not negative, not {text!r}")
    return number


def _level(text: str) -> Strategy:
    if text in _NAMED:
        return _NAMED[text]
    if match := re.fullmatch(r"f([^=]+)%", text):
        if not 0 < (percent := _number(match[1])) < 100:
            raise ValueError("the percentage must be above 0 and below 100")
        return Strategy("", "spr", percent / 100)
    if match := re.fullmatch(r"f=(.*?)(x|each)?", text):
        if (level := _number(match[1])) > 1e4:
            raise ValueError("F must be at most 10,000")
        if match[2] == "x":
            return Strategy("", "recent", level)
        return Strategy("", "each" if match[2] else "sum", level)
    if match := re.fullmatch(r"(catch|retained)=(.*)", text):
        if re.search(r"(^|,)\d{1,3},0\d\d(,|$)", match[2]):
            raise ValueError("commas separate the years: write 1000, not 1,000")
        catches = tuple(_number(part) for part in match[2].split(","))
        return Strategy("", level=MOST_F, catches=catches, retained=match[1] == "retained")
    raise ValueError(f"expected {_FORMS}")


def parse_strategy(text: str) -> Strategy:
    """Read a strategy such as `abc`, `F40%+rule` or `catch=500,400`, in any letter case."""
    # The plus of an exponent, as in 1e+06, joins nothing.
    first, *limits = re.split(r"\+(?!\d)", re.sub(r"\s", "", text.lower()))
    try:
        strategy = replace(_level(first), name=text.strip())
        for limit in limits:
            if limit not in LIMITS:
                raise ValueError(unknown("limit", limit, LIMITS))
        if "rule" in limits and (strategy.catches or strategy.state):
            raise ValueError("the control rule scales an F; to limit a catch, use +abc")
    except ValueError as error:
        raise ValueError(f"the strategy {text!r}: {error}") from None
    return replace(
        strategy,
        rule=strategy.rule or "rule" in limits,
        abc=strategy.abc or "abc" in limits,
        state=strategy.state or "state" in limits,
    )
