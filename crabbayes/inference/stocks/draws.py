"""Any quantity of a stock, for many sets of parameter values at once."""

from collections.abc import Callable, Mapping

import numpy as np
import pytensor.tensor as pt
from xarray import DataTree

from crabbayes.assessment import Assessment
from crabbayes.compiler.batches import in_batches
from crabbayes.compiler.lowering import Lowered
from crabbayes.errors import InputError
from crabbayes.formats.netcdf import pooled, stock_of
from crabbayes.parameters.values import Values
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.tensors import Tensor, constant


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
        name: elements.value[elements.free][None] if elements.is_vector else elements.value
        for name, elements in stock.estimated.items()
    }


def parameter_draws(posterior: DataTree) -> dict[str, Array]:
    """A posterior's parameters, with its chains one after another on the first axis."""
    if posterior.attrs.get("altered"):
        raise InputError(
            "this posterior is of a graph that was altered in a way that its stock does not "
            "describe; only what was saved with it can be used"
        )
    return {name: pooled(posterior, name) for name in stock_of(posterior).estimated}


def not_finite(stock: Stock) -> InputError:
    """An error that names the first series and year, or else the component, at fault."""
    labels = {}

    def terms(assessment: Assessment) -> dict[str, Tensor]:
        series = [one for one in assessment.likelihoods.values() if one.weight]
        labels.update({f"the series {one.name}": one.labels for one in series})
        rows = [one.nll(constant(one.observed), one.predicted, one.dispersion) for one in series]
        parts = {f"the component {name}": part for name, part in assessment.components.items()}
        return dict(zip(labels, rows, strict=True)) | parts

    place = "a term that was added to the graph, or a prior at its bound"
    for name, values in evaluate_draws(stock, own_values(stock), terms).items():
        if not np.isfinite(values).all():
            row = int(np.argmin(np.isfinite(values[0])))
            place = f"{name} in {labels[name][row]}" if name in labels else name
            break
    return InputError(
        f"{stock.name}: the log density is not finite at these parameter values, because of "
        f"{place}; check that its fleet can catch such crab, and that the values are plausible"
    )
