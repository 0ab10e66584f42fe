"""Writing tables and other results, without losing or running anything of the user's."""

import hashlib
import json
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from crabbayes.errors import UNCONVERGED
from crabbayes.formats.writing import write_whole

PAGE = "report.html"
# The checksum of each file that a report last wrote in its folder.
RECORD = ".report.json"
FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@＝＋－＠]")
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def _as_text(cell: Any) -> Any:
    risky = isinstance(cell, str) and FORMULA.match(cell) and not NUMBER.fullmatch(cell)
    return f"'{cell}" if risky else cell


def flat(table: pd.DataFrame) -> pd.DataFrame:
    """One row of headings, with the index as columns unless it only counts the rows."""
    frame = pd.DataFrame(table).copy()
    frame.columns = [
        " ".join(str(part) for part in name if part != "") if isinstance(name, tuple) else str(name)
        for name in frame.columns
    ]
    if frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame))):
        return frame
    names = [str(name or "name") for name in frame.index.names]
    return frame.reset_index(names=names, allow_duplicates=True)


def csv_bytes(table: pd.DataFrame, converged: bool = True) -> bytes:
    """The one CSV writer. An apostrophe goes before text that a spreadsheet would run."""
    frame = flat(table).astype(object).map(_as_text).rename(columns=_as_text)
    if not converged:
        frame["warning"] = UNCONVERGED
    text = frame.to_csv(index=False, lineterminator="\r\n")
    # Excel needs the byte-order mark to read anything beyond ASCII.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def file_names(names: Iterable[str]) -> list[str]:
    """A safe and distinct stem for each name, on file systems that ignore case too."""
    stems: list[str] = []
    for name in names:
        base = re.sub(r"[^a-z0-9_]+", "-", name.lower()).strip("-")[:60] or "unnamed"
        stem, number = base, 1
        while stem in stems:
            number += 1
            stem = f"{base}-{number}"
        stems.append(stem)
    return stems


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _record(folder: Path) -> dict[str, str]:
    try:
        return dict(json.loads((folder / RECORD).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def is_untouched(folder: Path, name: str) -> bool:
    """Whether a file is as a report left it."""
    path = folder / name
    return path.is_file() and _record(folder).get(name) == _checksum(path.read_bytes())


def publish(folder: Path, files: Mapping[str, bytes], whole: bool = True) -> list[Path]:
    """Replace what a report wrote before. If these are the `whole` of it, remove the rest.

    A file in the way that someone else wrote or edited is kept under another name, and those names
    are returned.
    """
    record, kept = _record(folder), []
    for name, content in files.items():
        path = folder / name
        old = path.read_bytes() if path.is_file() else content
        if old != content and record.get(name) != _checksum(old):
            aside = path.with_stem(f"{path.stem}.kept-{_checksum(old)[:6]}")
            write_whole(aside, old)
            kept.append(aside)
        write_whole(path, content)
    if whole:
        for name in record.keys() - files.keys():
            if (folder / name).resolve().is_relative_to(folder.resolve()):
                with suppress(OSError):
                    if is_untouched(folder, name):
                        (folder / name).unlink()
        record = {}
    record |= {name: _checksum(content) for name, content in files.items()}
    write_whole(folder / RECORD, json.dumps(record, indent=0).encode())
    return kept
