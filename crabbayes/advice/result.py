"""What a projection, or any other look ahead from a run, gives."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.table import Table, figure


def spreads(draws: Mapping[str, Array]) -> dict[str, Array]:
    """Columns for a table: `NAME` is the median, with `NAME_lower` and `NAME_upper` around 95%."""
    columns: dict[str, Array] = {}
    for name, values in draws.items():
        ends = np.quantile(values, [0.5, 0.025, 0.975], axis=0).reshape(3, -1)
        columns |= dict(zip((name, f"{name}_lower", f"{name}_upper"), ends, strict=True))
    return columns


def readable(table: pd.DataFrame, headings: Mapping[str, str]) -> Table:
    """Some columns of a tidy table under other headings, each with its interval beside it."""

    def cells(name: str) -> Any:
        if name.startswith("p_"):
            return table[name].map("{:.3f}".format)
        if f"{name}_lower" not in table:
            return table[name]
        middle, lower, upper = (table[name + end].map(figure) for end in ("", "_lower", "_upper"))
        return middle.where(lower == upper, middle + " (" + lower + "–" + upper + ")")

    return Table({heading: cells(name) for name, heading in headings.items()})


@dataclass(frozen=True, eq=False, repr=False)
class Outlook:
    """A result. `table` is tidy, `summary` has its headline figures and `draws` every value."""

    kind: str
    title: str
    stock: Stock
    units: str
    table: Table
    # The shorter tables that are printed.
    shown: tuple[Table, ...]
    summary: dict[str, Any]
    draws: xr.Dataset
    notes: list[str]
    converged: bool

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "stock": self.stock.name,
            "scenario": self.stock.scenario,
            "units": self.units,
            **self.summary,
            "table": self.table.reset_index().to_dict("records"),
            "converged": self.converged,
            "notes": self.notes,
        }

    def __repr__(self) -> str:
        return "\n\n".join(["\n".join([self.title, *self.notes]), *map(repr, self.shown)])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        tables = "".join(table._repr_html_() for table in self.shown)
        return f"<p><b>{escape(self.title)}</b></p>{notes}{tables}"
