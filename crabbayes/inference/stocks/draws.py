"""Any quantity of a stock, for many sets of parameter values at once."""

from collections.abc import Callable, Mapping

import numpy as np
import pytensor.tensor as pt
from xarray import DataTree

from crabbayes.assessment import Assessment
from crabbayes.compiler.batches import in_batches
from crabbayes.compiler.lowering import Lowered
from crabbayes.errors import InputError
from crabbayes.inference.stocks.changes import changes_of, sampled_values
from crabbayes.parameters.values import Values
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.stock.elements import Elements
from crabbayes.stock.review import zero_cvs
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
    with the draws on their first axis. A fixed scalar in `draws` takes its values from there.
    """
    scalars = [name for name, one in stock.elements.items() if not one.is_vector]
    replaced = [name for name in scalars if name in draws and name not in stock.estimated]
    # A constant stays one, since a weight counts otherwise where a dispersion is estimated.
    held = {n: np.ravel(draws[n])[:1] for n in replaced if _is_constant(draws[n])}
    names = [*stock.estimated, *(name for name in replaced if name not in held)]
    arrays = [np.asarray(draws[name], float) for name in names]
    arrays += [np.asarray(extra) for extra in (extras or {}).values()]
    # With every parameter fixed there is one draw, of nothing.
    arrays = arrays or [np.zeros(1)]
    inputs = [pt.tensor(dtype=str(array.dtype), shape=array.shape[1:]) for array in arrays]
    varying = dict(zip(names, inputs, strict=False))
    given = dict(zip(extras or {}, inputs[len(names) :], strict=False))

    def fixed(elements: Elements) -> Tensor:
        name = elements.name
        return varying[name][None] if name in varying else constant(held.get(name, elements.value))

    free = {name: varying[name] for name in stock.estimated}
    outputs = quantities(Assessment(Values(stock, free, fixed)), **given)
    lowered = Lowered(inputs, [pt.as_tensor(output) for output in outputs.values()])
    return dict(zip(outputs, in_batches(lowered, arrays, advance), strict=True))


def _is_constant(values: Array) -> bool:
    """Whether it is one number, or the same in several draws."""
    return np.shape(values) != (1,) and not np.ptp(values)


def own_values(stock: Stock) -> dict[str, Array]:
    """The stock's starting values, as one draw."""
    return {
        name: elements.value[elements.free][None] if elements.is_vector else elements.value
        for name, elements in stock.estimated.items()
    }


def parameter_draws(posterior: DataTree) -> dict[str, Array]:
    """A posterior's parameters as its graph had them, with the chains one after another."""
    changes_of(posterior).require_dynamics()
    return sampled_values(posterior)


def one_draw(stock: Stock, replaced: Mapping[str, Array]) -> dict[str, Array]:
    """The stock's own values, under those that a graph put in their place."""
    draw = own_values(stock)
    return draw | {n: x.reshape(draw[n].shape) if n in draw else x for n, x in replaced.items()}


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
            for concern in zero_cvs(stock):
                if name == f"the series {concern['about']}":
                    return InputError(f"{stock.name}: {concern['text']}")
            place = f"{name} in {labels[name][row]}" if name in labels else name
            break
    return InputError(
        f"{stock.name}: the log density is not finite at these parameter values, because of "
        f"{place}; check that its fleet can catch such crab, and that the values are plausible"
    )
