"""Read the native format: `model.toml`, its scenarios and its tables."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from crabbayes.errors import InputError, unknown
from crabbayes.formats.migration import FORMAT, upgraded
from crabbayes.formats.paths import user_path
from crabbayes.formats.places import Places, validated
from crabbayes.formats.supplement import Supplement
from crabbayes.formats.suspect import warn_of_suspects, without_unsampled
from crabbayes.formats.tables import read_by_year, read_rows
from crabbayes.formats.text import find_file, missing
from crabbayes.formats.toml import parse_toml
from crabbayes.stock import Stock
from crabbayes.stock import observations as o
from crabbayes.stock import record as r
from crabbayes.stock.base import Part, parse_spans, within
from crabbayes.stock.faults import Fault, require
from crabbayes.stock.parameters import Parameter
from crabbayes.stock.peel import peel
from crabbayes.stock.stock import merged

Table = dict[str, Any]
# What holds each kind of row.
HOLDERS: dict[type[Part], type[Part]] = {
    o.CatchRow: o.Catch,
    o.IndexRow: o.Index,
    o.CompositionRow: o.CompositionPart,
    o.TagRow: o.Tags,
    o.IncrementRow: o.Increments,
    o.MaturityRow: o.MaturityData,
    r.SpecificationRow: r.Specifications,
    r.EstimateRow: r.EarlierAssessments,
}


@contextmanager
def _document(path: Path, *layers: str) -> Iterator[tuple[Table, Places]]:
    """The file's values. A `Fault` raised meanwhile is given its file and line."""
    document, text = parse_toml(path)
    places = Places(path, text, layers)
    try:
        version = document.get("format")
        require(version is not None, "", f"the line `format = {FORMAT}` is missing")
        newer = "; it is from a newer crabbayes" * (type(version) is int and version > FORMAT)
        cause = f"this crabbayes reads formats 1 to {FORMAT}, not {version!r}{newer}"
        require(type(version) is int and 1 <= version <= FORMAT, "format", cause)
        yield document, places
    except Fault as fault:
        raise InputError(places.message(fault)) from None


def read_toml(path: Path) -> Table:
    with _document(path) as (document, _):
        del document["format"]
        return document


def scenarios(path: Path) -> dict[str, str]:
    """Each scenario's name and description."""
    with _document(path) as (document, _):
        tables = _children(document, "scenarios")
        return {name: str(changes.get("description", "")) for name, changes in tables.items()}


def _table(value: Any, place: str) -> Table:
    require(isinstance(value, dict), place, f"expected a table, not {value!r:.60}")
    return value


def _children(document: Table, key: str) -> dict[str, Table]:
    parent = _table(document.get(key, {}), key)
    return {name: _table(child, f"{key}.{name}") for name, child in parent.items()}


def _texts(value: Any, place: str) -> list[str]:
    listed = isinstance(value, list) and all(isinstance(item, str) for item in value)
    require(listed, place, f"expected a list of texts, not {value!r:.60}")
    return value


def overlay(document: Table, changes: Mapping[str, Any], place: str) -> Table:
    """The document with the keys listed in `remove` dropped, and the other changes merged in."""
    rest = {key: value for key, value in changes.items() if key not in ("description", "remove")}
    for dotted in _texts(changes.get("remove", []), f"{place}.remove"):
        document = _without(document, dotted, f"{place}.remove")
    return merged(document, rest)


def _without(table: Table, dotted: str, place: str) -> Table:
    if dotted in table:
        return {key: value for key, value in table.items() if key != dotted}
    # A parameter's name has dots of its own, so the longest key that fits is the one meant.
    for key in sorted(table, key=len, reverse=True):
        if dotted.startswith(key + ".") and isinstance(table[key], dict):
            return {**table, key: _without(table[key], dotted[len(key) + 1 :], place)}
    raise Fault(place, unknown("key", dotted, table))


def _lineage(options: dict[str, Table], name: str, path: tuple[str, ...] = ()) -> list[str]:
    """A scenario, after those that it is based on."""
    place, bases = f"scenarios.{name}.based_on", options[name].get("based_on", [])
    require(name not in path, place, "the scenario is based on itself")
    lineage = []
    for base in _texts([bases] if isinstance(bases, str) else bases, place):
        require(base in options, place, unknown("scenario", base, options))
        lineage += _lineage(options, base, (*path, name))
    return list(dict.fromkeys([*lineage, name]))


