"""Posteriors to and from netCDF."""

from __future__ import annotations

import json
import os
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from crabbayes.errors import InputError
from crabbayes.stock import Stock

if TYPE_CHECKING:
    from xarray import DataTree

FORMAT = 1


def describe(stock: Stock) -> dict[str, str | int]:
    """The attributes by which a posterior carries its stock."""
    return {"crabbayes_format": FORMAT, "stock": json.dumps(stock.to_dict())}


@lru_cache(maxsize=16)
def _parsed(text: str) -> Stock:
    return Stock.from_dict(json.loads(text), "the posterior's stock")


def stock_of(posterior: DataTree) -> Stock:
    """The stock, with its data and priors, that a posterior was sampled from."""
    if "stock" not in getattr(posterior, "attrs", {}):
        raise InputError("expected a posterior from crabbayes.sample or crabbayes.open")
    return _parsed(posterior.attrs["stock"])


def save(posterior: DataTree, path: str | Path, *, overwrite: bool = False) -> None:
    """Write a posterior as netCDF. An existing file is kept unless `overwrite` is set."""
    path = Path(path)
    stock_of(posterior)
    if path.exists() and not overwrite:
        raise InputError(f"{path}: exists; pass overwrite=True to replace it")
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        posterior.to_netcdf(partial, engine="h5netcdf")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def open_posterior(path: str | Path) -> DataTree:
    """Read a posterior from its file, or from the folder that `crabbayes run` wrote."""
    import xarray as xr

    path = Path(path)
    path = path / "posterior.nc" if path.is_dir() else path
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            posterior = tree.load()
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(f"{path}: damaged, or not a netCDF file ({error})") from None
    version = posterior.attrs.get("crabbayes_format")
    if version is None:
        raise InputError(f"{path}: not a crabbayes posterior")
    if version > FORMAT:
        raise InputError(f"{path}: format {version} is from a newer crabbayes; this reads {FORMAT}")
    return posterior
