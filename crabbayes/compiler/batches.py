"""A lowered graph for many rows of inputs, on every core."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import jax
import numpy as np
from joblib import cpu_count

from crabbayes.compiler.caches import compiled
from crabbayes.compiler.exports import traced_once
from crabbayes.compiler.lowering import Lowered
from crabbayes.compiler.walk import Array
from crabbayes.compiler.xla import is_solve

# Every batch has this many draws, so that one compilation serves any number of them.
BATCH = 16
# Optimising the code would take longer than it could save on this many draws.
FEW = 1000


def _rows(lowered: Lowered, constants: Any, *rows: Any) -> list[Any]:
    cores = [getattr(op, "core_op", op) for op in lowered.operations() if not is_solve(op)]
    if any("linalg" in type(op).__module__ for op in cores):
        # Batches of LAPACK's routines in several threads can wait for each other for ever.
        return jax.lax.map(lambda x: lowered(constants, *x), rows)
    return jax.vmap(lambda *x: lowered(constants, *x))(*rows)


def in_batches(
    lowered: Lowered,
    inputs: Sequence[Array],
    advance: Callable[[int], None] = lambda _: None,
    planned: int = 0,
) -> list[Array]:
    """The outputs for every row of the inputs. A rehearsal says how many rows are `planned`."""
    count = len(inputs[0])
    traced = traced_once(lowered.key, partial(_rows, lowered))
    function = compiled(("batch", lowered.key), traced, hasty=max(count, planned) <= FEW)
    constants = jax.device_put(lowered.constants)

    def batch(start: int) -> list[Array]:
        rows = np.minimum(np.arange(start, start + BATCH), count - 1)
        results = function(constants, *(given[rows] for given in inputs))
        advance(min(BATCH, count - start))
        return [np.asarray(result)[: count - start] for result in results]

    batches = [batch(0)]
    with ThreadPoolExecutor(cpu_count()) as pool:
        batches += pool.map(batch, range(BATCH, count, BATCH))
    return [np.concatenate(parts) for parts in zip(*batches, strict=True)]
