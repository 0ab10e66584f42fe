"""A data frame that shows its title and caveats wherever it is displayed."""

from __future__ import annotations

from collections.abc import Iterable
from html import escape

import pandas as pd


def figure(number: float) -> str:
    """Four significant digits, without an exponent for large numbers."""
    return (
        f"{number:,.0f}"
        if 1e4 <= abs(number) < 1e12
        else f"{number:,.4g}".replace("1e+04", "10,000")
    )


class Table(pd.DataFrame):
    @property
    def _constructor(self) -> type[Table]:
        return Table

    def titled(self, title: str, notes: Iterable[str] = ()) -> Table:
        self.attrs |= {"title": title, "notes": list(notes)}
        return self

    def __repr__(self) -> str:
        body = self.to_string(float_format=figure, na_rep="", max_rows=200)
        return "\n".join(
            filter(None, [self.attrs.get("title"), *self.attrs.get("notes", ()), body])
        )

    def _repr_html_(self) -> str:
        title = f"<p><b>{escape(self.attrs['title'])}</b></p>" if "title" in self.attrs else ""
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.attrs.get("notes", ()))
        return title + notes + self.to_html(float_format=figure, na_rep="", max_rows=200)
