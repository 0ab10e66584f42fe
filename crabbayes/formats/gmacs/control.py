"""The control file, section by section."""

from copy import deepcopy

from crabbayes.formats.gmacs.context import Control
from crabbayes.formats.gmacs.curves import read_curves
from crabbayes.formats.gmacs.data import Data
from crabbayes.formats.gmacs.dimensions import read_m_shares
from crabbayes.formats.gmacs.fishing import read_emphases, read_fishing
from crabbayes.formats.gmacs.growth import read_growth, read_sexes
from crabbayes.formats.gmacs.leading import define_recruitment, read_leading, read_settings
from crabbayes.formats.gmacs.ledger import Ledger
from crabbayes.formats.gmacs.mortality import read_mortality
from crabbayes.formats.gmacs.series import read_indices
from crabbayes.formats.gmacs.sizes import read_compositions
from crabbayes.formats.gmacs.stream import Stream
from crabbayes.formats.gmacs.variation import Variation


def read_control(stream: Stream, data: Data, last_phase: int) -> Control:
    ledger = Ledger(stream, last_phase, takes_no_prior=data.version.has("no_prior"))
    c = Control(stream, data, ledger, Variation(data, ledger), deepcopy(data.description))
    c.out["years"] = f"{data.first}-{data.last}"
    if c.variation.has_open_block:
        c.depends_on("yearly_future")
    settings = read_settings(c)
    leading = read_leading(c, settings)
    read_sexes(c, settings["male_mmb_share"])
    define_recruitment(c, settings, leading)
    read_growth(c, settings["copies_growth"])
    read_mortality(c)
    if data.version.has("main_dimensions"):
        years = range(data.first, data.stated_last + 1)
        c.out["seasons"]["m_shares"] = read_m_shares(stream, years, data.seasons)
    read_curves(c)
    read_indices(c)
    fishing = read_fishing(c)
    read_compositions(c)
    read_emphases(c, fishing)
    stream.end()
    if not c.variation.walks:
        ledger.reserve("par_devs")
    # Beyond this many years, a population built from nothing is at its equilibrium.
    built_in = settings["equilibrium_years"]
    c.out["harvest"] = {"equilibrium_years": built_in - 2 if built_in < 200 else None}
    c.out["par_file"] = ledger.close()
    return c
