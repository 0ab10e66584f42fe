"""A GMACS folder: `gmacs.dat` and the three files that it names."""

import math
import os
import warnings
from collections import Counter
from pathlib import Path

from crabbayes.errors import InputError, InputWarning
from crabbayes.formats.gmacs.context import Control
from crabbayes.formats.gmacs.control import LAYOUTS, read_control
from crabbayes.formats.gmacs.data import Data, DataReader, Record
from crabbayes.formats.gmacs.par import with_par
from crabbayes.formats.gmacs.prj import read_projection
from crabbayes.formats.gmacs.stream import Stream, as_number
from crabbayes.formats.places import validated
from crabbayes.formats.suspect import doubtful_biomass, warn_of_suspects
from crabbayes.formats.text import find_file, missing
from crabbayes.stock import Stock
from crabbayes.stock.base import parse_spans, within
from crabbayes.stock.checks import SAMPLE_KEYS, Fault


def read_gmacs(path: Path) -> Stock:
    """Read the model that a `gmacs.dat` describes."""
    main = Stream(path)
    files = [_file(main, kind) for kind in ("data", "control", "projection")]
    units = {
        "biomass": main.word("the unit of weight"),
        "numbers": main.word("the unit of numbers"),
    }
    name = _name(main)
    last_phase, newest = _switches(main)

    streams = [Stream(file) for file in files]
    data = DataReader(streams[0]).data
    control = read_control(streams[1], data, last_phase, newest)
    harvest, projection = read_projection(streams[2], data)
    ledger = control.ledger
    averaged = f"{harvest['selectivity_years']}, {projection['selectivity_years']}"
    description = control.out | {
        "name": name,
        "source": f"GMACS model {files[1].name}, in layout {control.layout}",
        "units": units,
        "repeated_rows": _repeats(data, streams[0]),
        "quirks": sorted(control.quirks | {"swapped_rates_in_future_catch"}),
        "covariates": control.variation.covariates,
        "harvest": control.out["harvest"] | harvest,
        "projection": projection,
        "parameters": ledger.parameters | _handling(data, averaged),
        "penalties": ledger.penalties,
        "constants": {key: value for key, value in ledger.constants.items() if value},
    }
    # AD Model Builder starts from this file whenever it is there.
    pin = find_file(path.parent, "gmacs.pin")
    if pin.is_file():
        description["source"] += f", with the starting and fixed values of {pin.name}"
    try:
        stock = validated(description)
    except Fault as fault:
        raise InputError(f"{_origin(fault, control, files)}: {fault}") from None
    # The label goes with every result, so the doubt about it has to as well.
    if note := doubtful_biomass(stock):
        stock = stock.model_copy(update={"notes": (note,)})
    for stream in streams:
        _warn(stream)
    warn_of_suspects(stock, path)
    return with_par(stock, pin) if pin.is_file() else stock


def _file(main: Stream, kind: str) -> Path:
    """The next file's name, which may have spaces in it."""
    name, start = main.word(f"the {kind} file"), main.position
    while not os.path.isfile(path := find_file(main.path.parent, name)):
        if len(name) > 255 or not main.remaining or main.tokens[main.position][1] != main.line:
            if not math.isnan(as_number(first := main.tokens[start - 1][0])):
                main.fail(f"expected the {kind} file's name, found {first}; is this a gmacs.dat?")
            main.fail(f"the {kind} file, {missing(path)}")
        name += " " + main.word("the file's name")
    return path


def _name(main: Stream) -> str:
    """The stock's name: the rest of its line, unless that has the settings on it too."""
    words = [main.word("the stock's name")]
    rest = [token for token, line in main.tokens[main.position :] if line == main.line]
    if rest and math.isnan(as_number(rest[0])):
        words += [main.word("the stock's name") for _ in rest]
    return " ".join(words).replace("_", " ")


