"""A GMACS file as the stream of values that it is, with line numbers for messages."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple, NoReturn, TypeVar

from crabbayes.errors import InputError
from crabbayes.formats.text import read_text

T = TypeVar("T")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
# Narrower rows can fill a line by chance.
TELLING_WIDTH = 3
UNSUPPORTED = "crabbayes does not support"


class StreamError(InputError):
    """A failed read. `reached` tells how far the file made sense."""

    def __init__(self, message: str, reached: int) -> None:
        super().__init__(message)
        self.reached = reached


class Clue(NamedTuple):
    cause: str
    line: int
    position: int


def as_number(token: str) -> float:
    """NaN for anything else, including what only Python would take for a number."""
    token = token.replace("−", "-")
    return float(token) if len(token) < 400 and _NUMBER.fullmatch(token) else math.nan


class Stream:
    """One missing value shifts all that follow, and fails far from its place. So the stream notes
    how rows sit on their lines, and an error leads with the first sign of a shift."""

    def __init__(self, path: Path) -> None:
        self.path = path
        # Spreadsheets put quotes around a comment with a comma, and separators after the last cell.
        self.tokens = [
            (token, number)
            for number, line in enumerate(read_text(path).split("\n"), 1)
            for cell in line.partition("#")[0].replace('"', " ").split()
            if (token := cell.rstrip(",;"))
        ]
        self.widths = Counter(line for _, line in self.tokens)
        self.rewind()

    def rewind(self) -> None:
        self.position = 0
        self.warnings: list[str] = []
        # The first row that did not fill a line, since the last one that did.
        self.misfit: Clue | None = None
        # The first row that took part of another's line.
        self._straddle: Clue | None = None
        # The first sign that a count of rows is wrong, in the section being read.
        self._doubt: Clue | None = None
        self._fits: Counter[bool] = Counter()
        self._last_fit = 0

    @property
    def line(self) -> int:
        """The line of the value that was read last."""
        return self.tokens[max(self.position - 1, 0)][1] if self.tokens else 1

    @property
    def remaining(self) -> int:
        return len(self.tokens) - self.position

    def fail(self, cause: str, line: int | None = None) -> NoReturn:
        line = line or self.line
        clues = [clue for clue in (self.misfit, self._doubt) if clue]
        if not clues:
            raise StreamError(f"{self.path}, line {line}: {cause}", self.position)
        first = min(clues, key=lambda clue: clue.position)
        then = f"reading then failed at line {line}: {cause}"
        raise StreamError(f"{self.path}, line {first.line}: {first.cause} ({then})", first.position)

    def refuse(self, option: str, line: int | None = None) -> NoReturn:
        self.fail(f"{UNSUPPORTED} {option}", line)

    def warn(self, matter: str, line: int | None = None) -> None:
        self.warnings.append(f"{self.path}, line {line or self.line}: {matter}")

    def doubt(self, matter: str) -> None:
        """The likely cause if reading fails in this section, and otherwise a warning."""
        self._doubt = self._doubt or Clue(matter, self.line, self.position)
        self.warn(matter)

    def end_rows(self, width: int, what: str) -> None:
        """After the last of some counted rows, which a line of the same width should not follow."""
        if self.remaining and not self.misfit and self._starts_line(self.position):
            line = self.tokens[self.position][1]
            if self.widths[line] == width and self._last_fit == self.line:
                cause = f"this looks like one more row of {what} than the count allows"
                self.misfit = Clue(cause, line, self.position)

    def settle(self) -> None:
        """The section before was whole, since the next one's heading has been read."""
        self._doubt = None

    def word(self, what: str) -> str:
        if not self.remaining:
            self.fail(f"the file ends where {what} was expected")
        self.position += 1
        return self.tokens[self.position - 1][0]

    def number(self, what: str, least: float = -math.inf, most: float = math.inf) -> float:
        token = self.word(what)
        value = as_number(token)
        if not math.isfinite(value):
            comma = "; use a decimal point, and spaces or tabs between values"
            hint = comma if re.search(r"\d[,;]", token) else ""
            self.fail(f"expected a number for {what}, found {token[:40]!r}{hint}")
        if not least <= value <= most:
            self.fail(f"{what} must be {_range(least, most, value)}, not {token}")
        return value

    def positive(self, what: str, most: float = math.inf) -> float:
        if (value := self.number(what, 0, most)) == 0:
            self.fail(f"{what} must be above 0")
        return value

    def below_one(self, what: str) -> float:
        if (value := self.number(what, 0, 1)) == 1:
            self.fail(f"{what} must be below 1")
        return value

    def whole(self, value: float, what: str, least: float = -1e9, most: float = 1e9) -> int:
        if value != int(value):
            self.fail(f"{what} must be a whole number, not {value:g}")
        if not least <= value <= most:
            self.fail(f"{what} must be {_range(least, most, value)}, not {value:g}")
        return int(value)

    def integer(self, what: str, least: float = -1e9, most: float = 1e9) -> int:
        return self.whole(self.number(what), what, least, most)

    def count(self, what: str, least: int = 0, most: float = math.inf) -> int:
        """How many of something follow: never more than the file has values left."""
        value = self.integer(what, least, most)
        if value > self.remaining:
            self.fail(f"{what} is {value:g}, but only {self.remaining} values follow")
        return value

    def decode(self, code: float, what: str, meanings: Mapping[int, T]) -> T:
        if code not in meanings:
            self.fail(f"{what} must be one of {', '.join(map(str, meanings))}, not {code:g}")
        return meanings[int(code)]

    def choice(self, what: str, meanings: Mapping[int, T]) -> T:
        return self.decode(self.number(what), what, meanings)

    def flag(self, what: str) -> bool:
        return self.choice(what, {0: False, 1: True})

    def row(
        self, width: int, what: str, least: float = -math.inf, most: float = math.inf
    ) -> list[float]:
        """`width` numbers that should fill a line."""
        if width > 1 and self.remaining:
            self._check_fit(width, what)
        names = (f"column {n} of {what}" if width > 1 else what for n in range(1, width + 1))
        return [self.number(name, least, most) for name in names]

    def _starts_line(self, position: int) -> bool:
        inside = 0 < position < len(self.tokens)
        return not inside or self.tokens[position][1] != self.tokens[position - 1][1]

    def _check_fit(self, width: int, what: str) -> None:
        start, end = self.position, min(self.position + width, len(self.tokens))
        first, last = self.tokens[start][1], self.tokens[end - 1][1]
        written, aligned = self.widths[first], self._starts_line(start)
        # Several rows may share a line.
        fits = first == last and written % width == 0 and (aligned or not self.misfit)
        if width >= TELLING_WIDTH:
            self._fits[fits] += 1
        if fits:
            if width >= TELLING_WIDTH:
                self.misfit, self._last_fit = None, last
            return
        cause = f"expected {width} values for {what}, found {written}"
        if not aligned and written == width:
            since = f" (after line {self._last_fit})" if self._last_fit else ""
            cause = (
                f"{what} would start in the middle of this line; a value is missing above{since}"
            )
        self.misfit = self.misfit or Clue(cause, first, start)
        if first != last and not (aligned and self._starts_line(end)):
            self._straddle = self._straddle or self.misfit

    def integers(self, width: int, what: str, least: float = -1e9, most: float = 1e9) -> list[int]:
        return [self.whole(value, what, least, most) for value in self.row(width, what)]

    def end(self, what: str = "the end marker", marker: int = 9999) -> None:
        if as_number(word := self.word(f"{what} {marker}")) != marker:
            self.fail(f"expected {what} {marker}, found {word[:40]!r}")
        # A file whose lines do not follow its rows at all gives no such clue.
        if (clue := self._straddle) and self._fits[True] > self._fits[False]:
            raise StreamError(
                f"{self.path}, line {clue.line}: {clue.cause}, so values pass from one row to "
                "another; give each row a line of its own",
                len(self.tokens),
            )


def _range(least: float, most: float, value: float) -> str:
    if most >= 1e9 or least <= -1e9:
        return f"at least {least:g}" if value < least else f"at most {most:g}"
    return f"from {least:g} to {most:g}"
