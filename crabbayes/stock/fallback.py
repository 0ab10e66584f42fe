"""What the advice of a fallback rests on, in place of a stock."""

from typing import ClassVar

from crabbayes.stock.base import Part
from crabbayes.stock.harvest import Harvest
from crabbayes.stock.structure import Units

FLEET = "directed"


class Fallback(Part):
    """It has those of a stock's attributes that advice reads. The OFL is for the year after the
    last, as a stock's is."""

    name: str
    first_year: int
    last_year: int
    units: Units
    harvest: Harvest
    notes: tuple[str, ...]

    scenario: ClassVar[None] = None
    fleets: ClassVar[tuple[str, ...]] = (FLEET,)
