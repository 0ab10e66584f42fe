"""What differs between two models, each difference with the edit that removes it."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import Any

from crabbayes.stock import Stock
from crabbayes.stock.base import OPEN_END, Spans, format_spans, spans_of_numbers
from crabbayes.stock.elements import Elements, parent
from crabbayes.stock.harvest import Conditions
from crabbayes.stock.next_year import tables_by_year
from crabbayes.stock.summary import prior_text
from crabbayes.stock.vectors import yearly_labels
from crabbayes.stock.windows import Path, Window, at, dotted, windows
from crabbayes.stock.years import counted
from crabbayes.studies.bridge.between import ASIDE, Description, Ends, described

REVISED, YEAR, SETTING, NO_BEARING = "revised data", "new year", "setting", "no bearing"
KINDS = (REVISED, YEAR, SETTING, NO_BEARING)
SERIES = {"catch": "catch", "indices": "index", "compositions": "size"}
OF_THE_ABC = ("pstar", "buffer", "sigma_b")
MOVED_ON = "The years that stand for the future, moved on"
Rows = list[Description]


@dataclass(frozen=True)
class Difference:
    """One without an `edit` makes no step of its own. Those of one `step` are made together."""

    kind: str
    what: str
    detail: str
    edit: Callable[[Description], None] | None = None
    step: str = ""


def differences(ends: Ends) -> list[Difference]:
    """Revised data first, then each new year, then the settings. The new model ends no earlier."""
    old = described(ends.old)
    every = [*_of_data(ends, old), *_of_settings(ends, old, ends.target, ()), *_of_parameters(ends)]
    return sorted(every, key=lambda one: KINDS.index(one.kind))


def _years(years: Iterable[int]) -> str:
    return spans_of_numbers(sorted(set(years)))


def _revisions(old: dict[int, Any], new: dict[int, Any]) -> str:
    changed = {
        "revised": {year for year in old.keys() & new.keys() if old[year] != new[year]},
        "added": new.keys() - old.keys(),
        "removed": old.keys() - new.keys(),
    }
    # Growth increments have no year.
    parts = [f"{_years(y)} {verb}".removeprefix("0 ") for verb, y in changed.items() if y]
    return "; ".join(parts)


def _holders(d: Description) -> dict[str, list[Description]]:
    """What holds the rows of each series. A composition has one for each part."""
    every = {
        f"{stem}.{name}": list(series.get("parts", [series]))
        for section, stem in SERIES.items()
        for name, series in d[section].items()
    }
    return every | {key: [d[key]] for key in ("tags", "increments", "maturity") if d[key]}


def _of_data(ends: Ends, old: Description) -> Iterator[Difference]:
    ours, theirs, last = _holders(old), _holders(ends.target), ends.old.last_year
    ahead = {
        row["fleet"]
        for stock, holders in ((ends.old, ours), (ends.new, theirs))
        for name, own in holders.items()
        for row in (row for holder in own for row in holder["rows"] if name != "tags")
        if row.get("year", 0) > stock.last_year
    }

    def stage(row: Description) -> int:
        """The last year of the first assessment to have this row."""
        early = row.get("fleet") in ahead and row.get("season") == 1 and not row.get("timing")
        year = row.get("year", 0) - (early and "catch" not in row)
        return min(max(year, last), ends.new.last_year)

    def by_year(holders: list[Description], wanted: int) -> dict[int, Rows]:
        years: dict[int, Rows] = {}
        for row in (row for holder in holders for row in holder["rows"] if stage(row) == wanted):
            years.setdefault(row.get("year", 0), []).append(row)
        return years

    def take(name: str, wanted: int, d: Description) -> None:
        for own, other in zip(_holders(d)[name], theirs[name], strict=True):
            own["rows"] = [row for row in own["rows"] if stage(row) != wanted]
            own["rows"] += [row for row in other["rows"] if stage(row) == wanted]

    shared = [name for name in theirs if len(ours.get(name, ())) == len(theirs[name])]
    for year in range(last, ends.new.last_year + 1):
        # A year without its catch would be one without fishing, so they come together.
        with_catch = f"{year} added, with its catch"
        if year > last:
            yield Difference(
                YEAR, "years", f"{year} added", partial(_run_on, ends, year), with_catch
            )
        for name in shared:
            if detail := _revisions(by_year(ours[name], year), by_year(theirs[name], year)):
                step = with_catch * (year > last and name.startswith("catch."))
                kind = YEAR if year > last else REVISED
                yield Difference(kind, name, detail, partial(take, name, year), step)


def _carried(ends: Ends) -> dict[Path, Spans]:
    """The old model's time blocks and recruitment years that the new one only makes longer."""

    def family(window: Window) -> Path:
        is_change = window.path[0] == "parameters"
        return (parent(str(window.path[1])),) if is_change else window.path

    added, carried = ends.new.last_year - ends.old.last_year, {}
    for ours in (one for one in windows(ends.old) if added and one.is_fixed):
        for theirs in windows(ends.new):
            (*before, (start, _)), (*others, (same, _)) = ours.spans, theirs.spans
            if (family(ours), before, start) != (family(theirs), others, same):
                continue
            longer = min(theirs.end, ends.new.last_year) - ours.end
            if ours.used_until and ends.old.last_year <= ours.end < theirs.end:
                carried[ours.path] = theirs.spans
            elif ours.path[0] == "recruitment" and longer == added:
                carried[ours.path] = (*before, (start, ours.end + added))
    return carried


