"""Draws as an `xarray.DataTree`, with everything that the graph derives from them."""

import json
from collections.abc import Callable
from importlib.metadata import version

import numpy as np
import pymc as pm
import xarray as xr

from crabbayes import __version__
from crabbayes.compiler.batches import in_batches
from crabbayes.compiler.lowering import Lowered
from crabbayes.inference.density import Density
from crabbayes.inference.journal import Piece
from crabbayes.inference.nuts import STATISTICS
from crabbayes.stock.base import Array
from crabbayes.tensors import Tensor

LIBRARIES = ("pymc", "pytensor", "jax", "numpyro", "numpy", "scipy", "xarray")
_TYPES = {"n_steps": "int64", "tree_depth": "int64", "diverging": "bool", "fmsy_found": "bool"}


class Derived:
    """What is computed for each draw after sampling, by group and name."""

    def __init__(self, density: Density) -> None:
        self.density, model = density, density.model
        self.outputs: dict[tuple[str, str], Tensor] = {}
        for variable in model.free_RVs + model.deterministics:
            group = "posterior_predictive" if variable.name in density.forecast else "posterior"
            self.outputs[group, variable.name] = variable
        self.outputs |= density.terms
        energy, aliases = density.graph(z := density.vector())
        self._lowered = Lowered([z], [energy, *self.outputs.values()], aliases)

    def at(
        self, points: Array, advance: Callable[[int], None] = lambda _: None
    ) -> tuple[Array, list[Array]]:
        """The energy and the outputs, for points by chain and draw. XLA computes them all."""
        arrays = in_batches(self._lowered, [points.reshape(-1, points.shape[-1])], advance)
        energy, *outputs = (array.reshape(*points.shape[:2], *array.shape[1:]) for array in arrays)
        return energy, outputs

    def tree(self, arrays: list[Array], statistics: Piece) -> xr.DataTree:
        model = self.density.model
        groups: dict[str, dict[str, xr.DataArray]] = {}
        for (group, name), array in zip(self.outputs, arrays, strict=True):
            groups.setdefault(group, {})[name] = _labelled(model, name, array, ("chain", "draw"))
        groups["sample_stats"] = {
            name: _labelled(model, name, statistics[name], ("chain", "draw"))
            for name in (*STATISTICS, "step_size")
        }
        observed = [model.rvs_to_values[rv] for rv in model.observed_RVs]
        data = Lowered([], observed, pack=False)(None)
        groups["observed_data"] = {
            rv.name: _labelled(model, rv.name, np.asarray(values), ())
            for rv, values in zip(model.observed_RVs, data, strict=True)
        }
        tree = xr.DataTree.from_dict({name: xr.Dataset(group) for name, group in groups.items()})
        versions = {"crabbayes": __version__} | {name: version(name) for name in LIBRARIES}
        tree.attrs = self.density.attrs | {
            "parameters": json.dumps([rv.name for rv in model.free_RVs]),
            "versions": json.dumps(versions),
        }
        return tree


def _labelled(model: pm.Model, name: str, array: Array, leading: tuple[str, ...]) -> xr.DataArray:
    named = [*model.named_vars_to_dims.get(name, ()), *[None] * array.ndim]
    own = [dim or f"{name}_dim_{n}" for n, dim in enumerate(named[: array.ndim - len(leading)])]
    dims = [*leading, *own]
    coords = {
        dim: np.arange(size) if model.coords.get(dim) is None else np.array(model.coords[dim])
        for dim, size in zip(dims, array.shape, strict=True)
    }
    return xr.DataArray(array.astype(_TYPES.get(name, array.dtype), copy=False), coords, dims)
