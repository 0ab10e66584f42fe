"""A GMACS folder: `gmacs.dat` and the three files that it names."""

import warnings
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from crabbayes.errors import InputError, InputWarning
from crabbayes.formats.gmacs.context import Control
from crabbayes.formats.gmacs.data import Data, Record
from crabbayes.formats.gmacs.layouts import Layouts
from crabbayes.formats.gmacs.main_file import Main, read_main
from crabbayes.formats.gmacs.par import OtherModelError, with_par
from crabbayes.formats.gmacs.stream import Stream
from crabbayes.formats.gmacs.versions import Version, stated_version
from crabbayes.formats.places import validated
from crabbayes.formats.suspect import doubtful_biomass, warn_of_suspects, without_unsampled
from crabbayes.formats.text import find_file
from crabbayes.stock import Stock
from crabbayes.stock.base import parse_spans, within
from crabbayes.stock.data_checks import SAMPLE_KEYS
from crabbayes.stock.faults import Fault


@dataclass(frozen=True)
class Folder:
    stock: Stock
    version: Version
    # Every file that the stock was read from.
    inputs: list[Path]
    data: Data


def read_gmacs(path: Path, version: str | None = None, output: Path | None = None) -> Folder:
    """Read the model that a `gmacs.dat` describes."""
    stated = None if version is None else stated_version(version)
    layouts = Layouts(main := read_main(path), output)
    reading, streams, files = layouts.read(stated), layouts.streams, main.files
    control, harvest, projection = reading.control, reading.harvest, reading.projection
    data, ledger = control.data, control.ledger
    averaged = f"{harvest['selectivity_years']}, {projection['selectivity_years']}"
    description = control.out | {
        "name": main.name,
        "source": f"GMACS model {files[1].name}, {reading.basis} version {reading.version}"
        + reading.build,
        "units": main.units,
        "repeated_rows": _repeats(data, streams[0]),
        "quirks": sorted(control.quirks),
        "covariates": control.variation.covariates,
        "harvest": control.out["harvest"] | harvest,
        "projection": projection,
        "parameters": ledger.parameters | _handling(data, averaged),
        "penalties": ledger.penalties,
        "constants": {key: value for key, value in ledger.constants.items() if value},
    }
    if data.peel:
        description["source"] += f", less its last {data.peel} years"
    try:
        stock = validated(without_unsampled(description, files[0]))
    except Fault as fault:
        raise InputError(f"{_origin(fault, control, files)}: {fault}") from None
    # The label goes with every result, so the doubt about it has to as well.
    if note := doubtful_biomass(stock):
        stock = stock.model_copy(update={"notes": (*stock.notes, note)})
    # AD Model Builder starts from this file whenever it is there.
    if (pin := find_file(path.parent, "gmacs.pin")).is_file():
        stock, files = _with_pin(stock, pin, main), [*files, pin]
    for stream in (main.stream, *streams):
        _warn(stream)
    warn_of_suspects(stock, path)
    return Folder(stock, reading.version, [path, *files], data)


def _with_pin(stock: Stock, pin: Path, main: Main) -> Stock:
    try:
        pinned = with_par(stock, pin)
    except OtherModelError as error:
        if main.asks_for_pin:
            raise
        main.stream.warnings.append(
            f"{error} It is not used here. GMACS would start from it all the same, so move it away"
        )
        return stock
    source = f"{stock.source}, with the starting and fixed values of {pin.name}"
    return pinned.model_copy(update={"source": source})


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
    layouts = Layouts(read_main(path, data_alone=True))
    data, stream = layouts.read_data(), layouts.streams[0]
    _warn(stream)
    return stream.path, data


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
        more = f" (the first of {len(texts)} such lines)" if len(texts) > 1 else ""
        warnings.warn(texts[0] + more, InputWarning, stacklevel=4)
