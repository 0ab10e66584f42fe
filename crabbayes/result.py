"""What every study and every look ahead gives."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from crabbayes.errors import ConvergenceWarning
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.table import Table, figure


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """The first of `tables` is `table`. `details` are the longer tables that the plots are drawn
    from, and `result[name]` finds either kind."""

    kind: str
    title: str
    tables: dict[str, Table]
    details: dict[str, pd.DataFrame] = field(default_factory=dict)
    # Plain values, which take the place of any table of the same name in `to_dict`.
    summary: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    converged: bool = True
    # The stock that was projected, or that a study arrived at: the best mode, or new weights.
    stock: Stock | None = None
    # A look ahead has one long table, so it shows shorter ones, and keeps every value in `draws`.
    shown: tuple[Table, ...] = ()
    units: str = ""
    draws: xr.Dataset = field(default_factory=xr.Dataset)
    # Whether only some rows can be in doubt, and the tables mark those themselves.
    marks_rows: bool = False

    def __post_init__(self) -> None:
        if not self.converged:
            message = f"{self.title}: not converged, so it must not be used as advice"
            if self.marks_rows:
                message = f"{self.title}: the rows that failed or have not converged are not advice"
            warnings.warn(message, ConvergenceWarning, stacklevel=4 + bool(self.shown))

    @property
    def table(self) -> Table:
        return next(iter(self.tables.values()))

    def __getitem__(self, name: str) -> pd.DataFrame:
        every = {**self.tables, **self.details}
        if name not in every:
            raise KeyError(f"this study has no table {name!r}; it has {', '.join(every)}")
        return every[name]

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        ending = {"converged": self.converged, "notes": self.notes}
        if self.shown and self.stock:
            of = {"stock": self.stock.name, "scenario": self.stock.scenario, "units": self.units}
            rows = self.table.reset_index().to_dict("records")
            return {**of, **self.summary, "table": rows, **ending}
        tables = {name: records(table) for name, table in self.tables.items()}
        return {"study": self.kind, **tables, **self.summary, **ending}

    @property
    def _displayed(self) -> list[Table]:
        return [table for table in self.shown or self.tables.values() if len(table)]

    def __repr__(self) -> str:
        return "\n\n".join(["\n".join([self.title, *self.notes]), *map(repr, self._displayed)])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        tables = "".join(table._repr_html_() for table in self._displayed)
        return f"<h4>{escape(self.title)}</h4>{notes}{tables}"


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    frame = pd.DataFrame(table).reset_index().astype(object)
    return frame.where(frame.notna(), None).to_dict("records")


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
