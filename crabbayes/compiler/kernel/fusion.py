"""Which of a tape's steps share a loop."""

from dataclasses import dataclass, field
from math import gcd

import numpy as np

from crabbayes.compiler.kernel.tape import BLOCK, Cells, Step, Tape

# Beyond this many steps, a loop's values no longer fit the registers.
LONGEST = 48


@dataclass(eq=False)
class Group:
    """Steps over `size` elements, which are taken in rows of `width`."""

    size: int
    width: int
    steps: list[Step] = field(default_factory=list)

    def suits(self, size: int, width: int) -> bool:
        """Whether such a step can join without either side losing lanes."""
        full = min(BLOCK, max(width, self.width))
        return size == self.size and gcd(width, self.width) >= full and len(self.steps) < LONGEST


class Fusion:
    """The steps that `output` needs, as `groups` in an order in which they can run."""

    def __init__(self, tape: Tape, output: Cells) -> None:
        self._tape, self._makers = tape, np.array(tape.makers, int)
        self.groups: list[Group] = []
        self._group_of: dict[Step, int] = {}
        # Operands that are, element for element, a result from the same loop.
        self.local: dict[tuple[Step, int], Step] = {}
        # Steps whose results are read from memory.
        self.shared = set(self.sources(output))
        needs: dict[Step, list[list[Step]]] = {}
        needed = set(self.shared)
        for step in reversed(tape.steps):
            if step in needed:
                needs[step] = [self.sources(operand) for operand in step.operands]
                needed.update(*needs[step])
        for step in reversed(needs):
            self._place(step, needs[step])

    def sources(self, operand: Cells | float) -> list[Step]:
        if not isinstance(operand, Cells) or operand.space != "work":
            return []
        makers = self._makers[operand.flat // BLOCK]
        changes = makers[np.flatnonzero(np.diff(makers, prepend=-1))]
        return [self._tape.steps[number] for number in set(changes.tolist())]

    def _place(self, step: Step, sources: list[list[Step]]) -> None:
        arrays = [x for x in (step.result, *step.operands) if isinstance(x, Cells)]
        size, width = step.result.at.size, gcd(*(array.width for array in arrays))
        latest = max((self._group_of[maker] for each in sources for maker in each), default=-1)
        from_latest = {
            n: each for n, each in enumerate(sources) if latest in map(self._group_of.get, each)
        }
        # The loop that makes its last operand saves a trip to memory. Any later one saves a loop.
        choices = list(range(len(self.groups) - 1, latest, -1))
        if from_latest and all(_is_result(step.operands[n], s[0]) for n, s in from_latest.items()):
            choices.insert(0, latest)
        chosen = next((n for n in choices if self.groups[n].suits(size, width)), len(self.groups))
        if chosen == len(self.groups):
            self.groups.append(Group(size, width))
        group = self.groups[chosen]
        group.steps.append(step)
        group.width, self._group_of[step] = gcd(width, group.width), chosen
        for n, each in enumerate(sources):
            if chosen == latest and n in from_latest:
                self.local[step, n] = each[0]
            else:
                self.shared.update(each)


def _is_result(operand: Cells | float, step: Step) -> bool:
    same = isinstance(operand, Cells) and np.array_equal(operand.flat, step.result.flat)
    return same and not step.sums