def _origin(fault: Fault, control: Control, files: list[Path]) -> str:
    """The file, and where it can be told the line, that a fault of the whole stock comes from."""
    section, _, name = fault.place.partition(".")
    for row, line in control.data.lines.get(section, ()) if fault.rows else ():
        if all(row.get(key) == getattr(fault.rows[0], key, None) for key in SAMPLE_KEYS):
            return f"{files[0]}, line {line}"
    lines = control.ledger.lines
    if section == "parameters" and (known := [key for key in lines if name.startswith(key)]):
        return f"{files[1]}, line {lines[max(known, key=len)]}"
    if section in ("harvest", "projection"):
        return str(files[2])
    return str(files[0] if fault.rows or section in ("seasons", "increments") else files[1])


def read_gmacs_data(path: Path) -> tuple[Path, Data]:
    """The data file that a `gmacs.dat` names, and what it holds."""
    stream = Stream(_file(Stream(path), "data"))
    data = DataReader(stream).data
    _warn(stream)
    return stream.path, data


def _switches(s: Stream) -> tuple[int, bool]:
    """The rest of `gmacs.dat`: the last phase estimated, and whether it is in the last layout."""
    marker = next((n for n, (token, _) in enumerate(s.tokens) if token == "9999"), len(s.tokens))
    if marker - s.position not in (13, 14):
        s.fail(
            f"expected 13 or 14 settings between the stock's name and the end marker 9999, found "
            f"{marker - s.position}; crabbayes reads the GMACS layouts {', '.join(LAYOUTS)}"
        )
    if newest := marker - s.position == 14:
        s.flag("the switch for jittering around a .pin file")
    if s.integer("the jitter switch"):
        s.refuse("GMACS's jitter switch: set it to 0, and use `crabbayes jitter`")
    s.number("the jitter's SD")
    for _ in range(5):
        s.flag("an output switch")
    if s.integer("the retrospective peel"):
        s.refuse("GMACS's retrospective peel: set it to 0, and use `crabbayes retro`")
    last_phase = s.integer("the last phase")
    for what in ("the most function calls", "the reference point switch", "the .pin switch"):
        s.integer(what)
    s.integer("the verbosity")
    s.end()
    return last_phase, newest


def _repeats(data: Data, stream: Stream) -> bool:
    """Whether a series has two rows for one thing, both of which GMACS fits."""
    repeated = False
    for kind, every in (
        ("catch", data.catch),
        ("index", data.indices),
        ("size", data.compositions),
    ):
        for number, rows in enumerate(every, 1):
            counts = Counter(tuple(row.get(key) for key in SAMPLE_KEYS) for row in rows)
            if years := [str(key[0]) for key, count in counts.items() if count > 1]:
                matter = f"{kind} series {number} has two rows for {', '.join(years)}"
                stream.warnings.append(f"{stream.path}: {matter}; both are fitted")
                repeated = True
    if len({tuple((row | {"count": 0}).values()) for row in data.tags}) < len(data.tags):
        stream.warnings.append(f"{stream.path}: some tag rows repeat; their counts are added")
        repeated = True
    return repeated


def _handling(data: Data, averaged: str) -> dict[str, Record]:
    """Handling mortality by fleet. GMACS takes it as zero in a year without catch data, which
    matters where that year is averaged into the future."""
    idle = [year for year in data.years if within(parse_spans(averaged), [year])[0]]
    parameters = {}
    for fleet in data.fleets:
        rows = [row for series in data.catch for row in series if row["fleet"] == fleet]
        rates = {row["year"]: row["handling"] for row in rows if data.covers(row, next_year=False)}
        if rates:
            usual = Counter(rates.values()).most_common(1)[0][0]
            every = dict.fromkeys(idle, 0.0) | rates
            others = {year: rate for year, rate in sorted(every.items()) if rate != usual}
            parameters[f"handling.{fleet}"] = {"value": usual, "by_year": others}
    return parameters


def _warn(stream: Stream) -> None:
    """One warning for each matter, at the first line that has it."""
    matters: dict[str, list[str]] = {}
    for text in stream.warnings:
        matters.setdefault(text.removeprefix(str(stream.path)).partition(": ")[2], []).append(text)
    for texts in matters.values():
        more = f" (and {len(texts) - 1} more lines)" if len(texts) > 1 else ""
        warnings.warn(texts[0] + more, InputWarning, stacklevel=4)
