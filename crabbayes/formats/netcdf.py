"""Posteriors to and from netCDF."""

from __future__ import annotations

import hashlib
import io
import json
import os
from collections.abc import Mapping
from functools import lru_cache
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, get_args

from crabbayes.errors import InputError
from crabbayes.formats.migration import FORMAT, upgraded
from crabbayes.formats.paths import user_path
from crabbayes.formats.writing import write_whole
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.stock.fallback import Fallback

if TYPE_CHECKING:
    from xarray import DataTree

MAX_BYTES = 64 * 2**30
# HDF5 keeps no checksum of the draws, and ignores what follows its data, so ours goes there.
SEAL = b"\ncrabbayes sha256 "
# A posterior describes what it is of in the attribute of that name.
Kind = Literal["index_model", "fallback", "stock"]
NO_STOCK: dict[Kind | None, str] = {
    "index_model": "this is the posterior of an index model; expected that of a stock",
    "fallback": "a fallback has no population model; this needs the posterior of a stock",
    None: "expected a posterior from crabbayes.sample or crabbayes.open",
}
# What every posterior that gives advice has.
ATTRIBUTES = ("parameters", "seconds")
VARIABLES = {"posterior": "mmb", "posterior_predictive": "ofl", "sample_stats": "diverging"}


def describe(stock: Stock | Fallback) -> dict[str, str | int]:
    """The attributes by which a posterior carries its stock."""
    if isinstance(stock, Fallback):
        return {"crabbayes_format": FORMAT, "fallback": stock.model_dump_json()}
    return {"crabbayes_format": FORMAT, "stock": json.dumps(stock.to_dict())}


def describe_index(kind: str, summary: Mapping[str, Any]) -> dict[str, str | int]:
    """The attributes of an index model's posterior, which has no stock."""
    return {"crabbayes_format": FORMAT, "index_model": json.dumps({"kind": kind, **summary})}


def kind_of(posterior: DataTree) -> Kind | None:
    """None for anything but a posterior of ours."""
    return next((kind for kind in get_args(Kind) if kind in getattr(posterior, "attrs", {})), None)


@lru_cache(maxsize=16)
def _parsed(text: str, version: int) -> Stock:
    return Stock.from_dict(upgraded(json.loads(text), version), "the posterior's stock")


def stock_of(posterior: DataTree) -> Stock:
    """The stock, with its data and priors, that a posterior was sampled from."""
    if (kind := kind_of(posterior)) != "stock":
        raise InputError(NO_STOCK[kind])
    return _parsed(posterior.attrs["stock"], int(posterior.attrs.get("crabbayes_format", FORMAT)))


def basis_of(posterior: DataTree) -> Stock | Fallback:
    """What a posterior's advice rests on."""
    if kind_of(posterior) == "fallback":
        return Fallback.model_validate_json(posterior.attrs["fallback"])
    return stock_of(posterior)


def fingerprint(posterior: DataTree) -> str:
    return hashlib.sha256(posterior["posterior_predictive"]["ofl"].values.tobytes()).hexdigest()


def save(posterior: DataTree, path: str | Path, *, overwrite: bool = False) -> None:
    """Write a posterior as netCDF. An existing file is kept unless `overwrite` is set."""
    path = user_path(path)
    if kind_of(posterior) != "index_model":
        basis_of(posterior)
    if os.path.isdir(path):
        raise InputError(f"{path}: is a folder; name a file, such as {path / 'posterior.nc'}")
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path}: exists; pass overwrite=True to replace it")
    _write_sealed(path, encoded(posterior))


def encoded(posterior: DataTree) -> bytes:
    """The slow part of saving, for `save_encoded`."""
    return bytes(posterior.to_netcdf(engine="h5netcdf"))


def save_encoded(content: bytes, attrs: Mapping[str, Any], path: Path) -> None:
    """`attrs` are those that the posterior has been given since it was encoded."""
    import h5netcdf

    with h5netcdf.File(buffer := io.BytesIO(content), "r+") as file:
        file.attrs.update(attrs)
    _write_sealed(path, buffer.getvalue())


