"""The differences between two models, put in steps that are each a whole model."""

from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from crabbayes.concerns import listed
from crabbayes.stock import Stock
from crabbayes.stock.base import Array, spans_of_numbers
from crabbayes.stock.peel import peel
from crabbayes.studies.bridge.between import Description, Ends
from crabbayes.studies.bridge.differences import YEAR, Difference, differences, is_rebuilt

Group = list[Difference]
REBUILT = "The new structure, with all its data"


@dataclass(frozen=True)
class Step:
    change: str
    stock: Stock


def plan(old: Stock, new: Stock) -> tuple[list[Difference], list[Step]]:
    """Every difference, and the steps. The first step is `old` itself, and the last is `new`."""
    steps, every = [Step("The old model", old)], []
    if (fewer := old.last_year - new.last_year) > 0:
        years = spans_of_numbers(old.year_list[-fewer:])
        every.append(Difference(YEAR, "years", f"{years} removed"))
        steps.append(Step(f"{years} removed, with their data", peel(old, fewer)))
    ends = Ends(steps[-1].stock, new)
    every += differences(ends)
    d, pending = ends.start(), _groups(ends, every)
    before = ends.realised(d)
    while pending and (made := _next(ends, d, pending)):
        chosen, d, stock = made
        pending = [group for group in pending if not any(group is one for one in chosen)]
        # An earlier step may have brought it along.
        if stock != before:
            steps.append(Step(listed(map(_title, chosen), 3), stock))
        before = stock

    if any(one.edit for one in differences(Ends(steps[-1].stock, new))):
        steps.append(Step(listed(map(_title, pending), 3) if pending else "All else", new))
    elif not np.array_equal(_starts(steps[-1].stock), _starts(new)):
        steps.append(Step("Starting values", new))
    elif len(steps) == 1:
        steps.append(Step("Nothing that bears on the advice", new))
    else:
        steps[-1] = Step(steps[-1].change, new)
    return every, steps


def _starts(stock: Stock) -> Array:
    """Sorted, since a time block may have another name."""
    return np.sort([x for one in stock.estimated.values() for x in one.value[one.free]])


def _groups(ends: Ends, every: list[Difference]) -> list[Group]:
    groups: dict[str, Group] = {}
    rebuilt = is_rebuilt(ends)
    for one in every:
        if one.edit is None:
            continue
        apart = one.what.startswith(("harvest.", "penalties.")) or one.what in ends.new.elements
        if rebuilt and not apart:
            one = Difference(one.kind, one.what, one.detail, one.edit, REBUILT)
        groups.setdefault(_title([one]), []).append(one)
    return sorted(groups.values(), key=lambda group: group[0].step != REBUILT)


def _title(group: Group) -> str:
    return group[0].step or f"{group[0].what}: {group[0].detail}"


def _next(
    ends: Ends, d: Description, pending: list[Group]
) -> tuple[list[Group], Description, Stock] | None:
    """The first of `pending`, with as few of the others as make a valid model."""

    def tried(chosen: list[Group]) -> tuple[list[Group], Description, Stock] | None:
        edited = deepcopy(d)
        try:
            for edit in (one.edit for group in chosen for one in group if one.edit):
                edit(edited)
        except KeyError:
            # What it edits is not there yet.
            return None
        stock = ends.realised(edited)
        return None if stock is None else (chosen, edited, stock)

    first, *others = pending
    if made := tried([first]):
        return made
    if not (made := tried(pending)):
        return None
    for other in others:
        if pair := tried([first, other]):
            return pair
    for other in reversed(others):
        made = tried([group for group in made[0] if group is not other]) or made
    return made
