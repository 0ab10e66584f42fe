"""Warnings about what is valid, but is seldom what its author meant."""

import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from crabbayes.concerns import Concern, concern, listed
from crabbayes.errors import InputWarning
from crabbayes.stock import Stock
from crabbayes.stock.base import rows_by_year
from crabbayes.stock.prior_changes import idle_process
from crabbayes.units import UNITS, recognised

# The crab in each unit of numbers, and the labels that it goes by.
COUNTS = {
    "ones": (1.0, ("", "one", "1", "number", "individual")),
    "thousands": (1e3, ("thousand", "1000")),
    "millions": (1e6, ("million", "1000000")),
    "billions": (1e9, ("billion",)),
}
# The kilograms that the heaviest class of any crab stock could weigh.
HEAVIEST_CRAB = (0.03, 20.0)
# Above this, a CV is more likely a percentage or a standard error.
LARGEST_CV = 5
# The series or fleet, and what is the matter with it.
Matters = Iterator[tuple[str, str]]


def suspects(stock: Stock) -> list[Concern]:
    kinds: dict[str, Callable[[Stock], Matters]] = {
        "units": _units,
        "unknown_catch": _unknown_catch,
        "large_cv": _large_cvs,
        "counts": _counts,
        "no_data": lambda _: (("recruitment", text) for text in idle_process(stock.elements)),
    }
    return [concern(kind, *matter) for kind, check in kinds.items() for matter in check(stock)]


def warn_of_suspects(stock: Stock, origin: object) -> None:
    for one in suspects(stock):
        warning = InputWarning(f"{origin}: {one['text']}", one["kind"], one["about"])
        warnings.warn(warning, stacklevel=2)


def without_unsampled(description: Mapping[str, Any], origin: object) -> dict[str, Any]:
    """A description less the compositions of no crab, which carry no information.

    Joined parts go together, and only if all are empty: a sample may well hold no females.
    """

    def field(row: Any, name: str) -> Any:
        return row.get(name) if isinstance(row, Mapping) else getattr(row, name, None)

    def when(row: Any) -> str:
        return f"{field(row, 'year')} {field(row, 'season')}"

    compositions = dict(description.get("compositions", {}))
    for name, series in compositions.items():
        parts = series["parts"]
        # Whatever is malformed is left for validation to explain.
        if not all(isinstance(part.get("rows"), list | tuple) for part in parts):
            continue
        rows = [row for part in parts for row in part["rows"]]
        sampled = {when(row) for row in rows if len(parts) > 1 and field(row, "sample_size") != 0}
        empty = [row for row in rows if field(row, "sample_size") == 0 and when(row) not in sampled]
        if not empty:
            continue
        parts = [part | {"rows": [r for r in part["rows"] if r not in empty]} for part in parts]
        compositions[name] = series | {"parts": parts if len(empty) < len(rows) else []}
        years = listed(field(row, "year") for row in empty)
        matter = f"leaving out {years} of compositions.{name}, where the sample size is 0"
        warning = InputWarning(f"{origin}: {matter}", "zero_sample_size", f"size.{name}")
        warnings.warn(warning, stacklevel=2)
    return {**description, "compositions": compositions}


def unit_misfit(stock: Stock) -> tuple[float, list[str], list[str]] | None:
    """If the labels make the largest male impossible: its kilograms, and the units of biomass and
    of numbers that would each put that right."""
    label = re.sub(r"[\s_,'-]|of|crabs?", "", stock.units.numbers.lower()).removesuffix("s")
    count = next((name for name, (_, labels) in COUNTS.items() if label in labels), None)
    if (unit := recognised(stock.units.biomass)) is None or count is None:
        return None
    weight = float(rows_by_year(stock.sex["male"].weight, stock.year_list).max())

    def kilograms(unit: str, count: str) -> float:
        return weight * UNITS[unit][0] * 1e3 / COUNTS[count][0]

    def fits(unit: str, count: str) -> bool:
        return HEAVIEST_CRAB[0] <= kilograms(unit, count) <= HEAVIEST_CRAB[1]

    if fits(unit, count):
        return None
    units = [other for other in UNITS if fits(other, count)]
    return kilograms(unit, count), units, [other for other in COUNTS if fits(unit, other)]


def _units(stock: Stock) -> Matters:
    if misfit := unit_misfit(stock):
        kilograms, units, counts = misfit
        fitting = [f"biomass in {u}" for u in units] + [f"numbers in {c}" for c in counts]
        yield (
            "units",
            (
                f"with biomass in {stock.units.biomass} and numbers in {stock.units.numbers}, the "
                f"largest male would weigh {kilograms:.3g} kg, so a label or the weights are wrong"
                + (f"; the weights would fit {', or '.join(fitting)}" if fitting else "")
            ),
        )


def doubtful_biomass(stock: Stock) -> str | None:
    """A caveat for every result, where another unit of biomass would make sense of the weights."""
    if not (misfit := unit_misfit(stock)) or not misfit[1]:
        return None
    return (
        f"Biomass is labelled {stock.units.biomass}, but may be in {' or '.join(misfit[1])}: by "
        f"the model's labels, its largest male would weigh {misfit[0]:.3g} kg."
    )


def _unknown_catch(stock: Stock) -> Matters:
    rows = [row for series in stock.catch.values() for row in series.rows]
    known = {(row.fleet, row.year, row.season) for row in rows if row.catch or row.effort}
    for fleet, events in stock.fishing.items():
        if years := [str(year) for year, season in events if (fleet, year, season) not in known]:
            yield (
                fleet,
                (
                    f"the fleet {fleet} has neither catch nor effort in {', '.join(years)}, which "
                    "means that it fished an unknown amount; if it did not fish, remove those rows"
                ),
            )


def _counts(stock: Stock) -> Matters:
    """A part weighs its sample size times its values, so counts would weigh it twice."""
    for name, series in stock.compositions.items():
        parts = [part.by_time() for part in series.parts if part.by_sample_size]
        for rows in zip(*parts, strict=True):
            sums = [total for row in rows if (total := sum(row.values))]
            unequal = (
                len(sums) > 1
                and max(sums) > 1.05 * min(sums)
                and len({row.sample_size for row in rows}) > 1
            )
            if unequal and max(sums) > 1.5:
                yield (
                    f"size.{name}",
                    (
                        f"compositions.{name} joins counts with different sample sizes in "
                        f"{rows[0].year}, and each part weighs its sample size times its values; "
                        "give shares, or one sample size"
                    ),
                )
                break


def _large_cvs(stock: Stock) -> Matters:
    for section, every in (("catch", stock.catch), ("indices", stock.indices)):
        for name, series in every.items():
            if large := [row for row in series.rows if row.cv > LARGEST_CV]:
                yield (
                    f"{section.replace('indices', 'index')}.{name}",
                    (
                        f"{section}.{name} has a CV of {large[0].cv:g} in {large[0].year}; "
                        "a CV is a share, such as 0.2, not a percentage or a standard error"
                    ),
                )
