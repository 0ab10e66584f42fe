"""Iterations of NUTS: NumPyro's tree, grown by steps that divide themselves."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer.hmc_util import IntegratorState, build_tree

from crabbayes.compiler.caches import compiled
from crabbayes.compiler.energy import Energy
from crabbayes.inference.leapfrog import DIVERGENT, Phase, Tally, leap
from crabbayes.stock.base import Array

MAX_DEPTH = 10
# Iterations in one compiled call, during which other threads can run Python.
BURST = 25
STATISTICS = ("lp", "energy", "n_steps", "tree_depth", "acceptance_rate", "diverging", "step_size")


def _iterate(energy: Energy) -> Callable[..., Any]:
    def iterate(state: Any, noise: Any, keys: Any, adapting: Any, setting: Any) -> Any:
        gains, target, count = adapting
        potential = jax.value_and_grad(lambda w: energy.traced(w, *setting))

        # NumPyro hands a leaf's position and gradient on unread. They carry the whole phase and
        # the tally, and the energy that it is given includes the kinetic part.
        def advance(step: Any, _: Any, leaf: Any) -> Any:
            end, more = leap(potential, leaf[0], step)
            return end, end.momentum, end.energy, leaf[3] + jnp.array(more)

        def iteration(n: Any, carried: Any) -> Any:
            (w, value, gradient, step), rows = carried
            here, unit = Phase(w, noise[n], value, gradient), jnp.ones_like(w)
            start = IntegratorState(here, here.momentum, here.energy, jnp.zeros(3, int))
            tree = build_tree(
                advance, lambda *_: 0.0, start, unit, step, keys[n], DIVERGENT, MAX_DEPTH
            )
            tally, there = Tally(*(tree.z_left_grad + tree.z_right_grad)), tree.z_proposal
            accepted = tree.sum_accept_probs / tree.num_proposals
            diverging = tree.diverging & (tally.refused == 0)
            statistics = -there.potential, there.energy, tally.gradients, tree.depth, accepted
            row = [there.position, there.gradient, jnp.array([*statistics, diverging, step])]
            # A step that had to be divided was too long, however well it ended.
            miss = accepted * (1 - tally.divided / tree.num_proposals) - target
            state = there.position, there.potential, there.gradient, step * jnp.exp(gains[n] * miss)
            return state, rows.at[n].set(jnp.concatenate(row))

        rows = jnp.zeros((BURST, 2 * state[0].size + len(STATISTICS)))
        return jax.lax.fori_loop(0, count, iteration, (state, rows))

    return compiled(("nuts", energy.key), iterate)


class Chain:
    """A point w that moves under `energy`, which also takes `given`."""

    def __init__(
        self, energy: Energy, given: Array, w: Array, step: float, rng: np.random.Generator
    ) -> None:
        value, gradient = energy(w, given)
        self._state = w, np.float64(value), gradient, np.float64(step)
        self._iterate, self._rng = _iterate(energy), rng
        self._setting = jax.device_put(given), energy.numbers

    def advance(self, gains: Array, target: float) -> list[Array]:
        """An iteration for each gain, which is how far the step adapts towards the acceptance
        `target`. Gives w, the gradient and the `STATISTICS`, each by iteration."""
        size = self._state[0].size
        noise = self._rng.normal(size=(BURST, size))
        keys = self._rng.integers(2**32, size=(BURST, 2), dtype="uint32")
        adapting = np.pad(gains, (0, BURST - gains.size)), np.float64(target), np.int64(gains.size)
        self._state, rows = jax.device_get(
            self._iterate(self._state, noise, keys, adapting, self._setting)
        )
        return np.split(rows[: gains.size], [size, 2 * size], axis=1)
