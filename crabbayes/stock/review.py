"""What a reviewer would query in a valid model, from its structure and data alone."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from crabbayes.concerns import Concern, concern, listed
from crabbayes.stock.base import Array, within
from crabbayes.stock.elements import parent
from crabbayes.stock.reach import unreached
from crabbayes.stock.stock import Stock
from crabbayes.stock.windows import stale_years

# A series with a row in each of so many years is expected to have one in the next.
RECENT_YEARS = 3
# How many times its neighbours a value may be, in a steady series and in an erratic one.
STEADY, ERRATIC = 30, 250
# How far a row of shares may sum from the others.
SUM_TOLERANCE = 0.1


def review(stock: Stock) -> list[Concern]:
    """Likely slips in the data come first, since they are the likeliest to move the OFL."""
    slips = (zero_cvs, _missing_last_year, stale_years, _misplaced, _outliers, _row_sums, _twins)
    return [one for check in (*slips, unreached) for one in check(stock)]


def _series(stock: Stock) -> Iterator[tuple[str, Sequence[Any]]]:
    """Every series that bears on the fit, under its name in the posterior."""
    yield from ((f"catch.{name}", one.rows) for name, one in stock.catch.items())
    yield from ((f"index.{name}", one.rows) for name, one in stock.indices.items() if one.weight)
    for name, one in stock.compositions.items():
        if one.weight and one.likelihood != "none":
            yield f"size.{name}", [row for part in one.parts for row in part.rows]


def _kind_of(row: Any) -> tuple[Any, ...]:
    return tuple(getattr(row, key, None) for key in ("fleet", "sex", "type", "maturity", "shell"))


def zero_cvs(stock: Stock) -> Iterator[Concern]:
    def may_add(name: str) -> bool:
        own = [one for key, one in stock.elements.items() if name in (key, parent(key))]
        return any(
            one.free.any() or one.value.any() or one.parameter.mirror or one.parameter.by_year
            for one in own
        )

    for name, index in stock.indices.items():
        exact = [row for row in index.rows if not row.cv]
        # A series may leave all of its error to the extra CV.
        if len(exact) == len(index.rows):
            exact = [row for row in exact if not may_add(f"extra_cv.{row.extra_cv_of or name}")]
        if exact and index.weight:
            yield concern(
                "zero_cv",
                f"index.{name}",
                f"index.{name} has a CV of 0 in {listed(row.year for row in exact)}, which says "
                f"that it has no sampling error. Without extra_cv.{name} that cannot be fitted. "
                "Give its CV, or that of similar years if it is unknown.",
            )


def _strays(values: Array, may_close: bool) -> Iterator[tuple[int, float]]:
    """The positions of values far from the four nearest, and how many times those they are."""
    logs, places = np.log(values), np.arange(len(values))
    nearest = np.argsort(np.abs(places[:, None] - places), axis=1, kind="stable")[:, 1:5]
    # Beside a closure the two middle neighbours differ widely, and the nearer of them counts.
    low, high = (np.quantile(logs[nearest], 0.5, axis=1, method=m) for m in ("lower", "higher"))
    gaps = logs - np.clip(logs, low, high)
    limit = np.clip(8 * np.median(np.abs(logs - (low + high) / 2)), np.log(STEADY), np.log(ERRATIC))
    for place in np.flatnonzero(np.abs(gaps) > limit):
        # A fishery that closes leaves a run of tiny catches, so only a lone one is odd.
        beside = logs[np.abs(places - place) == 1].min() - logs[place]
        if gaps[place] > 0 or not may_close or beside > np.log(ERRATIC):
            yield int(place), float(np.exp(gaps[place]))


def _columns(stock: Stock) -> Iterator[tuple[str, str, list[tuple[int, float]]]]:
    """Each run of like numbers: its series, what it holds, and its years and values."""
    fields = {"catch": ("catch", "effort"), "index": ("index", "cv"), "size": ("sample_size",)}
    for name, rows in _series(stock):
        for field in fields[name.partition(".")[0]]:
            alike = defaultdict(list)
            for row in rows:
                scale = row.multiplier if field in ("catch", "index") else 1
                key = *_kind_of(row), row.season, getattr(row, "units", None)
                alike[key].append((row.year, getattr(row, field) * scale))
            label = "CV" if field == "cv" else field.replace("_", " ")
            yield from ((name, label, pairs) for pairs in alike.values())
    for name, sex in stock.sex.items():
        by_year = sex.weight if isinstance(sex.weight, dict) else {}
        for number in range(stock.classes):
            pairs = [(year, row[number]) for year, row in by_year.items()]
            yield f"sex.{name}.weight", f"class {number + 1}", pairs


def _outliers(stock: Stock) -> Iterator[Concern]:
    strays = defaultdict(list)
    for name, label, pairs in _columns(stock):
        pairs = sorted(pair for pair in pairs if pair[1])
        if len(pairs) < 3:
            continue
        values = np.array([value for _, value in pairs])
        for place, ratio in _strays(values, label in ("catch", "effort", "sample size")):
            # Next to no effort is how a file says that a fleet hardly fished.
            if ratio < 1 and label == "effort":
                continue
            times = f"{ratio:,.0f} times" if ratio > 1 else f"1/{1 / ratio:,.0f} of"
            strays[name].append(f"the {label} of {pairs[place][0]} is {times} its neighbours")
    for name, own in strays.items():
        text = f"In {name}, {listed(own, 3)}. Check the unit and the decimal point."
        yield concern("outlier", name, text)


def _missing_last_year(stock: Stock) -> Iterator[Concern]:
    last = stock.last_year

    def stops(years: set[int]) -> bool:
        return last not in years and years >= set(range(last - RECENT_YEARS, last))

    before = f"in each year from {last - RECENT_YEARS} to {last - 1}, but has no row for {last}"
    for fleet, events in stock.fishing.items():
        fill = stock.fleets[fleet].fill
        if stops({year for year, _ in events}) and not (fill and within(fill.years, [last])[0]):
            yield concern(
                "missing_catch",
                fleet,
                f"The fleet {fleet} fished {before}, so the model takes it that it caught nothing "
                "then, which raises the OFL. Unless it was closed, add its catch or an estimate.",
            )
    for name, series in stock.catch.items():
        for fleet in dict.fromkeys(row.fleet for row in series.rows):
            years = {row.year for row in series.rows if row.fleet == fleet}
            if stops(years) and stock.fishing[fleet][-1][0] == last:
                yield concern(
                    "missing_catch",
                    f"catch.{name}",
                    f"catch.{name} has a row {before}, although the fleet {fleet} fished then. "
                    "Its other data alone will set that year's F. Add the row if it is known.",
                )


def _odd_sums(sums: Array) -> Array | None:
    """Which rows sum to something else than most do. None if they are counts."""
    given = sums[sums > 0]
    usual = np.median(given) if given.size else 0
    # Two rows cannot outvote each other, but one of them may sum to 1.
    usual = 1 if given.size == 2 and np.isclose(given, 1, atol=0.02).any() else usual
    # Counts, and the shares of one part among several, can be alike by chance.
    is_round = np.isclose(usual, [1, 100], rtol=0.02).any()
    if not is_round or np.mean(np.abs(given / usual - 1) <= 0.02) < 0.5:
        return None
    return (sums > 0) & (np.abs(sums / usual - 1) > SUM_TOLERANCE)


def _row_sums(stock: Stock) -> Iterator[Concern]:
    for name, series in stock.compositions.items():
        if not series.parts:
            continue
        rows = series.parts[0].by_time()
        sums = np.array([[sum(row.values) for row in part.by_time()] for part in series.parts])
        # Joined parts sum to the same together, or else each by itself.
        apart = all(_odd_sums(own) is not None for own in sums)
        for totals in sums if apart else [sums.sum(axis=0)]:
            if (odd := _odd_sums(totals)) is not None and odd.any():
                each = [f"{totals[n]:.3g} in {rows[n].year}" for n in np.flatnonzero(odd)]
                yield concern(
                    "row_sum",
                    f"size.{name}",
                    f"The rows of size.{name} sum to {np.median(totals[~odd & (totals > 0)]):.3g}, "
                    f"but to {listed(each, 3)}. Such a row is rescaled, which hides a mistyped "
                    "or missing class. Check it against its source.",
                )


def _misplaced(stock: Stock) -> Iterator[Concern]:
    for name, series in stock.compositions.items():
        places = {
            (row.fleet, row.season)
            for part in series.parts
            for row in part.rows
            if part.source == "catch" and series.weight and row.fleet in stock.fishing
        }
        for fleet, season in sorted(places):
            if season not in {own for _, own in stock.fishing[fleet]}:
                yield concern(
                    "wrong_season",
                    f"size.{name}",
                    f"size.{name} is of the catch of the fleet {fleet} in season {season}, in "
                    "which that fleet never fishes. Check its fleet and its season.",
                )


def _twins(stock: Stock) -> Iterator[Concern]:
    def subjects(rows: Sequence[Any]) -> set[tuple[Any, ...]]:
        return {
            (row.fleet, row.season, sex, row.year, row.type, maturity, shell)
            for row in rows
            for sex in stock.sexes_of(row.sex)
            for maturity in _members(getattr(row, "maturity", "all"), ("mature", "immature"))
            for shell in _members(getattr(row, "shell", "all"), ("new", "old"))
        }

    every = {name: subjects(rows) for name, rows in _series(stock)}
    for first, second in combinations(every, 2):
        if parent(first) == parent(second) and (shared := sorted(every[first] & every[second])):
            fleet, season, sex = shared[0][:3]
            years = listed(sorted({subject[3] for subject in shared}), 5)
            yield concern(
                "duplicate",
                second,
                f"{first} and {second} are both of the {sex}s of the fleet {fleet} in season "
                f"{season} of {years}. They are fitted as independent measures of the same thing. "
                "Check whether one belongs to another fleet, or repeats the other's data.",
            )


def _members(value: str, whole: tuple[str, ...]) -> tuple[str, ...]:
    return whole if value == "all" else (value,)
