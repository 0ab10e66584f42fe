"""An index model's mode and posterior, by the sampler that a stock has."""

import json
from collections.abc import Collection, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from threadpoolctl import threadpool_limits

from crabbayes.errors import UNCONVERGED
from crabbayes.formats.netcdf import describe_index
from crabbayes.indices.families import Draws
from crabbayes.indices.result import IndexResult, index_table
from crabbayes.inference.convergence import complaints, diagnostics
from crabbayes.inference.density import Density
from crabbayes.inference.mode import minimise_many
from crabbayes.inference.posterior import Derived
from crabbayes.inference.sampler import sample_density
from crabbayes.inference.settings import Sampling
from crabbayes.result import spreads
from crabbayes.stock.base import Array
from crabbayes.table import Table

NAME = "the index model"


def mode_of(model: pm.Model, steps: int = 2000) -> dict[str, Array]:
    """Every variable at the mode, as one draw."""
    density = Density(model, NAME)
    density.require_finite_start()
    with threadpool_limits(1):
        point = minimise_many(density, density.start, steps)
    derived = Derived(density)
    outputs = zip(derived.outputs, derived.at(point[None, None])[1], strict=True)
    return {name: values[0] for (group, name), values in outputs if group == "posterior"}


def sampled(
    model: pm.Model,
    whitened: Collection[str],
    watched: Collection[str],
    sampling: Sampling,
    progress: bool,
) -> xr.DataTree:
    def density() -> Density:
        made = Density(model, NAME)
        made.whitened, made.watched = whitened, watched
        return made

    return sample_density(density, sampling, None, progress)


def draws_of(posterior: xr.DataTree) -> dict[str, Array]:
    """With the chains one after another."""
    arrays = posterior["posterior"].data_vars
    return {str(name): x.values.reshape(-1, *x.shape[2:]) for name, x in arrays.items()}


def generator(posterior: xr.DataTree) -> np.random.Generator:
    return np.random.default_rng(int(posterior.attrs["seed"]))


def some(draws: Draws, which: slice | Array) -> Draws:
    return {name: values[which] for name, values in draws.items()}


def evenly(draws: Draws, most: int) -> Draws:
    count = len(next(iter(draws.values())))
    return some(draws, slice(None, None, -(-count // most)))


def add(posterior: xr.DataTree, name: str, values: Array, **coords: Any) -> None:
    """Put pooled draws into the posterior."""
    group = posterior["posterior"]
    by_chain = values.reshape(group.sizes["chain"], -1, *values.shape[1:])
    group[name] = xr.DataArray(by_chain, coords, ["chain", "draw", *coords])


def estimates(draws: Array, names: list[str], title: str) -> Table:
    """For draws by name."""
    table = Table(spreads({"estimate": draws}), pd.Index(names, name="name"))
    table.insert(1, "sd", draws.std(axis=0))
    return table.titled(title, ["Medians, with 95% intervals."])


def parameter_table(draws: Draws, names: Collection[str]) -> Table:
    return estimates(np.column_stack([draws[name] for name in names]), list(names), "Parameters")


def concluded(
    kind: str,
    title: str,
    posterior: xr.DataTree,
    years: list,
    index: Array,
    *,
    heading: str,
    tables: Mapping[str, Table],
    details: Mapping[str, pd.DataFrame],
    summary: dict[str, Any],
    notes: list[str],
    faults: Collection[str] = (),
) -> IndexResult:
    """`index` is by draw and year. `faults` are any other fits' failures to converge."""
    add(posterior, "index", index, year=years)
    cv = np.sqrt(np.expm1(np.log(index).var(axis=0)))
    checked = json.loads(posterior.attrs["parameters"]) + ["index"] * bool(cv.all())
    posterior.attrs |= describe_index(kind, summary) | {"parameters": json.dumps(checked)}
    posterior.attrs.pop("diagnostics", None)
    failures = [*complaints(posterior), *faults]
    warning = [" ".join([f"{UNCONVERGED}: do not use this index.", *failures])] * bool(failures)
    table = index_table(years, np.median(index, axis=0), cv, heading)
    checks = asdict(diagnostics(posterior)) | {"seconds": posterior.attrs["seconds"]}
    return IndexResult(
        kind,
        title,
        {"index": table.titled(heading, [UNCONVERGED] * bool(failures)), **tables},
        dict(details),
        summary | {"seed": posterior.attrs["seed"], "diagnostics": checks},
        [*warning, *notes],
        not failures,
        posterior=posterior,
    )
