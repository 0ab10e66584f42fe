"""Write a stock in the native format."""

import json
import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomli_w

from crabbayes.errors import InputError, InputWarning
from crabbayes.formats.migration import FORMAT
from crabbayes.formats.native import by_year_keys, read_native, series_tables
from crabbayes.formats.paths import user_path
from crabbayes.formats.scenarios import Scenarios, as_changes, read_scenarios
from crabbayes.formats.tables import OBSERVED, table_text
from crabbayes.formats.writing import write_whole, writing
from crabbayes.stock import Stock
from crabbayes.stock.slots import CURVE_KINDS
from crabbayes.stock.windows import following

# Cells that stay in the table even where every row has the same.
_OBSERVED = {"year", "size", *OBSERVED} - {"effort"}
SET_FOR = "# Once the model ends later than this, `check` names the years that have stayed behind."


def native_files(stock: Stock, scenarios: Scenarios) -> dict[str, str]:
    """The text of `model.toml` and of each table, by file name."""
    files: dict[str, str] = {}
    document = _document(stock, files, "")
    text = _toml(document)
    for name, (description, variant) in scenarios.items():
        changes = as_changes(document, _document(variant, files, f"_{name}"))
        changes = ({"description": description} if description else {}) | changes
        changes.pop("scenario", None)
        text += "\n".join(["", f"[scenarios.{_key(name)}]", *_dotted(changes), ""])
    return files | {"model.toml": text}


def _document(stock: Stock, files: dict[str, str], suffix: str) -> dict[str, Any]:
    """The stock with its tables moved into `files`. A scenario shares those that it leaves be."""

    def filed(stem: str, text: str) -> str:
        own = re.compile(rf"{re.escape(stem)}([-_].*)?\.csv")
        if suffix and (same := [n for n in files if files[n] == text and own.fullmatch(n)]):
            return same[0]
        files[name := _unused(stem + re.sub(r"[^\w.-]", "-", suffix), files)] = text
        return name

    # Through JSON, so that years become TOML's text keys; it keeps infinite bounds.
    document = json.loads(json.dumps(stock.to_dict()))
    document["years_set_for"] = stock.years_set_for or stock.last_year
    for _, name, series, kind in series_tables(document):
        if not series["rows"]:
            continue
        rows = [kind.model_validate(row).model_dump() for row in series.pop("rows")]
        series["table"] = ""
        for key, first in list(rows[0].items()):
            if key not in _OBSERVED and all(row[key] == first for row in rows):
                if first != kind.model_fields[key].default:
                    series[key] = first
                for row in rows:
                    del row[key]
        series["table"] = filed(name, table_text(rows))
    for _, name, table, key in by_year_keys(document):
        if isinstance(table.get(key), dict):
            rows = [{"year": year, "values": row} for year, row in table[key].items()]
            table[key] = filed(name, table_text(rows, "season" if key == "m_shares" else "class"))
    for fleet in document["fleets"].values():
        fleet |= {
            kind: fleet[kind]["both"] for kind in CURVE_KINDS if "both" in fleet.get(kind, ())
        }
    return document


def _unused(stem: str, files: dict[str, str]) -> str:
    """A file name that is new even where letter case makes no difference."""
    taken, name, number = {name.lower() for name in files}, f"{stem}.csv", 1
    while name.lower() in taken:
        number += 1
        name = f"{stem}-{number}.csv"
    return name


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(_pair(key, item) for key, item in value.items()) + " }"
    if isinstance(value, list):
        items = [_inline(item) for item in value]
        if value and isinstance(value[0], dict):
            return "[\n" + "".join(f"  {item},\n" for item in items) + "]"
        return f"[{', '.join(items)}]"
    return tomli_w.dumps({"x": value}).removeprefix("x = ").rstrip("\n")


def _key(key: str) -> str:
    return tomli_w.dumps({key: 0}).removesuffix(" = 0\n")


def _pair(key: str, value: Any) -> str:
    return f"{_key(key)} = {_inline(value)}"


def _dotted(changes: dict[str, Any]) -> list[str]:
    """A scenario's lines, with one for each parameter, fleet or series."""
    lines = []
    for key, value in changes.items():
        if isinstance(value, dict) and value:
            lines += [f"{_key(key)}.{_pair(name, item)}" for name, item in value.items()]
        else:
            lines.append(_pair(key, value))
    return lines


def _toml(document: dict[str, Any]) -> str:
    """One line for each parameter or curve, where a TOML library would give each a section."""
    document = dict(document)
    layout, set_for = document.pop("par_file", None), document.pop("years_set_for")
    lines = [f"format = {FORMAT}"]
    lines += [_pair(key, value) for key, value in document.items() if not isinstance(value, dict)]
    lines += [SET_FOR, _pair("years_set_for", set_for)]
    for key, table in document.items():
        if not isinstance(table, dict):
            continue
        named = key in ("sex", "fleets", "catch", "indices", "compositions")
        sections = {f"{key}.{_key(k)}": v for k, v in table.items()} if named else {key: table}
        for title, section in sections.items():
            lines += ["", f"[{title}]", *(_pair(name, value) for name, value in section.items())]
    if layout:
        lines += ["", "# Where the numbers of a GMACS .par file go."]
        lines += ["[par_file]", _pair("entries", layout)]
    return "\n".join(lines) + "\n"


def convert(stock: Stock, folder: str | Path, *, follow: bool = False) -> Path:
    """Write `stock` as `model.toml` and CSV tables in a new or empty folder.

    A stock that is as `load` gave it keeps the scenarios of its file. With `follow`, the spans of
    years that reach the last year or the one before are written so that they move on with it.
    """
    if not isinstance(stock, Stock):
        raise InputError(f"expected a stock from crabbayes.load, not {type(stock).__name__}")
    return write_native(stock, _scenarios_beside(stock), folder, follow)


def _scenarios_beside(stock: Stock) -> Scenarios:
    if stock._read_from is None or stock.scenario:
        return {}
    path, data = stock._read_from
    try:
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            is_current = read_native(path, None, data) == stock
    except InputError:
        is_current = False
    if not is_current:
        message = f"{path}: has changed since it was loaded, so its scenarios are left out"
        warnings.warn(message, InputWarning, stacklevel=3)
        return {}
    return read_scenarios(path, lambda name: read_native(path, name, data))


def write_native(stock: Stock, scenarios: Scenarios, folder: str | Path, follow: bool) -> Path:
    if follow:
        stock = following(stock)
        scenarios = {name: (text, following(one)) for name, (text, one) in scenarios.items()}
    return write_model(native_files(stock, scenarios), folder)


def write_model(files: Mapping[str, str], folder: str | Path) -> Path:
    """Write the files of a model in a new or empty folder: all of them, or none."""
    folder = user_path(folder)
    with writing(folder):
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise InputError(f"{folder}: exists and is not an empty folder; choose another")
    try:
        # model.toml comes last, so that half a conversion is never taken for a model.
        for name in sorted(files, key="model.toml".__eq__):
            write_whole(folder / name, files[name].encode())
    except BaseException:
        for name in files:
            with suppress(OSError):
                (folder / name).unlink()
        raise
    return folder / "model.toml"
