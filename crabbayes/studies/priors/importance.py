"""One stock's posterior from the draws of another's, by Pareto-smoothed importance sampling."""

from __future__ import annotations

import json
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from arviz_stats.base import array_stats
from xarray import DataTree

from crabbayes.formats.netcdf import pooled, stock_of
from crabbayes.inference.stocks.changes import changes_of, sampled_values
from crabbayes.parameters.stated import log_priors
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.stock.elements import Elements
from crabbayes.studies.subject import ModelFunction
from crabbayes.studies.workers.jobs import effective_draws

if TYPE_CHECKING:
    from crabbayes.assessment import Assessment

MAX_PARETO_K = 0.7
# With this many effective draws, the median is known to about 0.09 of an SD.
MIN_EFFECTIVE = 200
# Too few to fit a tail to.
LEAST_DRAWS = 25
# Keys of a stock that change neither the posterior nor the OFL.
_LABELS = ("name", "source", "scenario", "notes", "units", "constants", "par_file")
_LATER_STEPS = ("projection", "state_strategy")
_OF_PRIORS = ("correlation", "with_process")
RESULTS = ("ofl", "status", "mmb", "fofl", "fmsy")


def smoothed(log_ratio: Array, efficiency: float = 1) -> tuple[Array, float]:
    """Weights that sum to one, and Pareto k. That is 0 if the largest weights are all equal."""
    possible = log_ratio > -np.inf
    weights, kept = np.zeros(log_ratio.size), log_ratio[possible]
    if kept.size < LEAST_DRAWS or np.isnan(log_ratio).any() or not np.isfinite(kept).all():
        return weights, np.inf
    kept, k = kept - kept.max(), 0.0
    if np.quantile(kept, 0.8) < -1e-9:
        try:
            with np.errstate(all="ignore"):
                # ArviZ takes log likelihoods, whose negatives are the log ratios.
                smooth, k = array_stats.psislw(-kept, r_eff=efficiency)
            # Where one draw dwarfs the rest no tail can be fitted, and ArviZ's k is only its prior.
            kept, k = (kept, np.inf) if np.isnan(smooth).any() else (smooth, k)
        except ValueError:
            k = 0.0
    weights[possible] = np.exp(kept)
    return weights / weights.sum(), float(k) if np.isfinite(k) else np.inf


def pareto_limit(draws: int) -> float:
    """The highest k at which this many draws give reliable weights, as in ArviZ."""
    return float(min(1 - 1 / np.log10(max(draws, LEAST_DRAWS)), MAX_PARETO_K))


def obstacle(
    old: Stock, new: Stock, draws: Mapping[str, Array] = {}, unused: Collection[str] = ()
) -> str | None:
    """Why `draws` of the one cannot stand for the other, whatever their weights."""
    for name in [name for name in (*new.estimated, *old.estimated) if name not in unused]:
        if name not in old.estimated:
            return f"the support widens: {name} was not estimated"
        if name not in new.estimated:
            return f"{name} is no longer estimated"
        before, after = old.estimated[name], new.estimated[name]
        if before.free_labels != after.free_labels:
            return f"other elements of {name} are estimated"
        sums = [one.free_priors[0].family == "ZeroSumNormal" for one in (before, after)]
        if sums[0] != sums[1]:
            return f"{name} sums to zero in only one of the two"
        if _frees_mass(before, after, draws.get(name)):
            return f"the support widens: {name} may now take values that the run ruled out"
    return None


def _frees_mass(before: Elements, after: Elements, draws: Array | None) -> bool:
    """Whether a bound moves out that the posterior came near: within an SD of its furthest draw."""
    (low, high), (new_low, new_high) = before.free_bounds, after.free_bounds
    lowest, highest = low, high
    if draws is not None:
        values = draws.reshape(len(draws), -1)
        sd = values.std(axis=0)
        lowest, highest = values.min(axis=0) - sd, values.max(axis=0) + sd
    return bool(((new_low < low) & (lowest <= low) | (new_high > high) & (highest >= high)).any())


def _statement(elements: Elements) -> tuple[Any, ...]:
    """All that a stock says of a parameter, but for where a search starts."""
    given = elements.parameter.model_dump(exclude={"value", "prior", "bounds", "note"})
    bounds = np.array(elements.free_bounds).tolist()
    return given, elements.value[~elements.free].tolist(), elements.priors, bounds


def restated(old: Stock, new: Stock) -> list[str]:
    """The parameters of the one that the other has otherwise."""
    return [
        name
        for name, one in old.elements.items()
        if name not in new.elements or _statement(one) != _statement(new.elements[name])
    ]


def _apart_from_priors(stock: Stock) -> dict[str, Any]:
    description = {
        key: getattr(stock, key) for key in Stock.model_fields if key not in _LABELS + _LATER_STEPS
    }
    description["harvest"] = stock.harvest.model_dump(exclude={"pstar", "buffer", "sigma_b"})
    description["parameters"] = [
        (
            name,
            elements.parameter.model_dump(
                exclude={"value", "prior", "bounds", "note", *_OF_PRIORS}
            ),
            elements.value[~elements.free].tolist(),
        )
        for name, elements in stock.elements.items()
    ]
    description["process"] = stock.elements["recruitment.deviations"].follows_process
    return description


def _log_rest(assessment: Assessment) -> dict[str, Any]:
    """The log density without the priors of `log_priors`."""
    from crabbayes.tensors import constant

    terms = [assessment.recruitment_nll, *assessment.penalties.values()]
    terms += [
        fit.effort_nll.sum() for fit in assessment.catch.values() if fit.effort_nll is not None
    ]
    for one in assessment.likelihoods.values():
        if one.weight:
            nll = one.nll(constant(one.observed), one.predicted, one.dispersion)
            terms.append(constant(one.weight) * nll.sum())
    return {"rest": -sum(terms)}


