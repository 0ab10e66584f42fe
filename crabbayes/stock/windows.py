"""The spans of years in a model's settings: which follow its last year, and which stay behind."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from operator import getitem
from typing import Any

from crabbayes.concerns import Concern, concern, listed
from crabbayes.stock.base import OPEN_END, Spans, format_spans, within
from crabbayes.stock.harvest import Conditions
from crabbayes.stock.stock import Stock
from crabbayes.stock.years import follows, from_last, written

# A window of years that ends this close to the last is taken to move on with each assessment.
RECENT = 5
Path = tuple[str | int, ...]


@dataclass(frozen=True)
class Window:
    path: Path
    spans: Spans
    # For a time block: the last year in which the model uses what it sets.
    used_until: int | None = None

    @property
    def name(self) -> str:
        return dotted(self.path)

    @property
    def end(self) -> int:
        return max(last for _, last in self.spans)

    @property
    def is_fixed(self) -> bool:
        return not follows(self.spans)


def dotted(path: Path) -> str:
    return "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in path)[1:]


def at(description: Any, path: Path) -> Any:
    return reduce(getitem, path, description)


def windows(stock: Stock) -> Iterator[Window]:
    """Those of the harvest rule, recruitment, time blocks of several years, and projections."""

    def of(section: str) -> Iterator[Window]:
        for key, value in getattr(stock, section):
            if key == "growth_year" and value:
                yield Window((section, key), ((value, value),))
            elif key.endswith("_years") and isinstance(value, tuple):
                yield Window((section, key), value)

    yield from (*of("harvest"), *of("recruitment"))
    ahead = _seen_after_the_last_year(stock)
    for name, change in stock.parameters.items():
        if change.years and max(change.years)[0] < max(change.years)[1]:
            seen = any(name.startswith(stem) for stem in ahead)
            yield Window(("parameters", name, "years"), change.years, stock.last_year + seen)
    for name, sex in stock.sex.items():
        for number, period in enumerate(sex.growth.periods):
            path = ("sex", name, "growth", "periods", number, "years")
            yield Window(path, period.years, stock.last_year)
    yield from of("projection")


def _seen_after_the_last_year(stock: Stock) -> set[str]:
    """How the names start of the parameters that a survey after the last year may depend on."""
    parts = [part for series in stock.compositions.values() for part in series.parts]
    holders: list[Any] = [*stock.indices.values(), *parts, *filter(None, [stock.maturity])]
    fleets = {row.fleet for one in holders for row in one.rows if row.year > stock.last_year}
    if not fleets:
        return set()
    for _ in stock.fleets:
        for fleet in [stock.fleets[name] for name in fleets]:
            curves = [*fleet.selectivity.values(), *fleet.retention.values()]
            fleets |= set(filter(None, [fleet.within, *(curve.fleet for curve in curves)]))
    stems = {f"{kind}.{fleet}." for kind in ("selectivity", "retention") for fleet in fleets}
    stems |= {"q.", "extra_cv."}
    links = [(n, p.mirror or p.follows) for n, p in stock.parameters.items()]
    return stems | {f"{to}." for name, to in links if to and f"{name}.".startswith(tuple(stems))}


def slides(stock: Stock, key: str | int, spans: Spans) -> bool:
    """A mean over a few years follows the present. One over many keeps its start."""
    few = within(spans, stock.year_list).sum() <= len(stock.year_list) / 2
    return key in Conditions.model_fields and bool(few)


def _following(stock: Stock, window: Window) -> Spans | None:
    """The same years, written so that they move on, if they reach the present."""
    last, (*earlier, (start, end)) = stock.last_year, sorted(window.spans)
    if window.used_until is not None:
        change = stock.parameters.get(str(window.path[1]))
        # A deviation or a covariate would be wanted for the year after the last as well.
        yearly = change is not None and (change.varies != "block" or bool(change.covariates))
        reaches = start <= last and end >= max(window.used_until, last + yearly)
        return (*earlier, (start, OPEN_END)) if reaches else None
    if end < last - 1:
        return None
    if not earlier and slides(stock, window.path[-1], window.spans):
        start = from_last(start - last, last)
    return (*earlier, (start, from_last(end - last, last)))


def following(stock: Stock) -> Stock:
    """The same model, in which the spans that reach its last year or the one before will move on
    when a year is added."""
    description = stock.to_dict()
    for window in windows(stock):
        if window.is_fixed and (spans := _following(stock, window)):
            at(description, window.path[:-1])[window.path[-1]] = written(spans)
    if (end := stock.projection.last_year) and end > stock.last_year:
        description["projection"]["last_year"] = from_last(end - stock.last_year)
    return Stock.from_dict(description, stock.name)


def left_behind(stock: Stock, since: int) -> list[Window]:
    """The fixed windows that were recent when the model ended in `since`, and fall short now."""

    def is_behind(window: Window) -> bool:
        if window.used_until is None:
            return since - RECENT <= window.end < stock.last_year
        return since <= window.end < window.used_until

    return [window for window in windows(stock) if window.is_fixed and is_behind(window)]


def stale_years(stock: Stock) -> Iterator[Concern]:
    last, since = stock.last_year, stock.years_set_for
    cause = f"but these years were set when it ended in {since}, and have not moved on"
    accept = f"set years_set_for = {last}"
    if since is None:
        # Without that key, a mean F that stops one year short is the sign of a year just added.
        ends = {w.path[1]: w.end for w in windows(stock) if w.path[0] == "harvest" and w.is_fixed}
        every = [w for w in windows(stock) if w.path[0] == "harvest"]
        if not ends.get("f_years") == max(w.end for w in every) == last - 1:
            return
        since, cause = last - 1, "but none of the harvest years reaches it"
        accept = 'write them with "last-1"'
    if behind := left_behind(stock, since):
        each = listed((f"{window.name} ({format_spans(window.spans)})" for window in behind), 12)
        yield concern(
            "stale_years",
            behind[0].name,
            f"The model ends in {last}, {cause}: {each}. Move them, or let them follow by "
            f'writing "1996-last", "last-4 to last" or, for a time block, "2009-". If they are as '
            f"you mean them, {accept}.",
        )
