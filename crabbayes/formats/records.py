"""Long tables of hauls, crab or pot lifts, whose columns the user names: files or data frames."""

import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import islice
from numbers import Real
from pathlib import Path
from typing import NoReturn, Self, TypeAlias

import numpy as np
import pandas as pd

from crabbayes.errors import InputError, InputWarning, unknown
from crabbayes.formats.cells import Numbers, is_missing
from crabbayes.formats.paths import user_path
from crabbayes.formats.sheets import Sheet, column_name, fill, find_header, open_sheet, tidy
from crabbayes.formats.workbook import Cell
from crabbayes.progress import progress as show_progress
from crabbayes.stock.base import Array

Source: TypeAlias = pd.DataFrame | str | Path
MAX_RECORDS, MAX_BYTES = 5_000_000, 512 * 2**20
# Lines are read this many at a time, so that the columns that are not used take no memory.
CHUNK = 20_000
_NUMBER = re.compile(r"[+−-]?[\d.,'’ ]*\d[.,]?([eE][+-]?\d+)?")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,2})?", re.ASCII)
_DATE = re.compile(r"\d+[/.-]\w+[/.-]\d+")


@dataclass(frozen=True)
class Factor:
    """Each row's place among the `levels`."""

    codes: Array
    levels: list


@dataclass(frozen=True)
class Records:
    """Each column is a factor of its cells, in which -1 stands for a missing one."""

    sheet: Sheet
    lines: Array
    columns: dict[str, Factor]
    # The columns that a data frame declared to be categories, in their order.
    ordered: frozenset[str] = frozenset()

    def __len__(self) -> int:
        return len(self.lines)

    def fail(self, rows: Array, cause: str) -> NoReturn:
        """At the first of the `rows` that are marked."""
        self.sheet.fail(int(self.lines[np.argmax(rows)]), cause)

    def require(self, holds: Array, name: str, expected: str) -> None:
        if not holds.all():
            column = self.columns[name]
            code = column.codes[np.argmin(holds)]
            shown = repr(label(column.levels[code])) if code >= 0 else "none"
            self.fail(~holds, f"{name}: expected {expected}, found {shown:.60}")

    def only(self, rows: Array) -> Self:
        columns = {}
        for name, column in self.columns.items():
            codes = column.codes[rows]
            used = np.unique(codes[codes >= 0])
            codes = np.where(codes < 0, -1, np.searchsorted(used, codes))
            columns[name] = Factor(codes, [column.levels[n] for n in used])
        return replace(self, lines=self.lines[rows], columns=columns)

    def has(self, name: str) -> Array:
        return self.columns[name].codes >= 0

    def complete(self, notes: list[str], advice: str = "", names: Iterable[str] = ()) -> Self:
        """Without the rows that lack a value in any column, or in `names`. It warns of them."""
        lacking = [
            name for name in dict.fromkeys(names or self.columns) if not self.has(name).all()
        ]
        if not lacking:
            return self
        whole = np.all([self.has(name) for name in lacking], axis=0)
        what = " or ".join(lacking)
        if not whole.any():
            raise InputError(f"{self.sheet.path}: every row lacks a value of {what}")
        first = self.sheet.named(int(self.lines[np.argmin(whole)]))
        caution(
            notes,
            f"{self.sheet.path.name}: left out {(~whole).sum():,} of {len(self):,} rows for want "
            f"of {what}, starting at {first}.{advice}",
        )
        return self.only(whole)

    def _number_share(self, name: str) -> float:
        cells = self.columns[name].levels[:1000]
        numbers = sum(not isinstance(c, str) or bool(_NUMBER.fullmatch(c)) for c in cells)
        return numbers / max(len(cells), 1)

    def is_numeric(self, name: str) -> bool:
        """Also where only most values are numbers, so that a slip is refused and makes no level."""
        return name not in self.ordered and self._number_share(name) > 0.5

    def _first_lines(self, name: str) -> list[int]:
        codes, first = np.unique(self.columns[name].codes, return_index=True)
        return self.lines[first[codes >= 0]].tolist()

    def _reader(self) -> Numbers:
        """The decimal mark is settled by all the columns of numbers together."""
        rows = [
            (line, {name: cell})
            for name, column in self.columns.items()
            if self.is_numeric(name)
            for line, cell in zip(self._first_lines(name), column.levels, strict=True)
        ]
        return Numbers(replace(self.sheet, rows=sorted(rows, key=lambda row: row[0])), self.columns)

    def numbers(self, name: str) -> Array:
        """NaN where a value is missing."""
        column = self.columns[name]
        texts = [cell for cell in column.levels if isinstance(cell, str)]
        # Between commas a point is a decimal mark. Elsewhere 1.234 may be above a thousand.
        is_plain = self.sheet.separator == "," or not any("." in text for text in texts)
        if is_plain and all(map(_PLAIN.fullmatch, texts)):
            values = [float(cell) for cell in column.levels]
        else:
            reader, cells = self._reader(), zip(self._first_lines(name), column.levels, strict=True)
            values = [reader.number(line, name, cell) for line, cell in cells]
        numbers = np.array([*values, np.nan])[column.codes]
        self.require(~np.isinf(numbers), name, "a finite number")
        return numbers

    def amounts(self, name: str, zero: bool = True) -> Array:
        numbers = self.numbers(name)
        holds = numbers >= 0 if zero else numbers > 0
        self.require(holds, name, "a number of 0 or more" if zero else "a number above 0")
        return numbers

    def factor(self, name: str) -> Factor:
        """Of a complete column. Levels are text, in the order of numbers or of the alphabet."""
        return self._recoded(name, [label(cell) for cell in self.columns[name].levels], _order)

    def years(self, name: str) -> Factor:
        """Whole numbers, in which 2017/18 is 2017. A column that has none keeps its text."""
        reader, years, errors = Numbers(replace(self.sheet, rows=[]), ()), [], []
        cells = [label(cell) for cell in self.columns[name].levels]
        for line, cell in zip(self._first_lines(name), cells, strict=True):
            try:
                whole = re.sub(r"^(\d{4}),0+$", r"\1", cell)
                years.append(0 if cell == "0" else reader.year(line, name, whole))
            except InputError as error:
                errors.append(error)
        if not errors:
            return self._recoded(name, years, int)
        if years or self._number_share(name) or any(map(_DATE.match, cells)):
            raise errors[0]
        return self.factor(name)

    def _recoded(self, name: str, labels: list, order: Callable) -> Factor:
        levels = list(dict.fromkeys(labels))
        if name not in self.ordered or order is int:
            levels.sort(key=order)
        places = {level: n for n, level in enumerate(levels)}
        return Factor(np.array([places[one] for one in labels])[self.columns[name].codes], levels)


