"""Fisheries and surveys: what their gear catches, and what they keep."""

from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import field_validator, model_validator

from crabbayes.errors import unknown
from crabbayes.stock.base import ByYear, Finite, Ordinal, Part, Range, SexName

# The scalar parameters of each form. Those in BY_CLASS_FORMS also have `values`.
CURVE_PARAMETERS: dict[str, tuple[str, ...]] = {
    "logistic": ("l50", "width"),
    "logistic95": ("l50", "l95"),
    "anchored_logistic": ("slope",),
    "falling_logistic": ("l50", "slope"),
    "anchored_falling_logistic": ("slope",),
    "stacked_logistic": ("share", "l50", "width", "second_l50", "second_width"),
    "half_normal": ("rise_width", "peak"),
    "double_normal": ("rise_width", "peak", "fall_width"),
    "plateau": ("rise_width", "peak", "fall_width", "peak_end"),
    "scaled_plateau": ("rise_width", "peak", "fall_width", "plateau_share", "largest_peak"),
    "by_class": (),
    "spline": (),
    "level_spline": (),
    "table": (),
    "all": (),
    "none": (),
    "mirror": (),
}
BY_CLASS_FORMS = (
    "by_class",
    "falling_logistic",
    "anchored_falling_logistic",
    "spline",
    "level_spline",
)
CurveKind = Literal["selectivity", "retention"]


class Curve(Part):
    """Selectivity or retention by size."""

    form: str
    classes: Ordinal | None = None
    knots: tuple[Finite, ...] = ()
    table: ByYear | None = None
    fleet: str | None = None
    one_at_class: Ordinal | None = None
    asymptote: bool = False

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.form not in CURVE_PARAMETERS:
            raise ValueError(unknown("form", self.form, CURVE_PARAMETERS))
        for key, given, forms in [
            ("table", self.table is not None, ("table",)),
            ("fleet", self.fleet is not None, ("mirror",)),
            ("knots", bool(self.knots), ("spline", "level_spline")),
        ]:
            if given != (self.form in forms):
                raise ValueError(f"the form {self.form!r} {'takes no' if given else 'needs'} {key}")
        if self.classes and self.form != "by_class" and "falling" not in self.form:
            raise ValueError(f"the form {self.form!r} takes no classes")
        if self.knots and (len(self.knots) < 2 or sorted(set(self.knots)) != list(self.knots)):
            raise ValueError("knots must be two or more rising sizes")
        if self.form == "mirror" and (self.one_at_class or self.asymptote):
            raise ValueError("a mirror is not rescaled")
        return self

    def value_count(self, classes: int) -> int:
        """The length of the curve's `values` parameter."""
        if self.form == "by_class":
            return self.classes or classes
        return self.classes or len(self.knots)


Curves = dict[Literal["both", "male", "female"], Curve]


class Fill(Part):
    """`years` have no data, and take the fleet's mean F over those of `from_years` that do."""

    years: Range
    from_years: Range


class Fleet(Part):
    selectivity: Curves
    retention: Curves = {}
    # Selectivity is multiplied by this other fleet's.
    within: str | None = None
    # Sexes whose retention curve feeds the catch predictions but not their mortality.
    releases: tuple[SexName, ...] = ()
    fill: Fill | None = None

    @field_validator("selectivity", "retention", mode="before")
    @classmethod
    def _one_curve_for_both(cls, given: Any) -> Any:
        if isinstance(given, Curve) or (isinstance(given, Mapping) and "form" in given):
            return {"both": given}
        if isinstance(given, Mapping) and "both" in given and len(given) > 1:
            raise ValueError("give one curve for both sexes, or one for each")
        return given

    def curve_key(self, kind: CurveKind, sex: str) -> str | None:
        """The key of the curve that applies to a sex."""
        return next((key for key in getattr(self, kind) if key in ("both", sex)), None)


def curve_name(kind: CurveKind, fleet: str, key: str) -> str:
    """The stem of a curve's parameter names: `selectivity.pot` or `selectivity.pot.female`."""
    return f"{kind}.{fleet}" + ("" if key == "both" else f".{key}")
