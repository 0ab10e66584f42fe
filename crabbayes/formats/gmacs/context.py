"""What the sections of a control file share as they are read."""

from dataclasses import dataclass, field

from crabbayes.formats.gmacs.data import Data, Record
from crabbayes.formats.gmacs.ledger import Ledger
from crabbayes.formats.gmacs.stream import Stream
from crabbayes.formats.gmacs.variation import Variation


@dataclass
class Control:
    stream: Stream
    data: Data
    ledger: Ledger
    variation: Variation
    layout: str
    # The stock's description so far.
    out: Record
    quirks: set[str] = field(default_factory=set)
    # Curves that the smoothness penalty applies to, and its constant for free molting.
    smooth_curves: list[str] = field(default_factory=list)
    free_molt_periods: int = 0
