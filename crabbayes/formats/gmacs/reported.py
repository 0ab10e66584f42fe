"""What a folder's `Gmacsall.out` reports, under our names, and whether it is of the same inputs."""

import math
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

import numpy as np

from crabbayes.errors import InputError
from crabbayes.formats.gmacs.folder import Folder
from crabbayes.formats.gmacs.output import Output
from crabbayes.formats.gmacs.par import ROUNDING, Given, held, read_estimates, read_par
from crabbayes.formats.gmacs.stream import as_number
from crabbayes.formats.text import find_file
from crabbayes.stock import Stock

# Copying or checking out a folder leaves its files up to this many seconds apart.
SAME_TIME = 5
TOTALS = {
    "recruitment": ("stock_recruitment",),
    "tags": ("tagging_data",),
    "increments": ("growth_data", "positive_growth_penalty"),
    "maturity": ("mmo_data",),
    "penalties": ("penalties", "initial_size_structure"),
    "priors": ("priors",),
}
ADVICE = {"bmsy": "bmsy", "status": "bcurr/bmsy", "ofl": "ofl(tot)"}


def estimates(stock: Stock, output: Output) -> list[Given]:
    """The output's, with the further digits of a `gmacs.par` that is of the same run."""
    printed = read_estimates(stock, output)
    try:
        exact = {
            one.entry: one for one in read_par(stock, find_file(output.path.parent, "gmacs.par"))
        }
    except InputError:
        return printed
    used = [one for one in printed if one.entry.parameter]
    same = all(
        np.allclose(exact[one.entry].numbers, one.numbers, 1e-9, 2 * ROUNDING) for one in used
    )
    return [one._replace(numbers=exact[one.entry].numbers) for one in printed] if same else printed


def components(stock: Stock, output: Output) -> dict[str, float]:
    """The weighted parts of the objective, and their sum as `objective`."""
    totals = output.labelled("Likelihoods_by_type:")
    if "total" not in totals:
        raise InputError(f"{output.path}: there is no table of likelihoods here")
    parts: dict[str, float] = {}
    for kind, title, names in (
        ("catch", "Catches: ", stock.catch),
        ("index", "Index: ", stock.indices),
        ("size", "Size_composition: ", stock.compositions),
    ):
        net = output.labelled(title).get("net_likelihood", [])
        if len(net) == len(names):
            parts |= {f"{kind}.{name}": value for name, value in zip(names, net, strict=True)}
    for name, labels in TOTALS.items():
        if labels[0] in totals:
            parts[name] = sum(totals[label][-1] for label in labels if label in totals)
    if stock.increments and "increments" not in parts and "tags" in parts:
        # Before 2.20.24, they are printed as tags.
        parts["increments"] = parts.pop("tags")
    return parts | {"objective": totals["total"][-1]}


def mmb(output: Output) -> dict[int, float]:
    rows = output.table("Summary: dataframe")
    return {int(r["year"]): as_number(r["ssb"]) for r in rows if r["year"].isdigit() and "ssb" in r}


def advice(stock: Stock, output: Output) -> tuple[dict[str, float], int]:
    """Reference points and the OFL, and how many rows below their labels they were printed.

    GMACS prints zeros for what it did not compute, and those are left out.
    """
    rows = [line.rpartition(":") for _, line in output.section("Derived qua") if ":" in line]
    labels = [label.replace(" ", "").lower() for label, _, _ in rows]
    values = [as_number((numbers.split() or [""])[0]) for _, _, numbers in rows]
    # The first row is mean recruitment, which is printed elsewhere too.
    words = [line.split() for _, line in output.section("spr_rbar: vector", ends=False)[:1]]
    recruits = as_number(words[0][0]) if words and words[0] else math.nan
    matches = (math.isclose(value, recruits, rel_tol=1e-5, abs_tol=1e-4) for value in values)
    shift = next((n for n, same in enumerate(matches) if same and recruits), 0)
    derived = dict(zip(labels, values[shift:], strict=False))
    wanted = {
        f"fmsy.{fleet}": f"fmsy({number})"
        for number, fleet in enumerate(stock.fleets, 1)
        if fleet in stock.harvest.directed
    }
    return {
        name: derived[key] for name, key in (wanted | ADVICE).items() if derived.get(key)
    }, shift


def newer_inputs(folder: Folder, output: Output) -> list[str]:
    """A sentence for each input that was saved after the output."""

    def when(path: Path) -> str:
        return f"{datetime.fromtimestamp(path.stat().st_mtime):%Y-%m-%d %H:%M}"

    written = output.path.stat().st_mtime
    return [
        f"{output.path.name} ({when(output.path)}) is older than {path.name} ({when(path)})."
        for path in folder.inputs
        if path.stat().st_mtime > written + SAME_TIME
    ]


def changed_inputs(folder: Folder, output: Output) -> Iterator[str]:
    """What the output shows its own inputs to have been, where the folder's are otherwise."""
    stock, data = folder.stock, folder.data
    years = list(mmb(output))
    if years and (years[0], years[-1]) != (data.first, data.last):
        yield f"the years are {data.first}-{data.last}, but the output's are {years[0]}-{years[-1]}"
    for kind, title, every, names in (
        ("catch", "Catch_fit_summary", data.catch, stock.catch),
        ("index", "Index_fit_summary", data.indices, stock.indices),
    ):
        printed = defaultdict(list)
        for row in output.table(title):
            printed[row.get("fleet"), row.get("year")].append(as_number(row.get(kind, "")))
        # Two columns have the heading `index` from 2.20.27, and the observation is the later.
        for name, rows in zip(names, every if printed else (), strict=False):
            for own in (row for row in rows if data.covers(row, next_year=kind == "index")):
                label = data.labels[data.fleets.index(own["fleet"])].lower()
                theirs = printed[label, str(own["year"])]
                values = own[kind], own[kind] * own.get("multiplier", 1)
                close = (
                    math.isclose(a, b, rel_tol=1e-6, abs_tol=6e-5) for a in values for b in theirs
                )
                if not any(close):
                    yield f"{kind}.{name} has {own[kind]:g} in {own['year']}, unlike the output"


def changed_parameters(stock: Stock, given: list[Given]) -> Iterator[str]:
    """Fixed values and bounds that are not the output's."""
    for entry, numbers, line, bounds in given:
        own = held(stock, entry)
        if np.isnan(own).any():
            continue
        elements, first = stock.elements[str(entry.parameter)], entry.element - 1
        natural = np.exp if entry.log else np.asarray
        fixed = ~elements.free[first : first + entry.size]
        for place in np.flatnonzero(fixed & ~np.isclose(own, numbers, 1e-7, 2 * ROUNDING))[:1]:
            yield (
                f"{elements.name} is fixed at {natural(own[place]):g}, but is "
                f"{natural(numbers[place]):g} in the output (line {line})"
            )
        if len(bounds) < 2 or fixed[0] or not np.isfinite(bounds).all():
            continue
        # Bounds beyond what a parameter can be, such as a negative CV, are narrowed.
        ours = elements.lower[first], elements.upper[first]
        theirs = np.clip(natural(bounds), *elements.slot.limits)
        if not np.allclose(ours, theirs, 1e-6, 2 * ROUNDING):
            yield (
                f"{elements.name} has the bounds {ours[0]:g} to {ours[1]:g}, but {theirs[0]:g} "
                f"to {theirs[1]:g} in the output (line {line})"
            )
