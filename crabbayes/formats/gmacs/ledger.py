"""The control file's parameter rows, on their way to named parameters with priors."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, Literal

from crabbayes.formats.gmacs.stream import Stream
from crabbayes.stock.priors import Prior

HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)
# The arrays of a .par file, in its order.
ARRAYS = (
    "T_pars_est", "G_pars_est", "M_pars_est", "S_pars_est", "log_fbar", "log_fdev", "log_foff",
    "log_fdov", "rec_dev_est", "logit_rec_prop_est", "log_vn", "survey_q", "log_add_cv", "par_devs",
)  # fmt: skip
FLAT = -1

# How a row relates to the parameter.
#   plain: it is the parameter.
#   logarithm: it is the parameter's log, and so is its prior.
#   curve: it is the parameter, with a prior on that, but GMACS moves its log.
Style = Literal["plain", "logarithm", "curve"]


@dataclass(frozen=True)
class Row:
    value: float
    lower: float
    upper: float
    prior: int = FLAT
    first: float = 0
    second: float = 0
    phase: int = -1
    # Its place in the .par file, and in the control file.
    array: str = ""
    number: int = 0
    line: int = 0


def log(number: float) -> float:
    return math.log(number) if number > 0 else -math.inf if number == 0 else math.nan


def exp(number: float) -> float:
    return math.exp(min(number, 700))


def logged(row: Row) -> Row:
    """The row with the log taken of each of its numbers, as GMACS does to some."""
    keys = ("value", "lower", "upper", "first", "second")
    return replace(row, **{key: log(getattr(row, key)) for key in keys})  # type: ignore[arg-type]


class Ledger:
    def __init__(self, stream: Stream, last_phase: int, takes_no_prior: bool) -> None:
        self.stream, self.last_phase = stream, last_phase
        self._first_prior = FLAT if takes_no_prior else 0
        self.parameters: dict[str, dict[str, Any]] = {}
        self.penalties: dict[str, dict[str, Any]] = {}
        # The line of each parameter's first row.
        self.lines: dict[str, int] = {}
        self.constants: defaultdict[str, float] = defaultdict(float)
        self._entries: dict[tuple[str, float], dict[str, Any]] = {}
        self._counts: Counter[str] = Counter()
        self._rows: dict[tuple[str, float], Row] = {}
        self._unclaimed: dict[tuple[str, float], Row] = {}

    def is_active(self, phase: float) -> bool:
        return 0 < phase <= self.last_phase

    def reserve(self, array: str, size: int = 1, parameter: str | None = None) -> int:
        """The next entry of an array in the .par file."""
        self._counts[array] += 1
        number = self._counts[array]
        label = array if array in ("rec_dev_est", "logit_rec_prop_est") else f"{array}[{number}]"
        self._entries[array, number] = {"label": label, "size": size, "parameter": parameter}
        return number

    def row(self, array: str, cells: Sequence[float]) -> Row:
        """A row of start, lower, upper, prior type, the prior's two numbers, and phase."""
        s = self.stream
        value, lower, upper, prior, first, second, phase = cells[:7]
        if lower > upper:
            s.fail(f"the lower bound {lower:g} is above the upper bound {upper:g}")
        code = s.whole(prior, "the prior type", self._first_prior, 4)
        when = s.whole(phase, "the phase")
        row = Row(
            value, lower, upper, code, first, second, when, array, self.reserve(array), s.line
        )
        self._unclaimed[array, row.number] = self._rows[array, row.number] = row
        return row

    def read(self, array: str, what: str) -> Row:
        return self.row(array, self.stream.row(7, what))

    def discard(self, row: Row) -> None:
        """A row that GMACS never estimates, whatever its phase."""
        del self._unclaimed[row.array, row.number]

    def set_aside(self, stem: str) -> None:
        """Parameters that turn out to affect nothing but their priors."""
        for name in [name for name in self.parameters if name.startswith(stem)]:
            del self.parameters[name]
        for key, entry in self._entries.items():
            if (entry["parameter"] or "").startswith(stem):
                if key not in self._rows:
                    self.stream.refuse(f"a random walk on {stem[:-1]}, which nothing uses")
                entry |= {"parameter": None, "element": 1}
                self._unclaimed[key] = self._rows[key]

    def define(
        self, name: str, rows: Row | Sequence[Row], style: Style = "plain", **keys: Any
    ) -> None:
        """Make a scalar parameter of a row, or a vector of several."""
        listed = [rows] if isinstance(rows, Row) else list(rows)
        values, priors, bounds = [], [], []
        for element, row in enumerate(listed, 1):
            convert = exp if style == "logarithm" else float
            values.append(convert(self._start(name, row, style)))
            bounds.append((convert(row.lower), convert(row.upper)))
            active = self.is_active(row.phase)
            priors.append(self._prior(name, row, style) if active else "Fixed")
            if row.array:
                self._unclaimed.pop((row.array, row.number), None)
                claim = {"parameter": name, "element": element, "log": style != "plain"}
                self._entries[row.array, row.number] |= claim
        entry: dict[str, Any] = {"value": values[0] if isinstance(rows, Row) else values}
        if set(priors) != {"Fixed"}:
            entry["prior"] = priors[0] if len(set(priors)) == 1 else priors
        entry["bounds"] = bounds[0] if len(set(bounds)) == 1 else bounds
        self.parameters[name] = entry | keys
        self.lines[name] = next((row.line for row in listed if row.line), self.stream.line)

    def _start(self, name: str, row: Row, style: Style) -> float:
        if row.lower < row.value < row.upper or row.lower == row.value == row.upper:
            return row.value
        if row.line and not row.lower <= row.value <= row.upper:
            shown = f"{row.value:g}, is outside its bounds, {row.lower:g} to {row.upper:g}"
            self.stream.fail(f"the starting value of {name}, {shown}", row.line)
        # AD Model Builder moves such a value to the middle, whether or not it is estimated.
        middle = (row.lower + row.upper) / 2
        if style == "curve":
            middle = exp((log(row.lower) + log(row.upper)) / 2)
        if row.line and not self.is_active(row.phase):
            matter = f"{name} is fixed on a bound, so GMACS uses the middle of its bounds instead"
            self.stream.warn(matter, row.line)
        return middle

    def _prior(self, name: str, row: Row, style: Style) -> str:
        family, arguments = self._family(name, row, style)
        if any(not math.isfinite(number) for number in arguments):
            self.stream.fail(f"the prior or bounds of {name} are not positive", row.line)
        measures: dict[Style, Any] = {"plain": "x", "logarithm": "log", "curve": "per_log"}
        return str(Prior(family, arguments, measures[style]))

    def _family(self, name: str, row: Row, style: Style) -> tuple[str, tuple[float, ...]]:
        if row.prior == FLAT:
            return "Flat", ()
        if row.prior == 0:
            return "Uniform", (row.lower, row.upper)
        # GMACS rescales a curve's beta prior by the logs of its bounds.
        beside = style == "curve" and row.prior == 3
        if beside and row.lower < log(row.upper):
            self.stream.refuse("a beta prior on selectivity within these bounds", row.line)
        if beside or row.second <= 0 or (row.prior > 2 and row.first <= 0):
            self.stream.warn(f"GMACS cannot evaluate the prior of {name}: it is flat", row.line)
            return "Flat", ()
        if row.prior == 3:
            self.constants["priors"] -= log(row.upper - row.lower)
            return "Beta", (row.first, row.second, row.lower, row.upper)
        family = {1: "Normal", 2: "LogNormal", 4: "Gamma"}[row.prior]
        return family, (log(row.first) if row.prior == 2 else row.first, row.second)

    def flat_vector(self, array: str, name: str, listed: Sequence[bool], row: Row) -> None:
        """A vector with bounds but no prior. What the .par file does not list is held at zero."""
        zero = replace(row, value=0, lower=-math.inf, upper=math.inf, phase=-1)
        self.define(name, row if all(listed) else [row if own else zero for own in listed])
        number = self.reserve(array, 1, name)
        runs = [list(run) for own, run in groupby(range(len(listed)), listed.__getitem__) if own]
        whole = self._entries.pop((array, number))
        for run in runs:
            self._entries[array, number + run[0] / len(listed)] = whole | {
                "size": len(run),
                "element": run[0] + 1,
            }

    def penalise(self, name: str, form: str, weight: float, **keys: Any) -> None:
        if weight:
            self.penalties[name] = {"form": form, "weight": weight, **keys}

    def close(self) -> list[dict[str, Any]]:
        """Keep the estimated rows that nothing uses, and give the layout of the .par file."""
        for row in list(self._unclaimed.values()):
            if self.is_active(row.phase):
                name = f"unused.{row.array.lower()}_{row.number}"
                self.stream.warn("this parameter is estimated but affects only its prior", row.line)
                if row.array == "log_vn":
                    self.define(name, logged(row), "logarithm")
                else:
                    self.define(name, row, "curve" if row.array == "S_pars_est" else "plain")
        order = sorted(self._entries, key=lambda key: (ARRAYS.index(key[0]), key[1]))
        return [self._entries[key] for key in order]
