"""A stock's defaults for projections."""

from typing import Literal

from crabbayes.stock.base import Finite, NonNegative, Positive, Range
from crabbayes.stock.harvest import Conditions


class Projection(Conditions):
    last_year: int | None = None
    # Levels of directed F to try, as rates or as multiples of the mean over the F years.
    f_levels: tuple[NonNegative, ...] = ()
    f_relative: bool = False
    capped_at_abc: bool = False
    bycatch: bool = True
    replicates: int = 1
    bmsy: Positive | None = None

    recruitment: Literal["resample", "ricker", "beverton_holt", "mean"] = "resample"
    recruitment_years: Range | None = None
    mean_recruitment_years: Range | None = None
    sex_ratio_years: Range | None = None
    lag: int | None = None
    mean_recruitment: NonNegative | None = None
    sigma_r: NonNegative | None = None
    autocorrelation: Finite = 0
    first_deviation: Finite | None = None

    # GMACS keeps a state rule in code of its own, so only the switch and numbers carry over.
    gmacs_state_rule: tuple[Finite, ...] | None = None
