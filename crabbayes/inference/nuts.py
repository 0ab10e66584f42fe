"""NumPyro's NUTS, with the chains in threads and a metric that they learn together."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from threading import Event
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from joblib import cpu_count
from numpyro.infer.hmc_util import (
    IntegratorState,
    build_tree,
    euclidean_kinetic_energy,
    velocity_verlet,
)

from crabbayes.compiler.caches import compiled
from crabbayes.inference.journal import Journal, Piece
from crabbayes.inference.metric import Metric, refined
from crabbayes.inference.straightened import Straightened
from crabbayes.stock.base import Array

MAX_DEPTH = 10
# Iterations between checkpoints.
PIECE = 125
STATISTICS = ("lp", "energy", "n_steps", "tree_depth", "acceptance_rate", "diverging")
# The shares of warm-up after which the metric is refined. The rest tunes the step size alone.
WINDOWS = (0.1, 0.25, 0.5, 0.85)


def _transition(density: Straightened) -> Callable[..., Any]:
    def transition(state: Any, noise: Any, key: Any, step: Any, depth: Any, setting: Any) -> Any:
        w, energy, gradient = state
        _, leapfrog = velocity_verlet(
            lambda w: density.energy.traced(w, *setting), euclidean_kinetic_energy
        )
        tree = build_tree(
            leapfrog,
            euclidean_kinetic_energy,
            IntegratorState(w, noise, energy, gradient),
            jnp.ones_like(w),
            step,
            key,
            max_tree_depth=(depth, MAX_DEPTH),
        )
        statistics = [
            -tree.z_proposal_pe,
            tree.z_proposal_energy,
            tree.num_proposals,
            tree.depth,
            tree.sum_accept_probs / tree.num_proposals,
            tree.diverging,
        ]
        return (tree.z_proposal, tree.z_proposal_pe, tree.z_proposal_grad), jnp.array(statistics)

    return compiled(("nuts", density.energy.key), transition)


def _setting(density: Straightened, metric: Metric) -> Any:
    return jax.device_put(density.given(metric)), density.energy.numbers


def _state_at(density: Straightened, setting: Any, w: Array) -> Any:
    """The energy and gradient at `w`, from a step of no length that is sure to be accepted."""
    state = jax.device_put((w, np.float64(1e30), 0 * w))
    still = (0 * w, np.zeros(2, "uint32"), np.float64(0), np.int64(1))
    return _transition(density)(state, *still, setting)[0]


def compile_ahead(density: Straightened) -> None:
    """Compile the sampler, which another thread can do while the mode is found."""
    start = density.density.start
    plain = Metric.about(start, np.eye(density.dense))
    _state_at(density, _setting(density, plain), 0 * start)
    density.shift(start)


class Chains:
    """Draws depend on the seed alone: not on the cores, nor on whether the run was resumed."""

    def __init__(
        self, density: Straightened, metric: Metric, chains: int, seed: int, journal: Journal
    ) -> None:
        self.density, self.seed, self.journal = density, seed, journal
        self.metric = metric.triangular()
        self.step = 0.8 * metric.size**-0.25
        self._transition, self._pieces = _transition(density), 0
        self.points = np.array([self._first_point(chain) for chain in range(chains)])

    def _first_point(self, chain: int) -> Array:
        """A draw from the normal approximation, pulled in if that lands far out in the tails."""
        w = np.random.default_rng([self.seed, chain]).normal(size=self.metric.size)
        setting = _setting(self.density, self.metric)
        limit = _state_at(self.density, setting, 0 * w)[1] + w.size + 10
        for _ in range(30):
            _, energy, gradient = _state_at(self.density, setting, w)
            if energy < limit and np.isfinite(gradient).all():
                break
            w *= 0.7
        return self.metric.restore(w)

    def warm_up(self, count: int, target: float, advance: Callable[..., None]) -> None:
        """Learn the metric, and then the step that is accepted at the rate `target`."""
        done = 0
        earlier: list[Piece] = []
        for number, share in enumerate(WINDOWS):
            if (length := int(share * count) - done) < 5:
                continue
            window = self.run(length, advance, min(target, 0.8))
            done += length
            # The first window is still on its way from the starting points.
            earlier = [window] if number < 2 else [*earlier, window]
            draws, gradients = (
                np.concatenate([w[key].reshape(-1, w[key].shape[-1]) for w in earlier])
                for key in ("z", "gradient")
            )
            self.metric = refined(self.metric, draws, gradients).triangular()
        if count > done:
            self.run(count - done, advance, target)

    def run(self, count: int, advance: Callable[..., None], target: float | None = None) -> Piece:
        """`count` iterations, by chain and draw. With a `target` acceptance, the step adapts."""
        pieces, steps = [], np.full(len(self.points), self.step)
        for first in range(0, count, PIECE):
            iterations, made = range(first, min(first + PIECE, count)), []

            def compute() -> Piece:
                made.append(True)  # noqa: B023
                return self._piece(iterations, steps, target, advance)  # noqa: B023

            pieces.append(self.journal.recall(compute))
            if not made:
                advance(len(iterations) * len(self.points))
            self._pieces += 1
            self.points, steps = pieces[-1]["z"][:, -1], pieces[-1]["step_size"][:, -1]
        joined = {
            key: np.concatenate([piece[key] for piece in pieces], axis=1) for key in pieces[0]
        }
        if target is not None:
            self.step = float(np.exp(np.log(joined["step_size"][:, count // 3 :]).mean()))
        return joined

    def _piece(
        self, iterations: range, steps: Array, target: float | None, advance: Callable[..., None]
    ) -> Piece:
        setting, stop = _setting(self.density, self.metric), Event()
        starts = self.metric.whiten(self.points)

        def chain(number: int) -> Piece:
            rng = np.random.default_rng([self.seed, number, self._pieces + 1])
            state = _state_at(self.density, setting, starts[number])
            step, depth, rows = np.float64(steps[number]), np.int64(MAX_DEPTH), []
            for iteration in iterations:
                if stop.is_set():
                    return {}
                noise = rng.normal(size=starts.shape[1])
                key = rng.integers(2**32, size=2, dtype="uint32")
                state, reported = self._transition(state, noise, key, step, depth, setting)
                statistics = np.asarray(reported)
                rows.append((state[0], state[2], statistics, step))
                if target is not None:
                    # Robbins-Monro, with a gain that suits the spread of acceptance rates.
                    miss = statistics[STATISTICS.index("acceptance_rate")] - target
                    step *= np.exp(miss * 0.4 / np.sqrt((1 - target) * (iteration + 5)))
                advance()
            w, pulls, table, used = (np.array(column) for column in zip(*rows, strict=True))
            piece = {"z": self.metric.restore(w), "step_size": used}
            if target is not None:
                piece["gradient"] = self.metric.gradient_in_z(piece["z"], pulls)
            return piece | dict(zip(STATISTICS, table.T, strict=True))

        with ThreadPoolExecutor(cpu_count()) as pool:
            try:
                results = list(pool.map(chain, range(len(starts))))
            finally:
                stop.set()
        return {key: np.array([result[key] for result in results]) for key in results[0]}
