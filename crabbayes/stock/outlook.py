"""A stock's defaults for projections."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from crabbayes.stock.base import Finite, NonNegative, Positive
from crabbayes.stock.harvest import Conditions
from crabbayes.stock.strategy import parse_strategy
from crabbayes.stock.years import Year, Years

CURVES = ("ricker", "beverton_holt")
Count = Annotated[int, Field(ge=0)]


class Projection(Conditions):
    """Conditions that are not given are those of the harvest rule."""

    last_year: Year | None = None
    strategies: tuple[str, ...] = ()
    # GMACS's strategies: an F for each directed fleet, or a multiple of its mean over the F years.
    f_levels: tuple[NonNegative, ...] = ()
    f_relative: bool = False
    capped_at_abc: bool = False
    bycatch: bool = True
    # Futures for each draw.
    replicates: Count = 1
    # Status is reported against this. The control rule keeps each draw's own.
    bmsy: Positive | None = None

    recruitment: Literal["resample", "ricker", "beverton_holt", "mean"] = "resample"
    # The years that are resampled, averaged or fitted.
    recruitment_years: Years | None = None
    # Of the recruits that each future OFL counts on within its own year.
    mean_recruitment_years: Years | None = None
    sex_ratio_years: Years | None = None
    # The first keeps each sex's mean recruitment. The second is GMACS's.
    sex_ratio: Literal["ratio_of_means", "mean_of_ratios"] = "ratio_of_means"
    # A year's recruits come from the MMB of this many years before.
    lag: Count | None = None
    mean_recruitment: NonNegative | None = None
    # These replace what the fit of a curve gives. The deviation is in standard deviations.
    sigma_r: Annotated[float, Field(ge=0, le=10)] | None = None
    autocorrelation: Annotated[float, Field(ge=-1, le=1)] | None = None
    first_deviation: Finite | None = None

    # GMACS keeps a state rule in code of its own, so only the switch and numbers carry over.
    gmacs_state_rule: tuple[Finite, ...] | None = None

    @model_validator(mode="after")
    def _one_set_of_strategies(self) -> Self:
        for text in self.strategies:
            parse_strategy(text)
        if self.strategies and self.f_levels:
            raise ValueError("give strategies or f_levels, not both")
        if self.strategies and (self.f_relative or self.capped_at_abc):
            raise ValueError("f_relative and capped_at_abc go with f_levels, not with strategies")
        return self
