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
    # The stock's description so far.
    out: Record
    quirks: set[str] = field(default_factory=set)
    # Curves that the smoothness penalty applies to, and its constant for free molting.
    smooth_curves: list[str] = field(default_factory=list)
    free_molt_periods: int = 0
    # The changes that matter to this model, and that its layout leaves open.
    consulted: set[str] = field(default_factory=set)

    def depends_on(self, change: str) -> None:
        if self.data.version.in_doubt(change):
            self.consulted.add(change)

    def has(self, change: str) -> bool:
        """Whether the version has a change that makes a difference to this model's numbers."""
        self.depends_on(change)
        return self.data.version.has(change)
