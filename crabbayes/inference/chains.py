"""Chains in threads, with a metric that they learn together."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from threading import Event

import numpy as np
from joblib import cpu_count

from crabbayes.inference.journal import Journal, Piece
from crabbayes.inference.metric import Metric, refined
from crabbayes.inference.nuts import BURST, STATISTICS, Chain
from crabbayes.inference.straightened import Straightened
from crabbayes.stock.base import Array

# Draws between checkpoints.
PIECE = 125
# The shares of warm-up after which the metric is refined. The rest tunes the step size alone.
WINDOWS = (0.1, 0.25, 0.5, 0.85)
# The metric is learnt from no more points than this.
MOST_POINTS = 4000


def compile_ahead(density: Straightened) -> None:
    """Compile the sampler, which another thread can do while the mode is found."""
    start, given = density.density.start, density.given(density.plain)
    Chain(density.energy, given, 0 * start, 0, np.random.default_rng(0)).advance(np.zeros(0), 0)


def drained(pieces: Sequence[Piece]) -> Piece:
    """The pieces end to end. They are emptied, so that a large model's draws are not held twice."""
    return {key: np.concatenate([one.pop(key) for one in pieces], axis=1) for key in [*pieces[0]]}


class Chains:
    """Draws depend on the seed alone: not on the cores, nor on whether the run was resumed.

    The chains start at the `modes` in turn, and the first of those gives the metric.
    """

    def __init__(
        self, density: Straightened, modes: list[Metric], chains: int, seed: int, journal: Journal
    ) -> None:
        self.density, self.seed, self.journal = density, seed, journal
        self.metric, self._pieces = modes[0], 0
        self.step = 0.8 * self.metric.size**-0.25
        # One iteration in so many is kept.
        self.thinning = 1
        self.points = np.array([self._first(n, modes[n % len(modes)]) for n in range(chains)])

    def _first(self, chain: int, mode: Metric) -> Array:
        """A draw from the normal approximation, pulled in if that lands far out in the tails."""
        w = np.random.default_rng([self.seed, chain]).normal(size=mode.size)
        given = self.density.given(mode)
        limit = self.density.energy(0 * w, given)[0] + w.size + 10
        for _ in range(30):
            energy, gradient = self.density.energy(w, given)
            if energy < limit and np.isfinite(gradient).all():
                break
            w *= 0.7
        return mode.restore(w)

    def warm_up(self, count: int, target: float, advance: Callable[..., None]) -> None:
        """Learn the metric, and then the step that is accepted at the rate `target`."""
        done = 0
        seen: Piece = {}
        for number, share in enumerate(WINDOWS):
            if (length := int(share * count) - done) < 5:
                continue
            window = self.run(length, advance, min(target, 0.8))
            done += length
            # The first window is still on its way from the starting points.
            seen = drained([seen, window]) if seen and number >= 2 else window
            self.learn(seen)
        if count > done:
            self.run(count - done, advance, target)

    def learn(self, piece: Piece) -> None:
        """Refine the metric from where the chains have been."""
        every = -(-piece["lp"].size // MOST_POINTS)
        points, gradients = (
            np.concatenate(piece[key][:, ::every]) for key in ("visited", "gradient")
        )
        self.metric = refined(self.metric, points, gradients).triangular()

    def run(self, count: int, advance: Callable[..., None], target: float | None = None) -> Piece:
        """`count` draws, by chain and draw. With a `target` acceptance the step adapts, and these
        are no draws from the posterior."""
        pieces, steps = [], np.full(len(self.points), self.step)
        for first in range(0, count, PIECE):
            draws, made = range(first, min(first + PIECE, count)), []

            def compute() -> Piece:
                made.append(True)  # noqa: B023
                return self._piece(draws, steps, target, advance)  # noqa: B023

            pieces.append(self.journal.recall(compute))
            if not made:
                advance(len(draws) * len(self.points))
            self._pieces += 1
            self.points, steps = pieces[-1]["y"][:, -1].copy(), pieces[-1]["step_size"][:, -1]
        whole = drained(pieces)
        if target is not None:
            self.step = float(np.exp(np.log(whole["step_size"][:, count // 3 :]).mean()))
        return whole

    def _piece(
        self, draws: range, steps: Array, target: float | None, advance: Callable[..., None]
    ) -> Piece:
        given, stop = self.density.given(self.metric), Event()
        starts = self.metric.whiten(self.points)

        def one(number: int) -> Piece:
            rng = np.random.default_rng([self.seed, number, self._pieces + 1])
            chain = Chain(self.density.energy, given, starts[number], steps[number], rng)
            move = partial(self._keep, rng) if target is None else partial(self._adapt, target)
            return move(chain, draws, advance, stop)

        with ThreadPoolExecutor(cpu_count()) as pool:
            try:
                results = list(pool.map(one, range(len(starts))))
            finally:
                stop.set()
        return {key: np.array([result[key] for result in results]) for key in results[0]}

    def _adapt(
        self, target: float, chain: Chain, draws: range, advance: Callable[..., None], stop: Event
    ) -> Piece:
        # Robbins-Monro, with a gain that suits the spread of acceptance rates.
        gains, bursts = 0.4 / np.sqrt((1 - target) * (np.array(draws) + 5)), []
        for first in range(0, len(draws), BURST):
            if stop.is_set():
                return {}
            bursts.append(chain.advance(gains[first : first + BURST], target))
            advance(len(bursts[-1][0]))
        return self._results(bursts, np.arange(len(draws)))

    def _keep(
        self,
        rng: np.random.Generator,
        chain: Chain,
        draws: range,
        advance: Callable[..., None],
        stop: Event,
    ) -> Piece:
        """The passes between modes are lowered, and so are visited too often. Leaving out just
        that excess gives a chain whose draws are from the posterior itself."""
        passes, bursts, wanted = self.density.passes, [], len(draws) * self.thinning
        marks = np.zeros(0, bool)
        while (done := int(marks.sum())) < wanted:
            if stop.is_set():
                return {}
            bursts.append(chain.advance(np.zeros(min(BURST, wanted)), 0))
            lowered = passes.lowering(self.metric.restore(bursts[-1][0]), np)
            marks = np.append(marks, rng.exponential(size=lowered.size) >= lowered)
            advance(min(marks.sum(), wanted) // self.thinning - done // self.thinning)
        return self._results(
            bursts, np.flatnonzero(marks)[self.thinning - 1 : wanted : self.thinning]
        )

    def _results(self, bursts: list[list[Array]], kept: Array) -> Piece:
        """The draws y that are `kept`, and as many points that were `visited`, to learn from."""
        w, gradients, table = (np.concatenate(part) for part in zip(*bursts, strict=True))
        evenly = np.linspace(0, len(w) - 1, kept.size).astype(int)
        y = self.metric.restore(w[kept])
        visited = y if np.array_equal(kept, evenly) else self.metric.restore(w[evenly])
        piece = dict(zip(STATISTICS, table[kept].T, strict=True))
        # The log density is the one in y, so that it means the same under any metric.
        piece["lp"] += self.metric.log_slope(y) - self.density.passes.lowering(y, np)
        gradient = self.metric.gradient_in_y(visited, gradients[evenly])
        return piece | {"y": y, "visited": visited, "gradient": gradient}
