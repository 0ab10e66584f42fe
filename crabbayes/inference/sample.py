"""From a stock to its posterior."""

import hashlib
import json
import secrets
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pymc as pm
from threadpoolctl import threadpool_limits
from xarray import DataTree

from crabbayes import __version__
from crabbayes.assessment import Assessment
from crabbayes.errors import ConvergenceWarning, InputError
from crabbayes.graph import build
from crabbayes.inference.convergence import MAX_DIVERGENT, complaints, diagnostics
from crabbayes.inference.density import Density
from crabbayes.inference.draws import evaluate_draws, parameter_draws
from crabbayes.inference.journal import Journal, Piece
from crabbayes.inference.metric import Metric, Skew
from crabbayes.inference.mode import minimise, whitening
from crabbayes.inference.nuts import Chains, compile_ahead
from crabbayes.inference.posterior import Derived
from crabbayes.inference.settings import DRAWS, MOST_DRAWS, TARGETS, TUNE, check_settings
from crabbayes.inference.start import require_finite_start
from crabbayes.inference.straightened import Straightened
from crabbayes.progress import progress as show_progress
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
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
    began = time.perf_counter()
    check_settings(draws, tune, chains, seed, target_accept)
    settings = {"draws": draws, "tune": tune, "chains": chains, "target_accept": target_accept}
    journal = Journal(checkpoint)
    with threadpool_limits(1), ThreadPoolExecutor(2) as background:
        with show_progress("Compiling and finding the mode", show=progress) as advance:
            density = Density(stock, build(stock) if model is None else model)
            if "ofl" not in density.model.named_vars:
                raise InputError("the model has no OFL: start from crabbayes.build(stock)")
            chosen = secrets.randbelow(2**31) if seed is None else seed
            seed = journal.begin(_fingerprint(density, [settings, seed]), chosen)
            require_finite_start(density)
            derived = Derived(density)
            # XLA compiles these while the mode is found.
            results_ready = background.submit(derived.at, density.start[None, None])
            straightened = Straightened(density)
            sampler_ready = background.submit(compile_ahead, straightened)
            mode = journal.recall(lambda: _mode(density, advance))
            results_ready.result()
            sampler_ready.result()
            _, outputs = derived.at(mode["point"][None, None])
            at_mode = dict(zip(derived.outputs, outputs, strict=True))
            straightened.typical = at_mode["posterior", "mean_numbers"][0, 0]
        sampler = Chains(straightened, _first_metric(straightened, mode), chains, seed, journal)
        tune = TUNE if tune is None else tune
        with show_progress("Warming up", tune * chains, progress) as advance:
            sampler.warm_up(tune, target_accept or TARGETS[0], advance)
        targets = TARGETS[1:] if draws is None and target_accept is None else ()
        posterior = _draw(sampler, derived, draws, list(targets), progress)
        altered = model is not None and _is_altered(stock, posterior)
    posterior.attrs |= {
        "seed": seed,
        "settings": json.dumps(settings),
        "seconds": time.perf_counter() - began,
        "extended": int(model is not None),
        "altered": int(altered),
    }
    if lines := complaints(posterior):
        message = " ".join([f"{stock.name}: the draws have not converged.", *lines])
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return posterior


def _fingerprint(density: Density, settings: list) -> str:
    text = json.dumps([__version__, density.stock.to_dict(), settings])
    return hashlib.sha256(text.encode() + density.energy.lowered.constants.tobytes()).hexdigest()


def _mode(density: Density, advance: Callable[[], None]) -> Piece:
    """The mode with the bounds' Jacobian, which is never on a bound, and its Hessian's axes."""
    mode = minimise(density, density.start, tolerance=1e-2, advance=advance)
    return {"point": mode.point, "axes": whitening(mode.hessian, 1e-2)}


def _first_metric(density: Straightened, mode: Piece) -> Metric:
    point, axes, step = mode["point"], mode["axes"], 1e-6
    shift = density.shift(point)
    slopes = (density.shift(point + step * axes.T) - shift).T / step
    return Metric(point + shift, axes + slopes, Skew.none(point.size))


def _draw(
    sampler: Chains, derived: Derived, draws: int | None, targets: list[float], progress: bool
) -> DataTree:
    chains = len(sampler.points)
    pieces: list[Piece] = []
    results: list[list] = []
    while True:
        count = draws or DRAWS
        with show_progress(
            "Sampling further" if pieces else "Sampling", count * chains, progress
        ) as advance:
            pieces.append(sampler.run(count, advance))
        statistics = {key: np.concatenate([p[key] for p in pieces], axis=1) for key in pieces[0]}
        if statistics["diverging"].mean() > MAX_DIVERGENT and targets:
            with show_progress("Shortening the steps", DRAWS // 5 * chains, progress) as advance:
                sampler.run(DRAWS // 5, advance, targets.pop(0))
            pieces, results = [], []
            continue
        with show_progress("Computing the OFL", count * chains, progress) as advance:
            points = pieces[-1]["z"]
            energy, outputs = derived.at(points - sampler.density.shift(points), advance)
            _confirm(pieces[-1]["lp"], -energy - np.log(sampler.metric.skew.slope(points)).sum(-1))
            results.append(outputs)
        arrays = [np.concatenate(parts, axis=1) for parts in zip(*results, strict=True)]
        posterior = derived.tree(arrays, statistics)
        if draws or diagnostics(posterior).mixed or statistics["z"].shape[1] >= MOST_DRAWS:
            return posterior


def _confirm(sampled: Array, recomputed: Array) -> None:
    """NUTS is right if its log density is, whatever its gradient. So two compilers must agree."""
    agree = np.isclose(sampled, recomputed, rtol=1e-9, atol=1e-4)
    # Far in a tail, rounding alone can part them.
    if agree.mean() < 0.99:
        raise RuntimeError(
            f"the sampler's log density is not the model's in {(~agree).sum()} of {agree.size} "
            "draws, which is a fault in crabbayes; please report it, and start the run afresh "
            "with the environment variable CRABBAYES_KERNEL=0"
        )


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

    found = evaluate_draws(stock, first, results)
    pairs = [(values[0], saved[name].values[0, 0]) for name, values in found.items()]
    return not all(a.shape == b.shape and np.allclose(a, b) for a, b in pairs)
