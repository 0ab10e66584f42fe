"""Which version a folder is in. Its files do not say, so each layout is tried until one fits."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import NoReturn

from crabbayes.errors import InputError
from crabbayes.formats.gmacs.builds import fits_output
from crabbayes.formats.gmacs.context import Control
from crabbayes.formats.gmacs.control import read_control
from crabbayes.formats.gmacs.data import Data, DataReader, Record
from crabbayes.formats.gmacs.dimensions import read_dimensions
from crabbayes.formats.gmacs.main_file import Main
from crabbayes.formats.gmacs.output import OUTPUT, Output, written_by
from crabbayes.formats.gmacs.prj import read_projection
from crabbayes.formats.gmacs.stream import UNSUPPORTED, Stream, StreamError
from crabbayes.formats.gmacs.versions import ASSUMED, CHANGES, OLDER, OTHER_BUILDS, READ, Version
from crabbayes.formats.text import find_file


@dataclass
class Reading:
    """A folder's three files, as one version reads them."""

    control: Control
    harvest: Record
    projection: Record
    # How the version was told, in words that it can follow.
    basis: str = ""
    build: str = ""

    @property
    def version(self) -> Version:
        return self.control.data.version


@dataclass
class _Failure:
    version: Version
    # The file at fault, from 0, and how far into it the reading made sense.
    progress: tuple[int, int]
    message: str


def _harvest_quirks(c: Control, harvest: Record) -> None:
    if not c.has("future_catch_mended"):
        c.quirks.add("swapped_rates_in_future_catch")
    if harvest["tier"] == 4 and len(harvest["directed"]) > 1 and not c.has("tier_4_shares_f"):
        c.quirks.add("each_directed_fleet_has_all_of_f")


