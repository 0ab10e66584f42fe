"""From a stock to its posterior."""

from collections.abc import Callable
from functools import cache
from pathlib import Path

import pymc as pm
import xarray as xr
from xarray import DataTree

from crabbayes.formats.netcdf import with_forecast
from crabbayes.inference.posterior import labelled
from crabbayes.inference.sampler import sample_density, warn_unconverged
from crabbayes.inference.settings import Sampling
from crabbayes.inference.stocks.complaints import complaints
from crabbayes.inference.stocks.density import StockDensity
from crabbayes.inference.stocks.graphs import compared, constants, graph_of, saved_at
from crabbayes.inference.stocks.replicates import add_replicates, arguments
from crabbayes.stock import Stock

# A changed graph is compared with the stock's own at this many draws.
COMPARED = 256


def sample(
    stock: Stock,
    *,
    model: pm.Model | Callable[[Stock], pm.Model] | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 4,
    seed: int | None = None,
    target_accept: float | None = None,
    checkpoint: str | Path | None = None,
    progress: bool = True,
) -> DataTree:
    """Sample a stock's posterior with NUTS, and compute the OFL for every draw.

    >>> import crabbayes as cb
    >>> posterior = cb.sample(cb.load("smbkc"), seed=1)  # doctest: +SKIP
    >>> posterior["posterior_predictive"]["ofl"].median()  # doctest: +SKIP

    `model` is the stock's graph, from `build`, with whatever you have added or changed, or a
    function of the stock that gives that graph.
    `draws` and `tune` are per chain. Without `draws`, sampling goes on until the chains have mixed
    or a limit is reached, and a long run is thinned.
    With a `checkpoint` folder, an interrupted call resumes and ends with the same draws.
    """

    @cache
    def density() -> StockDensity:
        made = StockDensity(stock, graph_of(stock, model))
        made.extras = arguments(made.model)
        return made

    sampling = Sampling(draws, tune, chains, seed, target_accept)
    posterior = sample_density(density, sampling, checkpoint, progress, model is not None)
    graph = density().model
    add_replicates(posterior, graph)
    with_forecast(posterior)
    posterior["constant_data"] = DataTree(_constant_data(graph))
    posterior.attrs |= {"extended": int(model is not None), "altered": 0}
    if model is not None:
        changes, _ = compared(stock, graph, saved_at(posterior, COMPARED))
        posterior.attrs |= {"changes": changes.to_json(), "altered": int(changes.rewired)}
    warn_unconverged(stock.name, complaints(posterior))
    return posterior


def _constant_data(graph: pm.Model) -> xr.Dataset:
    """PyMC takes any `pm.Data` that is not in this group to have changed since sampling."""
    return xr.Dataset({n: labelled(graph, n, x, ()) for n, x in constants(graph).items()})
