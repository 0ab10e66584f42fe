"""A joint normal prior within its members' bounds: its normalising constant, and draws from it."""

from collections.abc import Mapping

import numpy as np
from scipy import stats

from crabbayes.errors import InputError
from crabbayes.stock.base import Array
from crabbayes.stock.joint import JointNormal

LEAST_MASS, MOST_ROUNDS = 1e-3, 100_000


def log_mass(joint: JointNormal, name: str) -> float:
    """The log of the mass within the bounds. The first member's density is divided by it."""
    cut = np.flatnonzero(np.isfinite(joint.bounds).any(axis=1))
    if joint.before(name) or not cut.size:
        return 0.0
    sd = np.sqrt(joint.covariance.diagonal()[cut])
    low, high = np.clip((joint.bounds[cut].T - joint.mean[cut]) / sd, -40, 40)
    correlation = joint.covariance[np.ix_(cut, cut)] / np.outer(sd, sd)
    mass = stats.multivariate_normal(cov=correlation, seed=0).cdf(high, lower_limit=low)
    if mass < LEAST_MASS:
        raise InputError(
            f"the bounds of {' and '.join(joint.names)} hold less than {LEAST_MASS:.1%} of their "
            "joint prior; widen them, or move the prior"
        )
    return float(np.log(mass))


def draw_member(
    joint: JointNormal,
    name: str,
    known: Mapping[str, Array],
    shape: tuple[int, ...],
    rng: np.random.Generator,
) -> Array:
    """Given the members before it. All the rest are drawn, again and again until in bounds."""
    first, count = joint.names.index(name), int(np.prod(shape))
    means, covariance = joint.conditional(known, np.log)
    centres = np.stack([np.broadcast_to(mean, shape).ravel() for mean in means[first:]], axis=1)
    root, (low, high) = np.linalg.cholesky(covariance[first:, first:]), joint.bounds[first:].T
    draws, waiting = np.empty(count), np.arange(count)
    for _ in range(MOST_ROUNDS):
        trial = centres[waiting] + rng.normal(size=(waiting.size, len(root))) @ root.T
        draws[waiting] = trial[:, 0]
        waiting = waiting[((trial < low) | (trial > high)).any(axis=1)]
        if not waiting.size:
            return (np.exp(draws) if joint.on_log[first] else draws).reshape(shape)
    raise InputError(f"the joint prior of {' and '.join(joint.names)} leaves {name} out of bounds")
