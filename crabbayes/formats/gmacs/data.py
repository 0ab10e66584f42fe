"""The data file's observations."""

import re
from bisect import bisect_right
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

from crabbayes.errors import unknown
from crabbayes.formats.gmacs.stream import Stream
from crabbayes.formats.gmacs.versions import Version
from crabbayes.stock.observations import ZERO_INDEX

Record = dict[str, Any]
SEXES = {0: "both", 1: "male", 2: "female"}
TYPES = {0: "total", 1: "retained", 2: "discarded"}
UNITS = {1: "biomass", 2: "numbers"}
SHELLS = {0: "all", 1: "new", 2: "old"}
MATURITIES = {0: "all", 1: "mature", 2: "immature"}
# The worded layout of a series' heading.
WORDS = {
    "sex": {"undetermined": 0, "male": 1, "males": 1, "female": 2, "females": 2},
    "catch type": {"total": 0, "retained": 1, "discard": 2, "discarded": 2},
    "units": {"biomass": 1, "abundance": 2},
    "index type": {"sel": 1, "sel+ret": 2},
    "maturity": {"undetermined": 0, "mature": 1, "immature": 2},
    "shell": {"undetermined": 0, "new_shell": 1, "old_shell": 2},
}


@dataclass
class Data:
    version: Version
    first: int
    last: int
    season_types: list[int]
    # The fleets' names as they are written, and as parameters take them.
    labels: list[str]
    fleets: list[str]
    sexes: list[str]
    shells: int
    maturities: int
    classes: int
    sex_classes: list[int]
    # The keys of the stock's description that the data file settles alone.
    description: Record
    # How many of the files' last years are left out.
    peel: int = 0
    # The years of the projection, where the control file covers them too.
    projected: int = 0
    effort_sets_f: bool = False
    catch: list[list[Record]] = field(default_factory=list)
    indices: list[list[Record]] = field(default_factory=list)
    compositions: list[list[Record]] = field(default_factory=list)
    tags: list[Record] = field(default_factory=list)
    environment: list[dict[int, float]] = field(default_factory=list)
    # Each row with its line, by the section of the stock that it goes to.
    lines: dict[str, list[tuple[Record, int]]] = field(default_factory=dict)

    def peeled(self, peel: int, version: Version) -> "Data":
        """A copy of the dimensions, for one attempt at reading the data."""
        return replace(deepcopy(self), version=version, last=self.last - peel, peel=peel)

    @property
    def stated_last(self) -> int:
        return self.last + self.peel

    @property
    def seasons(self) -> int:
        return len(self.season_types)

    @property
    def years(self) -> range:
        return range(self.first, self.last + 1)

    @property
    def midpoints(self) -> list[float]:
        breaks = self.description["size_breaks"]
        return [(low + high) / 2 for low, high in pairwise(breaks)]

    def covers(self, row: Record, next_year: bool = True) -> bool:
        starts_next = next_year and (row["year"], row["season"]) == (self.last + 1, 1)
        return self.first <= row["year"] <= self.last or starts_next

    def events(self, fleet: str, sex: str | None = None) -> list[tuple[int, int]]:
        """The years and seasons in which a fleet has catch data."""
        rows = (row for series in self.catch for row in series if self.covers(row, False))
        chosen = (row for row in rows if row["fleet"] == fleet and sex in (None, row["sex"]))
        return sorted({(row["year"], row["season"]) for row in chosen})

    def deviates(self, fleet: str, sex: str | None = None) -> list[bool]:
        """Whether each event has an F deviation. If effort sets F, its first row needs a catch."""
        first: dict[tuple[int, int], float] = {}
        for row in (row for series in self.catch for row in series):
            if row["fleet"] == fleet and sex in (None, row["sex"]):
                first.setdefault((row["year"], row["season"]), row["catch"])
        return [not self.effort_sets_f or first[event] > 0 for event in self.events(fleet, sex)]


def distinct(names: Iterable[str]) -> list[str]:
    """Names fit for parameters, numbered where they would repeat."""
    unique: list[str] = []
    for name in names:
        stem = candidate = re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_") or "unnamed"
        number = 1
        while candidate in unique:
            number += 1
            candidate = f"{stem}_{number}"
        unique.append(candidate)
    return unique


