"""What new priors change in a stock's `[parameters]`."""

import math
import warnings
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from crabbayes.errors import InputError, InputWarning, unknown
from crabbayes.stock.distributions import Priors, as_priors, mean_and_covariance
from crabbayes.stock.elements import DEVIATIONS, NEW_PARAMETER, Elements, parent, start_within
from crabbayes.stock.families import OF_VECTORS, REAL
from crabbayes.stock.hyperparameters import autocorrelation_name
from crabbayes.stock.parameters import Parameter
from crabbayes.stock.penalties import Penalty
from crabbayes.stock.priors import FIXED, Prior, stated

Entry = dict[str, Any]
Every = Mapping[str, Elements]
Key = str | tuple[str, ...]


def prior_changes(elements: Every, given: Mapping[Key, Any]) -> dict[str, Entry]:
    """The entries to merge in, by parameter."""
    priors: dict[str, Priors] = {}
    correlations: dict[str, dict[str, float]] = {}
    try:
        for key, one in given.items():
            new, correlated = (
                _joint(key, one) if isinstance(key, tuple) else ({key: as_priors(one)}, {})
            )
            if repeated := set(new) & set(priors):
                raise ValueError(f"{min(repeated)} is given two priors")
            priors, correlations = priors | new, correlations | correlated
        named = {n for one in priors.values() for p in _listed(one) for n in p.references.values()}
        changes = {}
        for key, prior in priors.items():
            if key not in elements and key not in named:
                extends = parent(str(key)) in elements
                raise ValueError(unknown("parameter", str(key), elements) + NEW_PARAMETER * extends)
            changes[key] = _entry(elements[key], prior) if key in elements else _declared(prior)
    except ValueError as error:
        label = " and ".join(map(str, key)) if isinstance(key, tuple) else key
        raise InputError(f"prior for {label}: {error}") from None
    for name, old in elements.items():
        # A new prior is the parameter's whole prior.
        for other in old.parameter.correlation:
            if name in priors or other in priors:
                changes.setdefault(name, {}).setdefault("correlation", {})[other] = None
                if name not in priors or other not in priors:
                    message = f"the priors of {name} and {other} are no longer correlated"
                    warnings.warn(message, InputWarning, stacklevel=3)
    for name, own in correlations.items():
        changes[name].setdefault("correlation", {}).update(own)
    return changes


def _listed(priors: Priors) -> tuple[Prior, ...]:
    return priors if isinstance(priors, tuple) else (priors,)


def _joint(key: tuple[str, ...], given: Any) -> tuple[dict[str, Priors], dict[str, Any]]:
    """A multivariate normal as each parameter's own prior, and its correlations."""
    mean, covariance = mean_and_covariance(given)
    names = [str(one).removeprefix("log ").strip() for one in key]
    if covariance.shape != (len(set(names)),) * 2 or mean.shape not in ((), (1,), (len(names),)):
        raise ValueError(f"expected an MvNormal of {len(names)} different parameters")
    if not (np.allclose(covariance, covariance.T, atol=0) and (np.diag(covariance) > 0).all()):
        raise ValueError("the covariance must be symmetric, with variances above 0")
    sd, priors, correlations = np.sqrt(np.diag(covariance)), dict[str, Priors](), {}
    for n, mu in enumerate(np.broadcast_to(mean, len(names))):
        family = "LogNormal" if str(key[n]).startswith("log ") else "Normal"
        priors[names[n]] = stated(family, {"mu": float(mu), "sigma": float(f"{sd[n]:.14g}")})
        row = covariance[n, :n] / (sd[n] * sd[:n])
        correlations[names[n]] = {names[k]: float(f"{r:.14g}") for k, r in enumerate(row) if r}
    return priors, correlations


def _declared(prior: Priors) -> Entry:
    if isinstance(prior, tuple):
        raise ValueError("a hyperparameter is one number, and takes one prior")
    return {"value": prior.arguments[0]} if prior.family == "Fixed" else {"prior": str(prior)}


def _by_element(old: Elements, given: Priors) -> list[Prior]:
    count = len(old.slot.labels or "1")
    if isinstance(given, tuple) and len(given) == count:
        return list(given)
    # Elements that anchor a vector stay fixed.
    free = old.free if old.free.any() else np.ones(count, bool)
    if isinstance(given, Prior):
        return [given if one else FIXED for one in free]
    if len(given) != free.sum():
        also = f", or {free.sum()} for those that are estimated" * bool(free.sum() < count)
        raise ValueError(f"expected {count} element{'s' * (count > 1)}{also}, not {len(given)}")
    rest = iter(given)
    return [next(rest) if one else FIXED for one in free]


