"""Numbers and years as spreadsheets write them."""

import math
import re
from collections.abc import Collection, Iterator
from decimal import Decimal

from crabbayes.formats.sheets import Sheet
from crabbayes.formats.workbook import Cell

MISSING = ("", "na", "n/a", "#n/a", "#nv", "nan", "null", ".", "-", "–", "—")
_MARKS = {".": "point", ",": "comma"}
_FORMS = {
    mark: re.compile(
        rf"([+-]?)(\d*|[1-9]\d{{0,2}}(?P<group>[{other} '’])\d{{3}}(?:(?P=group)\d{{3}})*)"
        rf"(?:[{mark}](\d*))?([eE][+-]?\d{{1,3}})?( ?%)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in MISSING


def _read(text: str, mark: str) -> float | None:
    """The number, if `text` is one with this decimal mark."""
    match = _FORMS[mark].fullmatch(text.replace("−", "-")) if len(text) < 400 else None
    if not match or not (match[2] or match[4]):
        return None
    sign, whole, _, fraction, exponent, percent = match.groups("")
    digits = sign + re.sub(r"\D", "", whole) + f".{fraction}{exponent}"
    value = float(Decimal(digits) / 100 if percent else digits)
    return value if math.isfinite(value) else None


class Numbers:
    """Reads a sheet's numbers with the decimal mark that the sheet as a whole shows."""

    def __init__(self, sheet: Sheet, columns: Collection[str]) -> None:
        self.sheet = sheet
        # The first cell that can be read with only this mark.
        shown: dict[str, tuple[int, str]] = {}
        # Columns that have a fraction, and columns that plainly group their thousands.
        self._fractions: set[str] = set()
        self._grouped: set[str] = set()
        for line, column, text in self._marked(columns):
            marks = [mark for mark in _MARKS if _read(text, mark) is not None]
            if len(marks) == 1:
                shown.setdefault(marks[0], (line, text))
                grouped = text.count(".") + text.count(",") > 1
                (self._grouped if grouped else self._fractions).add(column)
        if len(shown) == 2:
            (first, (line, text)), (second, (later, other)) = shown.items()
            sheet.fail(
                later,
                f"{other!r} has a decimal {_MARKS[second]}, but {text!r} at {sheet.named(line)} "
                f"has a decimal {_MARKS[first]}; use one throughout",
            )
        # Spreadsheets separate by commas only where the decimal mark is a point.
        self.mark = next(iter(shown), "." if sheet.separator == "," else None)

    def _marked(self, columns: Collection[str]) -> Iterator[tuple[int, str, str]]:
        for line, cells in self.sheet.rows:
            for column, cell in cells.items():
                if column in columns and isinstance(cell, str) and ("." in cell or "," in cell):
                    yield line, column, cell

    def number(self, line: int, column: str, cell: Cell) -> float:
        if not isinstance(cell, str):
            return cell
        mark = self.mark or "."
        value = _read(cell, mark)
        if value is None:
            self.sheet.fail(line, f"{column}: expected a finite number, found {cell!r:.60}")
        other = _read(cell, "," if mark == "." else ".") if "." in cell or "," in cell else None
        if other is not None and other != value and self._is_doubtful(column, cell, mark):
            small, large = sorted((value, other), key=abs)
            self.sheet.fail(
                line,
                f"{column}: {cell!r} could be {small:g} or {large:g}; "
                f"write {cell}0 for the first, or {large:g} for the second",
            )
        return value

    def _is_doubtful(self, column: str, cell: str, mark: str) -> bool:
        """For a cell such as 1,234, which can be read with either mark."""
        if self.mark is None:
            return "," in cell or self.sheet.separator == ";"
        if mark in cell or (self.sheet.separator, mark) == (",", "."):
            return False
        # Thousands, unless it was typed by hand among fractions that have the other mark.
        return column in self._fractions and column not in self._grouped

    def year(self, line: int, column: str, cell: Cell) -> int:
        """A crab year, 2017/18, is the year in which it starts."""
        if isinstance(cell, str):
            if match := re.fullmatch(r"(\d{4}) ?[/–-] ?(\d\d|\d{4})", cell, re.ASCII):
                if not str(int(match[1]) + 1).endswith(match[2]):
                    self.sheet.fail(line, f"{column}: {cell!r} does not span two adjacent years")
                return int(match[1])
            value = _read(cell, self.mark or ".")
        else:
            value = cell
        if value is None or not value.is_integer() or not 0 < value < 9999:
            dated = re.search(r"\d[/-]\w|[a-z][/-]\d", str(cell), re.IGNORECASE)
            self.sheet.fail(
                line,
                f"{column}: expected a year such as 2017 or 2017/18, found {cell!r:.60}"
                + ("; has a spreadsheet turned it into a date?" if dated else ""),
            )
        return int(value)
