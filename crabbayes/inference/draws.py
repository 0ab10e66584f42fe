"""Any quantity of a stock, for many sets of parameter values at once."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytensor.tensor as pt
from xarray import DataTree

from crabbayes.assessment import Assessment
from crabbayes.errors import InputError
from crabbayes.formats.netcdf import pooled, stock_of
from crabbayes.inference.compiling import compiled
from crabbayes.inference.lowering import Lowered
from crabbayes.inference.mode import cores
from crabbayes.parameters.values import Values
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.tensors import Tensor

# Every batch has this many draws, so that one compilation serves any number of them.
BATCH = 16


def in_batches(
    lowered: Lowered, inputs: Sequence[Array], advance: Callable[[int], None] = lambda _: None
) -> list[Array]:
    """The outputs for every row of the inputs."""
    count = len(inputs[0])
    function = compiled(
        ("batch", lowered.key),
        lambda constants, *rows: jax.vmap(lambda *x: lowered(constants, *x))(*rows),
    )
    constants = jax.device_put(lowered.constants)

    def batch(start: int) -> list[Array]:
        rows = np.minimum(np.arange(start, start + BATCH), count - 1)
        results = function(constants, *(given[rows] for given in inputs))
        advance(min(BATCH, count - start))
        return [np.asarray(result)[: count - start] for result in results]

    batches = [batch(0)]
    with ThreadPoolExecutor(cores()) as pool:
        batches += pool.map(batch, range(BATCH, count, BATCH))
    return [np.concatenate(parts) for parts in zip(*batches, strict=True)]


def evaluate_draws(
    stock: Stock,
    draws: Mapping[str, Array],
    quantities: Callable[..., Mapping[str, Tensor]],
    extras: Mapping[str, Array] | None = None,
    advance: Callable[[int], None] = lambda _: None,
) -> dict[str, Array]:
    """`quantities(assessment, **extras)` for each draw.

    `draws` has the free elements of each estimated parameter, and `extras` any other inputs, all
    with the draws on their first axis.
    """
    arrays = [np.asarray(draws[name], float) for name in stock.estimated]
    arrays += [np.asarray(extra) for extra in (extras or {}).values()]
    # With every parameter fixed there is one draw, of nothing.
    arrays = arrays or [np.zeros(1)]
    inputs = [pt.tensor(dtype=str(array.dtype), shape=array.shape[1:]) for array in arrays]
    free = dict(zip(stock.estimated, inputs, strict=False))
    given = dict(zip(extras or {}, inputs[len(free) :], strict=False))
    outputs = quantities(Assessment(Values(stock, free)), **given)
    lowered = Lowered(inputs, [pt.as_tensor(output) for output in outputs.values()])
    return dict(zip(outputs, in_batches(lowered, arrays, advance), strict=True))


def own_values(stock: Stock) -> dict[str, Array]:
    """The stock's starting values, as one draw."""
    return {
        name: found.value[found.free][None] if found.is_vector else found.value
        for name, found in stock.estimated.items()
    }


def parameter_draws(posterior: DataTree) -> dict[str, Array]:
    """A posterior's parameters, with its chains one after another on the first axis."""
    if posterior.attrs.get("altered"):
        raise InputError(
            "this posterior is of a graph that was altered in a way that its stock does not "
            "describe; only what was saved with it can be used"
        )
    return {name: pooled(posterior, name) for name in stock_of(posterior).estimated}
