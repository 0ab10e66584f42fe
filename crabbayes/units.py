"""Units of biomass."""

import re

from crabbayes.errors import InputError, unknown

POUND = 0.45359237e-3
# Tonnes in each unit, with the other names that it goes by.
UNITS = {
    "t": (1.0, ("tonnes", "tonne", "mt")),
    "kt": (1e3, ("1000t", "1000mt", "thousandt")),
    "kg": (1e-3, ()),
    "lb": (POUND, ("lbs", "pounds")),
    "thousand lb": (1e3 * POUND, ("klb", "1000lb", "1000lbs")),
    "million lb": (1e6 * POUND, ("mlb", "millionlbs", "millionpounds")),
}
# The results that are biomass.
BIOMASS = ("mmb", "mmb_projected", "bmsy", "msst", "ofl", "ofl_retained")


def recognised(label: str) -> str | None:
    """The unit that a label names, if any."""
    plain = re.sub(r"[\s_-]", "", label.lower())
    matches = (
        unit for unit, (_, others) in UNITS.items() if plain in (unit.replace(" ", ""), *others)
    )
    return next(matches, None)


def conversion(own: str, wanted: str | None) -> tuple[float, str]:
    """The factor from a stock's own unit to the one wanted, and the label for the result."""
    if wanted is None or wanted == own:
        return 1.0, own
    source, target = recognised(own), recognised(wanted)
    if target is None:
        raise InputError(unknown("unit", wanted, UNITS))
    if source is None:
        raise InputError(
            f"the model's biomass is in {own!r}, which cannot be converted to {target}"
        )
    return UNITS[source][0] / UNITS[target][0], target
