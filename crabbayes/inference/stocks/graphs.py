"""A user's graph of a stock: its quantities at given draws, and what was changed in it."""

import json
from collections.abc import Callable, Collection, Mapping

import cloudpickle
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.pytensorf import constant_fold
from xarray import DataTree

from crabbayes.assessment import FORECAST, HISTORY
from crabbayes.compiler.batches import BATCH, in_batches
from crabbayes.compiler.keys import of_op
from crabbayes.compiler.lowering import Lowered
from crabbayes.compiler.stable import stable_logs
from crabbayes.compiler.walk import in_order
from crabbayes.errors import InputError
from crabbayes.graph import build
from crabbayes.inference.stocks.changes import Changes
from crabbayes.inference.terms import Key, named_tensors, observed_data, terms_of
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.tensors import Tensor

# As a posterior keeps them, but with the draws on the first axis.
Quantities = dict[Key, Array]
TERMS = ("log_likelihood", "log_prior", "potentials")
RESULTS = (*HISTORY, *FORECAST)


def graph_of(stock: Stock, model: pm.Model | Callable[[Stock], pm.Model] | None) -> pm.Model:
    """What `model=` stands for."""
    if model is None:
        return build(stock)
    graph = model(stock) if callable(model) else model
    if not isinstance(graph, pm.Model):
        raise InputError(
            "model= must be a pm.Model, or a function of the stock that returns one, and this "
            f"{'returned' if callable(model) else 'is'} {type(graph).__name__}"
        )
    if missing := [name for name in RESULTS if name not in graph.named_vars]:
        lacks = "OFL" if "ofl" in missing else missing[0]
        raise InputError(f"the model has no {lacks}: start from crabbayes.build(stock)")
    return graph


def require_follows(stock: Stock, model: Callable[[Stock], pm.Model]) -> None:
    """Refuse a function that gives one graph whatever its stock, which would refit nothing."""
    probe = "a_fleet_that_is_not_there"
    try:
        graph = model(stock.with_changes({"fleets": {probe: {"selectivity": {"form": "all"}}}}))
    except Exception:
        # The fits will report whatever is wrong with the stocks that matter.
        return
    if isinstance(graph, pm.Model) and probe not in graph.coords.get("fleet", [probe]):
        raise InputError(
            "model= does not follow the stock that it is given; start it with "
            "crabbayes.build(stock), where stock is its own argument"
        )


def _lowered(graph: pm.Model, inputs: list[Tensor]) -> tuple[list[Key], Lowered]:
    """Every variable, and every term of the density, as a function of `inputs`."""
    terms, aliases = terms_of(graph, "model=")
    variables = {rv.name: rv for rv in graph.free_RVs} | named_tensors(graph)[0]
    outputs = {("posterior", name): one for name, one in variables.items()} | terms
    aliases |= stable_logs(list(outputs.values()), inputs, aliases)
    return list(outputs), Lowered(inputs, list(outputs.values()), aliases)


def graph_fingerprint(graph: pm.Model) -> str:
    """The same in any process for the same graph, data and starting values."""
    keys, function = _lowered(graph, graph.free_RVs)
    transforms = [type(graph.rvs_to_transforms[rv]).__name__ for rv in graph.free_RVs]
    starts = [repr(graph.rvs_to_initial_values[rv]) for rv in graph.free_RVs]
    # An operation of the user's own may hold data, which the graph does not show.
    opaque = [cloudpickle.dumps(op) for op in function.operations() if of_op(op) is not op]
    return repr((keys, function.fingerprint, transforms, starts, opaque))


def free_shapes(graph: pm.Model) -> dict[str, tuple[int, ...]]:
    free = graph.free_RVs
    shapes = constant_fold([rv.shape for rv in free], raise_not_constant=False)
    sizes = Lowered([], [pt.as_tensor(shape) for shape in shapes], pack=False)(None)
    return {rv.name: tuple(np.ravel(size).tolist()) for rv, size in zip(free, sizes, strict=True)}


def at_draws(graph: pm.Model, draws: Mapping[str, Array]) -> Quantities:
    """`draws` has every free variable, and any others that are to be given values."""
    keys, function = _lowered(graph, [graph[name] for name in draws])
    arrays = in_batches(function, [np.asarray(values, float) for values in draws.values()])
    return dict(zip(keys, arrays, strict=True))


def saved_at(posterior: DataTree, count: int) -> Quantities:
    """What a posterior kept for at most `count` evenly spaced draws."""
    total, kept = posterior["posterior_predictive"]["ofl"].size, {}
    rows = np.linspace(0, total - 1, min(count, total)).round().astype(int)
    for group in ("posterior_predictive", "posterior", *TERMS):
        for name, one in posterior[group].data_vars.items() if group in posterior.children else ():
            if group != "posterior_predictive" or name in FORECAST:
                chain, draw = np.divmod(rows, one.shape[1])
                kept[group if group in TERMS else "posterior", str(name)] = one.values[chain, draw]
    return kept


