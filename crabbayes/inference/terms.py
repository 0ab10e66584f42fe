"""A PyMC model's log density, term by term, as a graph of the model's own variables."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import pymc as pm
from pymc.logprob import conditional_logp

from crabbayes.compiler.lowering import Lowered, is_random
from crabbayes.compiler.stable import number_in, op_name
from crabbayes.compiler.walk import in_order
from crabbayes.errors import InputError
from crabbayes.stock.base import Array
from crabbayes.tensors import Tensor

# A group of the posterior, and a name in it.
Key = tuple[str, str]
# Conditions that hold only if all their arguments do.
_CONJUNCTIONS = ("All", "AND", "DimShuffle", "MakeVector", "ScalarFromTensor")


def terms_of(model: pm.Model, name: str) -> tuple[dict[Key, Tensor], dict[Tensor, Tensor]]:
    """The terms, with no Jacobians, and the aliases with which they are to be lowered."""
    require_no_draws(model, name, {rv.name: model.rvs_to_values[rv] for rv in model.observed_RVs})
    densities, aliases = _log_densities(model)
    terms = {("log_likelihood", rv.name): densities[rv] for rv in model.observed_RVs}
    terms |= {("log_prior", rv.name): densities[rv].sum() for rv in model.free_RVs}
    terms |= {("potentials", key): term.sum() for key, term in named_tensors(model)[1].items()}
    require_no_draws(model, name, {key[1]: term for key, term in terms.items()})
    if not model.check_bounds:
        above = in_order(list(terms.values()), model.basic_RVs)
        aliases |= {x: x.owner.inputs[0] for x in above if op_name(x) == "CheckParameterValue"}
    return terms, aliases


def named_tensors(model: pm.Model) -> tuple[dict[str, Tensor], dict[str, Tensor]]:
    """The deterministics and the potentials, by the names that they were given.

    `pm.Potential` renames its tensor, which may be a deterministic or another potential already.
    """
    deterministics: dict[str, Tensor] = {}
    potentials, waiting = {}, set(model.deterministics)
    for name, tensor in model.named_vars.items():
        if tensor in waiting:
            deterministics[name] = tensor
            waiting.remove(tensor)
        elif tensor in model.potentials:
            potentials[name] = tensor
    return deterministics, potentials


def _log_densities(model: pm.Model) -> tuple[dict[Tensor, Tensor], dict[Tensor, Tensor]]:
    observed = {rv: model.rvs_to_values[rv] for rv in model.observed_RVs}
    values = observed | {rv: rv for rv in model.free_RVs}
    densities: dict[Tensor, Tensor] = {}
    for rv, value in values.items():
        # This shares the graph above each variable, but fails or copies it for a derived one.
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            density = pm.logp(rv, value)
            if not _draws_in(model, [density]):
                densities[rv] = density
    if not (derived := [rv for rv in values if rv not in densities]):
        return densities, observed
    above = set(in_order(derived, []))
    stand_ins = {rv: rv.type() for rv in values if rv in above}
    by_value = conditional_logp(stand_ins, warn_rvs=False)
    densities |= {rv: by_value[stand_ins[rv]] for rv in derived}
    return densities, observed | {x: rv for rv, x in stand_ins.items()}


def _draws_in(model: pm.Model, outputs: Sequence[Tensor]) -> bool:
    """Whether they depend on random numbers that are no variable of the model."""
    return any(map(is_random, in_order(outputs, model.basic_RVs)))


def require_no_draws(model: pm.Model, name: str, named: dict[str, Tensor]) -> None:
    if _draws_in(model, list(named.values())):
        culprit = next(key for key, output in named.items() if _draws_in(model, [output]))
        raise InputError(
            f"{name}: {culprit} depends on random numbers that are no variable of this model. "
            "Give them a name, as in pm.Normal('noise', ...), and use no pm.Minibatch, no "
            "pm.Simulator and no variable of another model"
        )


def observed_data(model: pm.Model) -> dict[str, Array]:
    data = Lowered([], [model.rvs_to_values[rv] for rv in model.observed_RVs], pack=False)(None)
    return {rv.name: np.asarray(x) for rv, x in zip(model.observed_RVs, data, strict=True)}


def walls(model: pm.Model, terms: dict[Key, Tensor]) -> dict[Tensor, tuple[float, float]]:
    """Limits on tensors, beyond which some term's parameter check makes the density zero.

    A normal prior on a probability is the usual case. NUTS diverges at such a wall unless the
    coordinates have it as a bound.
    """
    limits: dict[Tensor, tuple[float, float]] = {}
    # A check on a series with no rows changes nothing.
    series = [terms["log_likelihood", name] for name, x in observed_data(model).items() if x.size]
    priors = [terms["log_prior", rv.name] for rv in model.free_RVs]
    densities = series + priors if model.check_bounds else []
    for condition in (one for density in densities for one in _required(density)):
        if (name := op_name(condition)) not in ("LT", "LE", "GT", "GE"):
            continue
        small, large = map(_unshuffled, condition.owner.inputs[:: 1 if name[0] == "L" else -1])
        if (number := number_in(small)) is not None:
            low, high = limits.get(large, (-np.inf, np.inf))
            limits[large] = max(low, number), high
        elif (number := number_in(large)) is not None:
            low, high = limits.get(small, (-np.inf, np.inf))
            limits[small] = low, min(high, number)
    return limits


def _required(density: Tensor) -> Iterator[Tensor]:
    conditions: list[Tensor] = []
    while (name := op_name(density)) in ("Alloc", "CheckParameterValue", "Sum"):
        density, *more = density.owner.inputs
        conditions += more if name == "CheckParameterValue" else []
    while conditions:
        if op_name(condition := conditions.pop()) in _CONJUNCTIONS:
            conditions += condition.owner.inputs
        else:
            yield condition


def _unshuffled(x: Tensor) -> Tensor:
    return _unshuffled(x.owner.inputs[0]) if op_name(x) == "DimShuffle" else x
