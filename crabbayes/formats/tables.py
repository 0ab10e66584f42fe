"""CSV tables to and from the rows of a stock."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from crabbayes.errors import InputError
from crabbayes.formats.text import read_text
from crabbayes.stock.base import Part, explain

Record = dict[str, Any]


def read_records(path: Path) -> list[tuple[int, Record]]:
    """Each row's line number and its filled cells. `class_1`, `class_2`… become `values`."""
    reader = csv.DictReader(io.StringIO(read_text(path)))
    records = []
    for row in reader:
        record: Record = {key.strip().lower(): cell.strip() for key, cell in row.items() if cell}
        numbered = {
            int(match[1]): record.pop(key)
            for key in list(record)
            if (match := re.fullmatch(r"(?:class|season)_(\d+)", key))
        }
        if sorted(numbered) != list(range(1, len(numbered) + 1)):
            raise InputError(f"{path}, line {reader.line_num}: a numbered column is empty")
        if numbered:
            record["values"] = [numbered[number] for number in sorted(numbered)]
        records.append((reader.line_num, record))
    return records


def read_rows(path: Path, kind: type[Part], shared: Mapping[str, Any]) -> list[Record]:
    """A table's rows, with `shared` filling the columns that it lacks."""
    rows = []
    for line, record in read_records(path):
        try:
            rows.append(kind.model_validate({**shared, **record}).model_dump())
        except ValidationError as error:
            raise InputError(f"{path}, line {line}: {explain(error)}") from None
    return rows


def read_by_year(path: Path) -> dict[int, list[float]]:
    """A table with a year and numbered columns."""
    return {
        int(record["year"]): [float(cell) for cell in record["values"]]
        for _, record in read_records(path)
    }


def table_text(rows: Sequence[Mapping[str, Any]], stem: str = "class") -> str:
    flat = [
        {key: value for key, value in row.items() if key != "values"}
        | {f"{stem}_{number}": value for number, value in enumerate(row.get("values", ()), 1)}
        for row in rows
    ]
    text = io.StringIO()
    columns = list(dict.fromkeys(key for row in flat for key in row))
    writer = csv.DictWriter(text, columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows(flat)
    return text.getvalue()