def _in_scenario(document: Table, given: Table, name: str, places: Places, has_data: bool) -> Table:
    """The document with a scenario's changes, and then with those that need --data."""
    place = f"scenarios.{name}"
    places.layers = [*places.layers, place, *[f"{place}.with_data"] * has_data]
    own = {key: value for key, value in given.items() if key not in ("based_on", "with_data")}
    document = overlay(document, own, place)
    if "with_data" not in given:
        return document
    if has_data:
        place += ".with_data"
        return overlay(document, _table(given["with_data"], place), place)
    part = "Some" if own.keys() - {"description"} else "All"
    note = f"{part} of the changes of the scenario {name} need --data, and are not made here."
    return document | {"notes": [*_texts(document.get("notes", []), "notes"), note]}


def read_native(path: Path, scenario: str | None = None, data: str | Path | None = None) -> Stock:
    with _document(path, *["with_data"] * (data is not None)) as (document, places):
        version = document.pop("format")
        _check_top(document)
        with_data, supplement = document.pop("with_data", None), None
        if data is not None:
            require(with_data is not None, "", "the model takes no data from a GMACS folder")
            layout = _table(with_data, "with_data").pop("folder", {})
            supplement = Supplement(data, layout, read_native(path), path)
            document = overlay(document, with_data, "with_data")
            notes = _texts(document.get("notes", []), "notes")
            document = merged(document, supplement.changes(notes))
        options = _children(document, "scenarios")
        document.pop("scenarios", None)
        if scenario is not None:
            require(scenario in options, "", unknown("scenario", scenario, options))
            for name in _lineage(options, scenario):
                document = _in_scenario(document, options[name], name, places, data is not None)
            document["scenario"] = scenario
        peeled = document.pop("peel", 0)
        require(type(peeled) is int and peeled >= 0, "peel", f"expected years, not {peeled!r:.60}")
        _check_parameter_names(document)
        _fill_tables(document, places, supplement)
        if isinstance(layout := document.get("par_file"), dict):
            require(set(layout) == {"entries"}, "par_file", "expected the one key `entries`")
            document["par_file"] = layout["entries"]
        stock = peel(validated(without_unsampled(upgraded(document, version), path)), peeled)
    warn_of_suspects(stock, path)
    stock._read_from = path.absolute(), None if data is None else user_path(data).absolute()
    return stock


def _check_keys(table: Table, valid: list[str], place: str) -> None:
    for key in table:
        if key not in valid:
            raise Fault(place, unknown("key", key, valid))


def _check_top(document: Table) -> None:
    _check_keys(document, [*Stock.model_fields, "scenarios", "with_data"], "")


def _check_parameter_names(document: Table) -> None:
    """Without quotes, TOML reads `m.male = 0.18` as a table `m`."""
    for name, entry in _table(document.get("parameters", {}), "parameters").items():
        if "." not in name and isinstance(entry, dict) and entry:
            key = next(iter(entry))
            cause = f'put the whole name in quotes, as in "{name}.{key}"'
            require(key in Parameter.model_fields, f"parameters.{name}", cause)


def series_tables(document: Table) -> Iterator[tuple[str, str, Table, type[Part]]]:
    """Every table that holds rows: its place, a name for its file, itself, and the kind of row."""
    for section, stem, kind in (("catch", "catch", o.CatchRow), ("indices", "index", o.IndexRow)):
        for name, series in _children(document, section).items():
            yield f"{section}.{name}", f"{stem}_{name}", series, kind
    for name, series in _children(document, "compositions").items():
        for number, part in enumerate(series["parts"], 1):
            suffix = f"_{number}" if len(series["parts"]) > 1 else ""
            place = f"compositions.{name}.parts[{number}]"
            yield place, f"size_{name}{suffix}", part, o.CompositionRow
    single: dict[str, type[Part]] = {"tags": o.TagRow, "increments": o.IncrementRow}
    single |= {"maturity": o.MaturityRow}
    single |= {"specifications": r.SpecificationRow, "earlier_assessments": r.EstimateRow}
    for section, row in single.items():
        if section in document:
            yield section, section, _table(document[section], section), row


def by_year_keys(document: Table) -> Iterator[tuple[str, str, Table, str]]:
    """Every key that may hold a row for each year: its place, a name for its file, its table, and
    the key."""
    yield "seasons.m_shares", "m_shares", _table(document.get("seasons", {}), "seasons"), "m_shares"
    for name, sex in _children(document, "sex").items():
        for key in ("weight", "immature_weight"):
            yield f"sex.{name}.{key}", f"{key}_{name}", sex, key
        for key in ("molt", "maturation"):
            place = f"sex.{name}.{key}"
            yield f"{place}.table", f"{key}_{name}", _table(sex.get(key, {}), place), "table"
    for name, fleet in _children(document, "fleets").items():
        for kind in ("selectivity", "retention"):
            curves = _table(fleet.get(kind, {}), f"fleets.{name}.{kind}")
            for key, curve in ({"both": curves} if "form" in curves else curves).items():
                place = f"fleets.{name}.{kind}" + ("" if key == "both" else f".{key}")
                if isinstance(curve, dict):
                    yield f"{place}.table", f"{kind}_{name}_{key}", curve, "table"


