"""Studies kept in a run's folder, each in a numbered folder of its own under `studies/`."""

import hashlib
import json
import os
import re
import shutil
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from xarray import DataTree

from crabbayes.errors import InputError, InputWarning
from crabbayes.plain import json_text
from crabbayes.report.plots.style import UNCONVERGED, png
from crabbayes.table import Table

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


def write_whole(path: Path, content: bytes) -> None:
    """The file has all of its new content, or else all of its old."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_bytes(content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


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


def fingerprint(posterior: DataTree) -> str:
    return hashlib.sha256(posterior["posterior_predictive"]["ofl"].values.tobytes()).hexdigest()


@dataclass(frozen=True)
class SavedStudy:
    folder: Path
    title: str
    notes: list[str]
    converged: bool
    # The fingerprint of the posterior that it was made from, if any.
    posterior: str | None
    tables: list[Table]
    # Captions, and images as PNG.
    figures: list[tuple[str, bytes]]


def save_study(
    run: Path,
    kind: str,
    title: str,
    *,
    result: Any,
    tables: Mapping[str, pd.DataFrame],
    figures: Mapping[str, Figure] | None = None,
    notes: Iterable[str] = (),
    converged: bool = True,
    posterior: DataTree | None = None,
) -> Path:
    """Write `RUN/studies/NN-KIND/`, which the run's report then shows, and give that folder.

    `result` is what `--json` prints. The keys of `tables` and `figures` are their captions, and
    name their files; a `Table` keeps its own title and notes. With `posterior`, the report can tell
    when the run has since been replaced.
    """
    files = {"result.json": json_text(result).encode()}
    contents: dict[str, Any] = {
        "title": title,
        "notes": list(notes),
        "converged": bool(converged),
        "posterior": None if posterior is None else fingerprint(posterior),
        "tables": [],
        "figures": [],
    }
    for stem, (name, table) in zip(file_names(tables), tables.items(), strict=True):
        files[f"{stem}.csv"] = csv_bytes(table, converged)
        frame = flat(table)
        contents["tables"].append(
            {
                "title": table.attrs.get("title", name),
                "notes": table.attrs.get("notes", []),
                "columns": list(frame.columns),
                "rows": frame.astype(object).where(frame.notna(), None).to_numpy().tolist(),
            }
        )
    for stem, (name, figure) in zip(
        file_names(figures or {}), (figures or {}).items(), strict=True
    ):
        files[f"{stem}.png"] = png(figure)
        contents["figures"].append({"title": name, "file": f"{stem}.png"})
    folder = _new_folder(Path(run) / "studies", file_names([kind])[0])
    try:
        # The contents go last: a folder without them is not yet a study.
        for name, content in (files | {"study.json": json_text(contents).encode()}).items():
            write_whole(folder / name, content)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    return folder


def _number(folder: Path) -> int:
    found = re.match(r"[0-9]+", folder.name)
    return int(found[0]) if found else 0


def _new_folder(parent: Path, kind: str) -> Path:
    try:
        parent.mkdir(parents=True, exist_ok=True)
        number = max(map(_number, parent.iterdir()), default=0)
        while True:
            number += 1
            try:
                (folder := parent / f"{number:02}-{kind}").mkdir()
            except FileExistsError:
                continue
            return folder
    except OSError as error:
        raise InputError(f"{parent}: cannot be written: {error.strerror}") from None


def saved_studies(run: Path) -> list[SavedStudy]:
    """In the order in which they were made. A damaged one is left out, with a warning."""
    found = []
    folders = sorted(path.parent for path in Path(run).glob("studies/*/study.json"))
    for folder in sorted(folders, key=_number):
        try:
            found.append(_read(folder))
        except (OSError, ValueError, KeyError, TypeError) as error:
            message = f"{folder}: damaged, and left out of the report ({error})"
            warnings.warn(message, InputWarning, stacklevel=2)
    return found


def _read(folder: Path) -> SavedStudy:
    given = json.loads((folder / "study.json").read_text(encoding="utf-8"))
    tables = [
        Table(one["rows"], columns=one["columns"]).titled(one["title"], one["notes"])
        for one in given["tables"]
    ]
    figures = [
        (one["title"], (folder / Path(one["file"]).name).read_bytes()) for one in given["figures"]
    ]
    return SavedStudy(
        folder,
        given["title"],
        list(given["notes"]),
        given["converged"],
        given["posterior"],
        tables,
        figures,
    )
