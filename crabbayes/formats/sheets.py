"""A CSV file or a sheet of a workbook as named columns: its separator, header and rows."""

import csv
import re
import unicodedata
import warnings
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from difflib import get_close_matches
from itertools import islice
from pathlib import Path
from typing import NoReturn

from crabbayes.errors import InputError, InputWarning
from crabbayes.formats.text import MAX_BYTES, OLD_OFFICE, ZIP, decode, find_file, read_bytes
from crabbayes.formats.workbook import Cell, Lines, read_workbook

SEPARATORS = ",;\t| "
MAX_ROWS, MAX_COLUMNS = 100_000, 16_384
# How far down the header may be.
TITLE_LINES = 100
NOTES = ("note", "notes", "comment", "comments")
# A spreadsheet's errors start with # too, and must not hide their row.
_COMMENT = re.compile(r"```|#(?!N/A$|NV$|[A-ZÄÖÜ/0_]+[!?]$|#{3,}$)")


@dataclass
class Sheet:
    path: Path
    # None for a workbook.
    separator: str | None
    header_line: int = 1
    columns: list[str] = field(default_factory=list)
    rows: list[tuple[int, dict[str, Cell]]] = field(default_factory=list)

    def named(self, line: int) -> str:
        return f"{'line' if self.separator else 'row'} {line}"

    def at(self, line: int) -> str:
        return f"{self.path}, {self.named(line)}"

    def fail(self, line: int, cause: str) -> NoReturn:
        raise InputError(f"{self.at(line)}: {cause}")

    def warn(self, line: int, matter: str) -> None:
        warnings.warn(f"{self.at(line)}: {matter}", InputWarning, stacklevel=2)


def read_sheet(path: Path, names: Collection[str], stem: str | None = None) -> Sheet:
    """The columns in `names`, and those numbered `STEM_1`, `STEM_2`…"""

    def is_known(name: str) -> bool:
        return name in names or bool(stem and re.fullmatch(rf"{stem}_\d{{1,4}}", name))

    sheet, rest = open_sheet(path, is_known)
    if len(lines := list(islice(rest, MAX_ROWS + 1))) > MAX_ROWS:
        raise InputError(f"{sheet.path}: more than the limit of {MAX_ROWS:,} rows")
    lines = tidy(lines)
    labels = [column_name(cell) for cell in find_header(sheet, lines, is_known)]
    sheet.columns = [label for label in labels if is_known(label)]
    if not sheet.columns:
        expected = ", ".join([*names, *([f"{stem}_1", "…"] if stem else [])])
        sheet.fail(lines[0][0], f"expected a header with some of the columns {expected}")
    numbered = [f"{stem}_{n}" for n in range(1, len(sheet.columns) + 2)] if stem else []
    _check_header(sheet, labels, [*names, *numbered])
    fill(sheet, labels, lines)
    if not sheet.rows:
        sheet.fail(sheet.header_line, "there are no rows below the header")
    return sheet


def open_sheet(
    path: Path, is_known: Callable[[str], bool], most_bytes: int = MAX_BYTES
) -> tuple[Sheet, Iterator[tuple[int, list[Cell]]]]:
    """A sheet without rows yet, and its lines. A path that ends in `.xlsx#NAME` picks a sheet."""
    title = None
    if match := re.fullmatch(r"(.*\.xls[xm])#(.+)", path.name, re.IGNORECASE):
        path, title = find_file(path.parent, match[1]), match[2]
    raw = read_bytes(path, most_bytes)
    if raw.startswith(OLD_OFFICE):
        raise InputError(f"{path}: an .xls or password-protected workbook; save it as .xlsx or CSV")
    if raw.startswith(ZIP) or title:
        shown = path.with_name(f"{path.name}#{title}") if title else path
        lines = read_workbook(raw, path, title, lambda cells: _score(cells, is_known) > 1)
        return Sheet(shown, None), iter(lines)
    text = decode(raw, path)[0]
    tops = {one: islice(_split(text, one, path), TITLE_LINES) for one in SEPARATORS}
    best = {
        one: max((_score(cells, is_known) for _, cells in top), default=0)
        for one, top in tops.items()
    }
    # Split at its spaces, a title can have more of the columns' names than the header.
    separator = max(best, key=lambda one: (best[one] > 1 and one != " ", best[one]))
    return Sheet(path, separator), _split(text, separator, path)


def _score(cells: list[Cell], is_known: Callable[[str], bool]) -> int:
    return len({name for name in map(column_name, cells) if is_known(name)})


def find_header(sheet: Sheet, lines: Lines, is_known: Callable[[str], bool]) -> list[Cell]:
    if not lines:
        raise InputError(f"{sheet.path}: the table is empty")
    if (widest := max(len(cells) for _, cells in lines)) > MAX_COLUMNS:
        raise InputError(f"{sheet.path}: {widest} columns are more than the limit of {MAX_COLUMNS}")

    def rank(line: tuple[int, list[Cell]]) -> tuple[int, bool, int]:
        # A comment may describe the columns, and is the header only where no other line can be.
        score = _score(line[1], is_known)
        return min(score, 2), not _is_comment(line[1]), score

    sheet.header_line, header = max(lines[:TITLE_LINES], key=rank)
    return header


