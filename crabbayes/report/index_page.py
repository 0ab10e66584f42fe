"""An index's tables, and its page of figures."""

from pathlib import Path

import pandas as pd

from crabbayes.errors import InputError
from crabbayes.formats.paths import user_path
from crabbayes.indices.result import IndexResult
from crabbayes.report import plots
from crabbayes.report.document import Block, Image, Section, grid, page_html, remarks
from crabbayes.report.page import convergence_card, write_all
from crabbayes.report.plots.style import png

# Each section's title, tables and figure. A figure is drawn if the first table is there.
SECTIONS = {
    "index": ("Index", ["index", "area_swept"], "index_series"),
    "sizes": ("Sizes", ["sizes"], None),
    "maps": ("Maps", ["density"], "density_maps"),
    "steps": ("Steps", ["steps"], "index_steps"),
    "formulas": ("Formulas", ["comparison", "candidates"], None),
    "strata": ("Strata", ["strata"], None),
    "checks": ("Checks", ["checks"], "index_residuals"),
    "parameters": ("Parameters", ["parameters", "coefficients"], None),
}
# A longer table starts closed, and a far longer one is only in its CSV file.
OPEN_ROWS, MOST_ROWS = 60, 2500


def write_index(result: IndexResult, folder: str | Path) -> Path:
    """Write each table of a result of `cb.indices` as CSV, and `report.html`, whose path it gives.

    `index.csv` is for `[indices.NAME]`, and `sizes.csv` for `[compositions.NAME]`.
    """
    if not isinstance(result, IndexResult):
        raise InputError("expected what cb.indices.area_swept, standardise or spatial gives")
    tables, files, sections = {**result.tables, **result.details}, {}, list[Section]()
    for anchor, (title, names, plot) in SECTIONS.items():
        if names[0] not in tables:
            continue
        blocks: list[Block] = []
        if not sections:
            blocks += remarks(result.notes)
            if result.posterior is not None:
                blocks.append([convergence_card(result.summary | {"converged": result.converged})])
        if plot:
            files[f"figures/{plot}.png"] = image = png(getattr(plots, plot)(result))
            blocks.append(Image(title, image))
        blocks += [
            grid(tables[name].rename(columns=_heading), len(tables[name]) > OPEN_ROWS)
            for name in names
            if name in tables and name != "density" and len(tables[name]) <= MOST_ROWS
        ]
        sections.append(Section(anchor, title, blocks))
    settings = [f"{key}: {x}" for key, x in result.summary.items() if type(x) in (str, int)]
    page = page_html(result.title, "; ".join(settings), sections)
    tables["notes"] = pd.DataFrame({"note": result.notes})
    return write_all(user_path(folder), page, tables, files, result.converged)


def _heading(name: str) -> str:
    """The page puts `x lower` and `x upper` beside `x`."""
    return name.replace("estimate_", "estimate ")
