"""From a stock to its posterior."""

from pathlib import Path

import numpy as np
import pymc as pm
from xarray import DataTree

from crabbayes.assessment import Assessment
from crabbayes.errors import InputError
from crabbayes.graph import build
from crabbayes.inference.sampler import sample_density, warn_unconverged
from crabbayes.inference.settings import Sampling
from crabbayes.inference.stocks.complaints import complaints
from crabbayes.inference.stocks.density import StockDensity
from crabbayes.inference.stocks.draws import evaluate_draws, parameter_draws
from crabbayes.stock import Stock
from crabbayes.tensors import Tensor, constant


def sample(
    stock: Stock,
    *,
    model: pm.Model | None = None,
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

    `model` is the stock's graph, from `build`, with whatever you have added or changed.
    `draws` and `tune` are per chain. Without `draws`, sampling goes on until the chains have mixed
    or a limit is reached; without `target_accept` too, the steps shorten if draws diverge.
    With a `checkpoint` folder, an interrupted call resumes and ends with the same draws.
    """

    def density() -> StockDensity:
        if model is not None and "ofl" not in model.named_vars:
            raise InputError("the model has no OFL: start from crabbayes.build(stock)")
        return StockDensity(stock, build(stock) if model is None else model)

    posterior = sample_density(
        density, Sampling(draws, tune, chains, seed, target_accept), checkpoint, progress
    )
    altered = model is not None and _is_altered(stock, posterior)
    posterior.attrs |= {"extended": int(model is not None), "altered": int(altered)}
    warn_unconverged(stock.name, complaints(posterior))
    return posterior


def _is_altered(stock: Stock, posterior: DataTree) -> bool:
    """Whether the stock alone, given these parameters, fails to give these results."""
    if not set(stock.estimated) <= set(posterior["posterior"].data_vars):
        return True
    first = {name: values[:1] for name, values in parameter_draws(posterior).items()}
    saved = {"mmb": posterior["posterior"]["mmb"], "ofl": posterior["posterior_predictive"]["ofl"]}
    saved |= dict(posterior["log_likelihood"].data_vars) if "log_likelihood" in posterior else {}

    def results(assessment: Assessment) -> dict[str, Tensor]:
        # A change to how a series is observed shows in its likelihood alone.
        every = dict(assessment.results)
        for name, one in assessment.likelihoods.items():
            observed = constant(one.observed)
            nll = one.nll(observed, one.predicted, one.dispersion) + one.to_density(observed)
            every[name] = -constant(one.weight) * nll
        return {name: result for name, result in every.items() if name in saved}

    recomputed = evaluate_draws(stock, first, results)
    pairs = [(values[0], saved[name].values[0, 0]) for name, values in recomputed.items()]
    return not all(a.shape == b.shape and np.allclose(a, b) for a, b in pairs)