def table_files(path: Path) -> dict[str, str]:
    """The file of each table of a valid model's base, by its dotted place."""
    document = read_toml(path)
    for name, series in _children(document, "compositions").items():
        _into_parts(series, f"compositions.{name}")
    files = {place: series.get("table") for place, _, series, _ in series_tables(document)}
    files |= {place: table.get(key) for place, _, table, key in by_year_keys(document)}
    return {place: name for place, name in files.items() if isinstance(name, str)}


def _file(places: Places, name: Any, place: str) -> Path:
    require(isinstance(name, str) and name, place, f"expected a file's name, not {name!r:.60}")
    path = find_file(places.path.parent, name)
    # After a # comes the name of a sheet.
    require(os.path.exists(path) or "#" in path.name, place, missing(path))
    return path


def _fill_rows(
    series: Table,
    kind: type[Part],
    own: list[str],
    place: str,
    places: Places,
    supplement: Supplement | None,
) -> None:
    if "from_folder" in series:
        if supplement is None:
            raise Fault(place, "this is taken from a GMACS folder; give one with --data")
        if "table" in series:
            _file(places, series["table"], f"{place}.table")
        series["rows"] = supplement.rows(place, series, kind)
        return
    require(("table" in series) != ("rows" in series), place, "expected a `table`, or `rows`")
    shared = {key: series.pop(key) for key in list(series) if key not in own}
    if "table" in series:
        path = _file(places, series.pop("table"), f"{place}.table")
        sources = read_rows(path, kind, shared, place)
        places.rows |= {id(source.row): source for source in sources}
        series["rows"] = [source.row for source in sources]
    elif isinstance(series["rows"], list):
        series["rows"] = [shared | _table(row, f"{place}.rows") for row in series["rows"]]


def _rows_of(years: Any, rows: Any, place: str) -> Any:
    """The rows in `years`. Whatever is malformed stays, for the validator to name."""
    try:
        spans = parse_spans(years)
    except ValueError as error:
        raise Fault(place, str(error)) from None
    if not isinstance(rows, list):
        return rows
    dates = [dict(row).get("year") for row in rows]
    pairs = zip(rows, dates, strict=True)
    kept = [row for row, year in pairs if not isinstance(year, int) or within(spans, [year])[0]]
    require(kept, place, "the series has no row in these years")
    return kept


def _fill_tables(document: Table, places: Places, supplement: Supplement | None) -> None:
    """Replace the names of files with what they hold."""
    for name, series in _children(document, "compositions").items():
        _into_parts(series, f"compositions.{name}")
    for place, _, series, kind in series_tables(document):
        own = [*HOLDERS[kind].model_fields, "table", "from_folder"]
        dated = ["years"] * ("year" in kind.model_fields)
        _check_keys(series, [*own, *dated, *kind.model_fields], place)
        years = series.pop("years", None)
        _fill_rows(series, kind, own, place, places, supplement)
        if years is not None:
            series["rows"] = _rows_of(years, series["rows"], f"{place}.years")
    for place, _, table, key in by_year_keys(document):
        if isinstance(table.get(key), str):
            path = _file(places, table[key], place)
            years = read_by_year(path, "season" if key == "m_shares" else "class")
            places.tables[place] = path, years
            table[key] = {year: source.row.values for year, source in years.items()}


def _into_parts(series: Table, place: str) -> None:
    """Hand a composition's row and part keys down to its parts, or to its only one."""
    own = list(o.Composition.model_fields)
    handed = [*o.CompositionRow.model_fields, *o.CompositionPart.model_fields]
    _check_keys(series, [*own, *handed, "table", "from_folder", "years"], place)
    shared = {key: series.pop(key) for key in list(series) if key not in own}
    parts = series.get("parts", [{}])
    require(isinstance(parts, list), f"{place}.parts", f"expected a list, not {parts!r:.60}")
    series["parts"] = [shared | _table(part, f"{place}.parts") for part in parts]
    for key, value in shared.items():
        used = any(part[key] == value for part in series["parts"])
        require(used, f"{place}.{key}", "no part takes this value; remove it here or in the parts")
