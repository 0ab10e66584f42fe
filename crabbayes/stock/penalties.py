"""Penalties and quirks: what a GMACS model holds beyond priors and data."""

from typing import Literal, Self

from pydantic import model_validator

from crabbayes.stock.base import Finite, NonNegative, Part, Positive

# Departures from the documented equations that GMACS makes. docs/gmacs.md explains each.
Quirk = Literal[
    "pooled_index_uses_female_curves",
    "observations_use_mature_mortality",
    "swapped_rates_in_future_catch",
    "polynomial_normal_cdf",
    "normal_growth_ignores_size_range",
    "recruits_also_enter_mature",
    "equilibrium_start_halves_recruits",
    "stock_recruit_ignores_molt",
    "compositions_ignore_f",
    "pooled_classes_still_count",
    "each_directed_fleet_has_all_of_f",
]


class Penalty(Part):
    """A named addition to the objective, `weight` times:

    - `sum_to_zero`: the squared mean of the parameter `on`;
    - `ridge`: its sum of squares;
    - `normal`: its negative log density under Normal(0, `sd`);
    - `smooth`: the same for the steps between its elements, or along the log of the curve `on`;
    - `mean_f`: the same for the log of mean F less `log_target`, for the fleet and sex `on`;
    - `sex_ratio`: the squared log ratio of all female to all male recruits.
    """

    form: Literal["sum_to_zero", "ridge", "normal", "smooth", "mean_f", "sex_ratio"]
    on: str | None = None
    weight: NonNegative = 1
    sd: Positive = 1
    log_target: Finite = 0
    # Leave out a vector's fixed elements.
    free_only: bool = False

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.on is None) != (self.form == "sex_ratio"):
            raise ValueError(f"the form {self.form!r} {'takes no' if self.on else 'needs'} `on`")
        if self.sd != 1 and self.form not in ("normal", "smooth", "mean_f"):
            raise ValueError(f"the form {self.form!r} takes no sd")
        if self.log_target and self.form != "mean_f":
            raise ValueError(f"the form {self.form!r} takes no log_target")
        return self
