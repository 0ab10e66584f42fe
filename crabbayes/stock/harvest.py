"""The federal harvest rule, and the years whose conditions it assumes."""

from typing import Annotated, Literal

from pydantic import Field

from crabbayes.stock.base import NonNegative, Ordinal, Part, Positive, Share
from crabbayes.stock.years import Year, Years

BelowOne = Annotated[float, Field(ge=0, lt=1)]


class Conditions(Part):
    """The years that are averaged to stand for the future. Each defaults to the last year."""

    f_years: Years | None = None
    m_years: Years | None = None
    season_years: Years | None = None
    selectivity_years: Years | None = None
    # Also the year of molting, maturation and weights.
    growth_year: Year | None = None


class Formula(Part):
    """The directed OFL as a harvest rate on the biomass that one fleet selects."""

    fleet: str
    # The share of the year that passes before the fishery.
    delay: Share = 0
    # The share of the landings that is taken at the start of the year.
    early_share: BelowOne = 0


class Harvest(Conditions):
    tier: Literal[3, 4]
    directed: Annotated[tuple[str, ...], Field(min_length=1)]
    # Mean recruitment (Tier 3) or mean MMB (Tier 4) over these years sets B_MSY.
    reference_years: Years
    spr_target: Annotated[float, Field(gt=0, lt=1)] = 0.35
    gamma: Positive = 1
    alpha: BelowOne = 0.1
    beta: BelowOne = 0.25
    formula: Formula | None = None

    pstar: Annotated[float, Field(gt=0, le=0.5)] = 0.49
    buffer: BelowOne = 0.2
    sigma_b: NonNegative = 0

    # When each fleet will fish. By default, in the seasons of the last year in which it did.
    fishing_seasons: dict[str, tuple[Ordinal, ...]] | None = None
    equilibrium_seasons: dict[str, tuple[Ordinal, ...]] | None = None
    # Seasons whose future deaths come from the mean curves and handling, not from the mean deaths.
    mean_curve_seasons: tuple[Ordinal, ...] = ()
    equilibrium_years: Ordinal | None = None