def log_density(quantities: Quantities) -> Array:
    terms = [one for (group, _), one in quantities.items() if group in TERMS]
    return np.sum([one.reshape(len(one), -1).sum(axis=1) for one in terms], axis=0)


def require_sampled(posterior: DataTree, graph: pm.Model) -> None:
    """Refuse a graph that the draws did not come from."""
    kept, free = saved_at(posterior, BATCH), json.loads(posterior.attrs["parameters"])
    if sorted(free) == sorted(rv.name for rv in graph.free_RVs):
        again = at_draws(graph, {name: kept["posterior", name] for name in free})
        gap = log_density(again) - log_density(kept)
        if np.ptp(gap) < 1e-4 and same(kept["posterior", "ofl"], again["posterior", "ofl"]):
            return
    raise InputError(
        "model= does not give the graph that this posterior was sampled from; pass the function "
        "that did, or sample this one first"
    )


def constants(graph: pm.Model) -> dict[str, Array]:
    """The values of the graph's `pm.Data`."""
    values = Lowered([], graph.data_vars, pack=False)(None)
    return {one.name: np.asarray(x) for one, x in zip(graph.data_vars, values, strict=True)}


def same(ours: Array | None, theirs: Array) -> bool:
    if ours is None or ours.shape != theirs.shape:
        return False
    return np.allclose(ours, theirs, rtol=1e-6, atol=1e-8, equal_nan=True)


def compared(stock: Stock, graph: pm.Model, kept: Quantities) -> tuple[Changes, dict[str, Array]]:
    """What was changed, and the value of each replaced parameter: by draw, or as one constant.

    The stock's own graph is given the parameters as this one has them, and every result and term
    of the two is compared at the draws of `kept`.
    """
    own, free = build(stock), [rv.name for rv in graph.free_RVs]
    known, count = constants(graph) | observed_data(graph), len(kept["posterior", "ofl"])
    holders = {name: _holder(graph, name) for name in stock.elements if name in own.named_vars}
    replaced, values, draws = {}, {}, {}
    for name, holder in holders.items():
        stated = stock.elements[name].value
        varying, fixed = kept.get(("posterior", holder)), known.get(holder)
        if name in stock.estimated and holder == name and name in free:
            draws[name] = kept["posterior", name]
        elif varying is not None:
            replaced[name], values[name], draws[name] = holder, varying, varying
        elif fixed is not None and (name in stock.estimated or (fixed != stated).any()):
            replaced[name], values[name] = holder, fixed
            draws[name] = np.repeat(fixed[None], count, axis=0)
    added = [name for name in free if name not in stock.estimated]

    shapes = {name: (one.free.sum(),) * one.is_vector for name, one in stock.estimated.items()}
    if any(name not in draws or draws[name].shape[1:] != shape for name, shape in shapes.items()):
        return Changes(replaced, list(stock.estimated), [], added, None, rewired=True), values
    expected = at_draws(own, draws)
    agreed = {key for key, one in expected.items() if same(kept.get(key), one)}
    priors = [n for n in stock.estimated if n in replaced or ("log_prior", n) not in agreed]
    terms = [n for g, n in expected if g in TERMS and g != "log_prior" and (g, n) not in agreed]
    untouched = {name for group, name in agreed if group in TERMS} - set(priors)
    rewired = any(("posterior", name) not in agreed for name in RESULTS)
    reads = _reads(graph, holders, replaced.values(), untouched)
    return Changes(replaced, priors, terms, added, reads, rewired), values


def _holder(graph: pm.Model, name: str) -> str:
    """`pm.do` leaves a variable its name if what takes its place depends on it."""
    while f"do_{name}" in graph.named_vars:
        name = f"do_{name}"
    return name


def _reads(
    graph: pm.Model, holders: Mapping[str, str], replaced: Collection[str], own: Collection[str]
) -> list[str] | None:
    """The stock's variables that the user's depend on. `own` names the stock's own terms."""
    names = {name: name for name in (*RESULTS, *holders)} | {v: k for k, v in holders.items()}
    named = {graph[key]: name for key, name in names.items() if key in graph.named_vars}

    def parents(variables: list[Tensor]) -> list[Tensor]:
        return [parent for one in variables if one.owner for parent in one.owner.inputs]

    terms = graph.basic_RVs + graph.potentials
    users = [one for one in terms if one.name not in own] + [graph[name] for name in replaced]
    stocks = [one for one in terms if one.name in own] + [graph[name] for name in RESULTS]
    above = in_order(parents(users), list(named))
    # A quantity from inside the stock's equations has no name by which to follow it.
    inside = {*stocks, *in_order(parents(stocks), list(named))}
    if any(one.owner and one in inside for one in above):
        return None
    return sorted({named[one] for one in parents(users + above) if one in named})
