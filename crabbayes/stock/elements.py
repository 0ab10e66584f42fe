"""Each parameter resolved against its slot: a value, prior and bounds for every element."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crabbayes.errors import unknown
from crabbayes.stock.base import Array, within
from crabbayes.stock.families import FAMILIES, OF_VECTORS
from crabbayes.stock.hyperparameters import (
    autocorrelation_name,
    check_normalisable,
    hyperparameter_slots,
    parents_first,
)
from crabbayes.stock.joint import JointNormal, is_on_log, joint_normal
from crabbayes.stock.parameters import UNUSED, Parameter
from crabbayes.stock.priors import FIXED, Prior, parse_prior
from crabbayes.stock.slots import REAL, Labels, Slot, slots
from crabbayes.stock.structure import Structure

DEVIATIONS = "recruitment.deviations"
NEW_PARAMETER = " (A change needs years or classes, and a hyperparameter a prior that names it.)"


@dataclass(frozen=True, eq=False)
class Elements:
    name: str
    parameter: Parameter
    slot: Slot
    value: Array
    priors: tuple[Prior, ...]
    lower: Array
    upper: Array
    joint: JointNormal | None = None

    @property
    def parents(self) -> tuple[str, ...]:
        """The parameters on whose values its prior is conditional."""
        return self.joint.before(self.name) if self.joint else self.parameter.references

    @property
    def is_vector(self) -> bool:
        return self.slot.labels is not None

    @property
    def free(self) -> Array:
        return np.array([prior.family != "Fixed" for prior in self.priors], bool)

    @property
    def free_priors(self) -> tuple[Prior, ...]:
        return tuple(prior for prior in self.priors if prior.family != "Fixed")

    @property
    def free_bounds(self) -> tuple[Array, Array]:
        return self.lower[self.free], self.upper[self.free]

    @property
    def free_labels(self) -> Labels:
        labels = self.slot.labels or ()
        return tuple(label for label, free in zip(labels, self.free, strict=False) if free)

    @property
    def follows_process(self) -> bool:
        """Whether these are recruitment deviations whose process no prior has replaced."""
        replaced = any(prior.family != "Process" for prior in self.free_priors)
        return self.name == DEVIATIONS and (self.parameter.with_process or not replaced)

    @property
    def element_names(self) -> list[str]:
        labels = self.slot.labels
        return [self.name] if labels is None else [f"{self.name}[{label}]" for label in labels]


def parent(name: str) -> str:
    return name.rpartition(".")[0]


def resolve(stock: Structure) -> dict[str, Elements]:
    """Every parameter that the stock uses, defaults included."""
    needed = slots(stock)
    needed |= hyperparameter_slots(stock.parameters, needed)
    entries = {name: slot.default for name, slot in needed.items()} | dict(stock.parameters)
    given = {name: entry for name, entry in entries.items() if entry is not None}
    resolved: dict[str, Elements] = {}
    for name in parents_first({name: entry.references for name, entry in given.items()}):
        try:
            slot = _slot(stock, name, given[name], needed, entries)
            resolved[name] = _elements(name, given[name], slot, _arguments(given[name], resolved))
        except ValueError as error:
            raise ValueError(f"parameters.{name}: {error}") from None
    if missing := [name for name in needed if name not in resolved]:
        raise ValueError(f"parameters: a value or a prior is needed for {', '.join(missing)}")
    for name in resolved:
        _check_links(name, resolved, ())
        if resolved[name].parameter.varies == "ar1":
            _check_stationary(resolved[autocorrelation_name(name)])
    for joint in _joint_priors(resolved):
        resolved |= {name: replace(resolved[name], joint=joint) for name in joint.names}
    # Changes apply in the order in which they are listed.
    return {name: resolved[name] for name in given}


def _arguments(parameter: Parameter, resolved: dict[str, Elements]) -> dict[str, float]:
    """The starting values of the parameters that its priors name, if they can serve as such."""
    for prior in parameter.priors:
        for argument, name in prior.references.items():
            if (other := resolved.get(name)) is None:
                raise ValueError(f"a value or a prior is needed for {name}")
            if other.is_vector or other.parameter.mirror or other.parameter.relative_to:
                raise ValueError(
                    f"{name} cannot be a prior's argument: that is one number, and neither a "
                    "mirror nor relative to another"
                )
            low, high = FAMILIES[prior.family].range_of(argument)
            if other.free[0] and not low <= other.lower[0] < other.upper[0] <= high:
                raise ValueError(f"as {argument}, {name} needs bounds within [{low:g}, {high:g}]")
    return {name: float(resolved[name].value[0]) for name in parameter.references}


def _check_stationary(rho: Elements) -> None:
    if rho.parameter.relative_to or (np.abs(rho.value[~rho.free]) >= 1).any():
        raise ValueError(f"parameters.{rho.name}: expected a value or a prior between -1 and 1")


def _joint_priors(resolved: dict[str, Elements]) -> list[JointNormal]:
    correlations: dict[frozenset[str], float] = {}
    groups: list[frozenset[str]] = []
    for name, own in resolved.items():
        for other, correlation in own.parameter.correlation.items():
            place, pair = f"parameters.{name}.correlation", frozenset((name, other))
            if other not in resolved or other == name:
                raise ValueError(f"{place}: {unknown('parameter', other, set(resolved) - {name})}")
            if pair in correlations:
                raise ValueError(f"{place}: {other} states it already")
            for one in (own, resolved[other]):
                if one.is_vector or not one.priors or is_on_log(one.priors[0]) is None:
                    raise ValueError(
                        f"{place}: {one.name} must be one number, with a Normal or LogNormal prior "
                        "whose arguments are numbers"
                    )
            correlations[pair] = correlation
            joined = pair.union(*(group for group in groups if group & pair))
            groups = [group for group in groups if not group & pair] + [joined]
    members = [[one for name, one in resolved.items() if name in group] for group in groups]
    return [
        joint_normal(
            {one.name: one.priors[0] for one in group},
            np.array([[one.lower[0], one.upper[0]] for one in group]),
            correlations,
        )
        for group in members
    ]


def _slot(
    stock: Structure,
    name: str,
    parameter: Parameter,
    needed: dict[str, Slot],
    entries: dict[str, Parameter | None],
) -> Slot:
    if name.startswith(UNUSED):
        value = parameter.value
        return Slot(labels=tuple(range(1, len(value) + 1)) if isinstance(value, tuple) else None)
    if name in needed:
        slot = needed[name]
        if parameter.is_change:
            raise ValueError(f"years and classes belong in a change, such as {name}.late")
        if (parameter.by_year or parameter.follows) and not slot.yearly:
            raise ValueError("this parameter cannot vary by year")
        return replace(slot, limits=REAL) if parameter.relative_to else slot
    if not parameter.is_change or parent(name) not in needed:
        cause = unknown("parameter", parent(name) if parameter.is_change else name, needed)
        extends = parent(name) in entries and not parameter.is_change
        raise ValueError(cause + NEW_PARAMETER * extends)
    base = entries[parent(name)]
    if base is not None and base.mirror:
        raise ValueError(f"{parent(name)} is a mirror, and takes no changes")
    return _change_slot(stock, parameter, needed[parent(name)])


def _change_slot(stock: Structure, change: Parameter, base: Slot) -> Slot:
    if change.years is not None and not base.yearly:
        raise ValueError("the parameter that this changes cannot vary by year")
    if change.classes is not None and not (base.by_class or (base.labels and base.yearly)):
        raise ValueError("the parameter that this changes cannot vary by class")
    count = len(base.labels) if base.labels else stock.classes
    if change.classes is not None and not all(1 <= first <= count for first, _ in change.classes):
        raise ValueError(f"classes run from 1 to {count}")
    labels = base.labels
    if labels and change.classes is not None:
        chosen = within(change.classes, np.arange(1, count + 1))
        labels = tuple(label for label, keep in zip(labels, chosen, strict=True) if keep)
    if change.covariates:
        _check_covariates(stock, change)
        labels = change.covariates
    elif change.varies != "block":
        labels = tuple(year for span in stock.spans_of(change) for year in span)
        if not labels:
            raise ValueError("none of these years is in the model")
    limits = base.limits if change.effect == "replace" and not change.covariates else REAL
    return Slot(limits, labels, additive=change.varies != "block")


def _check_covariates(stock: Structure, change: Parameter) -> None:
    for name in change.covariates:
        if name not in stock.covariates:
            raise ValueError(unknown("covariate", name, stock.covariates))
        for year in (year for span in stock.spans_of(change) for year in span):
            if year not in stock.covariates[name] and year <= stock.last_year:
                raise ValueError(f"the covariate {name!r} has no value for {year}")


def _each(given: Any, is_list: bool, count: int, what: str) -> list[Any]:
    if is_list and len(given) != count:
        raise ValueError(f"expected {count} {what}, found {len(given)}")
    return list(given) if is_list else [given] * count


def _elements(name: str, parameter: Parameter, slot: Slot, arguments: dict[str, float]) -> Elements:
    if parameter.mirror:
        return Elements(name, parameter, slot, np.empty(0), (), np.empty(0), np.empty(0))
    count = 1 if slot.labels is None else len(slot.labels)
    texts = _each(parameter.prior, isinstance(parameter.prior, tuple), count, "priors")
    priors = tuple(FIXED if text is None else parse_prior(text) for text in texts)
    given = _each(parameter.value, isinstance(parameter.value, tuple), count, "values")
    pairs = parameter.bounds or REAL
    bounds = _each(pairs, isinstance(pairs[0], tuple), count, "pairs of bounds")
    _check_vector_priors(name, parameter, slot, priors)

    rows = []
    for number, (prior, value, (low, high)) in enumerate(zip(priors, given, bounds, strict=True)):
        place = "" if slot.labels is None else f"element {slot.labels[number]}: "
        if prior.family == "Fixed":
            (low, high), fixed = slot.limits, prior.arguments[0]
            value = value if math.isnan(fixed) else fixed
            if value is None:
                raise ValueError(f"{place}a value or a prior is needed")
        else:
            low = max(low, slot.limits[0], prior.support[0])
            high = min(high, slot.limits[1], prior.support[1])
            if not low < high:
                raise ValueError(f"{place}the prior {prior} allows no value within the bounds")
            if prior.family == "Flat" and not _proper(prior, low, high):
                raise ValueError(f"{place}a Flat prior needs finite bounds")
            if prior.references:
                check_normalisable(prior, low, high)
            start = start_within(prior.at(arguments), low, high)
            value = start if value is None else value
        if not low <= value <= high:
            raise ValueError(f"{place}the value {value:g} is outside [{low:g}, {high:g}]")
        rows.append((value, low, high))
    values, lower, upper = np.array(rows, float).reshape(count, 3).T
    return Elements(name, parameter, slot, values, priors, lower, upper)


def _proper(prior: Prior, low: float, high: float) -> bool:
    return math.isfinite(high - low) and (prior.measure == "x" or low > 0)


def _check_vector_priors(
    name: str, given: Parameter, slot: Slot, priors: tuple[Prior, ...]
) -> None:
    if given.with_process and name != DEVIATIONS:
        raise ValueError(f"with_process is for {DEVIATIONS}")
    for family in {prior.family for prior in priors} & set(OF_VECTORS):
        if family == "Process" and name != DEVIATIONS:
            raise ValueError(f"the Process prior is for {DEVIATIONS}")
        if len(priors) < 2 or len(set(priors)) > 1 or given.bounds or slot.limits != REAL:
            raise ValueError(f"{family} is a prior for a whole vector without bounds")


def start_within(prior: Prior, low: float, high: float) -> float:
    """The prior's centre or, if that is out of bounds, some point within them."""
    if low < prior.centre < high:
        return prior.centre
    if math.isfinite(high - low):
        return math.sqrt(low * high) if prior.measure != "x" and low > 0 else (low + high) / 2
    return low + max(abs(low), 1) / 10 if math.isfinite(low) else high - max(abs(high), 1) / 10


