"""The crab and their year: seasons, growth, molting, maturity, recruitment, the first year."""

from typing import Literal, Self

from pydantic import model_validator

from crabbayes.stock.base import ByYear, NonNegative, Ordinal, Part, Range, Share
from crabbayes.stock.years import Years

Matrix = tuple[tuple[NonNegative, ...], ...]


class Seasons(Part):
    """Seasons count from 1. Growth and recruitment end their seasons; MMB starts its own."""

    m_shares: ByYear
    growth: Ordinal
    recruitment: Ordinal
    mmb: Ordinal
    instantaneous: tuple[Ordinal, ...] = ()

    @property
    def count(self) -> int:
        shares = self.m_shares
        return len(next(iter(shares.values()), ()) if isinstance(shares, dict) else shares)


class GrowthPeriod(Part):
    years: Range
    matrix: Matrix


class Growth(Part):
    """Where a crab that molts ends up. A matrix has a row for each class before the molt.

    With the form "mirror", females grow as the males do.
    """

    form: Literal["matrix", "gamma_increment", "gamma_size", "normal", "mirror"]
    increment: Literal["linear", "power", "two_point_power", "by_class"] | None = None
    # The size at which a linear increment equals its intercept.
    reference_size: NonNegative = 0
    matrix: Matrix | None = None
    periods: tuple[GrowthPeriod, ...] = ()
    # The most classes that one molt can span, and what becomes of the chance of more.
    most_classes: Ordinal | None = None
    beyond: Literal["dropped", "pooled"] = "dropped"

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.form == "matrix" and self.matrix is None:
            raise ValueError('the form "matrix" needs a matrix')
        if self.form != "matrix" and (self.matrix or self.periods):
            raise ValueError(f"the form {self.form!r} takes no matrix")
        if self.form == "mirror" and self.increment:
            raise ValueError('the form "mirror" takes no increment')
        if self.beyond == "pooled" and not self.most_classes:
            raise ValueError("beyond goes with most_classes")
        if self.form in ("matrix", "mirror") and self.most_classes:
            raise ValueError(f"the form {self.form!r} takes no most_classes")
        if self.form not in ("matrix", "mirror") and self.increment is None:
            raise ValueError(f"the form {self.form!r} needs an increment")
        if self.reference_size and self.increment != "linear":
            raise ValueError("reference_size goes with a linear increment")
        return self


class Probability(Part):
    """The chance of molting, or of maturing at a molt, by size."""

    form: Literal[
        "always",
        "constant",
        "logistic",
        "falling_logistic",
        "anchored_falling_logistic",
        "by_class",
        "table",
    ]
    table: ByYear | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.form == "table") != (self.table is not None):
            raise ValueError('a table goes with the form "table", and only with it')
        return self


class Sex(Part):
    weight: ByYear
    immature_weight: ByYear | None = None
    mature: tuple[Share, ...]
    legal: tuple[Share, ...] | None = None
    classes: Ordinal | None = None
    recruit_classes: Ordinal = 1
    mmb_share: Share | None = None
    growth: Growth
    molt: Probability = Probability(form="always")
    maturation: Probability | None = None


class Recruitment(Part):
    deviation_years: Years | None = None
    sizes: Literal["gamma", "gamma_density", "by_class"] = "gamma"
    stock_recruit: Literal["none", "beverton_holt"] = "none"
    # Whose recruits follow the process: the mean of the sexes, their total, or the males alone.
    process_of: Literal["mean", "total", "male"] = "mean"


class Initial(Part):
    """The first year's numbers: in equilibrium, estimated by class, or a total and its shares."""

    form: Literal["unfished", "fished", "free", "scaled", "zero"]
    # Years of constant recruitment that build an equilibrium; without it, the limit.
    years: Ordinal | None = None
