"""A model's years, seasons, fleets and classes: atop the data file or, from 3.00, in gmacs.dat."""

import math

from crabbayes.formats.gmacs.data import Data, Record, distinct
from crabbayes.formats.gmacs.stream import Stream, as_number
from crabbayes.formats.gmacs.versions import Version
from crabbayes.stock.checks import LIMITS

_ORDER = "years seasons fleets states timing sex_classes breaks shares labels kinds"
_ORDER_IN_MAIN = "years seasons states breaks sex_classes fleets labels kinds timing"


def read_dimensions(s: Stream, version: Version) -> Data:
    timing: Record = {}
    for part in (_ORDER_IN_MAIN if version.has("main_dimensions") else _ORDER).split():
        match part:
            case "years":
                first = s.integer("the first year", 1, 9000)
                last = s.integer("the last year", first + 1, first + LIMITS["years"] - 1)
            case "seasons":
                seasons = s.integer("the number of seasons", 1, LIMITS["seasons"])
            case "fleets":
                fleets = s.integer("the number of fleets", 1, LIMITS["fleets"])
            case "states":
                sexes = ["male", "female"][: s.integer("the number of sexes", 1, 2)]
                shells = s.integer("the number of shell conditions", 1, 2)
                maturities = s.integer("the number of maturity states", 1, 2)
                classes = s.integer("the number of size classes", 2, LIMITS["size classes"])
            case "timing":
                for key in ("recruitment", "growth", "mmb"):
                    timing[key] = s.integer(f"the season of {key}", 1, seasons)
                s.integer("the season for reporting numbers", 1, seasons)
            case "sex_classes":
                own = [s.integer(f"the number of {sex} classes", 1, classes) for sex in sexes]
            case "breaks":
                breaks = s.row(classes + 1, "the size breaks", 0, 10_000)
                if sorted(set(breaks)) != breaks:
                    s.fail("the size breaks must rise")
            case "shares":
                timing["m_shares"] = read_m_shares(s, range(first, last + 1), seasons)
            case "labels":
                labels = _labels(s, fleets)
            case "kinds":
                kinds = _season_types(s, seasons, version)
    timing["instantaneous"] = [number for number, kind in enumerate(kinds, 1) if kind == 0]
    description = {
        "size_breaks": breaks,
        "shell_states": shells == 2,
        "maturity_states": maturities == 2,
        "seasons": timing,
    }
    return Data(
        version, first, last, kinds, labels, distinct(labels), sexes, shells, maturities, classes,
        own, description,
    )  # fmt: skip


def _labels(s: Stream, fleets: int) -> list[str]:
    labels = [s.word("a fleet's name") for _ in range(fleets)]
    if numbers := [label for label in labels if not math.isnan(as_number(label))]:
        s.doubt(f"expected the names of {fleets} fleets, found the number {numbers[0]}")
    return labels


def _season_types(s: Stream, seasons: int, version: Version) -> list[int]:
    most = 3 if version.has("season_type_3") else 1
    kinds = s.integers(seasons, "the season types (0 instantaneous, 1 continuous)", 0, most)
    if 2 in kinds:
        s.refuse("season type 2")
    return kinds


def read_m_shares(s: Stream, years: range, seasons: int) -> list[float] | dict[int, list[float]]:
    def shares(when: str) -> list[float]:
        row = s.row(seasons, f"the shares of M {when}", 0)
        if not 0.999999 <= sum(row) <= 1.0000001:
            s.fail(f"the shares of M {when} sum to {sum(row):.7g}, not 1")
        return row

    if s.choice("the layout of M by season", {1: False, 2: True}):
        return {year: shares(f"in {year}") for year in years}
    return shares("of the year")
