"""What earlier assessments said and set. It has no bearing on the fit or the OFL."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from crabbayes.stock.base import NonNegative, Part

Figure = Annotated[float | None, Field(ge=0, allow_inf_nan=False)]
IN_ORDER = AfterValidator(lambda rows: tuple(sorted(rows, key=lambda row: row.key)))


class SpecificationRow(Part):
    """A completed year: its limits as they were set, and its catch as it was reported."""

    year: int
    msst: Figure = None
    mmb: Figure = None
    tac: Figure = None
    retained_catch: Figure = None
    total_catch: Figure = None
    ofl: Figure = None
    abc: Figure = None

    @property
    def key(self) -> tuple[int, ...]:
        return (self.year,)


class Specifications(Part):
    rows: Annotated[tuple[SpecificationRow, ...], IN_ORDER]
    # Of biomass, if it is not the stock's.
    units: str | None = None
    # The catch that these OFLs limited.
    ofl_of: Literal["total_catch", "retained_catch"] = "total_catch"
    # The figures are those of a larger stock, of which the model is one area.
    whole_stock: bool = False


class EstimateRow(Part):
    """The MMB of `year`, by the assessment that gave the OFL of `assessment_year`."""

    assessment_year: int
    year: int
    mmb: NonNegative

    @property
    def key(self) -> tuple[int, ...]:
        return self.assessment_year, self.year


class EarlierAssessments(Part):
    rows: Annotated[tuple[EstimateRow, ...], IN_ORDER]
    units: str | None = None