class Layouts:
    def __init__(self, main: Main, output: Path | None = None) -> None:
        self.main, self.streams = main, [Stream(file) for file in main.files]
        self.output = output or find_file(main.stream.path.parent, OUTPUT)
        self.writer = written_by(self.output)

    def read(self, stated: Version | None = None) -> Reading:
        failures = []
        for version in [stated] if stated else self._candidates():
            attempt = self._attempt(version)
            if isinstance(attempt, Reading):
                attempt = self._as_built(attempt)
                attempt.basis = "stated to be of" if stated else self._basis(attempt)
                return attempt
            failures.append(attempt)
        self._refuse(failures, stated)

    def read_data(self) -> Data:
        """The data alone, whatever the other files hold."""
        if self.main.dimensions:
            control = self.read().control
            return replace(control.data, description=control.out)
        failures = []
        for version in self._candidates():
            try:
                return self._data(version)
            except StreamError as error:
                failures.append(_Failure(version, (0, error.reached), str(error)))
        self._refuse(failures, None)

    def _as_built(self, reading: Reading) -> Reading:
        """As another build with the same number reads it, if only that explains the output."""
        version, output = reading.version, Output(self.output)
        other = OTHER_BUILDS.get(version.name)
        if not other or version != self.writer or fits_output(reading.control, output):
            return reading
        attempt = self._attempt(other)
        if isinstance(attempt, Reading) and fits_output(attempt.control, output):
            attempt.build = ", in a build with the arithmetic of {}.{}.{}".format(*other.key)
            return attempt
        # The warnings are those of the last attempt.
        self._attempt(version)
        return reading

    def _fits_main(self, version: Version) -> bool:
        return version.has("pin_jitter_switch") == self.main.has_pin_jitter_switch

    def _candidates(self) -> list[Version]:
        """The output's version first, and last those whose gmacs.dat is one value away."""
        named = [self.writer] if self.writer and self.writer.is_read else []
        every = dict.fromkeys([*named, *ASSUMED])
        kept = [v for v in every if v.has("main_dimensions") == bool(self.main.dimensions)]
        return sorted(kept, key=lambda version: not self._fits_main(version))

    def _data(self, version: Version) -> Data:
        stream, main = self.streams[0], self.main
        stream.rewind()
        data = main.dimensions or read_dimensions(stream, version)
        if data.last - main.peel <= data.first:
            raise InputError(f"{main.stream.path}: a peel of {main.peel} leaves under two years")
        return DataReader(stream, data.peeled(main.peel, version)).data

    def _attempt(self, version: Version) -> Reading | _Failure:
        main, stage = self.main, 0
        if version.has("main_dimensions") != bool(main.dimensions):
            has = "has" if main.dimensions else "lacks"
            cause = f"{main.stream.path}: this {has} the model's dimensions, which 3.00 put here"
            return _Failure(version, (0, 0), cause)
        for stream in self.streams:
            stream.rewind()
        try:
            try:
                data, stage = self._data(version), 1
                data.projected = self._projected(data)
                control, stage = read_control(self.streams[1], data, main.last_phase), 2
                harvest, projection = read_projection(self.streams[2], data, main.projected_years)
                _harvest_quirks(control, harvest)
                return Reading(control, harvest, projection)
            except OverflowError:
                self.streams[stage].fail(
                    "a number at or above this line is too large to compute with"
                )
        except StreamError as error:
            return _Failure(version, (stage, error.reached), str(error))

    def _projected(self, data: Data) -> int:
        """A fault in the projection file is left to be found in its turn."""
        stream = self.streams[2]
        try:
            if not data.version.has("yearly_future"):
                return 0
            last = read_projection(stream, data, self.main.projected_years)[1]["last_year"]
            return max(last - data.stated_last, 0)
        except StreamError:
            return 0
        finally:
            stream.rewind()

    def _basis(self, reading: Reading) -> str:
        """How the version was told. Whatever leaves it in doubt becomes a warning."""
        version, warn = reading.version, self.streams[1].warnings.append
        control = self.streams[1].path
        if version.name == str(self.writer) and self._fits_main(version):
            return f"which its {OUTPUT} says is of"
        # Some layouts are one value apart, so a slip turns one into the other.
        if not self._fits_main(version) or version.name == "2.20.33":
            warn(
                f"{control}: this is read in layout {version}, "
                + ("which gmacs.dat is not in" if not self._fits_main(version) else "a rare one")
                + "; check that the general settings, above the leading parameters, have no value "
                + ("missing" if self.main.has_pin_jitter_switch else "too many")
            )
        if self.writer and self.writer.name != version.name:
            warn(
                f"{self.output}: this was written by GMACS {self.writer}, but the inputs are in "
                f"the layout of {version}, which is assumed"
            )
        doubts = [CHANGES[key] for key in CHANGES if key in reading.control.consulted]
        if doubts:
            since = "; ".join(f"from {change.since}, {change.text}" for change in doubts)
            warn(
                f"{control}: GMACS {version} is assumed, but other versions with this layout give "
                f"other numbers ({since}). State yours with --gmacs-version, or put its {OUTPUT} "
                "in the folder"
            )
        return "assumed from its layout to be of"

    def _refuse(self, failures: list[_Failure], stated: Version | None) -> NoReturn:
        best = max(failures, key=lambda failure: failure.progress)
        if stated:
            others = (self._attempt(version) for version in self._candidates())
            fitting = next((one.version for one in others if isinstance(one, Reading)), None)
            if fitting:
                raise InputError(
                    f"{self.main.stream.path}: the files are in the layout of GMACS {fitting}, and "
                    f"not in that of {stated}, which was stated"
                )
            raise InputError(f"{best.message} (read as GMACS {stated}, as stated)")
        if best.progress[0] == 0 and (older := self._older()):
            raise InputError(
                f"{older}: this is in a layout of GMACS older than 2.20.14; crabbayes reads {READ}"
            )
        read_as = f"{best.message} (in the layout of GMACS {best.version}, which fits best"
        if UNSUPPORTED in best.message:
            raise InputError(f"{read_as})")
        unread = self.writer and not self.writer.is_read
        hint = f", and the folder's {OUTPUT} is from {self.writer}" if unread else ""
        raise InputError(
            f"{read_as}. If GMACS runs these files, their layout is older or unknown: crabbayes "
            f"reads {READ}{hint})"
        )

    def _older(self) -> Path | None:
        """The data file, if an older version reads the whole of it."""
        for version in () if self.main.dimensions else OLDER:
            try:
                self._data(version)
            except StreamError:
                continue
            return self.streams[0].path
        return None
