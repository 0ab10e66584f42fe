"""Signs in a posterior that its model does not suit the data. Convergence shows none of these."""

import json
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

import numpy as np
from joblib import cpu_count
from xarray import DataTree

from crabbayes.advice.predictive import Predictions, discrepancies, p_value, predictions
from crabbayes.concerns import Concern, concern, listed
from crabbayes.formats.netcdf import fingerprint, pooled, stock_of
from crabbayes.inference.convergence import modes
from crabbayes.inference.stocks.changes import changes_of
from crabbayes.parameters.bounded import Bounded, bounded_priors
from crabbayes.parameters.stated import parent_values
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.stock.elements import Elements, free_names
from crabbayes.stock.families import OF_VECTORS
from crabbayes.table import figure

# A model has a dozen series and scores of parameters, so each check has to be strict.
FAILING_P = 0.005
PRIOR_TAIL = 0.001
LEAST_SDS = 3
DRAWS = 1000
# A mode with a smaller share of the draws hardly moves the advice.
LEAST_MODE = 0.02
# The attribute in which a posterior keeps its predictive checks.
KEPT = "predictive_checks"
REMEDIES = {
    "catch": "Check its units, its CV, and the curves and handling mortality of its fleet.",
    "index": "Check its units and CVs, or estimate extra_cv.{name}. If it conflicts with another "
    "index, compare runs that weight each.",
    "size": "Try `crabbayes francis` for smaller sample sizes, or let selectivity vary by year.",
    "tags": "Try another form of growth or molting, or a lower weight.",
    "increments": "Try another form of growth, or larger CVs.",
    "maturity": "Try another form of maturation, or smaller sample sizes.",
}
# A warning, and how grave it is among those of its kind.
Graded = tuple[float, Concern]


def predictive_checks(
    posterior: DataTree, series: Mapping[str, Predictions] | None = None
) -> dict[str, dict]:
    """For each fitted series: its p-value, its misfit over that expected, and its worst rows.

    They need the model compiled, unless `series` is at hand, so the posterior keeps them.
    """
    # Attributes survive a selection of draws, whose checks are then others.
    of = fingerprint(posterior)
    with suppress(KeyError, TypeError, ValueError):
        return json.loads(posterior.attrs[KEPT])[of]
    every = _predicted(posterior) if series is None else series
    weighted = {name: one for name, one in every.items() if one.likelihood.weight}
    # NumPy simulates without Python's lock.
    with ThreadPoolExecutor(cpu_count()) as pool:
        each = pool.map(partial(_check, stock_of(posterior)), weighted, weighted.values())
        checks = dict(zip(weighted, each, strict=True))
    posterior.attrs[KEPT] = json.dumps({of: checks})
    return checks


def _check(stock: Stock, name: str, one: Predictions) -> dict:
    replicates = one.replicates(np.random.default_rng([*name.encode()]), DRAWS)
    real, simulated = discrepancies(stock, one, replicates)
    excess = (real - simulated).mean(axis=0)
    worst = [n for n in np.argsort(-excess)[:3] if excess[n] > excess.max() / 4]
    return {
        "p_value": p_value(real, simulated),
        "ratio": float(np.sqrt(real.mean() / max(simulated.mean(), 1e-12))),
        "worst": [str(one.likelihood.labels[n]) for n in sorted(worst)],
    }


