"""The data: catch, indices, size compositions, tag returns, growth increments and maturity."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from crabbayes.stock.base import NonNegative, Ordinal, Part, Positive, SexName, Share

Sexes = Literal["male", "female", "both"]
CatchType = Literal["retained", "discarded", "total"]
Measure = Literal["biomass", "numbers"]
Maturity = Literal["all", "mature", "immature"]
ZERO_INDEX = (
    "an index of 0 has no logarithm, so it cannot be fitted. Leave the row out if there was no "
    "survey. If the survey found no crab, leaving it out would overstate the stock: give a small "
    "value, such as half the least index of the series, with a large CV"
)


def _not_zero(index: Any) -> Any:
    if isinstance(index, int | float) and index == 0:
        raise ValueError(ZERO_INDEX)
    return index


def _in_order(rows: tuple[Any, ...]) -> tuple[Any, ...]:
    """Males first and then by time, so that the order of a file's rows changes nothing."""

    def key(row: Any) -> list[Any]:
        return [row.sex != "male", row.sex, *((v is not None, v) for v in vars(row).values())]

    return tuple(sorted(rows, key=key))


IN_ORDER = AfterValidator(_in_order)


class Sample(Part):
    """When, by whom and of which sex an observation was taken."""

    year: int
    season: Ordinal
    fleet: str
    sex: Sexes = "male"


class CatchRow(Sample):
    """Any row means that the fleet fished in that season. Without a catch, effort sets its F."""

    type: CatchType = "retained"
    units: Measure = "biomass"
    catch: NonNegative = 0
    multiplier: Positive = 1
    cv: Positive
    effort: NonNegative = 0
    # With `effort_sets_f`: 1 if this row's F and effort count towards F per unit of effort.
    calibrates_effort: Annotated[int, Field(ge=0, le=1)] = 0


class Catch(Part):
    rows: Annotated[tuple[CatchRow, ...], IN_ORDER]
    weight: NonNegative = 1
    # Without a catch, F is exactly in proportion to effort. Otherwise it is drawn towards that.
    effort_sets_f: bool = False


class IndexRow(Sample):
    type: Literal["total", "retained"] = "total"
    maturity: Maturity = "all"
    units: Measure = "biomass"
    index: Annotated[Positive, BeforeValidator(_not_zero)]
    multiplier: Positive = 1
    cv: NonNegative
    # The share of the season that has passed.
    timing: NonNegative = 0
    # Another index whose extra CV applies to this row.
    extra_cv_of: str | None = None


class Index(Part):
    rows: Annotated[tuple[IndexRow, ...], IN_ORDER]
    weight: NonNegative = 1
    # Divides the variance that the CVs imply.
    precision: Positive = 1
    analytic_q: bool = False
    # q × abundance is the mean of an observation, not its median.
    bias_correction: bool = False


class CompositionRow(Sample):
    type: CatchType = "total"
    shell: Literal["all", "new", "old"] = "all"
    maturity: Maturity = "all"
    sample_size: NonNegative
    values: tuple[NonNegative, ...]


class CompositionPart(Part):
    rows: Annotated[tuple[CompositionRow, ...], IN_ORDER]
    # A survey sees the season's start; a catch is spread over the season.
    source: Literal["survey", "catch"] = "survey"
    # An index whose q scales this part against the others.
    q_of: str | None = None
    # Classes at either end are pooled until they hold more than this share.
    tail_share: Annotated[float, Field(ge=0, lt=0.5)] | None = None
    # Joined to others, a row counts as its values times its sample size, or as its values alone.
    by_sample_size: bool = True

    def by_time(self) -> list[CompositionRow]:
        return sorted(self.rows, key=lambda row: (row.year, row.season))


class Composition(Part):
    """Size frequencies. Several parts are joined side by side, and sum to one together."""

    parts: tuple[CompositionPart, ...]
    likelihood: Literal[
        "multinomial",
        "robust",
        "dirichlet",
        "dirichlet_multinomial",
        "multinomial_deviance",
        "none",
    ]
    weight: NonNegative = 1
    sample_multiplier: Positive = 1
    # The robust likelihood's floor, which caps what one outlier can cost.
    outlier_floor: NonNegative = 0.01
    # What the robust likelihood adds to the variances of a row's classes, in all.
    variance_floor: Positive = 0.1


class TagRow(Part):
    """Recaptures in `year` by `fleet`, of crab that grew as in `growth_year` (or the first)."""

    sex: SexName = "male"
    release_class: Ordinal
    recapture_class: Ordinal
    years_at_liberty: Annotated[int, Field(ge=1, le=50)]
    fleet: str
    year: int
    growth_year: int | None = None
    count: NonNegative


class Tags(Part):
    rows: Annotated[tuple[TagRow, ...], IN_ORDER]
    weight: NonNegative = 1


class IncrementRow(Part):
    sex: SexName = "male"
    size: Positive
    increment: Positive
    cv: NonNegative = 0


class Increments(Part):
    rows: Annotated[tuple[IncrementRow, ...], IN_ORDER]
    likelihood: Literal["lognormal", "gamma"]
    weight: NonNegative = 1


class MaturityRow(Sample):
    """The share that is mature, among the new-shell crab between two sizes that a fleet catches."""

    smallest: NonNegative
    largest: Positive
    sample_size: Positive
    mature: Share


class MaturityData(Part):
    rows: Annotated[tuple[MaturityRow, ...], IN_ORDER]
    weight: NonNegative = 1
