"""Write a stock in the native format."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomli_w

from crabbayes.errors import InputError
from crabbayes.formats.migration import FORMAT
from crabbayes.formats.native import by_year_keys, series_tables
from crabbayes.formats.paths import user_path
from crabbayes.formats.tables import OBSERVED, table_text
from crabbayes.formats.writing import write_whole, writing
from crabbayes.stock import Stock

# Cells that stay in the table even where every row has the same.
_OBSERVED = {"year", "size", *OBSERVED} - {"effort"}


def native_files(stock: Stock) -> dict[str, str]:
    """The text of `model.toml` and of each table, by file name."""
    # Through JSON, so that years become TOML's text keys; it keeps infinite bounds.
    document = json.loads(json.dumps(stock.to_dict()))
    files: dict[str, str] = {}
    for _, name, series, kind in series_tables(document):
        if not series["rows"]:
            continue
        rows = [kind.model_validate(row).model_dump() for row in series.pop("rows")]
        series["table"] = _unused(name, files)
        for key, first in list(rows[0].items()):
            if key not in _OBSERVED and all(row[key] == first for row in rows):
                if first != kind.model_fields[key].default:
                    series[key] = first
                for row in rows:
                    del row[key]
        files[series["table"]] = table_text(rows)
    for _, name, table, key in by_year_keys(document):
        if isinstance(table.get(key), dict):
            rows = [{"year": year, "values": row} for year, row in table[key].items()]
            table[key] = _unused(name, files)
            files[table[key]] = table_text(rows, "season" if key == "m_shares" else "class")
    files["model.toml"] = _toml(document)
    return files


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


def _toml(document: dict[str, Any]) -> str:
    """One line for each parameter or curve, where a TOML library would give each a section."""
    layout = document.pop("par_file", None)
    lines = [f"format = {FORMAT}"]
    lines += [_pair(key, value) for key, value in document.items() if not isinstance(value, dict)]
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


def convert(stock: Stock, folder: str | Path) -> Path:
    """Write `stock` as `model.toml` and CSV tables in a new or empty folder."""
    folder = user_path(folder)
    with writing(folder):
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise InputError(f"{folder}: exists and is not an empty folder; choose another")
    files = native_files(stock)
    try:
        # model.toml comes last, so that half a conversion is never taken for a model.
        for name, text in files.items():
            write_whole(folder / name, text.encode())
    except BaseException:
        for name in files:
            with suppress(OSError):
                (folder / name).unlink()
        raise
    return folder / "model.toml"
