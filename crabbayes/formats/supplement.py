"""`--data`: take the series that a model lacks from the user's own GMACS folder.

A `model.toml` declares under `[with_data]` what changes when a folder is given. Its `folder` table
maps the folder's fleets and seasons to the model's, and a series with `from_folder` takes the rows
that match.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path
from statistics import median
from typing import Any, NoReturn, TypeVar

from pydantic import ValidationError, field_validator

from crabbayes.errors import InputError, unknown
from crabbayes.formats.gmacs.data import distinct
from crabbayes.formats.gmacs.folder import read_gmacs_data
from crabbayes.formats.paths import user_path
from crabbayes.formats.tables import Record, read_records
from crabbayes.formats.text import find_file
from crabbayes.stock import Stock
from crabbayes.stock.base import Ordinal, Part, Range, explain, within
from crabbayes.stock.faults import Fault
from crabbayes.stock.observations import (
    CatchRow,
    CatchType,
    CompositionRow,
    IncrementRow,
    IndexRow,
    Measure,
    Sexes,
    TagRow,
)

# Revisions move a few years' landings. Another stock, or another unit, moves most of them.
LANDINGS_TOLERANCE = 0.05
Declared = TypeVar("Declared", bound=Part)


class Layout(Part):
    """What a model expects of a folder."""

    # The model's name for each of the folder's fleets.
    fleets: dict[str, str]
    # The model's season for each of the folder's. By default they are the same.
    seasons: tuple[Ordinal, ...] | None = None
    # Take the shares of M by season and year as well.
    m_shares: bool = False


class Selection(Part):
    """Which of a folder's rows a series takes, in the model's own names and seasons."""

    fleet: tuple[str, ...] | None = None
    season: Ordinal | None = None
    sex: Sexes | None = None
    type: CatchType | None = None
    units: Measure | None = None
    years: Range | None = None

    @field_validator("fleet", mode="before")
    @classmethod
    def _one_or_several(cls, given: Any) -> Any:
        return (given,) if isinstance(given, str) else given

    def matches(self, row: Record) -> bool:
        exact = self.model_dump(exclude={"fleet", "years"}, exclude_none=True)
        return (
            all(row.get(key) == wanted for key, wanted in exact.items())
            and (self.fleet is None or row.get("fleet") in self.fleet)
            and (self.years is None or bool(within(self.years, [row.get("year", 0)])[0]))
        )


class Supplement:
    """A GMACS folder's data, in the terms of the model that it completes."""

    def __init__(self, folder: str | Path, layout: Any, model: Stock, origin: Path) -> None:
        self.model, self.origin = model, origin
        self.layout = self._declared(Layout, layout, "with_data.folder")
        self.path, self.data = read_gmacs_data(_main_file(user_path(folder)))
        self.fleets = self._fleets()
        self.seasons = self._seasons()
        self._check_crab()
        self._check_landings()

    def changes(self, notes: Iterable[str]) -> Record:
        """What the folder changes in the description, beyond its series."""
        note = f"The series that the model lacks come from {self.path.name}."
        if self.data.last < self.model.last_year:
            note += f" That file ends in {self.data.last}, and the model in {self.model.last_year}."
        shares = {"m_shares": self._m_shares()} if self.layout.m_shares else {}
        return {"notes": [*notes, note], "seasons": shares}

    def rows(self, name: str, series: Record, kind: type[Part]) -> list[Record]:
        """The rows that a series' `from_folder` selects.

        The series' own row keys, and the columns of its `table` by year, replace the folder's.
        """
        wanted = series.pop("from_folder")
        selection = self._declared(Selection, wanted, f"{name}.from_folder")
        for fleet in selection.fleet or ():
            if fleet not in self.model.fleets:
                cause = unknown("fleet", fleet, self.model.fleets)
                raise Fault(f"{name}.from_folder.fleet", cause)
        matching = [row for row in self._every(kind) if selection.matches(row)]
        if not matching:
            described = ", ".join(f"{key} {value}" for key, value in wanted.items())
            self._refuse(f"it has no rows for the model's series {name} ({described})")
        shared = {key: series.pop(key) for key in list(series) if key in kind.model_fields}
        columns = self._columns(series.pop("table"), matching, kind) if "table" in series else {}
        # `extra_cv_of` names an index of the folder's own model.
        fields, rows = kind.model_fields.keys() - {"extra_cv_of"}, []
        for row in matching:
            if row.get("period", 1) != 1:
                self._refuse("--data takes tag returns of the first growth period only")
            kept = {key: row[key] for key in row if key in fields}
            given = kept | shared | columns.get(row.get("year", 0), {})
            rows.append(self._declared(kind, given, name).model_dump())
        return rows

    def _m_shares(self) -> dict[int, list[float]]:
        """The folder's shares of M for each year, and the model's own where the folder has none."""
        theirs, ours = self.data.description["seasons"]["m_shares"], self.model.seasons.m_shares
        table = {}
        for year in self.model.year_list.tolist():
            table[year] = list(ours[year] if isinstance(ours, dict) else ours)
            if year in self.data.years:
                row = theirs[year] if isinstance(theirs, dict) else theirs
                table[year] = [0.0] * self.model.seasons.count
                for season, share in zip(self.seasons, row, strict=True):
                    table[year][season - 1] += share
        return table

    def _every(self, kind: type[Part]) -> list[Record]:
        """The folder's rows of one kind that fall within the model's years."""
        data = self.data
        if kind is IncrementRow:
            return list(data.description.get("increments", {}).get("rows", ()))
        sources: dict[type[Part], Iterable[list[Record]]] = {
            CatchRow: data.catch,
            IndexRow: data.indices,
            CompositionRow: data.compositions,
            TagRow: [data.tags],
        }
        rows = [self._renamed(row) for series in sources[kind] for row in series]
        return [row for row in rows if self._covers(row, surveys=kind is not CatchRow)]

    def _renamed(self, row: Record) -> Record:
        season = {"season": self.seasons[row["season"] - 1]} if "season" in row else {}
        return row | season | {"fleet": self.fleets[row["fleet"]], "opens_year": _opens_year(row)}

    def _covers(self, row: Record, surveys: bool) -> bool:
        first, last = self.model.first_year, self.model.last_year
        opens_next = surveys and row["year"] == last + 1 and row["opens_year"]
        return first <= row["year"] <= last or opens_next

    def _columns(self, table: str, rows: list[Record], kind: type[Part]) -> dict[int, Record]:
        path = find_file(self.origin.parent, table)
        columns = {}
        sheet, records = read_records(path, kind)
        for line, record in records:
            if "year" not in record or record["year"] in columns:
                sheet.fail(line, "expected a year that no other row has")
            columns[record["year"]] = record
        if missing := sorted({row.get("year", 0) for row in rows} - columns.keys()):
            self._refuse(f"it has a row for {missing[0]}, and {path.name} has none")
        return columns

    def _fleets(self) -> dict[str, str]:
        declared = self.layout.fleets
        for fleet in declared.values():
            if fleet not in self.model.fleets:
                cause = unknown("fleet", fleet, self.model.fleets)
                raise Fault("with_data.folder.fleets", cause)
        names = dict(zip(distinct(declared), declared.values(), strict=True))
        if set(names) != set(self.data.fleets):
            self._refuse(
                f"its fleets are {', '.join(self.data.fleets)}, "
                f"and the model expects {', '.join(names)}"
            )
        return names

    def _seasons(self) -> tuple[int, ...]:
        count = self.model.seasons.count
        seasons = self.layout.seasons or tuple(range(1, count + 1))
        if max(seasons) > count or list(seasons) != sorted(seasons):
            cause = f"expected the model's seasons, 1 to {count}, in order"
            raise Fault("with_data.folder.seasons", cause)
        if len(seasons) != self.data.seasons:
            self._refuse(
                f"it has {self.data.seasons} seasons, and the model expects {len(seasons)}"
            )
        return seasons

    def _check_crab(self) -> None:
        model, data = self.model, self.data
        theirs, ours = tuple(data.description["size_breaks"]), model.size_breaks
        if len(theirs) != len(ours):
            self._refuse(f"it has {_classes(theirs)}, and the model has {_classes(ours)}")
        for number, (their, our) in enumerate(zip(theirs, ours, strict=True), 1):
            if their != our:
                self._refuse(f"its size break {number} is {their:g}, and the model's is {our:g}")
        by_sex: dict[str, int] = {
            name: sex.classes or model.classes for name, sex in model.sex.items()
        }
        classes = dict(zip(data.sexes, data.sex_classes, strict=True))
        if classes != by_sex:
            self._refuse(
                f"its size classes are {_by_sex(classes)}, and the model's {_by_sex(by_sex)}"
            )

    def _check_landings(self) -> None:
        """Two areas of one species can share their fleets and classes, but not their landings."""
        ours = _landings(row.model_dump() for one in self.model.catch.values() for row in one.rows)
        theirs = _landings(self._every(CatchRow))
        gaps = [abs(theirs[key] / ours[key] - 1) for key in ours.keys() & theirs]
        if gaps and median(gaps) > LANDINGS_TOLERANCE:
            self._refuse(
                f"its landings differ from the model's by {median(gaps):.0%} in the median year, "
                f"so it holds another stock, or a unit other than {self.model.units.biomass}"
            )

    def _declared(self, kind: type[Declared], given: Any, place: str) -> Declared:
        try:
            return kind.model_validate(given)
        except ValidationError as error:
            raise Fault(place, explain(error)) from None

    def _refuse(self, cause: str) -> NoReturn:
        raise InputError(f"{self.path} does not fit {self.model.name}: {cause}")


def _main_file(folder: Path) -> Path:
    path = folder if folder.is_file() else find_file(folder, "gmacs.dat")
    if not path.is_file():
        raise InputError(f"{folder}: --data needs a GMACS folder, and there is no gmacs.dat here")
    return path


def _opens_year(row: Record) -> bool:
    return row.get("season") == 1 and not row.get("timing")


def _landings(rows: Iterable[Record]) -> dict[tuple[Any, ...], float]:
    totals: dict[tuple[Any, ...], float] = {}
    for row in rows:
        if (row["type"], row["units"]) == ("retained", "biomass") and row["catch"]:
            key = (row["fleet"], row["year"])
            totals[key] = totals.get(key, 0) + row["catch"] * row["multiplier"]
    return totals


def _classes(breaks: tuple[float, ...]) -> str:
    return f"{len(breaks) - 1} size classes from {breaks[0]:g} to {breaks[-1]:g}"


def _by_sex(classes: Mapping[str, int]) -> str:
    return " and ".join(f"{count} {sex}" for sex, count in classes.items())