def _until(spans: Spans, last: int) -> Spans:
    return tuple((int(first), int(min(end, last))) for first, end in spans)


def _run_on(ends: Ends, year: int, d: Description) -> None:
    """Let the model end in `year`, with the rows of its tables by year."""
    first, last = d["years"].split("-")
    year, known = max(year, int(last)), ends.old.last_year
    d["years"] = f"{first}-{year}"
    for path in {path for one in (d, ends.target) for path, _ in tables_by_year(one)}:
        with suppress(KeyError, TypeError, AttributeError):
            later = {when: row for when, row in at(ends.target, path).items() if when > known}
            kept = {when: row for when, row in at(d, path).items() if when <= known}
            at(d, path[:-1])[path[-1]] = kept | later
    for path, spans in _carried(ends).items():
        short = (ends.new.last_year - year) * (path[0] == "recruitment")
        with suppress(KeyError):
            at(d, path[:-1])[path[-1]] = format_spans(_until(spans, spans[-1][1] - short))


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return str(value.get("form", "a table"))
    text = (
        "not set" if value in (None, (), "") else f"{value:.6g}" if type(value) is float else value
    )
    return str(text) if len(str(text)) <= 50 else f"{str(text)[:49]}…"


def _put(path: Path, value: Any, d: Description) -> None:
    holder = at(d, path[:-1])
    if value is None and len(path) > 1:
        holder.pop(path[-1], None)
    else:
        holder[path[-1]] = deepcopy(value)


def _of_window(ends: Ends, path: Path, ours: Spans, theirs: Spans) -> Iterator[Difference]:
    """Nothing, if it comes to the same years in the new model however it is written."""
    last, added = ends.new.last_year, ends.new.last_year - ends.old.last_year
    ours, theirs = (
        _until(_carried(ends).get(path) or counted(ours, last), last),
        _until(theirs, last),
    )
    if ours != theirs:
        edit = partial(_put, path, at(ends.target, path))
        detail = f"{format_spans(ours)} → {format_spans(theirs)}"
        moved_on = path[-1] in Conditions.model_fields and theirs[-1][1] - ours[-1][1] == added > 0
        yield Difference(SETTING, dotted(path), detail, edit, MOVED_ON * moved_on)


def _is_by_year(value: Any) -> bool:
    return isinstance(value, dict) and isinstance(next(iter(value), None), int)


def _of_settings(ends: Ends, old: Any, new: Any, path: Path) -> Iterator[Difference]:
    if old == new or path == ("parameters",):
        return
    aside = bool(path) and (path[0] in ASIDE or path[-1] in OF_THE_ABC)
    aside |= path[:1] == ("units",) and (path[-1] != "biomass" or is_relabelled(ends))
    if _is_by_year(old) and _is_by_year(new):
        added = ends.new.last_year > ends.old.last_year
        known = ends.old.last_year if added else OPEN_END
        ours, theirs = ({y: row for y, row in one.items() if y <= known} for one in (old, new))

        def revise(d: Description) -> None:
            _put(path, theirs | {y: row for y, row in at(d, path).items() if y > known}, d)

        if detail := _revisions(ours, theirs):
            yield Difference(REVISED, dotted(path), detail, revise)
    elif _are_alike(old, new, path):
        for key in range(len(old)) if isinstance(old, tuple) else old | new:
            if key != "rows" or aside:
                a, b = (one[key] if isinstance(one, tuple) else one.get(key) for one in (old, new))
                yield from _of_settings(ends, a, b, (*path, key))
    elif path == ("years",):
        if ends.old.first_year != ends.new.first_year:
            detail = f"start in {ends.new.first_year}, not {ends.old.first_year}"
            yield Difference(SETTING, "years", detail, partial(_put, path, new))
    elif all(path in spans for spans in ends.spans):
        for one in _of_window(ends, path, *(spans[path] for spans in ends.spans)):
            yield Difference(NO_BEARING, one.what, one.detail) if aside else one
    else:
        whole = isinstance(old or new, dict) and not (old and new)
        detail = f"{_shown(old)} → {_shown(new)}" if _shown(old) != _shown(new) else "changed"
        detail = ("added" if new else "removed") if whole else detail
        if aside:
            yield Difference(NO_BEARING, dotted(path), "changed" if "…" in detail else detail)
        else:
            step = _swapped(ends, str(path[0])) * (whole and len(path) == 2)
            yield Difference(SETTING, dotted(path), detail, partial(_put, path, new), step)


