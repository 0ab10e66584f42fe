"""One stock's posterior from the draws of another's, by Pareto-smoothed importance sampling."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from arviz_stats.base import array_stats
from xarray import DataTree

from crabbayes.formats.netcdf import pooled, stock_of
from crabbayes.parameters.bounded import bounded_priors
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.stock.elements import Elements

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
                kept, k = array_stats.psislw(-kept, r_eff=efficiency)
        except ValueError:
            k = 0.0
    weights[possible] = np.exp(kept)
    return weights / weights.sum(), float(k) if np.isfinite(k) else np.inf


def log_prior(elements: Elements, draws: Array) -> Array:
    """For each draw of the free elements, up to a constant. The recruitment process is left out,
    since it applies whatever prior the deviations have."""
    values, first = draws.reshape(len(draws), -1), elements.free_priors[0]
    if first.family == "Process":
        return np.zeros(len(draws))
    if first.family == "ZeroSumNormal":
        return -0.5 * ((values / first.named["sigma"]) ** 2).sum(axis=1)
    each = zip(bounded_priors(elements), values.T, strict=True)
    return np.sum([prior.log_density(column) for prior, column in each], axis=0)


def obstacle(old: Stock, new: Stock) -> str | None:
    """Why draws of the one cannot stand for the other, whatever their weights."""
    for name in [*new.estimated, *old.estimated]:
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
        lower = after.lower[after.free] < before.lower[before.free]
        if (lower | (after.upper[after.free] > before.upper[before.free])).any():
            return f"the support widens: {name} may now take values that the run ruled out"
    return None


def _apart_from_priors(stock: Stock) -> dict[str, Any]:
    description = {
        key: getattr(stock, key) for key in Stock.model_fields if key not in _LABELS + _LATER_STEPS
    }
    description["harvest"] = stock.harvest.model_dump(exclude={"pstar", "buffer", "sigma_b"})
    description["parameters"] = [
        (
            name,
            elements.parameter.model_dump(exclude={"value", "prior", "bounds", "note"}),
            elements.value[~elements.free].tolist(),
        )
        for name, elements in stock.elements.items()
    ]
    return description


def _log_rest(assessment: Assessment) -> dict[str, Any]:
    """The log density without the priors of `log_prior`."""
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


class Reweigher:
    def __init__(self, posterior: DataTree) -> None:
        self.posterior, self.stock = posterior, stock_of(posterior)
        ofl = posterior["posterior_predictive"]["ofl"].values
        with np.errstate(all="ignore"):
            ess = array_stats.ess(ofl, method="bulk") if ofl.shape[1] >= 8 else np.nan
        self.count = ofl.size
        self.effective = float(min(ess, ofl.size)) if np.isfinite(ess) else float(ofl.size)

    def _evaluate(self, stock: Stock, quantities: Any) -> dict[str, Array]:
        from crabbayes.inference.stocks.draws import evaluate_draws, parameter_draws

        return evaluate_draws(stock, parameter_draws(self.posterior), quantities)

    @cached_property
    def _own_rest(self) -> Array:
        return self._evaluate(self.stock, _log_rest)["rest"]

    def _prior_ratio(self, new: Stock) -> Array:
        ratio = np.zeros(self.count)
        for name, after in new.estimated.items():
            before = self.stock.estimated[name]
            same_bounds = np.array_equal([before.lower, before.upper], [after.lower, after.upper])
            if before.priors != after.priors or not same_bounds:
                draws = pooled(self.posterior, name)
                ratio += log_prior(after, draws) - log_prior(before, draws)
        return ratio

    def __call__(self, new: Stock) -> Reweighted:
        if refusal := obstacle(self.stock, new):
            return Reweighted(refusal)
        before, after = _apart_from_priors(self.stock), _apart_from_priors(new)
        changed = {key for key in before if before[key] != after[key]}
        missing = not set(new.estimated) <= set(self.posterior["posterior"].data_vars)
        if missing or (changed and self.posterior.attrs.get("extended")):
            return Reweighted("the run's graph is not the one that its stock describes")
        ratio = self._prior_ratio(new)
        if changed - {"harvest"}:
            ratio += self._evaluate(new, _log_rest)["rest"] - self._own_rest
        weights, k = smoothed(ratio, self.effective / self.count)
        if not weights.any():
            return Reweighted("almost none of the run's draws is possible under it")
        trial = Reweighted(None, k, self.effective / (self.count * (weights**2).sum()))
        if k > MAX_PARETO_K:
            return replace(trial, refusal=f"Pareto k is {k:.2f}, above {MAX_PARETO_K}")
        if trial.effective < (least := min(MIN_EFFECTIVE, self.effective / 2)):
            refusal = f"{trial.effective:.0f} effective draws remain, of the {least:.0f} needed"
            return replace(trial, refusal=refusal)
        names = ("ofl", "status", "mmb")
        if changed:
            results = self._evaluate(new, lambda one: {name: one.results[name] for name in names})
        else:
            results = {name: pooled(self.posterior, name) for name in names}
        # Equal weights are left out, so that the quantiles are those of the run's own advice.
        return replace(trial, weights=weights if np.ptp(ratio) > 1e-9 else None, results=results)