def caution(notes: list[str], text: str) -> None:
    """A note that goes with the result, and is a warning as well."""
    notes.append(text)
    warnings.warn(text, InputWarning, stacklevel=3)


def label(cell: object) -> str:
    """The same text for 7, 7.0 and "7.0"."""
    return re.sub(r"^(-?\d+)\.0+$", r"\1", str(cell).strip())


def _order(level: str) -> tuple:
    """B2 comes before B10."""
    if _PLAIN.fullmatch(level):
        return 0, float(level), level
    return 1, re.sub(r"\d+", lambda digits: digits[0].zfill(20), level.casefold()), level


def load_records(
    source: Source,
    what: str,
    names: Iterable[str],
    optional: Iterable[str] = (),
    progress: bool = False,
) -> Records:
    """The columns `names`, and those of `optional` that are there. `what` names a data frame."""
    wanted = dict.fromkeys(optional, False) | dict.fromkeys(names, True)
    for name in wanted:
        if not isinstance(name, str):
            raise InputError(f"{what}: expected the name of a column, not {name!r:.60}")
    if isinstance(source, pd.DataFrame):
        records = _from_frame(source, what, wanted)
    elif isinstance(source, str | Path):
        records = _from_file(user_path(source), wanted, progress)
    else:
        raise InputError(f"{what}: expected a data frame or a path, not {type(source).__name__}")
    if not len(records):
        raise InputError(f"{records.sheet.path}: there are no rows")
    return records


