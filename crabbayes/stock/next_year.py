"""What a model covers, and what it needs when a year is added, as tidy rows."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from crabbayes.stock.base import OPEN_END, format_spans, spans_of_numbers
from crabbayes.stock.harvest import Conditions
from crabbayes.stock.stock import Stock
from crabbayes.stock.summary import Rows
from crabbayes.stock.vectors import listed_keys, only_starts, year_of, yearly_labels
from crabbayes.stock.windows import RECENT, Path, Window, dotted, windows
from crabbayes.stock.years import from_last, written

Need = tuple[Path, Sequence[int], str]


def year_rows(stock: Stock) -> Rows:
    """The harvest years, and the other spans that reach the recent past."""
    last, given = stock.last_year, {window.path: window for window in windows(stock)}
    usual = ((from_last(0, last),) * 2,)
    paths: list[Path] = [("harvest", key) for key in ("reference_years", *Conditions.model_fields)]
    shown = [given.pop(path, Window(path, usual)) for path in paths]
    shown += [window for window in given.values() if window.end >= last - RECENT]
    return [
        {
            "setting": window.name,
            "written": written(window.spans),
            "years": format_spans(
                tuple((a, max(a, last) if b == OPEN_END else b) for a, b in window.spans)
            ),
            "next_year": "stays" if window.is_fixed else "follows",
        }
        for window in shown
    ]


def tables_by_year(value: Any, path: Path = ()) -> Iterator[tuple[Path, dict[int, Any]]]:
    """Every table of a description whose keys are years."""
    if isinstance(value, dict):
        if value and isinstance(next(iter(value)), int):
            yield path, value
        else:
            for key, item in value.items():
                yield from tables_by_year(item, (*path, key))


def _of_series(stock: Stock) -> Iterator[Need]:
    last = stock.last_year

    def years(holder: Any) -> list[int]:
        return sorted({row.year for row in holder.rows})

    for name, series in stock.catch.items():
        yield ("catch", name), years(series), f"a row for {last + 1}, unless nothing was caught"
    holders: dict[Path, Any] = {("indices", name): one for name, one in stock.indices.items()}
    for name, sizes in stock.compositions.items():
        holders |= {("compositions", name, "parts", n): one for n, one in enumerate(sizes.parts)}
    holders |= {("maturity",): stock.maturity} if stock.maturity else {}
    ahead = {row.fleet for one in holders.values() for row in one.rows if row.year > last}
    for path, holder in holders.items():
        year = last + 1 + any(row.fleet in ahead for row in holder.rows)
        yield path, years(holder), f"a row for {year}, if there are data"
    if record := stock.specifications:
        yield ("specifications",), years(record), f"a row for {last + 1}, for the report"


def _of_tables(stock: Stock) -> Iterator[Need]:
    last = stock.last_year
    for path, table in tables_by_year(stock.to_dict()):
        if path[-1] == "by_year":
            if max(table) >= last:
                yield path, sorted(table), f"a value for {last + 1}, unless it takes the usual one"
        elif path[0] == "covariates":
            yield path, sorted(table), f"a value for {last + 1}, if a change uses it then"
        elif max(table) == last:
            yield path, sorted(table), f"a row for {last + 1}, always"
        elif max(table) == last + 1:
            yield path, sorted(table), f"a row for {last + 2}, or else it repeats {last + 1}"


def _of_vectors(stock: Stock) -> Iterator[Need]:
    for name, labels in yearly_labels(stock).items():
        given = stock.parameters.get(name)
        if given is None or not (keys := listed_keys(given)):
            continue
        years = sorted(set(map(year_of, labels)))
        if name.startswith("f."):
            when = "if the fleet fished"
        elif years[-1] >= stock.last_year - 1:
            when = "if its years move on"
        else:
            continue
        unless = "; years_set_for sees to that" * only_starts(given)
        yield ("parameters", name), years, f"one more {' and '.join(keys)}, {when}{unless}"


def next_year_rows(stock: Stock, files: Mapping[str, str]) -> Rows:
    """`files` has the file of each table that is in one, by its dotted place."""
    longer = f'"{stock.first_year}-{stock.last_year + 1}"'
    needs: list[Need] = [(("years",), stock.year_list.tolist(), longer)]
    needs += [*_of_series(stock), *_of_tables(stock), *_of_vectors(stock)]
    return [
        {
            "table": files.get(dotted(path), dotted(path)),
            "covers": spans_of_numbers(years) if len(years) else "",
            "needs": need,
        }
        for path, years, need in needs
    ]
