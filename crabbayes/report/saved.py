"""Studies kept in a run's folder, each in a numbered folder of its own under `studies/`."""

import json
import os
import re
import shutil
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from xarray import DataTree

from crabbayes.advice.abc import NOT_CONVERGED
from crabbayes.advice.doubts import doubts
from crabbayes.concerns import Concern
from crabbayes.errors import UNCONVERGED, InputWarning
from crabbayes.formats.netcdf import fingerprint, open_posterior
from crabbayes.formats.writing import write_whole, writing
from crabbayes.plain import json_text
from crabbayes.report.document import Block, Image, Section, Text, grid, remarks, with_section
from crabbayes.report.files import (
    PAGE,
    csv_bytes,
    file_names,
    flat,
    is_untouched,
    publish,
)
from crabbayes.report.plots.style import png
from crabbayes.result import Result
from crabbayes.table import Table

# A longer table starts closed, and only so many rows of it are shown.
SHORT_TABLE, MOST_ROWS = 25, 200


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
    run: Path, result: Result, figures: Mapping[str, Figure], posterior: DataTree | None = None
) -> Path:
    """Write `RUN/studies/NN-KIND/`, which the run's report then shows, and give that folder.

    The keys of the tables and `figures` are their captions, and name their files; a `Table` keeps
    its own title. With `posterior`, the report can tell when the run has since been replaced.
    """
    tables, converged = result.tables, result.converged or result.marks_rows
    if result.shown:
        tables = {result.kind: result.table.copy().titled("Medians and 95% intervals")}
    files = {"result.json": json_text(result.to_dict()).encode()}
    files |= {f"{name}.csv": csv_bytes(one, converged) for name, one in result.details.items()}
    contents: dict[str, Any] = {
        "title": result.title,
        "notes": result.notes,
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
    for stem, (name, figure) in zip(file_names(figures), figures.items(), strict=True):
        files[f"{stem}.png"] = png(figure)
        contents["figures"].append({"title": name, "file": f"{stem}.png"})
    folder = _new_folder(Path(run) / "studies", file_names([result.kind])[0])
    try:
        # The contents go last: a folder without them is not yet a study.
        for name, content in (files | {"study.json": json_text(contents).encode()}).items():
            write_whole(folder / name, content)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    _refresh(Path(run), posterior)
    return folder


def _refresh(run: Path, posterior: DataTree | None) -> None:
    """Put the studies and their warnings into the run's report, unless someone has edited that,
    and the warnings into its summary."""
    if not (run / "posterior.nc").is_file():
        return
    source = posterior is not None and posterior.encoding.get("source")
    if posterior is None or source != os.path.abspath(run / "posterior.nc"):
        posterior = open_posterior(run)
    concerns = doubts(posterior, run)
    with suppress(OSError, ValueError, TypeError):
        summary = json.loads((run / "summary.json").read_bytes())
        if concerns != dict(summary).get("warnings"):
            write_whole(run / "summary.json", json_text(summary | {"warnings": concerns}).encode())
    if is_untouched(run, PAGE):
        page = (run / PAGE).read_bytes().decode()
        for section in (warnings_section(concerns), studies_section(run, posterior)):
            page = with_section(page, section) or page
        publish(run, {PAGE: page.encode(errors="replace")}, whole=False)


def warnings_section(concerns: list[Concern]) -> Section:
    none = (
        "No check has raised one. That does not show the model to be right: “crabbayes hindcast” "
        "tests its intervals against what happened next."
    )
    blocks = [Text(one["text"], "warning") for one in concerns] or [Text(none)]
    return Section("warnings", "Warnings", blocks)


def _number(folder: Path) -> int:
    digits = re.match(r"[0-9]+", folder.name)
    return int(digits[0]) if digits else 0


def _new_folder(parent: Path, kind: str) -> Path:
    with writing(parent):
        parent.mkdir(parents=True, exist_ok=True)
        number = max(map(_number, parent.iterdir()), default=0)
        while True:
            number += 1
            try:
                (folder := parent / f"{number:02}-{kind}").mkdir()
            except FileExistsError:
                continue
            return folder


def saved_studies(run: Path) -> list[SavedStudy]:
    """In the order in which they were made. A damaged one is left out, with a warning."""
    studies = []
    folders = sorted(path.parent for path in Path(run).glob("studies/*/study.json"))
    for folder in sorted(folders, key=_number):
        try:
            studies.append(_read(folder))
        except (OSError, ValueError, KeyError, TypeError) as error:
            message = f"{folder}: damaged, and left out of the report ({error})"
            warnings.warn(message, InputWarning, stacklevel=2)
    return studies


def _read(folder: Path) -> SavedStudy:
    given = json.loads((folder / "study.json").read_text(encoding="utf-8"))
    tables = [
        Table(one["rows"], columns=one["columns"]).titled(one["title"], one["notes"])
        for one in given["tables"]
    ]
    figures = [
        (one["title"], (folder / Path(one["file"]).name).read_bytes()) for one in given["figures"]
    ]
    if not all(image.startswith(b"\x89PNG") and len(image) > 24 for _, image in figures):
        raise ValueError("a figure is not a PNG image")
    return SavedStudy(
        folder,
        given["title"],
        list(given["notes"]),
        given["converged"],
        given["posterior"],
        tables,
        figures,
    )


def studies_section(run: Path, posterior: DataTree) -> Section:
    blocks: list[Block] = []
    for study in saved_studies(run):
        blocks.append(Text(study.title, "heading"))
        if study.posterior not in (None, fingerprint(posterior)):
            stale = "This study was made from another posterior than the one in this report."
            blocks.append(Text(stale, "warning"))
        unmarked = not study.converged and not any(UNCONVERGED in note for note in study.notes)
        blocks += remarks([NOT_CONVERGED] * unmarked + study.notes)
        for table in study.tables:
            notes = [note for note in table.attrs["notes"] if note not in study.notes]
            if len(table) > MOST_ROWS:
                notes.append(f"The first {MOST_ROWS} of {len(table):,} rows. The CSV has them all.")
            if len(table):
                shown = table.head(MOST_ROWS).titled(table.attrs["title"], notes)
                blocks.append(grid(shown, folded=len(table) > SHORT_TABLE))
        blocks += [Image(title, image) for title, image in study.figures]
        blocks.append(Text(f"Its files are in studies/{study.folder.name}."))
    none = "None is saved with this run. Commands such as “crabbayes retro” add theirs here."
    return Section("studies", "Studies", blocks or [Text(none)])