def column_name(cell: Cell) -> str:
    """`Sample size` is `sample_size`, and `Class1` is `class_1`."""
    name = re.sub(r"[\s._-]+", "_", str(cell).strip().lstrip("# ").lower()).strip("_")
    return re.sub(r"(?<=[a-z])_?0*(\d+)$", r"_\1", name) if len(name) < 100 else name


def _split(text: str, separator: str, path: Path) -> Iterator[tuple[int, list[Cell]]]:
    """The rows that are not blank, each with the line on which it starts."""
    lines = (match[0] for match in re.finditer(r".*\n|.+", text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells):
                yield start, list(cells)
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {start}: {error}; is a quote left open?") from None


def tidy(lines: Lines) -> Lines:
    def clean(cell: Cell) -> Cell:
        if not isinstance(cell, str):
            return cell
        if cell.isascii():
            return cell.strip()
        # NFKC would turn a footnote's superscript into one more digit.
        plain = re.sub("[\u00a0\u2009\u202f\u3000\uff01-\uff5e]", _narrow, cell)
        return plain.replace("\u200b", "").strip()

    cleaned = ((number, [clean(cell) for cell in cells]) for number, cells in lines)
    return [line for line in cleaned if any(cell != "" for cell in line[1])]


def _narrow(match: re.Match[str]) -> str:
    return unicodedata.normalize("NFKC", match[0])


def _is_comment(cells: list[Cell]) -> bool:
    return bool(_COMMENT.match(str(cells[0]))) and "\n" not in "".join(map(str, cells))


def _is_row(sheet: Sheet, labels: list[str], line: int, cells: list[Cell]) -> bool:
    if not _is_comment(cells):
        return line != sheet.header_line
    filled = [
        cell != "" for label, cell in zip(labels, cells, strict=False) if label in sheet.columns
    ]
    whole = line > sheet.header_line and sum(filled) == len(sheet.columns)
    if whole and labels[0] and labels[0] not in sheet.columns:
        cause = f"the # could belong to the column {labels[0]}, or make the row a comment"
        sheet.fail(line, f"{cause}; remove the # or the row")
    return False


def _check_header(sheet: Sheet, labels: list[str], valid: list[str]) -> None:
    absent = [name for name in valid if name not in sheet.columns]
    ignored = []
    for label in filter(None, labels):
        if label in sheet.columns:
            if sheet.columns.count(label) > 1:
                sheet.fail(sheet.header_line, f"the column {label} appears twice")
        elif label not in NOTES:
            # A misspelt column would otherwise give way to its default.
            words = re.findall(r"[a-z]+", label)
            near = [name for name in absent if name in words]
            if near := near or get_close_matches(label, absent, n=1, cutoff=0.7):
                sheet.fail(
                    sheet.header_line,
                    f"unknown column {label!r}; did you mean {near[0]!r}? If not, rename it",
                )
            ignored.append(label)
    if ignored:
        matter = f"ignoring the column{'s' * (len(ignored) > 1)} {', '.join(ignored)}"
        sheet.warn(sheet.header_line, matter)


def fill(sheet: Sheet, labels: list[str], lines: Lines, remarks: bool = True) -> None:
    """Take the rows, refusing any whose cells may have slipped into another column.

    Without `remarks`, a # in the last column belongs to its value.
    """
    body = [line for line in lines if _is_row(sheet, labels, *line)]
    used = {number: label for number, label in enumerate(labels) if label in sheet.columns}
    last = max(number for number, label in enumerate(labels) if label)
    # A row that has grown can end in an optional last column without overflowing it.
    has_slack = any(len(cells) == len(labels) and cells[last] == "" for _, cells in body)
    for line, cells in body:
        _check_quotes(sheet, line, cells, len(used))
        if line < sheet.header_line:
            numbers = sum(bool(re.fullmatch(r"[\d.,eE+-]+", str(cell))) for cell in cells)
            if numbers >= max(len(used) - 1, 2):
                sheet.fail(line, "a row of numbers is above the header")
            continue
        cells = _without_comment(cells, last + (not remarks))
        stray = [
            cell
            for number, cell in enumerate(cells)
            # R and pandas write row names in a first column without a name.
            if cell != "" and number and (number > last or not labels[number])
        ]
        if stray or (has_slack and len(cells) > len(labels) and cells[last] != ""):
            hint = "; a number with a comma in it needs quotes" * (sheet.separator == ",")
            shown = (stray or [cells[last]])[0]
            sheet.fail(line, f"more cells than the header has names for, such as {shown!r}{hint}")
        if len(cells) <= max(used):
            sheet.fail(
                line,
                f"expected {max(used) + 1} cells, found {len(cells)}, starting with "
                f"{cells[0]!r:.40}; write NA for a missing value, or start a comment with #",
            )
        sheet.rows.append((line, {label: cells[number] for number, label in used.items()}))


def _check_quotes(sheet: Sheet, line: int, cells: list[Cell], width: int) -> None:
    for cell in cells if sheet.separator and "\n" in "".join(map(str, cells)) else ():
        for later in str(cell).split("\n")[1:]:
            if re.search(r"\d", later) and later.count(sheet.separator or "") >= width - 1:
                sheet.fail(line, "a quote is left open, and takes in the rows below it")


def _without_comment(cells: list[Cell], last: int) -> list[Cell]:
    for number, cell in enumerate(cells):
        if number >= last and isinstance(cell, str) and "#" in cell:
            before, mark, rest = cell.partition("#")
            if _COMMENT.match(mark + rest):
                return [*cells[:number], before.strip()]
    return cells
