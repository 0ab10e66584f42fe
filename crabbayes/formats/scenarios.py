"""A model's scenarios, restated as changes to another file of the same model."""

import warnings
from collections.abc import Callable
from copy import deepcopy
from pathlib import Path
from typing import Any

from crabbayes.errors import InputError, InputWarning
from crabbayes.formats.native import Table, overlay, scenarios
from crabbayes.stock import Stock
from crabbayes.stock.faults import Fault

# Each scenario's description and stock, by name.
Scenarios = dict[str, tuple[str, Stock]]
# The order of their entries is that of the results, or that in which changes apply.
ORDERED = ("fleets", "catch", "indices", "compositions", "parameters")


def read_scenarios(path: Path, load: Callable[[str], Stock]) -> Scenarios:
    """One that does not load is left out, with a warning."""
    loaded = {}
    for name, description in scenarios(path).items():
        try:
            # What there is to say about the model has been said of its base.
            with warnings.catch_warnings(action="ignore", category=InputWarning):
                loaded[name] = description, load(name)
        except InputError as error:
            warnings.warn(f"the scenario {name} is left out: {error}", InputWarning, stacklevel=3)
    return loaded


def _difference(old: Table, new: Table, place: str, remove: list[str]) -> Table:
    remove += [place + key for key in old if key not in new]
    changes = {}
    for key, value in new.items():
        before: Any = old.get(key)
        if before == value:
            continue
        tables = isinstance(before, dict) and isinstance(value, dict)
        if tables and before.get("form") == value.get("form"):
            if inner := _difference(before, value, f"{place}{key}.", remove):
                changes[key] = inner
        else:
            remove += [place + key] * tables
            changes[key] = value
    return changes


def _same(key: str, ours: Any, theirs: Any) -> bool:
    return ours == theirs and (key not in ORDERED or list(ours or ()) == list(theirs or ()))


def as_changes(base: Table, variant: Table) -> Table:
    """The fewest keys that make `variant` of `base`. A section that merging would leave in another
    order, or with anything else in it, is replaced whole."""
    changes: Table = {}
    remove: list[str] = []
    for key in base | variant:
        old, new = ({key: one[key]} if key in one else {} for one in (base, variant))
        dropped: list[str] = []
        own = _difference(old, new, "", dropped)
        try:
            merged = overlay(deepcopy(old), own | {"remove": dropped}, "")
        except Fault:
            merged = {}
        if not _same(key, merged.get(key), variant.get(key)):
            own, dropped = new, list(old)
        changes, remove = changes | own, remove + dropped
    return ({"remove": remove} if remove else {}) | changes