def _entry(old: Elements, given: Priors) -> Entry:
    if isinstance(given, Prior) and given.family == "Fixed":
        fixed = given.named["value"]
        if math.isnan(fixed):
            if old.parameter.mirror:
                raise ValueError("a mirror has no value of its own to be fixed at")
            fixed = tuple(old.value.tolist()) if old.is_vector else old.value.item()
        return {"prior": None, "mirror": None, "value": fixed}
    whole = _listed(given)[0].family in OF_VECTORS
    priors = list(_listed(given)) if whole else _by_element(old, given)
    texts = tuple("Fixed" if prior.family == "Fixed" else str(prior) for prior in priors)
    if whole and len(priors) > 1:
        _by_element(old, given)
    pairs = np.array(
        np.broadcast_to(old.parameter.bounds or REAL, (len(old.slot.labels or "1"), 2))
    )
    own = [prior.has_bounds or whole for prior in priors if prior.family != "Fixed"]
    bounds: Any = old.parameter.bounds
    if any(own):
        pairs[[prior.has_bounds for prior in priors] if not all(own) else slice(None)] = REAL
        bounds = None if all(own) or bounds is None else tuple(map(tuple, pairs.tolist()))
    entry = {"prior": texts if len(set(texts)) > 1 else texts[0], "bounds": bounds, "mirror": None}
    if whole:
        return entry | ({"value": None} if priors[0].family == "ZeroSumNormal" else {})
    starts = old.value if old.value.size else np.full(len(priors), np.nan)
    values = [_start(*one, old) for one in zip(priors, starts, pairs, strict=True)]
    return entry | {"value": tuple(values) if old.is_vector else values[0]}


def _start(prior: Prior, value: float, bounds: Any, old: Elements) -> float:
    """The old start is kept where the new prior allows it."""
    if prior.family == "Fixed":
        return float(value if math.isnan(prior.named["value"]) else prior.named["value"])
    lower, upper = zip(bounds, prior.support, old.slot.limits, strict=True)
    low, high = max(lower), min(upper)
    return float(value if low < value < high else start_within(prior, low, high))


def without_idle(
    old: Every, parameters: Mapping[str, Any], kept: Collection[str] = ()
) -> dict[str, Any]:
    """Changed `parameters`, less the hyperparameters and correlations that have lost their use."""
    try:
        entries = {name: Parameter.model_validate(entry) for name, entry in parameters.items()}
    except ValueError:
        # The stock's own validation will say where the fault is.
        return dict(parameters)
    used = {name for entry in entries.values() for name in entry.references}
    used |= {autocorrelation_name(name) for name, one in entries.items() if one.varies == "ar1"}
    idle = {name for name, one in old.items() if one.slot.hyper and name in entries}
    idle -= {*used, *kept}
    if idle:
        return without_idle(old, {k: v for k, v in parameters.items() if k not in idle}, kept)
    gone = set(old) - set(entries)
    return {
        name: parameters[name]
        | {"correlation": {k: r for k, r in entry.correlation.items() if k not in gone}}
        if gone & set(entry.correlation)
        else parameters[name]
        for name, entry in entries.items()
    }


def idle_process(elements: Every) -> Iterator[str]:
    """A warning, if parameters of the recruitment process are estimated though it is replaced."""
    if elements[DEVIATIONS].follows_process:
        return
    named = {name for one in elements.values() for name in one.parameter.references}
    parts = [f"recruitment.{part}" for part in ("sigma", "autocorrelation", "steepness")]
    idle = [
        name
        for name in parts
        if name in elements
        and name not in named
        and (elements[name].free.any() or (name != parts[0] and elements[name].value.any()))
    ]
    if idle:
        yield (
            f"the prior on {DEVIATIONS} replaces the recruitment process, so the fit makes no use "
            f"of {' or '.join(idle)}; set with_process = true on the deviations to have both"
        )


def still_penalised(
    elements: Every, penalties: Mapping[str, Penalty], names: Collection[Key]
) -> Iterator[str]:
    """A warning for each penalty that acts as a second prior on one of `names`, as GMACS's do."""
    for label, penalty in penalties.items():
        on = str(penalty.on)
        shrinks = penalty.weight and penalty.form in ("ridge", "normal", "smooth")
        if shrinks and on in names and elements[on].free.any():
            yield (
                f"the penalty {label} applies to {on} as well as its new prior; to drop it, use "
                f"with_changes({{'penalties': {{{label!r}: None}}}})"
            )
