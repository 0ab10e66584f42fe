"""The control file, in whichever layout it has."""

from copy import deepcopy

from crabbayes.formats.gmacs.context import Control
from crabbayes.formats.gmacs.curves import read_curves
from crabbayes.formats.gmacs.data import Data
from crabbayes.formats.gmacs.fishing import read_emphases, read_fishing
from crabbayes.formats.gmacs.growth import read_growth, read_sexes
from crabbayes.formats.gmacs.leading import define_recruitment, read_leading, read_settings
from crabbayes.formats.gmacs.ledger import Ledger
from crabbayes.formats.gmacs.mortality import read_mortality
from crabbayes.formats.gmacs.series import read_compositions, read_indices
from crabbayes.formats.gmacs.stream import Stream, StreamError
from crabbayes.formats.gmacs.variation import Variation

LAYOUTS = ("2.20.31", "2.20.32", "2.20.34")


def read_control(stream: Stream, data: Data, last_phase: int, newest: bool) -> Control:
    """Files do not name their layout, so each is tried. Only the right one ends on the marker.

    `newest` tells whether `gmacs.dat` is in the last layout.
    """
    failures = []
    for layout in sorted(LAYOUTS, key=lambda layout: (layout == LAYOUTS[-1]) != newest):
        stream.rewind()
        try:
            try:
                control = _read(stream, data, last_phase, layout)
            except OverflowError:
                stream.fail("a number at or above this line is too large to compute with")
        except StreamError as error:
            failures.append((error.reached, str(error), layout))
            continue
        # The last two layouts are one value apart, so a slip turns one into the other.
        if (layout == LAYOUTS[-1]) != newest:
            stream.warnings.append(
                f"{stream.path}: this is read in layout {layout}, which gmacs.dat is not in; check "
                "that the general settings, above the leading parameters, have no value "
                + ("missing" if newest else "too many")
            )
        return control
    reached, message, layout = max(failures, key=lambda failure: failure[0])
    known = f"{', '.join(LAYOUTS[:-1])} and {LAYOUTS[-1]}"
    raise StreamError(f"{message} (of the known layouts, {known}, {layout} fits best)", reached)


def _read(stream: Stream, data: Data, last_phase: int, layout: str) -> Control:
    ledger = Ledger(stream, last_phase)
    variation = Variation(data, ledger, has_treatments=layout != "2.20.31")
    c = Control(stream, data, ledger, variation, layout, deepcopy(data.description))
    settings = read_settings(c)
    leading = read_leading(c, settings)
    read_sexes(c, settings["male_mmb_share"])
    define_recruitment(c, settings, leading)
    read_growth(c)
    read_mortality(c)
    read_curves(c)
    read_indices(c)
    fishing = read_fishing(c)
    read_compositions(c)
    read_emphases(c, fishing)
    stream.end()
    if not variation.walks:
        ledger.reserve("par_devs")
    # Beyond this many years, a population built from nothing is at its equilibrium.
    years = settings["equilibrium_years"]
    c.out["harvest"] = {"equilibrium_years": years - 2 if years < 200 else None}
    c.out["par_file"] = ledger.close()
    return c
