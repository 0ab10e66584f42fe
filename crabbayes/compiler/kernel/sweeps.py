"""What each loop writes: going forward its results, and coming back its operands' adjoints."""

from dataclasses import dataclass
from functools import cached_property

from crabbayes.compiler.kernel.fusion import Fusion, Group
from crabbayes.compiler.kernel.lanes import Lanes, compare, in_order, lanes, where
from crabbayes.compiler.kernel.rules import RULES
from crabbayes.compiler.kernel.tape import Cells, Step, Tape

# The spaces that can depend on x, and those of their adjoints.
ADJOINTS = {"x": "gradient", "work": "adjoint"}


@dataclass
class Write:
    target: Cells
    value: Lanes
    adds: bool = False


@dataclass(eq=False)
class Sweep:
    """One loop, over rows of `width` elements. It reads nothing that it writes."""

    width: int
    writes: list[Write]

    @cached_property
    def reads(self) -> list[Cells]:
        needed = in_order(write.value for write in self.writes)
        return [value.text for value in needed if value.kind == "read"]


def read(cells: Cells) -> Lanes:
    return Lanes("read", cells)


def _adjoint(cells: Cells) -> Cells:
    return Cells(ADJOINTS[cells.space], cells.at)


def sweeps(tape: Tape, x: Cells, value: Cells, guarded: bool) -> list[Sweep]:
    """These fill the spaces "value" and "gradient". If `guarded`, an adjoint of NaN counts as 0."""
    fusion = Fusion(tape, value)
    back = [_backward(group, fusion, guarded) for group in reversed(fusion.groups)]
    stored = fusion.shared.union(*(fusion.sources(cells) for one in back for cells in one.reads))
    forth = [_forward(group, fusion, stored) for group in fusion.groups]
    turn = [
        Sweep(1, [Write(Cells.stretch("value", 0, []), read(value))]),
        Sweep(1, [Write(_adjoint(value), lanes(1.0))]),
        Sweep(x.width, [Write(_adjoint(x), lanes(0.0))]),
    ]
    return [sweep for sweep in (*forth, *turn, *back) if sweep.writes]


class _Values:
    """A group's operands and results. With `recall`, costly results come from memory."""

    def __init__(self, group: Group, fusion: Fusion, recall: bool) -> None:
        self.operands: dict[Step, list[Lanes]] = {}
        self.results: dict[Step, Lanes] = {}
        reads: dict[tuple[str, bytes], Lanes] = {}
        for step in group.steps:
            operands = self.operands[step] = []
            for n, operand in enumerate(step.operands):
                if (step, n) in fusion.local:
                    operands.append(self.results[fusion.local[step, n]])
                elif isinstance(operand, Cells):
                    key = operand.space, operand.flat.tobytes()
                    operands.append(reads.setdefault(key, read(operand)))
                else:
                    operands.append(lanes(operand))
            rule = RULES[step.rule]
            self.results[step] = (
                read(step.result) if recall and rule.costly else rule.value(*operands)
            )


def _forward(group: Group, fusion: Fusion, stored: set[Step]) -> Sweep:
    results = _Values(group, fusion, recall=False).results
    writes = [Write(step.result, results[step], step.sums) for step in results if step in stored]
    return Sweep(group.width, writes)


def _backward(group: Group, fusion: Fusion, guarded: bool) -> Sweep:
    values = _Values(group, fusion, recall=True)
    # Adjoints so far: of steps in this loop, and of what it reads.
    gained: dict[Step | Lanes, Lanes] = {
        step: read(_adjoint(step.result)) for step in group.steps if step in fusion.shared
    }
    for step in reversed(group.steps):
        if step not in gained:
            continue
        operands = values.operands[step]
        gains = RULES[step.rule].adjoints(gained.pop(step), values.results[step], *operands)
        for n, (operand, gain) in enumerate(zip(step.operands, gains, strict=True)):
            if gain is not None and isinstance(operand, Cells) and operand.space in ADJOINTS:
                gain = where(compare(gain, "==", gain), gain, 0.0) if guarded else gain
                owner = fusion.local.get((step, n), operands[n])
                gained[owner] = gained[owner] + gain if owner in gained else gain
    writes = [
        Write(_adjoint(owner.text), gain, adds=True)
        for owner, gain in gained.items()
        if isinstance(owner, Lanes)
    ]
    return Sweep(group.width, writes)
