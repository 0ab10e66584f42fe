"""Data simulated from each draw, which ArviZ's predictive checks need."""

from contextlib import suppress

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.tensor.random.op import RandomVariable

from crabbayes.inference.terms import Key
from crabbayes.tensors import Tensor

# The group that holds the distributions' arguments until the data are drawn.
ARGUMENTS = "arguments"
# With more values than this in a draw, the compositions would take most of the posterior's file.
MOST_SHARES = 2000


def _simulated(graph: pm.Model) -> list[Tensor]:
    series = [rv for rv in graph.observed_RVs if isinstance(rv.owner.op, RandomVariable)]
    sizes = [rv for rv in series if rv.name.startswith("size.") and None not in rv.type.shape]
    too_many = sum(np.prod(rv.type.shape) for rv in sizes) > MOST_SHARES
    return [rv for rv in series if not (too_many and rv in sizes)]


def arguments(graph: pm.Model) -> dict[Key, Tensor]:
    """What has to be computed for each draw, along with the OFL."""
    return {
        (ARGUMENTS, f"{rv.name} {number}"): argument
        for rv in _simulated(graph)
        for number, argument in enumerate(rv.owner.op.dist_params(rv.owner))
    }


def add_replicates(posterior: xr.DataTree, graph: pm.Model) -> None:
    """Exchange the arguments for simulated data, in the group `posterior_predictive`."""
    if ARGUMENTS not in posterior.children:
        return
    given, forecast = posterior[ARGUMENTS].to_dataset(), posterior["posterior_predictive"]
    del posterior[ARGUMENTS]
    for rv in _simulated(graph):
        op, observed = rv.owner.op, posterior["observed_data"][rv.name]
        rng = np.random.default_rng([int(posterior.attrs["seed"]), *rv.name.encode()])
        values = [given[f"{rv.name} {n}"].values for n in range(len(op.dist_params(rv.owner)))]
        size = (*forecast["ofl"].shape, *observed.shape[: observed.ndim - op.ndim_supp])
        # A distribution of the user's own may have no way to be drawn from.
        with suppress(NotImplementedError, ValueError), np.errstate(over="ignore"):
            drawn = op.rng_fn(rng, *values, size)
            drawn = drawn.astype("float32") if drawn.dtype.kind == "f" else drawn
            forecast[rv.name] = xr.DataArray(
                drawn, observed.coords, ("chain", "draw", *observed.dims)
            )
