"""Descriptions that lie between two models, and the stocks that they come to."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from crabbayes.stock import Stock
from crabbayes.stock.base import Spans
from crabbayes.stock.checks import check_structure
from crabbayes.stock.elements import parent
from crabbayes.stock.slots import Slot, slots
from crabbayes.stock.structure import Structure
from crabbayes.stock.vectors import listed_keys, yearly_labels
from crabbayes.stock.windows import Path, windows

Description = dict[str, Any]
# These bear on neither the fit nor the OFL.
ASIDE = (
    *("name", "source", "scenario", "notes", "years_set_for", "repeated_rows", "constants"),
    *("par_file", "projection", "state_strategy", "specifications", "earlier_assessments"),
)


class ByLabel(dict[str, Any]):
    """A list with an item for each year, held by year so that years can come and go."""


def described(stock: Stock) -> Description:
    """With every default spelt out, so that two can be compared key by key."""
    description = stock.model_dump()
    for name, labels in yearly_labels(stock).items():
        for key in listed_keys(stock.parameters[name]) if name in stock.parameters else ():
            entry = description["parameters"][name]
            entry[key] = ByLabel(zip(map(str, labels), entry[key], strict=True))
    return description


@dataclass(frozen=True)
class Ends:
    old: Stock
    new: Stock

    @cached_property
    def target(self) -> Description:
        return described(self.new)

    @cached_property
    def slots(self) -> tuple[dict[str, Slot], dict[str, Slot]]:
        return slots(self.old), slots(self.new)

    @cached_property
    def spans(self) -> list[dict[Path, Spans]]:
        return [{one.path: one.spans for one in windows(stock)} for stock in (self.old, self.new)]

    def start(self) -> Description:
        kept = {key: value for key, value in described(self.old).items() if key not in ASIDE}
        return kept | {"name": self.old.name, "repeated_rows": True}

    def family(self, name: str) -> str:
        """The parameter that this one changes or describes, or else itself."""
        base = name
        while base and not any(base in own for own in self.slots):
            base = parent(base)
        return base or name

    def members(self, parameters: Description, family: str) -> Iterator[str]:
        return (name for name in parameters if self.family(name) == family)

    def take_family(self, d: Description, family: str) -> None:
        """Give `d` the new model's entries for a parameter and its changes."""
        for name in list(self.members(d["parameters"], family)):
            del d["parameters"][name]
        theirs = self.target["parameters"]
        d["parameters"] |= {name: deepcopy(theirs[name]) for name in self.members(theirs, family)}

    def realised(self, d: Description) -> Stock | None:
        """The stock, if `d` is one. It gains and loses parameters as its structure calls for."""
        try:
            self._settle(d)
            return Stock.model_validate(d | {"parameters": self._listed(d)})
        except ValueError:
            return None

    def _settle(self, d: Description) -> None:
        structure = Structure.model_validate(d | {"parameters": {}})
        check_structure(structure)
        needed, (before, after), entries = slots(structure), self.slots, d["parameters"]
        gone = {name for name in entries if self.family(name) in (before | after).keys() - needed}
        d["parameters"] = {name: entry for name, entry in entries.items() if name not in gone}
        by_year = yearly_labels(structure)
        for name in needed.keys() & after.keys():
            is_new = name not in before or (name not in entries and needed[name].default is None)
            resized = name in before and before[name].labels != needed[name].labels
            if is_new or (resized and name not in by_year):
                self.take_family(d, name)
        added = d["parameters"].keys() - entries.keys()
        gone |= {f"{f}.{s}" for f in self.old.fishing.keys() - structure.fishing for s in d["sex"]}
        d["penalties"] = {k: one for k, one in d["penalties"].items() if one["on"] not in gone}
        d["penalties"] |= {k: v for k, v in self.target["penalties"].items() if v["on"] in added}

    def _listed(self, d: Description) -> Description:
        """A year that a list lacks takes the new model's item, or else the list's last."""
        keyed = {
            name: {key: items for key, items in entry.items() if isinstance(items, ByLabel)}
            for name, entry in d["parameters"].items()
        }
        entries = {name: one | dict.fromkeys(keyed[name]) for name, one in d["parameters"].items()}
        labels = yearly_labels(Structure.model_validate(d | {"parameters": entries}))
        for name, lists in keyed.items():
            for key, own in lists.items():
                theirs = self.target["parameters"].get(name, {}).get(key)
                known = (theirs if isinstance(theirs, ByLabel) else {}) | own
                last = list(own.values())[-1]
                entries[name][key] = tuple(known.get(str(year), last) for year in labels[name])
        return entries
