"""What differs between versions of GMACS: the one table, which the rest of the reader consults."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from crabbayes.errors import InputError

READ = "2.20.14 to 2.20.45 and 3.00"


class Change(NamedTuple):
    since: str
    # Whether it adds or moves values in the files, so that it can be told from them.
    layout: bool
    text: str


# fmt: off
CHANGES = {
    "series_layouts": Change("2.20.00", True, "each kind of data starts with a layout switch"),
    "environment_layout": Change("2.20.12", True, "the environmental data do so too"),
    "tail_rows": Change("2.20.15", True, "control rows for tail shares and a composition's q"),
    "joins_by_sample_size": Change("2.20.16", False, "joined compositions count by sample size"),
    "likelihood_6": Change("2.20.16", False, "the Dirichlet-multinomial likelihood"),
    "tier_4_shares_f": Change("2.20.18", False, "the directed fleets share Tier 4's F"),
    "joins_by_row_sum": Change("2.20.20", False, "joined compositions count by row sum as well"),
    "fits_increments": Change("2.20.22", False, "measured increments are fitted, also as gamma"),
    "increments_apart": Change("2.20.24", False, "the emphasis on tags is not that of increments"),
    "walks_span_blocks": Change("2.20.26", False, "each block of a walk has its own deviations"),
    "index_column": Change("2.20.27", True, "a last column names each index row's series"),
    "index_marker": Change("2.20.29", True, "999 ends the index rows"),
    "recruit_size_switch": Change("2.20.29", True, "a switch for the recruits' sizes"),
    "flat_codes_swapped": Change("2.20.29", False, "selectivity 5 is zero and 6 is one"),
    "additive_walks": Change("2.20.29", False, "a walk of type 2 on selectivity is added"),
    "process_of_total": Change("2.20.30", False, "both sexes' recruits follow the process"),
    "process_of_mean": Change("2.20.31", False, "their mean follows it again"),
    "treatments": Change("2.20.32", True, "environmental treatments, and wide leading rows"),
    "curve_walks_broken": Change("2.20.32", False, "walks on selectivity read other deviations"),
    "negative_lambda": Change("2.20.32b", False, "a lambda of -1 counts both sexes in full"),
    "growth_copy_switch": Change("2.20.33", True, "a switch that copies male growth to females"),
    "pin_jitter_switch": Change("2.20.34", True, "a second jitter switch in gmacs.dat"),
    "curve_walks_mended": Change("2.20.34", False, "walks on selectivity read their own again"),
    "plain_recruitment_blocks": Change("2.20.34b", False, "recruitment's blocks are not logged"),
    "m_ignores_shells": Change("2.20.34c", False, "one M refers to another without shells"),
    "recruits_enter_once": Change("2.20.35", False, "recruits enter as immature crab alone"),
    "maturation_before_molt": Change("2.20.35", False, "terminal molt 2"),
    "likelihood_7": Change("2.20.35", False, "the multinomial that is zero at a perfect fit"),
    "floored_shares": Change("2.20.35", False, "likelihood 6 counts the classes pooled away"),
    "maturity_data": Change("2.20.35a", True, "a section of maturity data"),
    "effort_switch": Change("2.20.35b", True, "a switch and a column for F from effort"),
    "empty_catch_is_free": Change("2.20.35b", False, "an unfitted catch row adds no constant"),
    "tanner_forms": Change("2.20.35c", False, "growth types 9 and 10, and selectivity 15"),
    "maturity_fleet": Change("2.20.36", False, "maturity rows name their fleet"),
    "no_prior": Change("2.20.36", False, "prior -1"),
    "compositions_use_f": Change("2.20.37", False, "fishery compositions use each sex's F"),
    "unscaled_joins": Change("2.20.37", False, "composition types -1 and -2"),
    "season_type_3": Change("2.20.38", False, "season type 3"),
    "yearly_future": Change("2.20.39", False, "blocks and weights run on into the projection"),
    "mey": Change("2.20.40", True, "a switch and prices for MEY"),
    "optional_prices": Change("2.20.41", False, "the prices are there only if MEY is on"),
    "logged_plateau": Change("2.20.45a", False, "selectivity 15's share is moved as its log"),
    "main_dimensions": Change("3.00", True, "dimensions in gmacs.dat, M's seasons in the controls"),
    "future_catch_mended": Change("3.00", False, "the OFL's catch equation is that of the fit"),
}
# fmt: on


@dataclass(frozen=True, order=True)
class Version:
    key: tuple[int, int, int, str]
    name: str = field(compare=False)

    @staticmethod
    def parse(text: str) -> "Version | None":
        """From `2.20.34a`, `3.00` or, for the oldest, `2.01.M.10`."""
        pattern = r"v?(\d{1,2})\.(\d\d?)(?:\.(?:[A-Z]\.)?(\d{1,3})([a-z]?))?"
        if not (match := re.fullmatch(pattern, text.strip(), re.ASCII)):
            return None
        key = int(match[1]), int(match[2]), int(match[3] or 0), match[4] or ""
        return Version(key, match[0].removeprefix("v"))

    def __str__(self) -> str:
        return self.name

    def has(self, change: str) -> bool:
        return self >= _SINCE[change]

    @property
    def layout(self) -> frozenset[str]:
        return frozenset(key for key, one in CHANGES.items() if one.layout and self.has(key))

    @property
    def is_read(self) -> bool:
        number = self.key[:3]
        return (2, 20, 14) <= number <= (2, 20, 45) or (3, 0, 0) <= number <= (3, 0, 1)

    def in_doubt(self, change: str) -> bool:
        """Whether the change came while this layout was in use, so that the files do not tell."""
        since = _SINCE[change]
        began = max(_SINCE[key] for key in self.layout)
        return since.layout == self.layout and since > began


def _known(text: str) -> Version:
    version = Version.parse(text)
    assert version
    return version


_SINCE = {key: _known(change.since) for key, change in CHANGES.items()}
# In the order in which they are tried. A layout's first is the last that assessments were
# published in, and any other is for the options that came later.
ASSUMED = (
    *(_known(f"2.20.{n}") for n in (31, 32, 34, 21, 14, 37, 45, 26, 39, 33, 28, 35, "35a", 40)),
    _known("3.00"),
)
# Some builds of January and June 2025 have the first number, and the arithmetic of the second.
OTHER_BUILDS = {
    label: Version(_known(arithmetic).key, label)
    for label, arithmetic in (
        ("2.20.18", "2.20.20"),
        ("2.20.19", "2.20.20"),
        ("2.20.31", "2.20.30"),
    )
}
# Their data files are recognised, so as to be refused for what they are.
OLDER = (_known("2.20.11"), _known("2.01.M.10"))


def stated_version(text: str) -> Version:
    version = Version.parse(str(text))
    if not (version and version.is_read):
        raise InputError(f"GMACS version {text!r}: crabbayes reads {READ}, written as in 2.20.21")
    return version
