"""A GMACS file as the stream of values that it is, with line numbers for messages."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import NoReturn, TypeVar

from crabbayes.errors import InputError
from crabbayes.formats.text import read_text

T = TypeVar("T")


class StreamError(InputError):
    """A failed read. `reached` tells how far the file made sense."""

    def __init__(self, message: str, reached: int) -> None:
        super().__init__(message)
        self.reached = reached


class Stream:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.tokens = [
            (token, number)
            for number, line in enumerate(read_text(path).split("\n"), 1)
            for token in line.partition("#")[0].split()
        ]
        self.rewind()

    def rewind(self) -> None:
        self.position = 0
        self.warnings: list[str] = []
        # The first row that did not fill its lines. One missing value shifts all that follow,
        # so this is the likely cause of any later error.
        self.misfit: tuple[str, int] | None = None

    @property
    def line(self) -> int:
        """The line of the value that was read last."""
        return self.tokens[max(self.position - 1, 0)][1] if self.tokens else 1

    @property
    def remaining(self) -> int:
        return len(self.tokens) - self.position

    def fail(self, cause: str, line: int | None = None) -> NoReturn:
        message = f"{self.path}, line {line or self.line}: {cause}"
        if self.misfit:
            first, reached = self.misfit
            raise StreamError(
                f"{first} (reading then failed at line {self.line}: {cause})", reached
            )
        raise StreamError(message, self.position)

    def refuse(self, option: str, line: int | None = None) -> NoReturn:
        self.fail(f"crabbayes does not support {option}", line)

    def warn(self, matter: str, line: int | None = None) -> None:
        self.warnings.append(f"{self.path}, line {line or self.line}: {matter}")

    def word(self, what: str) -> str:
        if not self.remaining:
            self.fail(f"the file ends where {what} was expected")
        self.position += 1
        return self.tokens[self.position - 1][0]

    def number(self, what: str, least: float = -math.inf, most: float = math.inf) -> float:
        token = self.word(what)
        try:
            value = float(token)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            self.fail(f"expected a number for {what}, found {token[:40]!r}")
        if not least <= value <= most:
            self.fail(f"{what} must be {_range(least, most)}, not {token}")
        return value

    def whole(self, value: float, what: str, least: float = -1e9, most: float = 1e9) -> int:
        if value != int(value):
            self.fail(f"{what} must be a whole number, not {value:g}")
        if not least <= value <= most:
            self.fail(f"{what} must be {_range(least, most)}, not {value:g}")
        return int(value)

    def integer(self, what: str, least: float = -1e9, most: float = 1e9) -> int:
        return self.whole(self.number(what), what, least, most)

    def count(self, what: str, least: int = 0, most: float = 1e9) -> int:
        """How many of something follow: never more than the file has values left."""
        value = self.integer(what, least, most)
        if value > self.remaining:
            self.fail(f"{what} is {value}, but only {self.remaining} values follow")
        return value

    def decode(self, code: float, what: str, meanings: Mapping[int, T]) -> T:
        if code not in meanings:
            self.fail(f"{what} must be one of {', '.join(map(str, meanings))}, not {code:g}")
        return meanings[int(code)]

    def choice(self, what: str, meanings: Mapping[int, T]) -> T:
        return self.decode(self.number(what), what, meanings)

    def flag(self, what: str) -> bool:
        return self.choice(what, {0: False, 1: True})

    def row(self, width: int, what: str, least: float = -math.inf) -> list[float]:
        """`width` numbers that should fill whole lines."""
        start = self.position
        if width and self.misfit is None and self.remaining:
            self._check_fit(start, width, what)
        return [self.number(what, least) for _ in range(width)]

    def _check_fit(self, start: int, width: int, what: str) -> None:
        end, first = min(start + width, len(self.tokens)), self.tokens[start][1]
        if end < len(self.tokens) and self.tokens[end][1] == self.tokens[end - 1][1]:
            found = sum(line == first for _, line in self.tokens[start : start + 2 * width + 1])
            # Several rows may share a line.
            if found % width and found <= 2 * width:
                cause = f"expected {width} values for {what}, found {found}"
                self.misfit = f"{self.path}, line {first}: {cause}", start

    def integers(self, width: int, what: str, least: float = -1e9, most: float = 1e9) -> list[int]:
        return [self.whole(value, what, least, most) for value in self.row(width, what)]

    def end(self, what: str = "the end marker", marker: int = 9999) -> None:
        if (found := self.word(f"{what} {marker}")) != str(marker):
            self.fail(f"expected {what} {marker}, found {found[:40]!r}")


def _range(least: float, most: float) -> str:
    if most >= 1e9:
        return f"at least {least:g}"
    return f"at most {most:g}" if least <= -1e9 else f"from {least:g} to {most:g}"
