"""A stock's parts, and what follows from them before any parameter is resolved."""

from functools import cached_property
from typing import Literal

import numpy as np
from pydantic import ValidationInfo, field_validator

from crabbayes.stock.base import Array, Finite, Name, NonNegative, Part, Range, SexName
from crabbayes.stock.biology import Initial, Recruitment, Seasons, Sex
from crabbayes.stock.fleets import Fleet
from crabbayes.stock.harvest import Harvest
from crabbayes.stock.observations import Catch, Composition, Increments, Index, MaturityData, Tags
from crabbayes.stock.outlook import Projection
from crabbayes.stock.parameters import Parameter, ParEntry
from crabbayes.stock.penalties import Penalty, Quirk
from crabbayes.stock.record import EarlierAssessments, Specifications
from crabbayes.stock.state import StateStrategy
from crabbayes.stock.years import anchored

Events = dict[str, tuple[tuple[int, int], ...]]


class Units(Part):
    """Labels. Biomass is numbers times the weights of `[sex]`, so those must agree with them."""

    biomass: str = "t"
    numbers: str = "crab"
    size: str = "mm"


class Structure(Part):
    name: str
    source: str = ""
    scenario: str | None = None
    # Caveats, which every output repeats.
    notes: tuple[str, ...] = ()
    years: Range
    # An earlier last year, for which the fixed spans of years were written.
    years_set_for: int | None = None
    size_breaks: tuple[NonNegative, ...]
    shell_states: bool = False
    maturity_states: bool = False
    terminal_molt: bool = False
    # The size, at a molt, on which the chance of maturing depends.
    matures_by: Literal["size_after", "size_before"] = "size_after"
    # With maturity states: count towards MMB only the `mature` share of mature crab.
    functional_maturity: bool = False
    # Accept several observations of one thing at one time.
    repeated_rows: bool = False
    quirks: tuple[Quirk, ...] = ()

    units: Units = Units()
    seasons: Seasons
    sex: dict[SexName, Sex]
    recruitment: Recruitment = Recruitment()
    initial: Initial
    fleets: dict[Name, Fleet]

    catch: dict[Name, Catch]
    indices: dict[Name, Index] = {}
    compositions: dict[Name, Composition] = {}
    tags: Tags | None = None
    increments: Increments | None = None
    maturity: MaturityData | None = None
    covariates: dict[Name, dict[int, Finite]] = {}

    harvest: Harvest
    projection: Projection = Projection()
    state_strategy: StateStrategy | None = None
    specifications: Specifications | None = None
    earlier_assessments: EarlierAssessments | None = None
    parameters: dict[str, Parameter]
    penalties: dict[str, Penalty] = {}
    # Added to components of the objective. They move neither the mode nor the posterior.
    constants: dict[str, Finite] = {}
    par_file: tuple[ParEntry, ...] = ()

    @field_validator("sex")
    @classmethod
    def _males_first(cls, sexes: dict[SexName, Sex]) -> dict[SexName, Sex]:
        return dict(sorted(sexes.items(), reverse=True))

    @field_validator("years_set_for")
    @classmethod
    def _if_earlier(cls, year: int | None, info: ValidationInfo) -> int | None:
        return year if year and "years" in info.data and year < info.data["years"][0][1] else None

    @field_validator("recruitment", "harvest", "projection")
    @classmethod
    def _from_the_last_year(cls, part: Part, info: ValidationInfo) -> Part:
        return anchored(part, info.data["years"][0][1]) if "years" in info.data else part

    @property
    def first_year(self) -> int:
        return self.years[0][0]

    @property
    def last_year(self) -> int:
        return self.years[0][1]

    @property
    def year_list(self) -> Array:
        return np.arange(self.first_year, self.last_year + 1)

    @property
    def classes(self) -> int:
        return len(self.size_breaks) - 1

    @property
    def midpoints(self) -> Array:
        breaks = np.array(self.size_breaks)
        return (breaks[:-1] + breaks[1:]) / 2

    @property
    def maturities(self) -> tuple[str, ...]:
        return ("mature", "immature") if self.maturity_states else ("all",)

    @property
    def states(self) -> list[tuple[str, str]]:
        """The (maturity, shell) states that a crab of either sex can be in."""
        shells = ("new", "old") if self.shell_states else ("all",)
        return [(maturity, shell) for maturity in self.maturities for shell in shells]

    def sexes_of(self, sex: str) -> list[SexName]:
        return [name for name in self.sex if sex in (name, "both")]

    def spans_of(self, change: Parameter) -> list[range]:
        """A change's years, as far as the start of the year after the last."""
        return [
            range(max(first, self.first_year), min(last, self.last_year + 1) + 1)
            for first, last in change.years or ()
        ]

    @cached_property
    def fishing(self) -> Events:
        """For each fleet with catch data, the (year, season) pairs in which it fished."""
        return {fleet: events for fleet, events in self._events(None).items() if events}

    @cached_property
    def female_fishing(self) -> Events:
        """The pairs that have catch data for females alone, whose F can then differ."""
        return self._events("female")

    def _events(self, sex: str | None) -> Events:
        rows = [row for one in self.catch.values() for row in one.rows if sex in (None, row.sex)]
        return {
            fleet: tuple(sorted({(row.year, row.season) for row in rows if row.fleet == fleet}))
            for fleet in self.fleets
        }
