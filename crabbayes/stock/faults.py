"""What is wrong with a description, and where."""

from collections.abc import Iterable, Sequence
from typing import Any

from crabbayes.errors import unknown
from crabbayes.stock.base import OPEN_END, Spans
from crabbayes.stock.structure import Structure


class Fault(ValueError):
    """What is wrong at a dotted place in a description, with what a reader needs to find its line.

    `rows` are the rows at fault and `field` is their column. `year` is a row of a table by year.
    """

    def __init__(
        self,
        place: str,
        cause: str,
        rows: Sequence[Any] = (),
        field: str | None = None,
        year: int | None = None,
    ) -> None:
        when = f", year {rows[0].year}" if rows and hasattr(rows[0], "year") else ""
        super().__init__(f"{place}{when}: {cause}")
        self.place, self.cause, self.rows, self.field, self.year = place, cause, rows, field, year


def require(holds: object, place: str, cause: str, **at: Any) -> None:
    if not holds:
        raise Fault(place, cause, **at)


def require_known(name: str | None, kind: str, valid: Iterable[str], place: str, **at: Any) -> None:
    if name is not None and name not in valid:
        raise Fault(place, unknown(kind, name, valid), **at)


def require_years(stock: Structure, spans: Spans, place: str, **at: Any) -> None:
    for first, last in spans:
        require(first <= last, place, f"the years {first}-{last} end before they start", **at)
    for year in (year for span in spans for year in span if year != OPEN_END):
        inside = stock.first_year <= year <= stock.last_year
        require(inside, place, f"{year} is outside {stock.first_year}-{stock.last_year}", **at)


def require_year(stock: Structure, year: int, place: str, **at: Any) -> None:
    inside = stock.first_year <= year <= stock.last_year
    require(inside, place, f"{year} is outside {stock.first_year}-{stock.last_year}", **at)


def require_season(stock: Structure, season: int, place: str, **at: Any) -> None:
    count = stock.seasons.count
    require(season <= count, place, f"season {season} is beyond the year's {count}", **at)


def at_row(row: Any, field: str | None = None) -> dict[str, Any]:
    return {"rows": (row,), "field": field}
