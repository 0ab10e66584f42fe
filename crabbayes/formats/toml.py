"""A TOML file's values, and the line of each key, which `tomllib` does not keep."""

import re
import tomllib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from crabbayes.errors import InputError, InputWarning
from crabbayes.formats.text import decode, read_bytes

# What usually lies behind a syntax error, by what its line holds.
_HINTS = {
    r"[“”‘’]": 'use straight quotes, "',
    r'"[^"]*\\': "write a path with / in place of \\",
    r"=\s*\d{4}\s*[-–/]": 'put years in quotes, as in "1980-1984"',
    r"^[^{\[]*=\s*-?\d+,\d": "write numbers with a decimal point, and no thousands separator",
    r"[=\[,]\s*-?\.\d": "write a zero before the decimal point",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true or false in lower case",
    r"=\s*(?!true|false|inf|nan)[A-Za-z]": "put text in quotes",
    r"[−–]\d": "write a minus sign as -",
}
_MAY_END = re.compile(r"[\]}]\s*(#|$)|\"{3}|'{3}")


def parse_toml(path: Path) -> tuple[dict[str, Any], str]:
    """The values, and the text that they were read from."""
    text, guessed = decode(read_bytes(path), path)
    values = _attempt(text)
    if values is None:
        # Text that was copied from a page can have these where TOML wants a space.
        text = text.replace("\u00a0", " ")
        try:
            values = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            advice = "; the file is not UTF-8, so save it as that" * guessed
            raise InputError(_syntax_message(path, text, str(error)) + advice) from None
    if guessed and not str(values).isascii():
        matter = "is not UTF-8, and is read as Windows-1252; if names look wrong, save it as UTF-8"
        warnings.warn(f"{path}: {matter}", InputWarning, stacklevel=2)
    return values, text


def _attempt(text: str) -> dict[str, Any] | None:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError):
        return None


def _syntax_message(path: Path, text: str, message: str) -> str:
    lines = text.rstrip("\n").split("\n")
    match = re.fullmatch(r"(.*) \(at (?:line (\d+), column \d+|end of document)\)", message, re.S)
    if not match:
        return f"{path}: not valid TOML: {message}"
    number = min(int(match[2] or len(lines)), len(lines))
    line = lines[number - 1].strip()
    hint = next((f"; {hint}" for sign, hint in _HINTS.items() if re.search(sign, line[:500])), "")
    cause = "this key is given twice" if "overwrite" in match[1] else match[1]
    return f"{path}, line {number}: {cause[0].lower()}{cause[1:]}, in `{line:.80}`{hint}"


def key_lines(text: str) -> dict[str, int]:
    """The line of each dotted key of a valid document. Items of lists are `key[1]`, `key[2]`…"""
    places: dict[str, int] = {}
    section, counts = "", dict[str, int]()
    for number, lines, values in _statements(text):
        if lines[0].lstrip().startswith("["):
            section, inner = "", values
            while isinstance(inner, dict) and inner:
                ((key, inner),) = inner.items()
                section = f"{section}.{key}".lstrip(".")
                places.setdefault(section, number)
                if isinstance(inner, list):
                    counts[section] = counts.get(section, 0) + 1
                section += f"[{counts[section]}]" if section in counts else ""
            places[section] = number
        else:
            for key, offset in _keys(values, section, _item_offsets(lines)):
                places.setdefault(key, number + offset)
    return places


def _statements(text: str) -> Iterator[tuple[int, list[str], dict[str, Any]]]:
    """Each heading or assignment: the fewest lines that are valid by themselves."""
    pending: list[str] = []
    for number, line in enumerate(text.split("\n"), 1):
        pending.append(line)
        # Parsing at every line of a long list would take quadratic time.
        if len(pending) > 1 and not _MAY_END.search(line):
            continue
        if (values := _attempt("\n".join(pending))) is not None:
            if values:
                yield number - len(pending) + 1, pending, values
            pending = []


def _item_offsets(lines: list[str]) -> list[int]:
    """For a list with whole items on each line, how far down each item is."""
    offsets = []
    for offset, line in enumerate(lines[1:-1], 1):
        offsets += [offset] * len((_attempt(f"x = [{line}\n]") or {"x": []})["x"])
    return offsets


def _keys(value: Any, place: str, offsets: list[int], offset: int = 0) -> Iterator[tuple[str, int]]:
    yield place, offset
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _keys(item, f"{place}.{key}".lstrip("."), offsets, offset)
    elif isinstance(value, list):
        own = offsets if len(offsets) == len(value) else [offset] * len(value)
        for number, (item, down) in enumerate(zip(value, own, strict=True), 1):
            yield from _keys(item, f"{place}[{number}]", [], down)
