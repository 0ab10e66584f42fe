"""Joint normal priors: scalars whose normal or lognormal priors are correlated."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from crabbayes.stock.base import Array
from crabbayes.stock.priors import Prior


@dataclass(frozen=True, eq=False)
class JointNormal:
    """Of each parameter or, where `on_log`, its logarithm. The whole is cut off at the bounds."""

    names: tuple[str, ...]
    on_log: tuple[bool, ...]
    mean: Array
    covariance: Array
    # By parameter, on the same scale.
    bounds: Array

    def before(self, name: str) -> tuple[str, ...]:
        """The density is a product of each member's, given those before it."""
        return self.names[: self.names.index(name)]

    def conditional(
        self, known: Mapping[str, Any], log: Callable[[Any], Any]
    ) -> tuple[list[Any], Array]:
        """The means and covariance of all the members, given the values of some, without bounds."""
        given = [self.names.index(name) for name in known]
        across = self.covariance[given]
        slopes = np.linalg.solve(across[:, given], across)
        means = list(self.mean)
        for n, row, value in zip(given, slopes, known.values(), strict=True):
            distance = (log(value) if self.on_log[n] else value) - self.mean[n]
            means = [distance * slope + mean for mean, slope in zip(means, row, strict=True)]
        return means, self.covariance - across.T @ slopes

    def arguments(
        self, name: str, known: Mapping[str, Any], log: Callable[[Any], Any]
    ) -> dict[str, Any]:
        """One member's `mu` and `sigma`, given the values of some others."""
        n = self.names.index(name)
        means, covariance = self.conditional(known, log)
        return {"mu": means[n], "sigma": float(np.sqrt(covariance[n, n]))}


def is_on_log(prior: Prior) -> bool | None:
    """Whether a normal prior is on the logarithm. None for a prior that cannot be correlated."""
    scales = {("Normal", "x"): False, ("Normal", "log"): True, ("LogNormal", "x"): True}
    plain = not (prior.references or prior.shift)
    return scales.get((prior.family.removeprefix("Truncated"), prior.measure)) if plain else None


def joint_normal(
    priors: Mapping[str, Prior], bounds: Array, correlations: Mapping[frozenset[str], float]
) -> JointNormal:
    names, on_log = tuple(priors), tuple(bool(is_on_log(prior)) for prior in priors.values())
    matrix = np.array(
        [[correlations.get(frozenset((a, b)), float(a == b)) for a in names] for b in names]
    )
    if np.linalg.eigvalsh(matrix)[0] < 1e-9:
        raise ValueError(
            f"parameters.{names[-1]}: the correlations of {', '.join(names)} cannot all hold; "
            "their matrix must be positive definite"
        )
    mean, sd = np.array([[one.named["mu"], one.named["sigma"]] for one in priors.values()]).T
    with np.errstate(divide="ignore", invalid="ignore"):
        bounds = np.where(np.array(on_log)[:, None], np.log(bounds), bounds)
    return JointNormal(names, on_log, mean, matrix * np.outer(sd, sd), bounds)
