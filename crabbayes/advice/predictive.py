"""What a posterior predicts for each series, and whether the data look like what it simulates."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.stock.observations import Composition

if TYPE_CHECKING:
    from crabbayes.assessment import Assessment
    from crabbayes.observation.likelihood import Likelihood
    from crabbayes.tensors import Tensor


@dataclass(frozen=True)
class Predictions:
    """One series. `predicted` and `dispersion` have the draws on their first axis."""

    likelihood: Likelihood
    predicted: Array
    dispersion: Array

    @property
    def weight(self) -> float:
        """What divides the variance. A series that is not fitted is judged as if it were."""
        return self.likelihood.precision

    def replicates(self, rng: np.random.Generator, least: int = 400) -> tuple[Array, ...]:
        """Simulated data, with the predictions and dispersions that each set came from."""
        draws = np.arange(max(least, len(self.predicted))) % len(self.predicted)
        given = self.predicted[draws], self.dispersion[draws]
        return self.likelihood.simulate(rng, *given, self.weight), *given


def predictions(
    stock: Stock, draws: dict[str, Array], changed: Collection[str] = ()
) -> dict[str, Predictions]:
    """For each draw, every series but those whose likelihood was `changed` in Python."""
    from crabbayes.inference.stocks.draws import evaluate_draws

    series: dict[str, Likelihood] = {}

    def quantities(assessment: Assessment) -> dict[str, Tensor]:
        series.update({k: v for k, v in assessment.likelihoods.items() if k not in changed})
        parts = ("predicted", "dispersion")
        return {f"{part} {name}": getattr(series[name], part) for name in series for part in parts}

    evaluated = evaluate_draws(stock, draws, quantities)
    return {
        name: Predictions(one, evaluated[f"predicted {name}"], evaluated[f"dispersion {name}"])
        for name, one in series.items()
    }


def stated_sizes(series: Composition) -> Array:
    """The sample sizes in the data, before any multiplier."""
    return np.sum([[row.sample_size for row in part.by_time()] for part in series.parts], axis=0)


def effective_sizes(series: Composition, dispersion: Array, weight: float) -> Array:
    """The size of the multinomial sample that varies as much as the likelihood expects."""
    n = weight * dispersion
    if series.likelihood == "dirichlet_multinomial":
        measured = weight * stated_sizes(series) * series.sample_multiplier
        return measured * (1 + n) / (measured + n)
    return n + 1 if series.likelihood == "dirichlet" else n


def discrepancies(
    stock: Stock, one: Predictions, replicates: tuple[Array, ...]
) -> tuple[Array, Array]:
    """How badly the real data fit, and the simulated, by replicate and row."""
    simulated, predicted, dispersion = replicates
    kind, _, name = one.likelihood.name.partition(".")

    def misfit(data: Array) -> Array:
        if kind in ("catch", "index"):
            return (np.log(data / predicted) / dispersion) ** 2
        if kind == "increments":
            return (data / predicted - 1) ** 2
        if kind == "maturity":
            return dispersion * (np.arcsin(np.sqrt(data)) - np.arcsin(np.sqrt(predicted))) ** 2
        n = dispersion
        if kind == "size":
            n = effective_sizes(stock.compositions[name], dispersion, one.weight)
        shares = data / data.sum(axis=-1, keepdims=True)
        # Freeman and Tukey's discrepancy, which a crab in a nearly empty class does not swamp.
        return n * ((np.sqrt(shares) - np.sqrt(predicted)) ** 2).sum(axis=-1)

    return misfit(one.likelihood.observed), misfit(simulated)


def p_value(real: Array, simulated: Array) -> float:
    """The probability that simulated data fit worse."""
    return float(np.mean(simulated.sum(axis=1) >= real.sum(axis=1)))
