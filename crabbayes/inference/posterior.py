"""Draws as an `xarray.DataTree`, with everything that the graph derives from them."""

import json
from collections.abc import Callable
from importlib.metadata import version

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from crabbayes import __version__
from crabbayes.compiler.batches import in_batches
from crabbayes.compiler.lowering import Lowered
from crabbayes.errors import InputError
from crabbayes.inference.density import Density
from crabbayes.inference.journal import Piece
from crabbayes.inference.nuts import STATISTICS
from crabbayes.inference.terms import observed_data
from crabbayes.stock.base import Array

LIBRARIES = ("pymc", "pytensor", "jax", "numpyro", "numpy", "scipy", "xarray")
_TYPES = (
    ("sample_stats", "n_steps", "int64"),
    ("sample_stats", "tree_depth", "int64"),
    ("sample_stats", "diverging", "bool"),
    ("posterior_predictive", "fmsy_found", "bool"),
)


class Derived:
    """What is computed for each draw after sampling, by group and name."""

    def __init__(self, density: Density, planned: int = 0) -> None:
        self._planned = planned
        kept = {key: x for key, x in density.results.items() if key[1] not in density.whitened}
        self.density, self.outputs = density, kept | density.terms | density.extras
        energy, aliases = density.graph(z := density.vector())
        self._lowered = Lowered([z], [energy, *self.outputs.values()], aliases)

    def at(
        self, points: Array, advance: Callable[[int], None] = lambda _: None
    ) -> tuple[Array, list[Array]]:
        """The energy and the outputs, for points by chain and draw. XLA computes them all."""
        rows = points.reshape(-1, points.shape[-1])
        arrays = in_batches(self._lowered, [rows], advance, self._planned)
        energy, *outputs = (array.reshape(*points.shape[:2], *array.shape[1:]) for array in arrays)
        return energy, outputs

    def rehearse(self) -> None:
        """Compile, and meet now any error that would otherwise come after sampling."""
        statistics = dict.fromkeys(STATISTICS, np.zeros((1, 1)))
        self.tree(self.at(self.density.start[None, None])[1], statistics)

    def tree(self, arrays: list[Array], statistics: Piece) -> xr.DataTree:
        model = self.density.model
        groups: dict[str, dict[str, xr.DataArray]] = {}
        for (group, name), array in zip(self.outputs, arrays, strict=True):
            groups.setdefault(group, {})[name] = labelled(model, name, array, ("chain", "draw"))
        groups.pop("jacobians", None)
        groups["sample_stats"] = {
            name: labelled(model, name, statistics[name], ("chain", "draw")) for name in STATISTICS
        }
        for group, name, dtype in _TYPES:
            if name in groups.get(group, ()):
                groups[group][name] = groups[group][name].astype(dtype)
        groups["observed_data"] = {
            name: labelled(model, name, data, ()) for name, data in observed_data(model).items()
        }
        tree = xr.DataTree.from_dict({name: xr.Dataset(group) for name, group in groups.items()})
        versions = {"crabbayes": __version__} | {name: version(name) for name in LIBRARIES}
        checked = [rv.name for rv in model.free_RVs if rv.name not in self.density.whitened]
        tree.attrs = self.density.attrs | {
            "parameters": json.dumps([*checked, *self.density.watched]),
            "versions": json.dumps(versions),
        }
        return tree


def labelled(model: pm.Model, name: str, array: Array, leading: tuple[str, ...]) -> xr.DataArray:
    named = [*model.named_vars_to_dims.get(name, ()), *[None] * array.ndim]
    own = [dim or f"{name}_dim_{n}" for n, dim in enumerate(named[: array.ndim - len(leading)])]
    dims = [*leading, *own]
    if len(set(dims)) < len(dims):
        raise InputError(f"{name} has one dimension twice; give the second a name of its own")
    coords = {dim: _labels(model, dim, size) for dim, size in zip(dims, array.shape, strict=True)}
    for dim, size in zip(dims, array.shape, strict=True):
        if len(coords[dim]) != size:
            raise InputError(f"{name} has {size} values along {dim}, which has {len(coords[dim])}")
    return xr.DataArray(array, coords, dims)


def _labels(model: pm.Model, dim: str, size: int) -> Array:
    if (labels := model.coords.get(dim)) is None:
        return np.arange(size)
    if any(isinstance(label, tuple) for label in labels):
        return np.array([", ".join(map(str, label)) for label in labels])
    # pandas makes dates an array that can be saved.
    return array if (array := np.array(labels)).dtype != object else pd.Index(labels).to_numpy()
