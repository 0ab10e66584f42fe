"""The HTML report and the CSV tables of a run."""

from pathlib import Path
from typing import Any

from xarray import DataTree

from crabbayes.advice.abc import advice_table, summarise


def write_report(posterior: DataTree, folder: Path, **advice: Any) -> Path:
    """Write `report.html` and the tables. `advice` has the keywords of `advise`."""
    table = advice_table(summarise(posterior, **advice))
    table.to_csv(folder / "advice.csv")
    (folder / "report.html").write_text(table._repr_html_(), encoding="utf-8")
    return folder / "report.html"