def _predicted(posterior: DataTree) -> dict[str, Predictions]:
    from crabbayes.inference.stocks.draws import parameter_draws

    if (changes := changes_of(posterior)).rewired:
        return {}
    step = max(posterior["posterior_predictive"]["ofl"].size // DRAWS, 1)
    draws = {name: own[::step] for name, own in parameter_draws(posterior).items()}
    return predictions(stock_of(posterior), draws, changes.terms)


def failing_series(posterior: DataTree) -> Iterator[Graded]:
    for series, check in predictive_checks(posterior).items():
        if check["p_value"] < FAILING_P:
            kind, _, name = series.partition(".")
            where = f", most of all in {listed(check['worst'])}" if name and check["worst"] else ""
            text = (
                f"The model does not fit {series}: it misses by {check['ratio']:.1f} times what "
                f"the stated errors allow{where}. {REMEDIES[kind].format(name=name)}"
            )
            yield check["ratio"], concern("misfit", series, text)


def second_modes(posterior: DataTree) -> Iterator[Graded]:
    ofl = pooled(posterior, "ofl")
    for name, shares in modes(posterior):
        higher = float(np.mean(shares))
        if min(higher, 1 - higher) < LEAST_MODE or name not in posterior["posterior"]:
            continue
        draws = pooled(posterior, name).reshape(ofl.size, -1)[:, 0]
        is_high = draws > np.quantile(draws, 1 - higher)
        low, high = (figure(np.median(draws[side])) for side in (~is_high, is_high))
        text = (
            f"The posterior has two modes: {name} is near {low} in {1 - higher:.0%} of draws, and "
            f"near {high} in {higher:.0%}, where the OFL is "
            f"{np.median(ofl[is_high]) / max(np.median(ofl[~is_high]), 1e-12):.2f} times as much. "
            "The advice covers both. If one cannot be true, give a prior that rules it out."
        )
        yield min(higher, 1 - higher), concern("modes", name, text)


def _sds_out(prior: Bounded, value: float) -> float:
    """How far out a normal prior has fallen by as much. A prior that is level has no tail."""
    points = np.array([prior.quantile(np.array(0.5)), value])
    density = prior.log_density(points)
    if prior.prior.measure != "x" or prior.prior.family == "LogNormal":
        density = density + np.log(np.maximum(points, 1e-300))
    return float(np.sqrt(2 * max(density[0] - density[1], 0)))


def _in_tail(name: str, prior: Bounded, draws: Array, peers: int) -> Iterator[Graded]:
    median = float(np.median(draws))
    level = float(prior.level(np.array(median)))
    if min(level, 1 - level) < PRIOR_TAIL / peers and (sds := _sds_out(prior, median)) > LEAST_SDS:
        low, high = map(figure, prior.quantile(np.array([0.025, 0.975])))
        text = (
            f"{name} is {figure(median)}, about {sds:.0f} SDs from its prior, which expects {low} "
            f"to {high}. Check the units of the catch and the indices first, and then the prior."
        )
        yield sds, concern("prior", name.partition("[")[0], text)


def _is_natural(name: str, side: str, bound: float) -> bool:
    """It is no fault that a class is fully selected, or that the stated CVs need nothing added."""
    if side == "lower":
        return name.startswith("extra_cv.") and bound <= 0.01
    return ".values" in name and abs(bound - 1) <= 0.01


def _on_bound(name: str, prior: Bounded, draws: Array) -> Iterator[Graded]:
    """Piled: the draws fall away from a bound faster than half a normal does, and take up little
    of the prior. The data would then go further if they could."""
    level = float(prior.level(np.median(draws)))
    for side, bound, share in zip(
        ("lower", "upper"), prior.bounds, (level, 1 - level), strict=True
    ):
        on_log = prior.prior.measure != "x"
        if share > 0.1 or _is_natural(name, side, bound):
            continue
        if not np.isfinite(bound) or (on_log and bound <= 0):
            continue
        gaps = np.abs(np.log(draws / bound) if on_log else draws - bound)
        near, middle, far = np.quantile(gaps, [0.05, 0.5, 0.95])
        # A half-normal has these ratios at 0.093 and 2.9, and an exponential at 0.074 and 4.3.
        if near <= 0.15 * middle and far >= 3.2 * middle:
            text = (
                f"{name} is piled against its {side} bound of {figure(bound)}, so the bound sets "
                "it and not the data. Widen the bound if it can be, or else fix the parameter."
            )
            yield -share, concern("bound", name.partition("[")[0], text)


def _has_own_prior(elements: Elements, posterior: DataTree) -> bool:
    joint = elements.free_priors[0].family in OF_VECTORS
    return not joint and elements.name not in changes_of(posterior).priors


def strained_parameters(posterior: DataTree) -> Iterator[Graded]:
    """For each parameter, its worst element: in the prior's tail, or else on a bound."""
    stock = stock_of(posterior)
    for name, elements in stock.estimated.items():
        if not _has_own_prior(elements, posterior):
            continue
        # A member of a joint prior is held to its margin, and others to their hyperparameters.
        parents = [one for one in elements.parents if one in posterior["posterior"]]
        medians = {one: np.median(pooled(posterior, one)) for one in parents}
        given = {} if elements.joint else parent_values(stock, elements, medians)
        draws, priors = pooled(posterior, name), bounded_priors(elements, given)
        each = list(zip(free_names(elements), priors, draws.reshape(len(draws), -1).T, strict=True))
        # A year's F follows its catch, and is far from the mean whenever the fishery is closed.
        is_f = name.startswith("f.") and elements.is_vector
        tails = [] if is_f else [one for own in each for one in _in_tail(*own, len(each))]
        if graded := tails or [one for own in each for one in _on_bound(*own)]:
            yield max(graded, key=lambda one: one[0])
