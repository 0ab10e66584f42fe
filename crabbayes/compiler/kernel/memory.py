"""Results and adjoints in one stretch of scratch memory, with as little of it cleared as can be."""

import numpy as np

from crabbayes.compiler.kernel.lanes import lanes
from crabbayes.compiler.kernel.sweeps import Sweep, Write
from crabbayes.compiler.kernel.tape import BLOCK, Cells
from crabbayes.compiler.walk import Array

SCRATCH = ("work", "adjoint")


class Memory:
    """`sweeps` are those given, after any that clear. They need `size` numbers of scratch."""

    def __init__(self, sweeps: list[Sweep], blocks: int) -> None:
        self.sweeps, self.size = list(sweeps), 0
        self._moved: dict[str, Array] = {}
        for space in SCRATCH:
            used, cleared = _settle_writes(sweeps, space, blocks * BLOCK)
            # Blocks that only ever lived in registers are left out.
            self._moved[space] = self.size - BLOCK * np.cumsum(~used)
            self.size += BLOCK * int(used.sum())
            if cleared.any():
                at = np.flatnonzero(cleared)[:, None] * BLOCK + np.arange(BLOCK)
                self.sweeps.insert(0, Sweep(BLOCK, [Write(Cells(space, at), lanes(0.0))]))

    def rows(self, cells: Cells, width: int) -> tuple[str, Array]:
        """The buffer, and where in it each row begins."""
        first = cells.flat[::width]
        if cells.space not in SCRATCH:
            return cells.space, first
        return "scratch", first + self._moved[cells.space][first // BLOCK]


def _settle_writes(sweeps: list[Sweep], space: str, size: int) -> tuple[Array, Array]:
    """Turn each addition that is the first and only write to its cells into a plain write.

    Gives the blocks that are used, and those that must still start at zero.
    """
    touched, cleared = np.zeros(size, bool), np.zeros(size, bool)
    for sweep in sweeps:
        needed = [cells.flat for cells in sweep.reads if cells.space == space]
        writes = [write for write in sweep.writes if write.target.space == space]
        if sums := [write for write in writes if write.adds]:
            # A row that goes to one cell is summed first, and written once.
            hits = [w.target.flat[:: 1 if w.target.stride else sweep.width] for w in sums]
            low = min(at.min() for at in hits)
            again = np.bincount(np.concatenate(hits) - low) > 1
            for write, at in zip(sums, hits, strict=True):
                write.adds = bool((touched[at] | again[at - low]).any())
                needed += [at] * write.adds
        for at in needed:
            cleared[at[~touched[at]]] = True
        for at in needed + [write.target.flat for write in writes]:
            touched[at] = True
    blocks = np.arange(0, size, BLOCK)
    return np.logical_or.reduceat(touched, blocks), np.logical_or.reduceat(cleared, blocks)
