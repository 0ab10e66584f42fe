"""`gmacs.dat`: the names of the other files, and the switches of a run."""

import math
import os
from dataclasses import dataclass, field
from pathlib import Path

from crabbayes.formats.gmacs.data import Data
from crabbayes.formats.gmacs.dimensions import read_dimensions
from crabbayes.formats.gmacs.stream import Stream, as_number
from crabbayes.formats.gmacs.versions import ASSUMED, READ
from crabbayes.formats.text import find_file, missing

# A file of 3.00 has at least this many numbers, and an earlier one half as many.
NUMBERS_WITH_DIMENSIONS = 28


@dataclass
class Main:
    stream: Stream
    name: str = ""
    files: list[Path] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)
    last_phase: int = 0
    peel: int = 0
    asks_for_pin: bool = False
    has_pin_jitter_switch: bool = True
    # From 3.00.
    dimensions: Data | None = None
    projected_years: int = 0


def read_main(path: Path, data_alone: bool = False) -> Main:
    """With `data_alone`, no more than it takes to read the data file."""
    main = Main(s := Stream(path))
    words = [token for token, _ in s.tokens]
    marker = words.index("9999") if "9999" in words else len(words)
    if sum(not math.isnan(as_number(word)) for word in words[:marker]) < NUMBERS_WITH_DIMENSIONS:
        if data_alone:
            return Main(s, files=[_file(s, "data")])
        main.files, main.units, main.name = _files(s), _units(s), _name(s)
        _switches(main, marker - s.position)
    else:
        main.name, main.files = _name(s), _files(s)
        main.dimensions = read_dimensions(s, ASSUMED[-1])
        main.units = _units(s)
        _switches_of_3(main)
    s.end()
    return main


def _files(s: Stream) -> list[Path]:
    return [_file(s, kind) for kind in ("data", "control", "projection")]


def _file(s: Stream, kind: str) -> Path:
    """The next file's name, which may have spaces in it."""
    name, start = s.word(f"the {kind} file"), s.position
    while not os.path.isfile(path := find_file(s.path.parent, name)):
        if len(name) > 255 or not s.remaining or s.tokens[s.position][1] != s.line:
            if not math.isnan(as_number(first := s.tokens[start - 1][0])):
                s.fail(f"expected the {kind} file's name, found {first}; is this a gmacs.dat?")
            s.fail(f"the {kind} file, {missing(path)}")
        name += " " + s.word("the file's name")
    return path


def _units(s: Stream) -> dict[str, str]:
    return {"biomass": s.word("the unit of weight"), "numbers": s.word("the unit of numbers")}


def _name(s: Stream) -> str:
    """The stock's name: the rest of its line, unless that has the settings on it too."""
    words = [s.word("the stock's name")]
    rest = [token for token, line in s.tokens[s.position :] if line == s.line]
    if rest and math.isnan(as_number(rest[0])) and not find_file(s.path.parent, rest[0]).is_file():
        words += [s.word("the stock's name") for _ in rest]
    return " ".join(words).replace("_", " ")


def _jitter(main: Main) -> None:
    s = main.stream
    if s.integer("the jitter switch"):
        s.refuse("GMACS's jitter switch: set it to 0, and use `crabbayes jitter`")
    if main.has_pin_jitter_switch:
        s.flag("the switch for jittering around a .pin file")
    s.number("the jitter's SD")


def _switches(main: Main, count: int) -> None:
    s = main.stream
    if count not in (13, 14):
        s.fail(
            f"expected 13 or 14 settings between the stock's name and the end marker 9999, found "
            f"{count}, as in an older or unknown layout; crabbayes reads GMACS {READ}"
        )
    main.has_pin_jitter_switch = count == 14
    _jitter(main)
    for _ in range(5):
        s.flag("an output switch")
    main.peel = s.integer("the retrospective peel", 0)
    main.last_phase = s.integer("the last phase")
    for what in ("the most function calls", "the reference point switch"):
        s.integer(what)
    main.asks_for_pin = bool(s.integer("the .pin switch"))
    s.integer("the verbosity")


def _switches_of_3(main: Main) -> None:
    s = main.stream
    main.last_phase = s.integer("the last phase")
    s.integer("the most function calls")
    main.asks_for_pin = bool(s.integer("the .pin switch"))
    s.integer("the verbosity")
    main.peel = s.integer("the retrospective peel", 0)
    main.projected_years = s.integer("the number of years to project", 0, 1000)
    if s.flag("the switch for a management strategy evaluation"):
        s.warn("the management strategy evaluation is skipped; `crabbayes project` compares rules")
    s.word("the management strategy evaluation's file")
    _jitter(main)
    for _ in range(6):
        s.flag("an output switch")
