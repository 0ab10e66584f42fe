"""Checks that a stock's data fit its years, seasons, fleets and size classes."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from crabbayes.stock.faults import (
    Fault,
    at_row,
    require,
    require_known,
    require_season,
    require_year,
)
from crabbayes.stock.observations import Composition, Sample, TagRow
from crabbayes.stock.structure import Structure

# What tells one row of a series from another.
SAMPLE_KEYS = ("year", "season", "fleet", "sex", "type", "shell", "maturity", "timing")
TAG_KEYS = tuple(key for key in TagRow.model_fields if key != "count")


def check_data(stock: Structure) -> None:
    _catch(stock)
    _indices(stock)
    for series, composition in stock.compositions.items():
        _composition(stock, composition, f"compositions.{series}")
    _growth_data(stock)


def _once(stock: Structure, rows: Sequence[Any], keys: Sequence[str], place: str) -> None:
    seen: dict[tuple[Any, ...], Any] = {}
    for row in () if stock.repeated_rows else rows:
        key = tuple(getattr(row, name, None) for name in keys)
        if key in seen:
            cause = "the row appears twice; remove one, or set repeated_rows = true to fit both"
            raise Fault(place, cause, (row, seen[key]))
        seen[key] = row


def _samples(stock: Structure, rows: Sequence[Sample], place: str, next_year: bool) -> None:
    for row in rows:
        require_known(row.fleet, "fleet", stock.fleets, place, **at_row(row, "fleet"))
        require_known(row.sex, "sex", ["both", *stock.sex], place, **at_row(row, "sex"))
        require_season(stock, row.season, place, **at_row(row, "season"))
        starts_next_year = next_year and (row.year, row.season) == (stock.last_year + 1, 1)
        if not starts_next_year or vars(row).get("timing"):
            require_year(stock, row.year, place, **at_row(row, "year"))
    _once(stock, rows, SAMPLE_KEYS, place)


def _catch(stock: Structure) -> None:
    for name, series in stock.catch.items():
        _samples(stock, series.rows, f"catch.{name}", next_year=False)
        for row in series.rows:
            if series.effort_sets_f and row.effort and not row.catch:
                known = any(
                    r.calibrates_effort and r.effort for r in series.rows if r.fleet == row.fleet
                )
                cause = "effort sets this row's F, but no row with effort has calibrates_effort"
                require(known, f"catch.{name}", cause, **at_row(row, "effort"))
            if row.type == "retained" and row.catch:
                fleet = stock.fleets[row.fleet]
                keeps = any(fleet.curve_key("retention", sex) for sex in stock.sexes_of(row.sex))
                cause = f"the catch is retained, but the fleet {row.fleet!r} has no retention curve"
                require(keeps, f"catch.{name}", cause, **at_row(row, "type"))


def _indices(stock: Structure) -> None:
    for name, series in stock.indices.items():
        place = f"indices.{name}"
        _samples(stock, series.rows, place, next_year=True)
        for row in series.rows:
            require_known(
                row.extra_cv_of, "index", stock.indices, place, **at_row(row, "extra_cv_of")
            )


def _composition(stock: Structure, composition: Composition, place: str) -> None:
    for part in composition.parts:
        require(part.rows, place, "a part has no rows")
        _samples(stock, part.rows, place, next_year=part.source == "survey")
        estimated = [name for name, index in stock.indices.items() if not index.analytic_q]
        require_known(part.q_of, "index with a q parameter", estimated, f"{place}.q_of")
        for row in part.rows:
            width, at = len(row.values), at_row(row, "values")
            require(width == len(part.rows[0].values), place, "the rows differ in length", **at)
            widths = {stock.classes, *(stock.sex[sex].classes for sex in stock.sexes_of(row.sex))}
            cause = f"expected {stock.classes} classes, found {width}"
            require(width in widths, place, cause, **at)
            known = stock.shell_states or row.shell == "all"
            require(known, place, "shell needs shell_states", **at_row(row, "shell"))
    if len(composition.parts) > 1:
        _joined(composition, place)
    for rows in zip(*(part.by_time() for part in composition.parts), strict=True):
        total = sum(row.sample_size * sum(row.values) for row in rows)
        require(total > 0, place, "the row or its sample size is zero", **at_row(rows[0]))


def _joined(composition: Composition, place: str) -> None:
    """Joined parts are paired year by year, so each needs one row for each of the same years."""
    years = [Counter(row.year for row in part.rows) for part in composition.parts]
    for part, own in zip(composition.parts, years, strict=True):
        kinds = Counter(tuple(getattr(row, key, None) for key in SAMPLE_KEYS) for row in part.rows)
        require(max(kinds.values()) == 1, place, "repeated rows cannot be paired between parts")
        for row in part.rows:
            cause = "its parts cover different years: another part has no row to join to this one"
            paired = all(other[row.year] >= own[row.year] for other in years)
            require(paired, place, cause, **at_row(row, "year"))


def _growth_data(stock: Structure) -> None:
    tags = stock.tags.rows if stock.tags else ()
    for tag in tags:
        require_known(tag.fleet, "fleet", stock.fleets, "tags", **at_row(tag, "fleet"))
        require_known(tag.sex, "sex", stock.sex, "tags", **at_row(tag, "sex"))
        if tag.year != stock.last_year + 1:
            require_year(stock, tag.year, "tags", **at_row(tag, "year"))
        if tag.growth_year is not None:
            require_year(stock, tag.growth_year, "tags", **at_row(tag, "growth_year"))
        for key in ("release_class", "recapture_class"):
            cause = f"{key} runs from 1 to {stock.classes}"
            require(getattr(tag, key) <= stock.classes, "tags", cause, **at_row(tag, key))
    _once(stock, tags, TAG_KEYS, "tags")
    if stock.maturity:
        require(stock.maturity_states, "maturity", "these data need maturity_states")
        for size in {(row.smallest, row.largest) for row in stock.maturity.rows}:
            own = [row for row in stock.maturity.rows if (row.smallest, row.largest) == size]
            _samples(stock, own, "maturity", next_year=True)
            inside = max(size[0], stock.size_breaks[0]) < min(size[1], stock.size_breaks[-1])
            require(
                inside, "maturity", "no size class is in this range", **at_row(own[0], "largest")
            )
    if stock.increments:
        for row in stock.increments.rows:
            require_known(row.sex, "sex", stock.sex, "increments", **at_row(row, "sex"))
            curve = stock.sex[row.sex].growth.increment not in (None, "by_class")
            require(curve, "increments", "needs a linear or power increment")
            usable = row.cv or stock.increments.likelihood == "gamma"
            require(usable, "increments", "the CV must be above 0", **at_row(row, "cv"))
