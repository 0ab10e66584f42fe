"""The State of Alaska's harvest strategy, which sets the total allowable catch (TAC)."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from crabbayes.stock.base import NonNegative, Part, Positive, Range, Share


class StateStrategy(Part):
    """A harvest rate on mature or legal males that steps or slopes up with an indicator."""

    source: str = ""
    form: Literal["stepped", "sloping"]
    indicator: Literal["mature_males", "effective_spawning_biomass", "legal_biomass"] = (
        "mature_males"
    )
    rate_of: Literal["mature_males", "legal_males"] = "mature_males"
    # With these, thresholds are shares of the indicator's mean over these years.
    reference_years: Range | None = None
    # The rate at each threshold. The fishery is closed below the first.
    thresholds: Annotated[tuple[NonNegative, ...], Field(min_length=1)]
    rates: tuple[Share, ...]
    # Of thresholds that are biomass, if it is not the stock's unit.
    units: str | None = None
    legal_cap: Share = 1
    least_mature_females: NonNegative = 0
    # The females that a male of each class can mate with.
    mating: tuple[NonNegative, ...] | None = None

    # Where the regulation's sizes are not those of `[sex]`. A class counts by its midpoint.
    mature_size: Positive | None = None
    legal_size: Positive | None = None
    female_size: Positive | None = None
    # An index whose catchability and selectivity scale every abundance.
    seen_by: str | None = None
    # Weights that turn crab into a TAC, for the rate and for the cap. The first defaults to the
    # mean weight of legal males, and the second to the first.
    mean_weight: Positive | None = None
    cap_weight: Positive | None = None

    @property
    def uses_spawning_biomass(self) -> bool:
        return self.indicator == "effective_spawning_biomass"

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if list(self.thresholds) != sorted(set(self.thresholds)):
            raise ValueError("thresholds must rise")
        if len(self.rates) != len(self.thresholds):
            raise ValueError("give one rate for each threshold")
        if self.form == "sloping" and len(self.rates) < 2:
            raise ValueError("a slope needs two thresholds or more")
        if self.uses_spawning_biomass != (self.mating is not None):
            raise ValueError("mating goes with effective_spawning_biomass, and only with it")
        if self.units and (self.reference_years or self.indicator == "mature_males"):
            raise ValueError("units go only with thresholds that are biomass")
        if self.female_size and not (self.uses_spawning_biomass or self.least_mature_females):
            raise ValueError("female_size is given, but nothing counts females")
        return self