@dataclass(frozen=True)
class Reweighted:
    """`refusal` says why the draws will not do. Without one, they have `weights` and `results`."""

    refusal: str | None = None
    pareto_k: float = np.nan
    effective: float = np.nan
    weights: Array | None = None
    results: dict[str, Array] | None = None
    # Whether sampling afresh would not help either.
    futile: bool = False


# The log of the ratio of the densities, and a way to the results, should they be needed.
Ratio = tuple[Array, Callable[[], dict[str, Array]]]
UNKNOWN = "what was added to the graph may depend on it"


class Reweigher:
    def __init__(self, posterior: DataTree, model: ModelFunction | None = None) -> None:
        self.posterior, self.stock, self.model = posterior, stock_of(posterior), model
        self.changes, self.draws = changes_of(posterior), sampled_values(posterior)
        self.count = posterior["posterior_predictive"]["ofl"].size
        self.effective = effective_draws(posterior)

    def __call__(self, new: Stock) -> Reweighted:
        unused = [name for name in self.stock.elements if self.changes.overrides(name)]
        if names := ", ".join(name for name in restated(self.stock, new) if name in unused):
            cause = f"the graph has its own value or prior for {names}, so change it there"
            return Reweighted(cause, futile=True)
        own = {n: pooled(self.posterior, n) for n in self.stock.estimated if n not in unused}
        if refusal := obstacle(self.stock, new, own, unused):
            return Reweighted(refusal)
        outcome = self._by_stock(new) if self.model is None else self._by_graph(new)
        if isinstance(outcome, str):
            return Reweighted(outcome)
        ratio, results = outcome
        weights, k = smoothed(ratio, self.effective / self.count)
        if not weights.any():
            return Reweighted("almost none of the run's draws is possible under it")
        trial = Reweighted(None, k, self.effective / (self.count * (weights**2).sum()))
        if k > (limit := pareto_limit(self.count)):
            return replace(trial, refusal=f"Pareto k is {k:.2f}, above {limit:.2g}")
        if trial.effective < (least := min(MIN_EFFECTIVE, self.effective / 2)):
            refusal = f"{trial.effective:.0f} effective draws remain, of the {least:.0f} needed"
            return replace(trial, refusal=refusal)
        # Equal weights are left out, so that the quantiles are those of the run's own advice.
        equal = np.ptp(ratio) <= 1e-9
        return replace(trial, weights=None if equal else weights, results=results())

    def _saved(self, names: Collection[str] = RESULTS) -> dict[str, Array]:
        return {name: pooled(self.posterior, name) for name in names}

    def _by_stock(self, new: Stock) -> Ratio | str:
        """From the stock's own terms. Whatever the user added is taken to stay as it was."""
        before, after = _apart_from_priors(self.stock), _apart_from_priors(new)
        changed = {key for key in before if before[key] != after[key]}
        names, changes = restated(self.stock, new), self.changes
        if set(names) & set(changes.replaced) or not set(new.estimated) <= set(self.draws):
            return UNKNOWN
        if changed and not self._additions_stay(new, names):
            return UNKNOWN
        old_priors, ratio = self._own_priors, np.zeros(self.count)
        for name, term in log_priors(new, self.draws).items():
            ratio += 0 if name in changes.priors else term - old_priors[name]
        if changed - {"harvest"}:
            ratio += self._evaluate(new, _log_rest)["rest"] - self._own_rest
        return ratio, (lambda: self._results(new, RESULTS)) if changed else self._saved

    def _additions_stay(self, new: Stock, restated: list[str]) -> bool:
        """Whether all that the user's terms depend on is the same under the other stock."""
        changes = self.changes
        if changes.rewired or changes.terms or changes.reads is None:
            return False
        if "recruitment.deviations" in changes.priors:
            # The stock's own terms would count a process that the graph does not have.
            return False
        if any(name in changes.reads and name not in self.stock.estimated for name in restated):
            return False
        names = [name for name in changes.reads if name not in self.stock.elements]
        saved, again = self._saved(names), self._results(new, names) if names else {}
        return all(
            saved[name].shape == values.shape and np.allclose(saved[name], values, 1e-9, 0)
            for name, values in again.items()
        )

    def _evaluate(self, stock: Stock, quantities: Any) -> dict[str, Array]:
        from crabbayes.inference.stocks.draws import evaluate_draws

        return evaluate_draws(stock, self.draws, quantities)

    def _results(self, stock: Stock, names: Collection[str]) -> dict[str, Array]:
        return self._evaluate(stock, lambda one: {name: one.results[name] for name in names})

    @cached_property
    def _own_priors(self) -> dict[str, Array]:
        return log_priors(self.stock, self.draws)

    @cached_property
    def _own_rest(self) -> Array:
        return self._evaluate(self.stock, _log_rest)["rest"]

    def _by_graph(self, new: Stock) -> Ratio | str:
        """From the whole of the graph that `model` makes of the other stock."""
        from crabbayes.inference.stocks.graphs import (
            at_draws,
            free_shapes,
            graph_of,
            log_density,
            saved_at,
        )

        graph, free = graph_of(new, self.model), json.loads(self.posterior.attrs["parameters"])
        draws = self._saved(free)
        if {name: values.shape[1:] for name, values in draws.items()} != free_shapes(graph):
            return "its graph has other free variables"
        again = at_draws(graph, draws)
        ratio = log_density(again) - log_density(saved_at(self.posterior, self.count))
        return ratio, lambda: {name: again["posterior", name] for name in RESULTS}
