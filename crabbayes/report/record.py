"""The status table, completed with the specifications of earlier years."""

import pandas as pd

from crabbayes.advice.abc import crab_year
from crabbayes.stock import Stock
from crabbayes.stock.base import spans_of_numbers
from crabbayes.stock.record import Specifications
from crabbayes.table import Table
from crabbayes.units import conversion

HEADINGS = {
    "msst": "MSST",
    "mmb": "MMB",
    "tac": "TAC",
    "retained_catch": "Retained catch",
    "total_catch": "Total catch",
    "ofl": "Adopted OFL",
    "abc": "Adopted ABC",
}
RECENT_YEARS = 5


def _given(stock: Stock, record: Specifications, unit: str) -> pd.DataFrame:
    rows = pd.DataFrame([row.model_dump() for row in record.rows], columns=["year", *HEADINGS])
    factor = conversion(record.units or stock.units.biomass, unit)[0]
    return factor * rows.set_index("year").astype(float).rename(columns=HEADINGS)


def _overfishing(table: pd.DataFrame, catch: str) -> pd.Series:
    """Empty where either figure is unknown."""
    caught, ofl = table[catch], table[HEADINGS["ofl"]]
    return (caught > ofl).map({True: "yes", False: "no"}).where(caught.notna() & ofl.notna(), "")


def _verdict(table: pd.DataFrame, catch: str) -> list[str]:
    known = table[table["Overfishing"] != ""]
    if known.empty:
        return []
    occurred = known["Overfishing"].iloc[-1] == "yes"
    return [
        f"Overfishing {'occurred' if occurred else 'did not occur'} in {known.index[-1]}: "
        f"the {catch.lower()} was {'above' if occurred else 'within'} the OFL."
    ]


def with_record(estimates: pd.DataFrame, stock: Stock, unit: str) -> tuple[Table, list[str]]:
    """The last rows of `estimates`, which are by year up to the OFL's, and notes on them."""
    record, first = stock.specifications, stock.last_year + 1 - RECENT_YEARS
    if record is None or not record.rows:
        note = "TACs and earlier OFLs and ABCs are shown if the model has [specifications]."
        return Table(estimates.loc[first:].rename(index=crab_year)), [note]
    given, catch = _given(stock, record, unit), HEADINGS[record.ofl_of]
    if record.whole_stock:
        own = estimates.loc[first:].rename(index=crab_year)
        table = pd.concat([given.rename(index=lambda y: f"{crab_year(y)}, whole stock"), own])
        note = "Rows for the whole stock are from [specifications], and include its other areas."
    else:
        table = given.combine_first(estimates.loc[min(first, record.rows[0].year) :])
        table = table.sort_index().rename(index=crab_year)
        listed = [
            f"{name} ({spans_of_numbers(column.dropna().index)})"
            for name, column in given.items()
            if name in estimates and column.notna().any()
        ]
        note = "TACs and adopted limits are from [specifications]" + (
            f", as are {', '.join(listed)}." if listed else "."
        )
    table = table[list(dict.fromkeys([*HEADINGS.values(), *estimates.columns]))]
    table = table.assign(Overfishing=_overfishing(table, catch))
    return Table(table), [note, *_verdict(table, catch)]
