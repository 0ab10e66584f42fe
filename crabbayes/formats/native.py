"""Read the native format: `model.toml`, its scenarios and its tables."""

import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from crabbayes.errors import InputError, unknown
from crabbayes.formats.supplement import Supplement
from crabbayes.formats.tables import read_by_year, read_rows
from crabbayes.formats.text import find_file, read_text
from crabbayes.stock import Stock
from crabbayes.stock.base import Part
from crabbayes.stock.observations import CatchRow, CompositionRow, IncrementRow, IndexRow, TagRow
from crabbayes.stock.stock import merged

FORMAT = 1
Table = dict[str, Any]


def read_toml(path: Path) -> Table:
    try:
        document = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {error}") from None
    version = document.pop("format", None)
    if version is None:
        raise InputError(f"{path}: the line `format = {FORMAT}` is missing")
    if version != FORMAT:
        raise InputError(f"{path}: this crabbayes reads format {FORMAT}, not {version!r}")
    return document


def scenarios(path: Path) -> dict[str, str]:
    """Each scenario's name and description."""
    found = read_toml(path).get("scenarios", {})
    return {name: changes.get("description", "") for name, changes in found.items()}


def overlay(document: Table, changes: Mapping[str, Any], place: str) -> Table:
    """The document with the keys listed in `remove` dropped, and the other changes merged in."""
    rest = {key: value for key, value in changes.items() if key not in ("description", "remove")}
    for dotted in changes.get("remove", ()):
        document = _without(document, dotted, f"{place}.remove")
    return merged(document, rest)


def _without(table: Table, dotted: str, place: str) -> Table:
    if dotted in table:
        return {key: value for key, value in table.items() if key != dotted}
    # A parameter's name has dots of its own, so the longest key that fits is the one meant.
    for key in sorted(table, key=len, reverse=True):
        if dotted.startswith(key + ".") and isinstance(table[key], dict):
            return {**table, key: _without(table[key], dotted[len(key) + 1 :], place)}
    raise InputError(f"{place}: {unknown('key', dotted, table)}")


def read_native(path: Path, scenario: str | None = None, data: str | Path | None = None) -> Stock:
    document = read_toml(path)
    with_data, supplement = document.pop("with_data", None), None
    if data is not None:
        if not isinstance(with_data, dict):
            raise InputError(f"{path}: the model takes no data from a GMACS folder")
        supplement = Supplement(data, with_data.pop("folder", {}), read_native(path), path)
        document = overlay(document, with_data, f"{path}: with_data")
        document = merged(document, supplement.changes(document.get("notes", ())))
    options = document.pop("scenarios", {})
    if scenario is not None:
        if scenario not in options:
            raise InputError(f"{path}: {unknown('scenario', scenario, options)}")
        document = overlay(document, options[scenario], f"{path}: scenarios.{scenario}")
        document["scenario"] = scenario
    fill_tables(document, path, supplement)
    if isinstance(document.get("par_file"), dict):
        document["par_file"] = document["par_file"].get("entries")
    return Stock.from_dict(document, str(path))


def _tables(parent: Any) -> list[Table]:
    found = parent.values() if isinstance(parent, dict) else ()
    return [child for child in found if isinstance(child, dict)]


def series_tables(document: Table) -> Iterator[tuple[str, Table, type[Part]]]:
    """Every table that holds rows: a name for its file, the table, and the kind of row."""
    for section, stem, kind in (("catch", "catch", CatchRow), ("indices", "index", IndexRow)):
        for name, series in document.get(section, {}).items():
            yield f"{stem}_{name}", series, kind
    for name, series in document.get("compositions", {}).items():
        for number, part in enumerate(series["parts"], 1):
            suffix = f"_{number}" if len(series["parts"]) > 1 else ""
            yield f"size_{name}{suffix}", part, CompositionRow
    for section, row in (("tags", TagRow), ("increments", IncrementRow)):
        if section in document:
            yield section, document[section], row


def by_year_keys(document: Table) -> Iterator[tuple[str, Table, str]]:
    """Every key that may hold a row for each year: a name for its file, its table, the key."""
    yield "m_shares", document.get("seasons", {}), "m_shares"
    for name, sex in document.get("sex", {}).items():
        for key in ("weight", "immature_weight"):
            yield f"{key}_{name}", sex, key
        for key in ("molt", "maturation"):
            yield f"{key}_{name}", sex.get(key, {}), "table"
    for name, fleet in document.get("fleets", {}).items():
        for kind in ("selectivity", "retention"):
            curves = fleet.get(kind, {})
            for key, curve in ({"both": curves} if "form" in curves else curves).items():
                yield f"{kind}_{name}_{key}", curve, "table"


def fill_tables(document: Table, path: Path, supplement: Supplement | None = None) -> None:
    """Replace the names of files with what they hold."""
    for series in _tables(document.get("compositions")):
        _into_parts(series)
    for name, series, kind in series_tables(document):
        if "from_folder" in series:
            if supplement is None:
                raise InputError(
                    f"{path}: {name} is taken from a GMACS folder; give one with --data"
                )
            series["rows"] = supplement.rows(name, series, kind)
        elif "table" in series:
            shared = {key: series.pop(key) for key in list(series) if key in kind.model_fields}
            series["rows"] = read_rows(find_file(path.parent, series.pop("table")), kind, shared)
    for _, table, key in by_year_keys(document):
        if isinstance(table.get(key), str):
            table[key] = read_by_year(find_file(path.parent, table[key]))


def _into_parts(series: Table) -> None:
    """Hand a composition's row and part keys down to its parts, or to its only one."""
    keys = {*CompositionRow.model_fields, "table", "rows", "source", "q_of", "tail_share"}
    shared = {key: series.pop(key) for key in list(series) if key in {*keys, "from_folder"}}
    series["parts"] = [{**shared, **part} for part in series.get("parts", [{}])]
