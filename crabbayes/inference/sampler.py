"""From any PyMC model to its posterior."""

import hashlib
import json
import secrets
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, astuple
from pathlib import Path

import numpy as np
import pymc as pm
from threadpoolctl import threadpool_limits
from xarray import DataTree

from crabbayes import __version__
from crabbayes.errors import ConvergenceWarning
from crabbayes.inference.convergence import MAX_DIVERGENT, complaints, diagnostics
from crabbayes.inference.density import Density
from crabbayes.inference.journal import Journal, Piece
from crabbayes.inference.metric import Metric, Skew
from crabbayes.inference.mode import minimise, whitening
from crabbayes.inference.nuts import Chains, compile_ahead
from crabbayes.inference.posterior import Derived
from crabbayes.inference.settings import DRAWS, MOST_DRAWS, TARGETS, TUNE, Sampling
from crabbayes.inference.straightened import Straightened
from crabbayes.progress import progress as show_progress
from crabbayes.stock.base import Array


def sample_model(model: pm.Model, name: str, sampling: Sampling, progress: bool = True) -> DataTree:
    """The posterior of a model that is no stock, with a warning if it has not converged."""
    posterior = sample_density(lambda: Density(model, name), sampling, None, progress)
    warn_unconverged(name, complaints(posterior))
    return posterior


def warn_unconverged(name: str, lines: list[str]) -> None:
    if lines:
        message = " ".join([f"{name}: the draws have not converged.", *lines])
        warnings.warn(message, ConvergenceWarning, stacklevel=3)


def sample_density(
    make_density: Callable[[], Density],
    sampling: Sampling,
    checkpoint: str | Path | None,
    progress: bool,
) -> DataTree:
    began = time.perf_counter()
    draws, tune, chains, seed, target_accept = astuple(sampling)
    settings = {key: value for key, value in asdict(sampling).items() if key != "seed"}
    journal = Journal(checkpoint)
    with threadpool_limits(1), ThreadPoolExecutor(2) as background:
        with show_progress("Compiling and finding the mode", show=progress) as advance:
            density = make_density()
            chosen = secrets.randbelow(2**31) if seed is None else seed
            seed = journal.begin(_fingerprint(density, [settings, seed]), chosen)
            density.require_finite_start()
            derived = Derived(density)
            # XLA compiles these while the mode is found.
            results_ready = background.submit(derived.at, density.start[None, None])
            straightened = Straightened(density)
            sampler_ready = background.submit(compile_ahead, straightened)
            mode = journal.recall(lambda: _mode(density, advance))
            results_ready.result()
            sampler_ready.result()
            if name := density.typical[0]:
                _, outputs = derived.at(mode["point"][None, None])
                at_mode = dict(zip(derived.outputs, outputs, strict=True))
                straightened.typical = at_mode["posterior", name][0, 0]
        sampler = Chains(straightened, _first_metric(straightened, mode), chains, seed, journal)
        tune = TUNE if tune is None else tune
        with show_progress("Warming up", tune * chains, progress) as advance:
            sampler.warm_up(tune, target_accept or TARGETS[0], advance)
        targets = TARGETS[1:] if draws is None and target_accept is None else ()
        posterior = _draw(sampler, derived, draws, list(targets), progress)
    seconds = time.perf_counter() - began
    posterior.attrs |= {"seed": seed, "settings": json.dumps(settings), "seconds": seconds}
    return posterior


def _fingerprint(density: Density, settings: list) -> str:
    text = json.dumps([__version__, density.attrs, settings])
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
