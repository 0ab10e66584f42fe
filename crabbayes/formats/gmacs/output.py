"""`Gmacsall.out`: the estimates and results that GMACS reports."""

import math
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from crabbayes.errors import InputError
from crabbayes.formats.gmacs.stream import as_number
from crabbayes.formats.gmacs.versions import READ, Version
from crabbayes.formats.text import read_text

OUTPUT = "Gmacsall.out"
_HEADER = re.compile(r"#+\s*GMACS Version ([\w.]+)")
# A name may have spaces and colons in it, so the estimate is told by its decimals.
_ESTIMATE = re.compile(
    r"\s*\d+\s+(\S.*?)[\s:]+(-?\d+\.\d{4,}(?:e[+-]?\d+)?|-?nan\S*)\s+-?\d+\b(.*)"
)


class Estimate(NamedTuple):
    name: str
    value: float
    # Only an estimated parameter has them.
    bounds: tuple[float, ...]
    line: int


def _start(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return file.read(4000).replace(b"\0", b"").decode("latin-1")
    except OSError:
        return ""


def written_by(path: Path) -> Version | None:
    """The version that an output's first line names."""
    match = _HEADER.search(_start(path)[:200])
    return Version.parse(match[1]) if match else None


def is_output(path: Path) -> bool:
    return path.name.lower() == OUTPUT.lower() or "Stock being assessed" in _start(path)


@dataclass
class Output:
    path: Path

    @cached_property
    def lines(self) -> list[str]:
        return read_text(self.path).split("\n")

    def section(self, title: str, ends: bool = True) -> list[tuple[int, str]]:
        """The numbered lines between one that matches `title` and the end of its list or table."""
        pattern = re.compile(rf"[#\s-]*{title}", re.IGNORECASE)
        start = next((n for n, line in enumerate(self.lines) if pattern.match(line)), None)
        rows: list[tuple[int, str]] = []
        for number in range(start + 1, len(self.lines)) if start is not None else ():
            if self.lines[number].lstrip().startswith(">EO"):
                return rows
            rows.append((number + 1, self.lines[number]))
        # A section without its end was cut short.
        return [] if ends else rows

    def labelled(self, title: str) -> dict[str, list[float]]:
        """A section's lines of the form `label: numbers`."""
        pairs = (line.rpartition(":") for _, line in self.section(title))
        return {
            label.strip().lower(): [as_number(word) for word in numbers.split()]
            for label, _, numbers in pairs
            if label and numbers.split()
        }

    def table(self, title: str) -> list[dict[str, str]]:
        """A section's rows, by the lowercase names of their columns."""
        rows = [cells for _, line in self.section(title) if (cells := line.lower().split())]
        return [dict(zip(rows[0], row, strict=False)) for row in rows[1:]]

    @cached_property
    def estimates(self) -> list[Estimate]:
        """Every parameter, fixed ones too, in the order of a .par file."""
        return [
            Estimate(
                match[1], as_number(match[2]), tuple(map(as_number, match[3].split()[:2])), number
            )
            for number, line in self.section("Estimated parameters")
            if (match := _ESTIMATE.match(line))
        ]

    def require_estimates(self) -> None:
        if not self.estimates:
            raise InputError(
                f"{self.path}: there is no whole table of estimated parameters here. The run did "
                f"not finish, or was not of a version that crabbayes reads ({READ})"
            )
        for row in self.estimates:
            if not math.isfinite(row.value):
                raise InputError(f"{self.path}, line {row.line}: {row.name} is not a number")
