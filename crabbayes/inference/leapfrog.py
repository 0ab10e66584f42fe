"""A leapfrog step that divides itself where the posterior curves sharply.

This is the within-orbit adaptation of Bou-Rabee, Carpenter, Kleppe and Liu (2025, WALNUTS). A step
takes the fewest substeps that hold the energy. It stands only if the way back would take as many,
which keeps the posterior exact. Where one substep is enough, it costs what a plain step does.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

# How far the energy may range within one step.
TOLERANCE = 1.5
# Each try has twice the substeps of the last, up to this.
MOST_SUBSTEPS = 256
# An error in the energy that counts as a divergence, as in PyMC and Stan.
DIVERGENT = 1000.0

Potential = Callable[[Any], tuple[Any, Any]]


class Phase(NamedTuple):
    position: Any
    momentum: Any
    potential: Any
    gradient: Any

    @property
    def energy(self) -> Any:
        return self.potential + (self.momentum**2).sum() / 2


class Tally(NamedTuple):
    """Gradients computed, steps that were divided, and steps that could not be retraced."""

    gradients: Any
    divided: Any
    refused: Any


def _either(condition: Any, first: Any, second: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), first, second)


def _cross(potential: Potential, start: Phase, step: Any, substeps: Any) -> tuple[Phase, Any, Any]:
    """The end, whether the energy was held, and the substeps taken before it was lost."""
    limit, length = jnp.where(substeps < MOST_SUBSTEPS, TOLERANCE, DIVERGENT), step / substeps

    def going(state: Any) -> Any:
        _, low, high, taken = state
        return (taken < substeps) & (high - low <= limit)

    def substep(state: Any) -> Any:
        here, low, high, taken = state
        halfway = here.momentum - length / 2 * here.gradient
        value, gradient = potential(position := here.position + length * halfway)
        there = Phase(position, halfway - length / 2 * gradient, value, gradient)
        return there, jnp.minimum(low, there.energy), jnp.maximum(high, there.energy), taken + 1

    end, low, high, taken = jax.lax.while_loop(going, substep, (start, *[start.energy] * 2, 0))
    return end, high - low <= limit, taken


def leap(potential: Potential, start: Phase, step: Any) -> tuple[Phase, Tally]:
    """One step. If it diverges or is refused, the potential at its end is infinite."""

    # One loop tries the way there and the way back, so that `potential` is compiled once.
    def attempt(state: Any) -> Any:
        here, substeps, chosen, gradients, _, _ = state
        back = chosen > 0
        there, held, taken = _cross(potential, here, jnp.where(back, -step, step), substeps)
        arrived, lost = ~back & held, ~held & (substeps >= MOST_SUBSTEPS)
        here, substeps, chosen = _either(
            arrived, (there, 1, substeps), (here, 2 * substeps, chosen)
        )
        return here, substeps, chosen, gradients + taken, back & held, lost

    def undecided(state: Any) -> Any:
        _, substeps, chosen, _, refused, lost = state
        return (substeps != chosen) & ~refused & ~lost

    state = start, 1, 0, 0, False, False
    end, _, chosen, gradients, refused, lost = jax.lax.while_loop(undecided, attempt, state)
    end = end._replace(potential=jnp.where(refused | lost, jnp.inf, end.potential))
    return end, Tally(gradients, 1 * (chosen != 1), 1 * refused)
