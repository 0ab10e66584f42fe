"""From any PyMC model to its posterior."""

import hashlib
import json
import secrets
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import pymc as pm
from threadpoolctl import threadpool_limits
from xarray import DataTree

from crabbayes import __version__
from crabbayes.errors import ConvergenceWarning
from crabbayes.inference.chains import Chains, compile_ahead, drained
from crabbayes.inference.convergence import Diagnostics, complaints, diagnostics
from crabbayes.inference.density import Density
from crabbayes.inference.journal import Journal, Piece
from crabbayes.inference.judge import Judge, blaming_the_model
from crabbayes.inference.posterior import Derived
from crabbayes.inference.settings import (
    DRAWS,
    HOPELESS_RHAT,
    MORE_DRAWS,
    MOST_THINNING,
    PATIENCE,
    POOR_ESS,
    RETUNE,
    TARGET_ACCEPT,
    TUNE,
    Sampling,
)
from crabbayes.inference.starts import starting_modes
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
            derived = Derived(density, sampling.planned)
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
    density, tune = derived.density, TUNE if sampling.tune is None else sampling.tune
    # XLA compiles in the background, while the modes are found and the chains warm up.
    with ThreadPoolExecutor(2) as background:
        with show_progress("Finding the mode", show=progress) as advance:
            results_ready = background.submit(derived.rehearse)
            straightened = Straightened(density)
            sampler_ready = background.submit(compile_ahead, straightened)
            modes = starting_modes(straightened, journal, advance)
            sampler_ready.result()
        sampler = Chains(straightened, modes, sampling.chains, sampling.seed or 0, journal)
        with show_progress("Warming up", tune * sampling.chains, progress) as advance:
            sampler.warm_up(tune, sampling.target_accept or TARGET_ACCEPT, advance)
        results_ready.result()
    return sampler


def _draw(
    sampler: Chains, derived: Derived, judge: Judge | None, sampling: Sampling, progress: bool
) -> DataTree | None:
    """None if the density proves wrong, and has been given to another compiler."""
    chains, count = sampling.chains, sampling.draws or DRAWS
    title = "Computing the OFL" if derived.density.forecast else "Computing the results"
    kept: Piece = {}
    while True:
        stage = "Sampling further" if kept else "Sampling"
        with show_progress(stage, count * chains, progress) as advance:
            piece = sampler.run(count, advance)
        with show_progress(title, count * chains, progress) as advance:
            z = piece.pop("y")
            piece["above"] = sampler.density.passes.are_above(z)
            z -= sampler.density.shift(z)
            if (outputs := _checked_outputs(derived, judge, z, piece["lp"], advance)) is None:
                return None
        piece |= outputs
        kept = drained([kept, piece]) if kept else piece
        posterior = derived.tree([kept[key] for key in outputs], kept)
        posterior.attrs |= {"thinning": sampler.thinning, "modes": _modes(sampler, kept)}
        if sampling.draws or _is_over(checks := diagnostics(posterior), sampler.thinning, kept):
            return posterior
        if (length := kept["lp"].shape[1]) == 2 * DRAWS:
            kept = {key: array[:, 1::2].copy() for key, array in kept.items()}
            sampler.thinning *= 2
        # Each time that the run has doubled in length, it has seen more of the slow directions.
        if length % DRAWS == 0 and min(checks.ess_bulk_min, checks.ess_tail_min) < POOR_ESS:
            with show_progress("Refining the steps", RETUNE * chains, progress) as advance:
                sampler.learn(kept)
                sampler.run(RETUNE, advance, sampling.target_accept or TARGET_ACCEPT)
        count = MORE_DRAWS


def _checked_outputs(
    derived: Derived, judge: Judge | None, z: Array, lp: Array, advance: Callable[[int], None]
) -> Piece | None:
    """What is derived from these draws, unless their log densities `lp` prove wrong."""
    energy, outputs = derived.at(z, advance)
    if _blames_kernel(derived.density, lp, -energy) or (judge and judge.amends(z, lp)):
        return None
    return {f"output {n}": output for n, output in enumerate(outputs)}


def _is_over(checks: Diagnostics, thinning: int, kept: Piece) -> bool:
    iterations = kept["lp"].shape[1] * thinning
    is_hopeless = iterations >= PATIENCE and checks.rhat_max > HOPELESS_RHAT
    return checks.mixed or is_hopeless or iterations >= 2 * DRAWS * MOST_THINNING


def _modes(sampler: Chains, kept: Piece) -> str:
    """For each pass, its parameter and each chain's share of draws above it."""
    labels, tops = sampler.density.density.labels, sampler.density.passes.tops()
    shares = kept["above"].mean(axis=1).T.tolist()
    return json.dumps([[labels[n], own] for (n, _), own in zip(tops, shares, strict=True)])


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
