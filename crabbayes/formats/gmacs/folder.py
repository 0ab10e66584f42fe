"""A GMACS folder: `gmacs.dat` and the three files that it names."""

import warnings
from collections import Counter
from pathlib import Path

from crabbayes.errors import InputWarning
from crabbayes.formats.gmacs.control import LAYOUTS, read_control
from crabbayes.formats.gmacs.data import Data, DataReader, Record
from crabbayes.formats.gmacs.par import with_par
from crabbayes.formats.gmacs.projection import read_projection
from crabbayes.formats.gmacs.stream import Stream
from crabbayes.formats.text import find_file
from crabbayes.stock import Stock
from crabbayes.stock.base import parse_spans, within


def read_gmacs(path: Path) -> Stock:
    """Read the model that a `gmacs.dat` describes."""
    main = Stream(path)
    files = [
        find_file(path.parent, main.word(f"the {kind} file"))
        for kind in ("data", "control", "projection")
    ]
    units = {
        "biomass": main.word("the unit of weight"),
        "numbers": main.word("the unit of numbers"),
    }
    name = main.word("the stock's name").replace("_", " ")
    last_phase = _switches(main)

    streams = [Stream(file) for file in files]
    data = DataReader(streams[0]).data
    control = read_control(streams[1], data, last_phase)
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
    stock = Stock.from_dict(description, str(path.parent))
    for stream in streams:
        _warn(stream)
    # AD Model Builder starts from this file whenever it is there.
    pin = find_file(path.parent, "gmacs.pin")
    return with_par(stock, pin) if pin.is_file() else stock


def read_gmacs_data(path: Path) -> tuple[Path, Data]:
    """The data file that a `gmacs.dat` names, and what it holds."""
    stream = Stream(find_file(path.parent, Stream(path).word("the data file")))
    data = DataReader(stream).data
    _warn(stream)
    return stream.path, data


def _switches(s: Stream) -> int:
    """Read the rest of `gmacs.dat`, and give the last phase that is estimated."""
    marker = next((n for n, (token, _) in enumerate(s.tokens) if token == "9999"), len(s.tokens))
    if marker - s.position not in (13, 14):
        s.fail(
            f"expected 13 or 14 settings between the stock's name and the end marker 9999, found "
            f"{marker - s.position}; crabbayes reads the GMACS layouts {', '.join(LAYOUTS)}"
        )
    if marker - s.position == 14:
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
    return last_phase


def _repeats(data: Data, stream: Stream) -> bool:
    """Whether a series has two rows for one thing, both of which GMACS fits."""
    keys = ("year", "season", "fleet", "sex", "type", "shell", "maturity", "timing")
    found = False
    for kind, every in (
        ("catch", data.catch),
        ("index", data.indices),
        ("size", data.compositions),
    ):
        for number, rows in enumerate(every, 1):
            counts = Counter(tuple(row.get(key) for key in keys) for row in rows)
            if years := [str(key[0]) for key, count in counts.items() if count > 1]:
                matter = f"{kind} series {number} has two rows for {', '.join(years)}"
                stream.warnings.append(f"{stream.path}: {matter}; both are fitted")
                found = True
    if len({tuple((row | {"count": 0}).values()) for row in data.tags}) < len(data.tags):
        stream.warnings.append(f"{stream.path}: some tag rows repeat; their counts are added")
        found = True
    return found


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
