"""Draws from the prior that is fitted: the stated priors times every penalty and process."""

import warnings
from dataclasses import dataclass

import numpy as np

from crabbayes.assessment import Assessment
from crabbayes.errors import ConvergenceWarning
from crabbayes.formats.netcdf import pooled
from crabbayes.graph import DEVIATIONS, build
from crabbayes.inference.convergence import diagnose
from crabbayes.inference.stocks.draws import evaluate_draws
from crabbayes.inference.stocks.sample import sample
from crabbayes.parameters.bounded import bounded_priors
from crabbayes.population.recruitment import bias, deviation_years
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.studies.subject import spread_evenly
from crabbayes.tensors import Tensor, take

CHAINS, LEAST_DRAWS = 4, 1000


@dataclass(frozen=True)
class PriorDraws:
    values: dict[str, Array]
    # How they were made.
    note: str
    converged: bool = True


def prior_draws(stock: Stock, count: int, seed: int, progress: bool = True) -> PriorDraws:
    """Independent draws, unless the graph has potentials, which only a sampler can respect."""
    model = build(stock)
    if not model.potentials:
        return PriorDraws(_independent(stock, count, seed), "The prior's draws are independent.")
    model.observed_RVs = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        draws = max(LEAST_DRAWS, count)
        tree = sample(stock, model=model, draws=draws, chains=CHAINS, seed=seed, progress=progress)
    every = {name: pooled(tree, name) for name in stock.estimated}
    # The OFL is left out, since under a wide prior it may not even be finite.
    columns = np.hstack([values.reshape(CHAINS * draws, -1) for values in every.values()])
    checks = diagnose(
        {str(n): column.reshape(CHAINS, draws) for n, column in enumerate(columns.T)},
        tree["sample_stats"]["diverging"].values,
    )
    note = (
        f"The prior has {len(model.potentials)} penalties or processes, so it was sampled by NUTS "
        f"without the data: R-hat {checks.rhat_max:.3f}, bulk ESS {checks.ess_bulk_min:.0f}, "
        f"{checks.divergences} divergences."
    )
    chosen = spread_evenly(CHAINS * draws, count)
    return PriorDraws(
        {name: values[chosen] for name, values in every.items()},
        note if checks.converged else f"NOT CONVERGED: {note}",
        checks.converged,
    )


def _independent(stock: Stock, count: int, seed: int) -> dict[str, Array]:
    rng, values = np.random.default_rng(seed), {}
    for name, elements in stock.estimated.items():
        first, shape = elements.free_priors[0], (count, len(elements.free_priors))
        if first.family == "Process":
            drawn = rng.normal(size=shape)
        elif first.family == "ZeroSumNormal":
            drawn = rng.normal(0, first.named["sigma"], shape)
            drawn -= drawn.mean(axis=1, keepdims=True)
        else:
            each = zip(bounded_priors(elements), rng.uniform(size=shape).T, strict=True)
            drawn = np.stack([prior.quantile(levels) for prior, levels in each], axis=1)
        values[name] = drawn if elements.is_vector else drawn[:, 0]
    if stock.elements[DEVIATIONS].priors[0].family == "Process":
        values |= evaluate_draws(stock, values, _scaled_deviations)
    return values


def _scaled_deviations(assessment: Assessment) -> dict[str, Tensor]:
    """Standard normal deviations, given each draw's own σ_R and bias correction."""
    values = assessment.values
    mean = -take(bias(values), deviation_years(values.stock))
    return {DEVIATIONS: mean + values.scalar("recruitment.sigma") * values.free[DEVIATIONS]}
