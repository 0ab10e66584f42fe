"""What every study returns."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np
import pandas as pd
from xarray import DataTree

from crabbayes.advice.abc import caveats
from crabbayes.errors import ConvergenceWarning, InputError, check_count
from crabbayes.formats.netcdf import stock_of
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.stock.summary import full_name
from crabbayes.table import Table


@dataclass(frozen=True, repr=False, eq=False)
class Study:
    """`tables` are shown, and the first of them is `table`. `details` are the longer tables that
    the plots are drawn from, and `study[name]` finds either kind."""

    kind: str
    title: str
    tables: dict[str, Table]
    details: dict[str, pd.DataFrame] = field(default_factory=dict)
    # Plain values, which take the place of any table of the same name in `to_dict`.
    summary: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    converged: bool = True
    # What a study that improves on its stock arrived at: the best mode, or the new weights.
    stock: Stock | None = None

    def __post_init__(self) -> None:
        if not self.converged:
            message = f"{self.title}: not converged, so it must not be used as advice"
            warnings.warn(message, ConvergenceWarning, stacklevel=4)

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
        tables = {name: records(table) for name, table in self.tables.items()}
        ending = {"converged": self.converged, "notes": self.notes}
        return {"study": self.kind, **tables, **self.summary, **ending}

    def __repr__(self) -> str:
        head = "\n".join([self.title, *self.notes])
        return "\n\n".join([head, *(repr(table) for table in self.tables.values() if len(table))])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        tables = "".join(table._repr_html_() for table in self.tables.values() if len(table))
        return f"<h4>{escape(self.title)}</h4>{notes}{tables}"


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    frame = pd.DataFrame(table).reset_index().astype(object)
    return frame.where(frame.notna(), None).to_dict("records")


def titled(subject: str, stock: Stock) -> str:
    return f"{subject}: {full_name(stock)}"


def stock_in(subject: Any) -> Stock:
    """The stock of a posterior or an estimate, or the stock itself."""
    if isinstance(subject, DataTree):
        return stock_of(subject)
    stock = getattr(subject, "stock", subject)
    if not isinstance(stock, Stock):
        raise InputError(f"expected a stock or a posterior, not {type(subject).__name__}")
    return stock


def described_stock(subject: Any) -> Stock:
    """As `stock_in`, for a study that fits the stock afresh and would lose any change to it."""
    if isinstance(subject, DataTree) and subject.attrs.get("extended"):
        raise InputError(
            "this posterior's graph was extended in Python, which fitting its stock again would "
            "leave out; pass crabbayes.stock_of(posterior) to study the stock alone"
        )
    return stock_in(subject)


def notes_on(subject: Any) -> list[str]:
    return caveats(subject) if isinstance(subject, DataTree) else list(stock_in(subject).notes)


def spread_evenly(total: int, count: int) -> Array:
    """The positions of at most `count` of `total` draws."""
    return np.linspace(0, total - 1, min(count, total)).round().astype(int)


def check_seed(seed: int) -> None:
    check_count("seed", seed, 0, 2**63 - 1)
