"""Draws from the prior that is fitted: the stated priors times every penalty and process."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pymc as pm
from pymc.distributions.transforms import _default_transform

from crabbayes.assessment import Assessment
from crabbayes.formats.netcdf import pooled
from crabbayes.graph import DEVIATIONS
from crabbayes.inference.convergence import diagnose
from crabbayes.inference.sampler import sample_density
from crabbayes.inference.settings import Sampling
from crabbayes.inference.stocks.changes import Changes
from crabbayes.inference.stocks.density import StockDensity
from crabbayes.inference.stocks.draws import evaluate_draws
from crabbayes.inference.stocks.graphs import RESULTS, at_draws, compared, graph_of
from crabbayes.parameters.stated import draw_priors
from crabbayes.population.recruitment import bias, deviation_years
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.studies.subject import ModelFunction, spread_evenly
from crabbayes.tensors import Tensor, take

CHAINS, LEAST_DRAWS = 4, 1000
INDEPENDENT = "The prior's draws are independent."


@dataclass(frozen=True)
class PriorDraws:
    values: dict[str, Array]
    # How they were made.
    note: str
    converged: bool = True
    # For a changed graph, which need not follow the stock's equations.
    changes: Changes | None = None
    results: dict[str, Array] | None = None


def prior_draws(
    stock: Stock,
    count: int,
    seed: int,
    progress: bool = True,
    model: ModelFunction | None = None,
    keep_added_data: bool = False,
) -> PriorDraws:
    """Independent draws, unless the graph has potentials, which only a sampler can respect.

    With `keep_added_data`, whatever `model` observes besides the stock's series counts as prior.
    """
    graph, drawn = graph_of(stock, model), None
    series = {rv.name for rv in graph_of(stock, None).observed_RVs} if keep_added_data else ()
    kept = [rv for rv in graph.observed_RVs if keep_added_data and rv.name not in series]
    if not (graph.potentials or kept):
        if model is None:
            return PriorDraws(_independent(stock, count, seed), INDEPENDENT)
        drawn = _forward(stock, graph, count, seed)
    if drawn is None:
        observed, graph.observed_RVs = graph.observed_RVs, kept
        drawn = _sampled(stock, graph, count, seed, progress, changed=model is not None)
        # The comparison below needs the series again.
        graph.observed_RVs = observed
    if model is None:
        return drawn
    quantities = at_draws(graph, drawn.values)
    changes, replaced = compared(stock, graph, quantities)
    values = drawn.values | {
        name: value
        if ("posterior", changes.replaced[name]) in quantities
        else np.array([value] * count)
        for name, value in replaced.items()
    }
    results = {name: quantities["posterior", name] for name in RESULTS}
    return replace(drawn, values=values, changes=changes, results=results)


def _forward(stock: Stock, graph: pm.Model, count: int, seed: int) -> PriorDraws | None:
    """Nothing, if a prior is improper or is cut by a transform of the user's, such as an order."""
    for rv in graph.free_RVs:
        usual = type(_default_transform(rv.owner.op, rv))
        if rv.name not in stock.estimated and type(graph.rvs_to_transforms[rv]) is not usual:
            return None
    with suppress(NotImplementedError):
        draws = pm.draw(graph.free_RVs, count, random_seed=seed, mode="FAST_COMPILE")
        return PriorDraws(
            {v.name: x for v, x in zip(graph.free_RVs, draws, strict=True)}, INDEPENDENT
        )
    return None


def _sampled(
    stock: Stock, graph: pm.Model, count: int, seed: int, progress: bool, changed: bool
) -> PriorDraws:
    draws = max(LEAST_DRAWS, count)
    sampling = Sampling(draws, None, CHAINS, seed)
    tree = sample_density(lambda: StockDensity(stock, graph), sampling, None, progress, changed)
    every = {rv.name: pooled(tree, rv.name) for rv in graph.free_RVs}
    # The OFL is left out, since under a wide prior it may not even be finite.
    columns = np.hstack([values.reshape(CHAINS * draws, -1) for values in every.values()])
    checks = diagnose(
        {str(n): column.reshape(CHAINS, draws) for n, column in enumerate(columns.T)},
        tree["sample_stats"]["diverging"].values,
    )
    note = (
        f"The prior has {len(graph.potentials)} penalties or processes, and was sampled by NUTS "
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
    values = draw_priors(stock, count, np.random.default_rng(seed))
    if stock.elements[DEVIATIONS].priors[0].family == "Process":
        values |= evaluate_draws(stock, values, _scaled_deviations)
    return values


def _scaled_deviations(assessment: Assessment) -> dict[str, Tensor]:
    """Standard normal deviations, given each draw's own σ_R and bias correction."""
    values = assessment.values
    mean = -take(bias(values), deviation_years(values.stock))
    return {DEVIATIONS: mean + values.scalar("recruitment.sigma") * values.free[DEVIATIONS]}