def _write_sealed(path: Path, content: bytes) -> None:
    """From memory, since HDF5 does not recover from a write that fails."""
    write_whole(path, content, SEAL + hashlib.sha256(content).hexdigest().encode())


def _is_intact(path: Path) -> bool:
    """Whether the file matches its checksum. One that another program has written has none."""
    with open(path, "rb") as file:
        size = file.seek(0, os.SEEK_END) - len(SEAL) - 64
        file.seek(max(size, 0))
        if file.read(len(SEAL)) != SEAL:
            return True
        stated, digest = file.read(), hashlib.sha256()
        file.seek(0)
        for start in range(0, size, 2**20):
            digest.update(file.read(min(2**20, size - start)))
    return digest.hexdigest().encode() == stated


def _check_version(attrs: Mapping[str, Any], path: Path) -> None:
    version = attrs.get("crabbayes_format")
    if not isinstance(version, Integral):
        raise InputError(f"{path}: not a crabbayes posterior")
    if int(version) > FORMAT:
        raise InputError(
            f"{path}: format {version} is from a newer crabbayes; this one reads up to {FORMAT}"
        )


def _check_contents(posterior: DataTree, path: Path) -> None:
    kind = kind_of(posterior)
    if kind == "index_model" and "index" in posterior.children.get("posterior", ()):
        return
    needed = kind or "stock", *ATTRIBUTES
    lacks = [f"the attribute {name}" for name in needed if name not in posterior.attrs]
    lacks += [
        f"{group}/{name}"
        for group, name in VARIABLES.items()
        if group not in posterior.children or name not in posterior[group]
    ]
    if lacks:
        raise InputError(f"{path}: damaged or incomplete: it lacks {lacks[0]}")
    try:
        basis_of(posterior)
    except (ValueError, TypeError) as error:
        raise InputError(f"{path}: damaged, or from a newer crabbayes ({error})") from None


def open_posterior(path: str | Path) -> DataTree:
    """Read a posterior from its file, or from the folder that `crabbayes run` wrote."""
    path = user_path(path)
    path = path / "posterior.nc" if os.path.isdir(path) else path
    if not os.path.isfile(path):
        unfinished = os.path.isdir(path.parent / "checkpoint")
        hint = "; the run is unfinished, and its own command resumes it" if unfinished else ""
        raise InputError(f"{path}: no such file{hint}")

    import xarray as xr

    try:
        if not _is_intact(path):
            raise InputError(f"{path}: damaged: it does not match its checksum")
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            _check_version(tree.attrs, path)
            if tree.nbytes > MAX_BYTES:
                raise InputError(f"{path}: holds more than the limit of {MAX_BYTES >> 30} GB")
            posterior = tree.load()
    except PermissionError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (InputError, MemoryError):
        raise
    except Exception as error:
        # Damage can surface as nearly any error of HDF5 or of xarray's decoding.
        raise InputError(f"{path}: damaged, or not a netCDF file ({error})") from None
    _check_contents(posterior, path)
    # The studies that were saved beside it bear on its advice.
    posterior.encoding["source"] = os.path.abspath(path)
    if posterior.attrs["crabbayes_format"] == 1:
        with_forecast(posterior)
    return posterior


def with_forecast(posterior: DataTree) -> None:
    """Put the OFL and its like in the group `posterior` too, which is where ArviZ looks."""
    observed = posterior.children.get("observed_data", ())
    for name, values in posterior["posterior_predictive"].data_vars.items():
        if name not in observed and values.dtype != bool:
            posterior["posterior"][name] = values


def pooled(posterior: DataTree, name: str) -> Array:
    """A parameter or a result, with the chains one after another on the first axis."""
    forecast = posterior["posterior_predictive"]
    values = (forecast if name in forecast else posterior["posterior"])[name].values
    return values.reshape(-1, *values.shape[2:])