class DataReader:
    def __init__(self, stream: Stream, data: Data) -> None:
        self.stream, self.data, self.has = stream, data, data.version.has
        self._catch()
        self._indices()
        self._compositions()
        self._growth()
        if self.has("maturity_data") and stream.flag("the switch for maturity data"):
            self._maturity()
        self._environment()
        stream.end()

    def _note(self, section: str, row: Record) -> None:
        self.data.lines.setdefault(section, []).append((row, self.stream.line))

    def _worded(self, what: str, since: str = "series_layouts") -> bool:
        return self.has(since) and self.stream.flag(f"the layout of the {what} data")

    def _fitted(self, row: Record, next_year: bool = True) -> bool:
        data = self.data
        if data.covers(row, next_year):
            return True
        if not (data.peel and data.last < row["year"] <= data.stated_last + 1):
            self.stream.warn(
                f"{row['year']} is outside the model's years, so the row is not fitted"
            )
        return False

    def _check_series(self, rows: list[Record], what: str, counts: list[int]) -> None:
        """A wrong count of rows shows first as a row that belongs to the series beside it."""
        keys = ("fleet", "sex", "type", "shell", "maturity")
        if counts and len(rows) > 1:
            before, new = rows[-2:]
            if changed := [key for key in keys if before.get(key) != new.get(key)]:
                self.stream.doubt(
                    f"the {changed[0]} changes within {what}; check the counts of rows, "
                    + " ".join(map(str, counts))
                )

    def _heading(self, *kinds: str) -> list[int]:
        codes = []
        for kind in kinds:
            word = self.stream.word(f"the series' {kind}")
            fleets = {label.lower(): number for number, label in enumerate(self.data.labels, 1)}
            meanings = WORDS.get(kind, fleets)
            if word.lower() not in meanings:
                self.stream.fail(unknown(kind, word, meanings))
            codes.append(meanings[word.lower()])
        return codes

    def _fleet(self, code: float) -> str:
        fleets = self.data.fleets
        return fleets[self.stream.whole(code, "the fleet", 1, len(fleets)) - 1]

    def _sex(self, code: float, least: int = 0) -> str:
        return SEXES[self.stream.whole(code, "the sex", least, len(self.data.sexes))]

    def _sample(self, year: float, season: float, fleet: float, sex: float) -> Record:
        named = self._sex(sex)
        return {
            "year": self.stream.whole(year, "the year", 1, 9999),
            "season": self.stream.whole(season, "the season", 1, self.data.seasons),
            "fleet": self._fleet(fleet),
            "sex": named if len(self.data.sexes) == 2 else "male",
        }

    def _catch(self) -> None:
        s = self.stream
        worded = self._worded("catch")
        if self.has("effort_switch") and s.flag("the switch for F from effort"):
            if not worded:
                s.fail("F from effort needs the worded layout of catch, which says what to average")
            self.data.effort_sets_f = True
        width = 7 + self.has("effort_switch") if worded else 11
        count = s.count("the number of catch series", 1)
        s.settle()
        lengths = [] if worded else [s.count("a catch series' rows") for _ in range(count)]
        handling: dict[tuple[int, str], float] = {}
        for number in range(count):
            what, rows = f"a row of catch series {number + 1}", []
            if worded:
                heading = self._heading("units", "catch type", "fleet", "sex", "maturity", "shell")
                if any(heading[4:]):
                    s.warn("catch is predicted for all maturities and shells, as in GMACS")
            for _ in range(s.count("a catch series' rows") if worded else lengths[number]):
                cells = s.row(width, what, 0)
                averaged = width == 8 and bool(cells.pop(6))
                if worded:
                    units, kind, fleet, sex = heading[:4]
                    cells = [*cells[:2], fleet, sex, *cells[2:4], kind, units, *cells[4:]]
                row = self._catch_row(cells)
                if self.data.effort_sets_f:
                    row["calibrates_effort"] = int(averaged)
                if handling.setdefault((row["year"], row["fleet"]), cells[10]) != cells[10]:
                    s.fail("the discard mortality differs from another row of this fleet and year")
                rows.append(row)
                self._note("catch", row)
                self._check_series(rows, f"catch series {number + 1}", lengths)
            if worded or number == count - 1:
                s.end_rows(width, "catch")
            self.data.catch.append(rows)

    def _catch_row(self, cells: list[float]) -> Record:
        s = self.stream
        catch, cv, kind, units, multiplier, effort, handling = cells[4:]
        if not 1e-100 < cv < 1e100:
            s.fail(f"the CV must be above 0 and finite when squared, not {cv:g}")
        if handling > 1:
            s.fail(f"the discard mortality must be at most 1, not {handling:g}")
        row = self._sample(*cells[:4]) | {
            "type": s.decode(kind, "the catch type", TYPES),
            "units": s.decode(units, "the units", UNITS),
            "catch": catch if multiplier else 0.0,
            "multiplier": multiplier or 1.0,
            "cv": cv,
            "effort": effort,
            "handling": handling,
        }
        self._fitted(row, next_year=False)
        return row

    def _indices(self) -> None:
        s = self.stream
        worded = self._worded("index")
        count = s.count("the number of indices")
        s.settle()
        self.data.indices = [[] for _ in range(count)]
        if not worded:
            kinds = s.integers(count, "the index types", 1, 2)
            width, column = (11, "last") if self.has("index_column") else (10, "first")
            for _ in range(s.count("the number of index rows")):
                cells = s.row(width, "an index row", 0)
                named = cells[-1 if column == "last" else 0]
                series = s.whole(named, f"the index in the {column} column", 1, count)
                self._index_row(cells, series, kinds[series - 1])
            s.end_rows(width, "the indices")
            if self.has("index_marker"):
                s.end("the end of the index data,", 999)
            return
        for series in range(1, count + 1):
            units, kind, fleet, sex, maturity, _ = self._heading(
                "units", "index type", "fleet", "sex", "maturity", "shell"
            )
            for number in range(s.count("an index's rows")):
                cells = s.row(7, f"a row of index {series}", 0)
                if number == 0 and cells[5] != units:
                    s.warn("the sixth column, not the heading, sets the units, as in GMACS")
                own = series
                if not self.has("index_column"):
                    own = s.whole(cells[0], "the index in the first column", 1, count)
                self._index_row([*cells[:3], fleet, sex, maturity, *cells[3:]], own, kind)
            s.end_rows(7, f"index {series}")

    def _index_row(self, cells: list[float], series: int, kind: int) -> None:
        s, data = self.stream, self.data
        row = self._sample(*cells[1:5]) | {
            "type": "total" if kind == 1 else "retained",
            "maturity": s.decode(cells[5], "the maturity", MATURITIES),
            "index": cells[6],
            "cv": cells[7],
            "units": s.decode(cells[8], "the units", UNITS),
            "timing": cells[9],
            "extra_cv_of": s.whole(cells[0], "the index in the first column", 1, len(data.indices)),
        }
        if self._fitted(row):
            if not row["index"]:
                s.fail(ZERO_INDEX)
            data.indices[series - 1].append(row)
            self._note("indices", row)

    def _compositions(self) -> None:
        s = self.stream
        worded = self._worded("size")
        count = s.count("the number of size series")
        lengths = [] if worded else s.integers(count, "the size series' rows", 0, s.remaining)
        widths = (
            [] if worded else s.integers(count, "the size series' columns", 1, self.data.classes)
        )
        for number in range(count):
            what = f"a row of size series {number + 1}"
            if worded:
                kind, fleet, sex, maturity, shell = self._heading(
                    "catch type", "fleet", "sex", "maturity", "shell"
                )
                lengths.append(s.count("a size series' rows"))
                widths.append(s.count("a size series' columns", 1))
            rows = []
            for _ in range(lengths[number]):
                cells = s.row(widths[number] + (3 if worded else 8), what, 0)
                if worded:
                    cells = [*cells[:2], fleet, sex, kind, shell, maturity, *cells[2:]]
                if fitted := self._composition_row(cells, worded):
                    rows += fitted
                    self._note("compositions", rows[-1])
                    self._check_series(rows, f"size series {number + 1}", [] if worded else lengths)
            if worded or number == count - 1:
                s.end_rows(widths[number] + (3 if worded else 8), "size data")
            self.data.compositions.append(rows)

    def _composition_row(self, cells: list[float], cut: bool) -> list[Record]:
        s, data = self.stream, self.data
        row = self._sample(*cells[:4])
        both = row["sex"] == "both"
        width = data.classes if both else data.sex_classes[data.sexes.index(row["sex"])]
        shell = s.decode(cells[5], "the shell condition", SHELLS)
        maturity = s.decode(cells[6], "the maturity", MATURITIES)
        values = cells[8 : 8 + width] if cut else cells[8:]
        if len(values) != width:
            s.fail(f"expected {width} size classes for this sex, found {len(values)}")
        if shell == "old" and data.shells == 1 and data.maturities == 1:
            s.fail("the row is of old shells, but the model has one shell condition")
        # GMACS splits a row by maturity or by shell, never by both.
        by_maturity = data.maturities == 2 and cells[3] != 0
        if (shell != "all" and data.shells == 2) if by_maturity else maturity != "all":
            ignored = "shell condition" if by_maturity else "maturity"
            s.warn(f"the row's {ignored} does not affect its prediction, as in GMACS")
        row |= {
            "type": s.decode(cells[4], "the catch type", TYPES),
            "shell": shell if data.shells == 2 and not by_maturity else "all",
            "maturity": maturity if by_maturity else "all",
            "sample_size": cells[7],
            "values": values,
        }
        if row["year"] < data.first:
            s.refuse("size compositions from before the first year")
        return [row] if self._fitted(row) else []

    def _growth(self) -> None:
        s = self.stream
        kinds = {0: "none", 1: "lognormal", 2: "sizes", 3: "classes"}
        kinds |= {4: "gamma"} if self.has("fits_increments") else {}
        kind = s.choice("the type of growth data", kinds)
        count = s.count("the number of growth rows")
        s.settle()
        if kind == "none" and count:
            s.warn("the type of growth data is 0, so its rows are not fitted")
        if kind in ("lognormal", "gamma") and count:
            rows = []
            for _ in range(count):
                size, sex, increment, cv = s.row(4, "a growth row", 0)
                if not (size and increment and (cv or kind == "gamma")):
                    s.fail("a growth row's size, increment and CV must be above 0")
                rows.append(
                    {"sex": self._sex(sex, 1), "size": size, "increment": increment, "cv": cv}
                )
            self.data.description["increments"] = {"likelihood": kind, "rows": rows}
            s.end_rows(4, "growth data")
            return
        for _ in range(count):
            cells = s.row(8, "a tag row", 0)
            if kind != "none":
                self.data.tags.append(self._tag(cells, kind == "sizes"))
        s.end_rows(8, "tag data")

    def _tag(self, cells: list[float], as_sizes: bool) -> Record:
        s, data = self.stream, self.data
        release, sex, recapture, liberty, period, fleet, year, count = cells
        if count != int(count):
            s.warn("a count of tags is rounded down, as in GMACS")
        if as_sizes:
            breaks = data.description["size_breaks"]
            release, recapture = bisect_right(breaks, release), bisect_right(breaks, recapture)
        return {
            "sex": self._sex(sex, 1),
            "release_class": s.whole(release, "the size class at release", 1, data.classes),
            "recapture_class": s.whole(recapture, "the size class at recapture", 1, data.classes),
            "years_at_liberty": s.whole(liberty, "the years at liberty", 1, 50),
            "period": s.whole(period, "the growth period", 1),
            "fleet": self._fleet(fleet),
            "year": s.whole(year, "the year of recapture", data.first, data.last + 1),
            "count": int(count),
        }

    def _maturity(self) -> None:
        s = self.stream
        if not self.has("maturity_fleet"):
            s.refuse("the maturity data of the versions before 2.20.36")
        if (kind := s.word("the likelihood of the maturity data")).lower() != "binomial":
            s.fail(unknown("likelihood of maturity data", kind, ["binomial"]))
        weight = s.number("the weight of the maturity data", 0)
        breaks = s.row(s.count("the number of maturity bins", 1) + 1, "the maturity bins", 0)
        if sorted(set(breaks)) != breaks:
            s.fail("the breaks of the maturity bins must rise")
        rows: list[Record] = []
        for _ in range(s.count("the number of maturity rows")):
            year, season, fleet, *_, number, size, share, _ = s.row(10, "a maturity row", 0)
            place = s.whole(number, "the maturity bin", 1, len(breaks) - 1)
            row = self._sample(year, season, fleet, 1)
            # GMACS predicts a year once, for its first row.
            first = next((one for one in rows if one["year"] == row["year"]), row)
            if (first["season"], first["fleet"]) != (row["season"], row["fleet"]):
                s.refuse("maturity data from two seasons or fleets in one year")
            if share > 1:
                s.fail(f"the share that is mature must be at most 1, not {share:g}")
            if self._fitted(row) and size:
                row |= {"smallest": breaks[place - 1], "largest": breaks[place]}
                rows.append(row | {"sample_size": size, "mature": share})
                self._note("maturity", rows[-1])
        s.end_rows(10, "maturity data")
        self.data.description["maturity"] = {"rows": rows, "weight": weight}

    def _environment(self) -> None:
        s = self.stream
        worded = self._worded("environmental", "environment_layout")
        count, rows = s.count("the number of environmental series"), 0
        for _ in range(count):
            if worded:
                s.integer("an environmental series' number")
            first = s.integer("an environmental series' first year", 1, 9999)
            rows += s.integer("an environmental series' last year", first, 9999) - first + 1
            if worded:
                s.word("an environmental series' name")
        self.data.environment = [{} for _ in range(count)]
        for _ in range(rows):
            series = s.integer("the environmental series", 1, count)
            year = s.integer("the year of an environmental value", 1, 9999)
            if year in self.data.environment[series - 1]:
                s.fail(f"environmental series {series} has two values for {year}")
            self.data.environment[series - 1][year] = s.number("an environmental value")
            if worded:
                s.word("an environmental series' name")