def _places(header: list[str], wanted: Mapping[str, bool], place: str) -> dict[str, int]:
    """A name is matched as it is written, or else in any case and spacing."""
    places = {}
    for name, needed in wanted.items():
        matches = [n for n, cell in enumerate(header) if cell == name] or [
            n for n, cell in enumerate(header) if column_name(cell) == column_name(name)
        ]
        if len(matches) > 1:
            raise InputError(f"{place}: the column {name} appears twice")
        if matches:
            places[name] = matches[0]
        elif needed:
            raise InputError(f"{place}: {unknown('column', name, filter(None, header))}")
    return places


def _column(codes: Array, cells: Iterable[Cell]) -> Factor:
    cells = list(cells)
    present = np.array([*(not is_missing(cell) for cell in cells), False])
    places = np.where(present, np.cumsum(present) - 1, -1)
    return Factor(places[codes], [cell for n, cell in enumerate(cells) if present[n]])


def _from_frame(frame: pd.DataFrame, what: str, wanted: Mapping[str, bool]) -> Records:
    if named := [name for name in frame.index.names if name and name not in frame.columns]:
        frame = frame.reset_index(named)
    columns, ordered = {}, set()
    for name, place in _places([str(cell) for cell in frame.columns], wanted, what).items():
        values = frame.iloc[:, place]
        if isinstance(values.dtype, pd.CategoricalDtype):
            ordered.add(name)
        codes, cells = pd.factorize(values, sort=name in ordered)
        columns[name] = _column(codes, map(_cell, cells.tolist()))
    return Records(Sheet(Path(what), None), np.arange(len(frame)) + 1, columns, frozenset(ordered))


def _cell(value: object) -> Cell:
    # A long identifier would lose digits as a float.
    if isinstance(value, Real) and not (isinstance(value, int) and abs(value) > 2**53):
        return float(value)
    return str(value).strip()


def _from_file(path: Path, wanted: Mapping[str, bool], progress: bool) -> Records:
    is_known = {column_name(name) for name in wanted}.__contains__
    sheet, rest = open_sheet(path, is_known, MAX_BYTES)
    chunk = tidy(list(islice(rest, CHUNK)))
    header = [str(cell) for cell in find_header(sheet, chunk, is_known)]
    places = _places(header, wanted, sheet.at(sheet.header_line))
    labels = [f"{n + 1} ({cell})" if cell else "" for n, cell in enumerate(header)]
    sheet.columns = [labels[place] for place in set(places.values())]
    lines: list[int] = []
    codes: dict[str, list[int]] = {name: [] for name in places}
    seen: dict[str, dict[Cell, int]] = {name: {} for name in places}
    hidden = []
    with show_progress(f"Reading {path.name}", show=progress and len(chunk) == CHUNK):
        while chunk:
            fill(sheet, labels, chunk, remarks=False)
            lines += (taken := [line for line, _ in sheet.rows])
            if len(lines) > MAX_RECORDS:
                raise InputError(f"{sheet.path}: more than the limit of {MAX_RECORDS:,} rows")
            whole = {n for n, cells in chunk if n > sheet.header_line and len(cells) == len(header)}
            hidden += sorted(whole.difference(taken))
            for name, place in places.items():
                known, key = seen[name], labels[place]
                codes[name] += [known.setdefault(row[key], len(known)) for _, row in sheet.rows]
            sheet.rows.clear()
            chunk = tidy(list(islice(rest, CHUNK)))
    if hidden:
        sheet.warn(hidden[0], f"rows that start with # are comments; leaving out {len(hidden):,}")
    columns = {name: _column(np.array(codes[name], int), seen[name]) for name in places}
    return Records(sheet, np.array(lines), columns)
