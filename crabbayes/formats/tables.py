"""Tables to and from the rows of a stock."""

import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import ValidationError

from crabbayes.errors import InputError
from crabbayes.formats.cells import Numbers, is_missing
from crabbayes.formats.sheets import Sheet, read_sheet
from crabbayes.stock.base import NonNegative, Part, explain
from crabbayes.stock.faults import Fault

Record = dict[str, Any]
# What a row reports. A row that has none of it is no observation.
OBSERVED: tuple[str, ...] = ("catch", "effort", "index", "values", "count", "increment", "mature")
OBSERVED += ("msst", "mmb", "tac", "retained_catch", "total_catch", "ofl", "abc")
_FORMULA = ("=", "+", "-", "@")


class YearRow(Part):
    year: int
    values: tuple[NonNegative, ...]


@dataclass(frozen=True)
class Source:
    """A row, where it was read, and the fields that the table itself gave it."""

    row: Any
    place: str
    fields: frozenset[str]


def read_records(
    path: Path, kind: type[Part], stem: str = "class"
) -> tuple[Sheet, list[tuple[int, Record]]]:
    """Each row's line and filled cells, as `kind`'s fields. Numbered columns become `values`."""
    fields = {name: info.annotation for name, info in kind.model_fields.items()}
    names = [name for name in fields if name != "values"]
    sheet = read_sheet(path, names, stem if "values" in fields else None)
    numbered = [f"{stem}_{n}" for n in range(1, len(set(sheet.columns) - set(names)) + 1)]
    if gaps := [name for name in numbered if name not in sheet.columns]:
        sheet.fail(sheet.header_line, f"the column {gaps[0]} is missing")
    texts = {name for name in names if not {int, float} & {fields[name], *get_args(fields[name])}}
    numbers, records = Numbers(sheet, set(sheet.columns) - texts), []
    for line, cells in sheet.rows:
        record: Record = {}
        for name, cell in cells.items():
            # A fleet may be called "na".
            if cell == "" or (is_missing(cell) and name != "fleet"):
                continue
            if name in texts:
                text = cell.removeprefix("'") if isinstance(cell, str) else f"{cell:g}"
                record[name] = text.lower() if get_origin(fields[name]) is Literal else text
            else:
                read = numbers.year if name.endswith("year") else numbers.number
                record[name] = read(line, name, cell)
        if values := [record.pop(name) for name in numbered if name in record]:
            if len(values) < len(numbered):
                empty = next(name for name in numbered if is_missing(cells[name]))
                sheet.fail(line, f"{empty}: expected a number, found none; write 0 if it is zero")
            record["values"] = values
        records.append((line, record))
    return sheet, records


def read_rows(
    path: Path, kind: type[Part], shared: Mapping[str, Any], place: str, stem: str = "class"
) -> list[Source]:
    """A table's rows. `shared`, the keys of the series at `place`, fills what the table lacks."""
    sheet, records = read_records(path, kind, stem)
    fields = kind.model_fields
    columns = {name if name in fields else "values" for name in sheet.columns}
    _check_columns(sheet, kind, {*columns, *shared}, stem)
    records = list(_observed(sheet, records, shared))
    for key, value in shared.items():
        if all(key in record for _, record in records) and any(r[key] != value for _, r in records):
            cause = f"{path.name} has other values in a column of this name; remove one of the two"
            raise Fault(f"{place}.{key}", cause)
    sources = []
    for line, record in records:
        for name in sorted(columns - record.keys() - shared.keys() - {"catch", "effort"}):
            # A default would be a guess: a gap often stands for the value above it.
            if fields[name].default is not None:
                sheet.fail(line, f"{name}: expected a value, found none")
        try:
            row = kind.model_validate({**shared, **record})
        except ValidationError as error:
            cause, steps = explain(error), error.errors()[0]["loc"]
            if not steps or steps[0] not in record:
                name, _, rest = cause.partition(": ")
                raise (Fault(f"{place}.{name}", rest) if steps else Fault(place, cause)) from None
            if steps[0] == "values":
                cause = cause.replace("values[", f"{stem}_", 1).replace("]", "", 1)
            sheet.fail(line, cause)
        sources.append(Source(row, sheet.at(line), frozenset(record)))
    return sources


def _check_columns(sheet: Sheet, kind: type[Part], given: set[str], stem: str) -> None:
    needed = [name for name, info in kind.model_fields.items() if info.is_required()]
    needed += ["catch"] if "catch" in kind.model_fields and "effort" not in given else []
    for name in needed:
        if name not in given:
            column = f"{stem}_1" if name == "values" else name
            elsewhere = "" if name in (*OBSERVED, "year") else ", and the series has no such key"
            sheet.fail(sheet.header_line, f"the column {column} is missing{elsewhere}")


def _observed(
    sheet: Sheet, records: list[tuple[int, Record]], shared: Mapping[str, Any]
) -> Iterator[tuple[int, Record]]:
    empty = {line for line, record in records if {*record, *shared}.isdisjoint(OBSERVED)}
    if len(empty) == len(records):
        sheet.fail(sheet.header_line, "no row has an observation")
    if empty:
        years = [str(r["year"]) for line, r in records if line in empty and "year" in r]
        named = f" ({', '.join(years)})" if years else ""
        count = "1 row" if len(empty) == 1 else f"{len(empty)} rows"
        sheet.warn(min(empty), f"leaving out {count} without an observation{named}")
    return (pair for pair in records if pair[0] not in empty)


def read_by_year(path: Path, stem: str) -> dict[int, Source]:
    """A table with a year and numbered columns."""
    table: dict[int, Source] = {}
    for source in read_rows(path, YearRow, {}, "", stem):
        if (first := table.setdefault(source.row.year, source)) is not source:
            line = first.place.rpartition(", ")[2]
            raise InputError(f"{source.place}: {source.row.year} appears twice (see {line})")
    return dict(sorted(table.items()))


def _as_text(cell: Any) -> Any:
    """Marks a name that a spreadsheet would run as a formula, or that would read as missing."""
    risky = isinstance(cell, str) and (cell.startswith(_FORMULA) or is_missing(cell))
    return f"'{cell}" if risky else cell


def table_text(rows: Sequence[Mapping[str, Any]], stem: str = "class") -> str:
    flat = [
        {key: _as_text(value) for key, value in row.items() if key != "values"}
        | {f"{stem}_{number}": value for number, value in enumerate(row.get("values", ()), 1)}
        for row in rows
    ]
    text = io.StringIO()
    columns = list(dict.fromkeys(key for row in flat for key in row))
    writer = csv.DictWriter(text, columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows(flat)
    return text.getvalue()
