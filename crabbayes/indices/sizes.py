"""Size compositions from measured crab, weighted as the area-swept estimate is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from crabbayes.errors import InputError
from crabbayes.formats.load import load
from crabbayes.formats.records import Records, Source, caution, label, load_records
from crabbayes.indices.result import listed
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.table import Table


@dataclass(frozen=True)
class Measured:
    """The keywords of `area_swept` that concern the specimens."""

    specimens: Source
    haul: list[str]
    size: str
    breaks: Array
    swept: str | None
    sampling_factor: str | None
    where: Mapping[str, object]

    @classmethod
    def given(cls, *values: Any) -> Self | None:
        options = dict(zip(cls.__dataclass_fields__, values, strict=True))
        named = [name for name, value in options.items() if value is not None]
        if not named:
            return None
        for name in ("specimens", "haul", "size", "breaks"):
            if name not in named:
                raise InputError(f"{named[0]} is for size compositions, which also need {name}")
        haul = options["haul"]
        options["haul"] = [haul] if isinstance(haul, str) else list(haul)
        options |= {"breaks": _edges(options["breaks"]), "where": options["where"] or {}}
        return cls(**options)


def _edges(breaks: Sequence[float] | Stock | str | Path) -> Array:
    given = load(breaks) if isinstance(breaks, str | Path) else breaks
    try:
        edges = np.array(given.size_breaks if isinstance(given, Stock) else given, float)
    except (TypeError, ValueError):
        edges = np.zeros(0)
    if edges.ndim != 1 or len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise InputError(f"breaks: expected rising sizes, such as 90, 105, 120, 135, not {breaks}")
    return edges


def _keys(records: Records, names: list[str]) -> pd.MultiIndex:
    for name in names:
        records.require(records.has(name), name, "the name of a haul")
    factors = [records.factor(name) for name in names]
    return pd.MultiIndex([one.levels for one in factors], [one.codes for one in factors])


def _chosen(measured: Measured, notes: list[str], progress: bool) -> Records:
    """The crab that `where` asks for, and that are large enough for the first class."""
    factor = [measured.sampling_factor] if measured.sampling_factor else []
    names = [*measured.haul, measured.size, *factor, *measured.where]
    optional = filter(None, [measured.swept])
    crab = load_records(measured.specimens, "the specimens", names, optional, progress)
    for name, value in measured.where.items():
        values = value if isinstance(value, list | tuple | set) else [value]
        column, wanted = crab.columns[name], {label(one).casefold() for one in values}
        matches = np.array([*(label(one).casefold() in wanted for one in column.levels), False])
        if not matches.any():
            there = listed(map(label, column.levels))
            raise InputError(f"{crab.sheet.path}: no crab has {name} = {value}; there are {there}")
        crab = crab.only(matches[column.codes])
    # A haul without crab often has a row with no size and no sampling factor.
    counted = np.any([crab.has(name) for name in [measured.size, *factor]], axis=0)
    crab = crab.only(counted).complete(notes, names=[measured.size])
    large = crab.amounts(measured.size) >= measured.breaks[0]
    if not large.any():
        raise InputError(f"{crab.sheet.path}: no crab is as large as {measured.breaks[0]:g}")
    if not large.all():
        notes.append(f"{(~large).sum():,} crab are below {measured.breaks[0]:g}, and are left out.")
    return crab.only(large)


def compositions(
    measured: Measured, hauls: Records, frame: pd.DataFrame, notes: list[str], progress: bool
) -> Table:
    """`frame` has each haul's `year`, its `density`, and its `share` of its stratum's area."""
    keys, named = _keys(hauls, measured.haul), " and ".join(measured.haul)
    if keys.has_duplicates:
        hauls.fail(keys.duplicated(), f"an earlier haul has the same {named}; name more columns")
    crab = _chosen(measured, notes, progress)
    rows = keys.get_indexer(_keys(crab, measured.haul))
    if (rows < 0).all():
        crab.fail(rows < 0, f"no crab's {named} is that of any haul")
    if (rows < 0).any():
        first = crab.sheet.at(int(crab.lines[np.argmin(rows)]))
        caution(notes, f"{first}: left out {(rows < 0).sum():,} crab that are of no known haul.")
        crab, rows = crab.only(rows >= 0), rows[rows >= 0]

    weights = frame["share"].to_numpy()[rows]
    if measured.sampling_factor:
        weights = weights * crab.amounts(measured.sampling_factor, zero=False)
    if measured.swept is None:
        notes.append("No area swept is named, so the sizes take every haul as equally long.")
    elif measured.swept in crab.columns:
        weights = weights / crab.amounts(measured.swept, zero=False)
    elif measured.swept in hauls.columns:
        weights = weights / hauls.only(rows).amounts(measured.swept, zero=False)
    else:
        raise InputError(f"neither the hauls nor the specimens have the column {measured.swept!r}")

    # The last class takes every larger crab, as the model's does.
    classes = np.digitize(crab.numbers(measured.size), measured.breaks[1:-1])
    years = frame["year"].cat
    numbers = np.zeros((len(years.categories), len(measured.breaks) - 1))
    np.add.at(numbers, (years.codes.to_numpy()[rows], classes), weights)
    sampled = np.isin(np.arange(len(frame)), rows)
    if (unmeasured := frame["year"][(frame["density"] > 0) & ~sampled]).size:
        notes.append(
            f"{len(unmeasured):,} hauls with a catch have none of these crab, in "
            f"{listed(unmeasured.sort_values().unique())}."
        )
    # Crab of one haul are alike, so hauls and not crab count as the samples.
    samples = np.bincount(years.codes[sampled], minlength=len(numbers))
    kept = samples > 0
    table = Table(
        numbers[kept] / numbers[kept].sum(axis=1, keepdims=True),
        pd.Index(years.categories[kept], name="year"),
        [f"class_{n + 1}" for n in range(numbers.shape[1])],
    )
    table.insert(0, "sample_size", samples[kept])
    starts = ", ".join(f"{edge:g}" for edge in measured.breaks[:-1])
    return table.titled("Size composition", [f"The classes start at {starts}."])