def _are_alike(old: Any, new: Any, path: Path) -> bool:
    """Whether two values can be compared part by part."""
    if path[-1:] in (("parts",), ("periods",)):
        return len(old) == len(new)
    if (
        not (isinstance(old, dict) and isinstance(new, dict))
        or _is_by_year(old)
        or _is_by_year(new)
    ):
        return False
    by_sex = path[-1:] in (("selectivity",), ("retention",))
    return old.get("form") == new.get("form") and (not by_sex or old.keys() == new.keys())


def _swapped(ends: Ends, section: str) -> str:
    """The name of one step, if a section both loses and gains entries, as in a renaming."""
    if section not in (*SERIES, "fleets"):
        return ""
    ours, theirs = (getattr(stock, section).keys() for stock in (ends.old, ends.new))
    if not (ours - theirs and theirs - ours):
        return ""
    return f"{section}: {', '.join(sorted(theirs - ours))} for {', '.join(sorted(ours - theirs))}"


def is_relabelled(ends: Ends) -> bool:
    """Whether biomass is reckoned alike in both, whatever its unit is called."""
    ours, theirs = (one.sex["male"].weight for one in (ends.old, ends.new))
    rows = [next(iter(one.values())) if isinstance(one, dict) else one for one in (ours, theirs)]
    return rows[0] == rows[1] and ends.old.units.numbers == ends.new.units.numbers


def is_rebuilt(ends: Ends) -> bool:
    """Whether the data of one model would mean something else in the other."""

    def frame(stock: Stock) -> tuple[Any, ...]:
        return stock.first_year, stock.size_breaks, stock.seasons.count, list(stock.sex)

    rescaled = ends.old.units != ends.new.units and not is_relabelled(ends)
    renamed = _swapped(ends, "fleets") or _swapped(ends, "catch")
    return frame(ends.old) != frame(ends.new) or rescaled or bool(renamed)


def _summary(elements: Elements) -> str:
    given, fixed = elements.parameter, elements.value[~elements.free]
    parts = [prior_text(elements)] * bool(elements.free.any() or given.mirror)
    parts += [", ".join(f"{x:.6g}" for x in fixed[:4]) + ", …" * (fixed.size > 4)] * bool(
        fixed.size
    )
    return " and ".join(parts) + (f" in {format_spans(given.years)}" if given.years else "")


def _of_parameters(ends: Ends) -> Iterator[Difference]:
    old, new, carried = ends.old, ends.new, _carried(ends)
    by_year = {*yearly_labels(old), *yearly_labels(new)}
    known = old.last_year if new.last_year > old.last_year else OPEN_END

    def meaning(elements: Elements, other: Elements, is_old: bool) -> Description:
        """Leaves out names, starting values, and the years that only one of the two has."""
        given, skipped = elements.parameter, {"value", "prior", "bounds", "note"}
        spans = (is_old and carried.get(("parameters", elements.name, "years"))) or given.years
        labels = (elements.slot.labels or [0])[: elements.value.size]
        shared = set(other.slot.labels or ()) if elements.name in by_year else labels
        kept = [n for n, label in enumerate(labels) if label in shared]
        free, ends_of = elements.free, (elements.lower, elements.upper)
        return given.model_dump(exclude=skipped) | {
            "years": spans and _until(spans, new.last_year + 1),
            "by_year": {year: x for year, x in given.by_year.items() if year <= known},
            "prior": [str(elements.priors[n]) for n in kept if free[n]],
            "bounds": [[end[n] for end in ends_of] for n in kept if free[n]],
            "value": {labels[n]: elements.value[n] for n in kept if not free[n]},
        }

    for family in dict.fromkeys(map(ends.family, [*old.elements, *new.elements])):
        ours, theirs = (
            [stock.elements[name] for name in ends.members(stock.elements, family)]
            for stock in (old, new)
        )
        before, after = ("; ".join(map(_summary, own)) for own in (ours, theirs))
        edit = partial(ends.take_family, family=family)
        if not (ours and theirs):
            # What the structure calls for comes and goes with it.
            alone = not any(family in own for own in ends.slots)
            detail = f"added: {after}" if theirs else "removed"
            yield Difference(SETTING, family, detail, edit if alone else None)
        elif len(ours) != len(theirs):
            yield Difference(SETTING, family, f"{before} → {after}", edit)
        else:
            pairs = [
                (meaning(a, b, True), meaning(b, a, False))
                for a, b in zip(ours, theirs, strict=True)
            ]
            if keys := dict.fromkeys(key for a, b in pairs for key in a if a[key] != b[key]):
                detail = f"{before} → {after}" if before != after else f"{', '.join(keys)} changed"
                yield Difference(SETTING, family, detail, edit)