def _check_links(name: str, resolved: dict[str, Elements], path: tuple[str, ...]) -> None:
    if name in path:
        raise ValueError(f"parameters.{name}: it depends on itself through {path[-1]}")
    own = resolved[name]
    for other in (own.parameter.mirror, own.parameter.relative_to, own.parameter.follows):
        if other is None:
            continue
        if other not in resolved or resolved[other].parameter.is_change:
            bases = [key for key, one in resolved.items() if not one.parameter.is_change]
            raise ValueError(f"parameters.{name}: {unknown('parameter', other, bases)}")
        target = resolved[other].slot
        if len(target.labels or ()) != len(own.slot.labels or ()):
            raise ValueError(f"parameters.{name}: {other} has another length")
        changes = [one.parameter for key, one in resolved.items() if parent(key) == other]
        if any(change.classes for change in changes) and target.by_class and not own.slot.by_class:
            raise ValueError(f"parameters.{name}: {other} varies by class, and this cannot")
        if any(change.years for change in changes) and own.parameter.mirror and not own.slot.yearly:
            raise ValueError(f"parameters.{name}: {other} varies by year, and this cannot")
        _check_links(other, resolved, (*path, name))


def free_names(elements: Elements) -> list[str]:
    return [name for name, free in zip(elements.element_names, elements.free, strict=True) if free]
