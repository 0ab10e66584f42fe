"""Why a model cannot be evaluated at its starting values."""

import numpy as np

from crabbayes.assessment import Assessment
from crabbayes.errors import InputError
from crabbayes.inference.density import Density
from crabbayes.inference.draws import evaluate_draws, own_values
from crabbayes.stock import Stock
from crabbayes.tensors import Tensor, constant


def require_finite_start(density: Density) -> None:
    energy, gradient = density(density.start)
    if not np.isfinite(energy):
        raise not_finite(density.stock)
    if not np.isfinite(gradient).all():
        name = density.labels[int(np.argmin(np.isfinite(gradient)))]
        raise InputError(
            f"{density.stock.name}: the gradient in {name} is not finite at the starting values; "
            "give the parameters that it acts with less extreme values"
        )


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
