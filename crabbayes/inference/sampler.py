"""From any PyMC model to its posterior."""

import hashlib
import json
import secrets
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import asdict, astuple, replace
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
from crabbayes.inference.judge import Judge, blaming_the_model
from crabbayes.inference.mode import mode_and_axes
from crabbayes.inference.nuts import Chains, compile_ahead
from crabbayes.inference.posterior import Derived
from crabbayes.inference.settings import DRAWS, MOST_DRAWS, TARGETS, TUNE, Sampling
from crabbayes.inference.straightened import Straightened
from crabbayes.progress import progress as show_progress
from crabbayes.stock.base import Array


def sample_model(model: pm.Model, name: str, sampling: Sampling, progress: bool = True) -> DataTree:
    """The posterior of a model that is no stock, with a warning if it has not converged."""
    posterior = sample_density(lambda: Density(model, name), sampling, None, progress, changed=True)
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
    changed: bool = False,
) -> DataTree:
    """A model that is `changed`, or is anything but a stock's own build, is checked by PyMC."""
    began = time.perf_counter()
    settings = {key: value for key, value in asdict(sampling).items() if key != "seed"}
    journal, judge, posterior = Journal(checkpoint), None, None
    with threadpool_limits(1):
        with show_progress("Compiling", show=progress):
            with blaming_the_model() if changed else nullcontext():
                density = make_density()
                judge = Judge(density) if changed else None
            if judge:
                judge.before_sampling()
            chosen = secrets.randbelow(2**31) if sampling.seed is None else sampling.seed
            seed = journal.begin(fingerprint(density, [settings, sampling.seed]), chosen)
            density.require_finite_start()
        # A run whose density proves wrong is made again, further on in the same journal.
        while posterior is None:
            derived = Derived(density)
            sampler = _warmed_up(derived, replace(sampling, seed=seed), journal, progress)
            posterior = _draw(sampler, derived, judge, sampling, progress)
    compiler = "kernel" if sampler.density.energy.kernel else "xla"
    posterior.attrs |= {
        "seed": seed,
        "settings": json.dumps(settings),
        "compiler": "pytensor" if density.delegated & density.terms.keys() else compiler,
        "seconds": time.perf_counter() - began,
    }
    return posterior


def fingerprint(density: Density, settings: list) -> str:
    """The graph, its numbers and, for any operation that cannot be seen into, a few values."""
    lowered, start = density.energy.lowered, density.start
    points = start + np.random.default_rng(0).normal(0, 0.1, (3, start.size))
    values = [f"{density(point)[0]:.8g}" for point in points]
    text = json.dumps([__version__, density.attrs, settings, lowered.fingerprint, values])
    return hashlib.sha256(text.encode()).hexdigest()


def _warmed_up(derived: Derived, sampling: Sampling, journal: Journal, progress: bool) -> Chains:
    density = derived.density
    _, tune, chains, seed, target_accept = astuple(sampling)
    with (
        ThreadPoolExecutor(2) as background,
        show_progress("Finding the mode", show=progress) as advance,
    ):
        # XLA compiles these while the mode is found.
        results_ready = background.submit(derived.rehearse)
        straightened = Straightened(density)
        sampler_ready = background.submit(compile_ahead, straightened)
        mode = journal.recall(lambda: _mode(density, advance))
        results_ready.result()
        sampler_ready.result()
        if name := density.typical[0]:
            _, outputs = derived.at(mode["point"][None, None])
            at_mode = dict(zip(derived.outputs, outputs, strict=True))
            straightened.typical = at_mode["posterior", name][0, 0]
    sampler = Chains(straightened, straightened.metric_at(**mode), chains, seed, journal)
    tune = TUNE if tune is None else tune
    with show_progress("Warming up", tune * chains, progress) as advance:
        sampler.warm_up(tune, target_accept or TARGETS[0], advance)
    return sampler


def _mode(density: Density, advance: Callable[[], None]) -> Piece:
    """The mode with the bounds' Jacobian, which is never on a bound, and its Hessian's axes."""
    point, axes = mode_and_axes(density, density.start, density.dense, advance)
    return {"point": point, "axes": axes}


def _draw(
    sampler: Chains, derived: Derived, judge: Judge | None, sampling: Sampling, progress: bool
) -> DataTree | None:
    """None if the density proves wrong, and has been given to another compiler."""
    density, draws, chains = derived.density, sampling.draws, sampling.chains
    targets = list(TARGETS[1:]) if draws is None and sampling.target_accept is None else []
    title = "Computing the OFL" if density.forecast else "Computing the results"
    pieces: list[Piece] = []
    results: list[list] = []
    while True:
        count = draws or DRAWS
        with show_progress(
            "Sampling further" if pieces else "Sampling", count * chains, progress
        ) as advance:
            pieces.append(sampler.run(count, advance))
        y, lp = pieces[-1].pop("z"), pieces[-1]["lp"]
        statistics = {key: np.concatenate([p[key] for p in pieces], axis=1) for key in pieces[0]}
        if statistics["diverging"].mean() > MAX_DIVERGENT and targets:
            with show_progress("Shortening the steps", DRAWS // 5 * chains, progress) as advance:
                sampler.run(DRAWS // 5, advance, targets.pop(0))
            pieces, results = [], []
            continue
        with show_progress(title, count * chains, progress) as advance:
            energy, outputs = derived.at(z := y - sampler.density.shift(y), advance)
            recomputed = -energy - sampler.metric.log_slope(y)
            if _blames_kernel(density, lp, recomputed) or (judge and judge.amends(z, lp)):
                return None
            results.append(outputs)
        arrays = [np.concatenate(parts, axis=1) for parts in zip(*results, strict=True)]
        posterior = derived.tree(arrays, statistics)
        if draws or diagnostics(posterior).mixed or statistics["lp"].shape[1] >= MOST_DRAWS:
            return posterior


def _blames_kernel(density: Density, sampled: Array, recomputed: Array) -> bool:
    """NUTS is right if its log density is, whatever its gradient. So XLA must agree with it."""
    agree = np.isclose(sampled, recomputed, rtol=1e-9, atol=1e-4)
    # Far in a tail, rounding alone can part them.
    if agree.mean() >= 0.99:
        return False
    if density.leave_kernel():
        return True
    raise RuntimeError(
        f"{density.name}: the sampler's log density is not the model's in {(~agree).sum()} of "
        f"{agree.size} draws. Unless an operation of your own gives other results each time it is "
        "called, this is a fault in crabbayes; please report it"
    )
