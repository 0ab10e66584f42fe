"""Which estimated parameters no data bear on, from the model's structure alone."""

from collections import defaultdict
from collections.abc import Iterator

from crabbayes.concerns import Concern, concern, listed
from crabbayes.stock.base import within
from crabbayes.stock.elements import UNUSED, parent
from crabbayes.stock.fleets import CurveKind, curve_name
from crabbayes.stock.slots import CURVE_KINDS
from crabbayes.stock.stock import Stock

# The years in which data bear on a parameter, or on a curve.
Reach = dict[str, set[int]]


def unreached(stock: Stock) -> Iterator[Concern]:
    """One warning for each fleet's curves, and one for each other parameter."""
    reach = _reach(stock)
    by_fleet = defaultdict(list)
    for name in stock.estimated:
        kind, owner = [*name.split("."), ""][:2]
        if reach[name]:
            continue
        if kind in CURVE_KINDS and not _kin_is_reached(stock, name, reach):
            by_fleet[kind, owner].append(name)
            continue
        yield concern(
            "no_data",
            name,
            f"No data bear on {name}, so its posterior is only its prior. Fix it at a value, or "
            "check that the data meant for it have the right years, fleet and weight.",
        )
    for (kind, fleet), names in by_fleet.items():
        yield concern(
            "no_data",
            fleet,
            f"The {kind} of the fleet {fleet} is estimated ({listed(names, 4)}), with no size "
            "composition to inform it. Check whether its compositions were given to another "
            "fleet or sex. If there are none, fix the curve or mirror another fleet's.",
        )


def _kin_is_reached(stock: Stock, name: str, reach: Reach) -> bool:
    """Whether the same parameter has data in other years."""
    base = parent(name) if stock.elements[name].parameter.is_change else name
    return any(years for other, years in reach.items() if base in (other, parent(other)))


def _curves(stock: Stock, kind: CurveKind, fleet: str, sexes: str) -> Iterator[str]:
    """The curves that make up a fleet's, through mirrors and the fleets that it is within."""
    for sex in stock.sexes_of(sexes):
        owner: str | None = fleet
        while owner and (key := stock.fleets[owner].curve_key(kind, sex)):
            yield curve_name(kind, owner, key)
            owner = getattr(stock.fleets[owner], kind)[key].fleet
        if kind == "selectivity" and (outer := stock.fleets[fleet].within):
            yield from _curves(stock, kind, outer, sex)


def _direct(stock: Stock) -> Reach:
    """What each row of data bears on. A curve's shape is under its stem."""
    reach: Reach = defaultdict(set)

    def mark(row: object, kinds: tuple[CurveKind, ...], ending: str = "") -> None:
        fleet, sex, year = (getattr(row, key) for key in ("fleet", "sex", "year"))
        for stem in (stem for kind in kinds for stem in _curves(stock, kind, fleet, sex)):
            reach[stem + ending].add(year)

    for name, sizes in stock.compositions.items():
        for part in sizes.parts if sizes.weight and sizes.likelihood != "none" else ():
            for sample in part.rows:
                kinds = CURVE_KINDS[: 1 + (sample.type != "total")]
                mark(sample, kinds)
                mark(sample, kinds, ".asymptote")
                reach[f"overdispersion.{name}"].add(sample.year)
                reach[f"q.{part.q_of}"].add(sample.year)
    for tag in stock.tags.rows if stock.tags and stock.tags.weight else ():
        mark(tag, ("selectivity",))
    for name, index in stock.indices.items():
        for survey in index.rows if index.weight else ():
            mark(survey, CURVE_KINDS[: 1 + (survey.type != "total")], ".asymptote")
            reach[f"q.{name}"].add(survey.year)
            reach[f"extra_cv.{survey.extra_cv_of or name}"].add(survey.year)
    rows = [row for series in stock.catch.values() if series.weight for row in series.rows]
    landed = {(row.fleet, row.year) for row in rows if row.catch and row.type == "retained"}
    for row in (row for row in rows if row.catch or row.effort):
        mark(row, CURVE_KINDS, ".asymptote")
        # Landings beside discards or the total say what share is kept.
        if row.type != "retained" and (row.fleet, row.year) in landed:
            mark(row, ("retention",))
        parts = ["log_mean", "deviations"]
        parts += ["log_female_ratio", "female_deviations"] * (row.sex != "male")
        for name in (f"handling.{row.fleet}", *(f"f.{row.fleet}.{part}" for part in parts)):
            reach[name].add(row.year)
    return reach


def _own_years(stock: Stock, name: str, direct: Reach) -> set[int]:
    kind = name.partition(".")[0]
    if name.startswith(UNUSED):
        return set()
    if kind in CURVE_KINDS:
        return direct[name if name.endswith(".asymptote") else parent(name)]
    if kind in ("q", "extra_cv", "overdispersion", "handling", "f"):
        return direct[name]
    # The rest drive the population, which all the data see.
    return set(range(stock.first_year, stock.last_year + 1))


def _reach(stock: Stock) -> Reach:
    """For every parameter, once links are followed and replaced years are taken out."""
    direct, entries = _direct(stock), {n: one.parameter for n, one in stock.elements.items()}
    reach: Reach = {}

    def used_in(name: str) -> set[int]:
        # A hyperparameter is in no equation, and is reached through the priors that name it.
        if stock.elements[name].slot.hyper:
            return {stock.last_year}
        takers = [
            other for other, entry in entries.items() if name in (entry.mirror, entry.follows)
        ]
        return _own_years(stock, name, direct).union(*map(used_in, takers))

    def settle(name: str) -> set[int]:
        years = used_in(name)
        changes = [n for n, entry in entries.items() if entry.is_change and parent(n) == name]
        # The last change that replaces a year hides those before it.
        for change in reversed(changes):
            entry = entries[change]
            reach[change] = {y for y in years if not entry.years or within(entry.years, [y])[0]}
            if entry.effect == "replace" and not entry.classes:
                years = years - reach[change]
        years = years - entries[name].by_year.keys()
        # These take the base value, whatever replaces it here.
        takers = [other for other, e in entries.items() if name in (e.relative_to, e.follows)]
        reach[name] = years.union(*map(settle, takers))
        return reach[name]

    for name, entry in entries.items():
        if not entry.is_change:
            settle(name)
    return defaultdict(set, reach)
