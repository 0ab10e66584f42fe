"""The whole description of a stock."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from pydantic import ValidationError, model_validator

from crabbayes.errors import InputError, unknown
from crabbayes.stock.base import Array, explain
from crabbayes.stock.checks import check_penalties, check_state_strategy, check_structure
from crabbayes.stock.elements import Elements, resolve, start_within
from crabbayes.stock.parameters import spelt_out
from crabbayes.stock.priors import parse_prior
from crabbayes.stock.slots import CURVE_KINDS
from crabbayes.stock.structure import Structure
from crabbayes.stock.summary import as_html


class Stock(Structure):
    """A stock's structure, priors, data and harvest rule. Immutable.

    >>> import crabbayes as cb
    >>> stock = cb.load("smbkc").with_priors({"m.male": "LogNormal(-1.7, 0.1)"})
    >>> stock.parameters["m.male"].prior
    'LogNormal(-1.7, 0.1)'
    """

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        check_structure(self)
        check_penalties(self, self.elements)
        check_state_strategy(self)
        return self

    @classmethod
    def from_dict(cls, description: Mapping[str, Any], origin: str) -> Stock:
        """Validate a description. An error starts with `origin`."""
        try:
            return cls.model_validate(description)
        except ValidationError as error:
            raise InputError(f"{origin}: {explain(error)}") from None

    def to_dict(self) -> dict[str, Any]:
        """The description as plain values, without its defaults."""
        return self.model_dump(exclude_defaults=True)

    def with_changes(self, changes: Mapping[str, Any]) -> Stock:
        """A copy with nested `changes` merged in, as a scenario does. `None` removes a key."""
        description = self.to_dict()
        for name in changes.get("parameters", {}):
            if name in self.elements:
                default = self.elements[name].parameter.model_dump(exclude_defaults=True)
                description["parameters"].setdefault(name, default)
        return Stock.from_dict(merged(description, changes), self.name)

    def with_priors(self, priors: Mapping[str, str | float]) -> Stock:
        """A copy with other priors. A number, or `Fixed(number)`, fixes the parameter.

        The parameter's bounds still hold, unless the new prior states bounds of its own.
        """
        changes = {}
        for name, prior in priors.items():
            try:
                changes[name] = self._prior_change(name, prior)
            except ValueError as error:
                raise InputError(f"prior for {name}: {error}") from None
        return self.with_changes({"parameters": changes})

    def _prior_change(self, name: str, given: str | float) -> dict[str, Any]:
        if name not in self.elements:
            raise ValueError(unknown("parameter", name, self.elements))
        try:
            prior = parse_prior(f"Fixed({float(given)})")
        except (TypeError, ValueError):
            prior = parse_prior(str(given))
        old = self.elements[name]
        if prior.family == "Fixed":
            fixed = prior.arguments[0]
            value = {} if math.isnan(fixed) else {"value": fixed}
            return {"prior": None, "mirror": None, **value}
        has_bounds = "lower" in prior.named or prior.family in ("Process", "ZeroSumNormal")
        bounds = None if has_bounds else old.parameter.bounds
        change: dict[str, Any] = {
            "prior": str(prior),
            "bounds": bounds,
            "mirror": None,
            "value": None,
        }
        if not old.value.size or prior.family == "ZeroSumNormal":
            return change
        # The old start is kept where the new prior allows it.
        pairs = np.broadcast_to(bounds or (-math.inf, math.inf), (old.value.size, 2))
        lower = np.maximum(pairs[:, 0], max(prior.support[0], old.slot.limits[0]))
        upper = np.minimum(pairs[:, 1], min(prior.support[1], old.slot.limits[1]))
        # Elements that anchor a vector stay fixed.
        anchored = ~old.free & old.free.any()
        values = [
            float(value if low < value < high or fixed else start_within(prior, low, high))
            for value, low, high, fixed in zip(old.value, lower, upper, anchored, strict=True)
        ]
        if anchored.any():
            change["prior"] = tuple("Fixed" if fixed else str(prior) for fixed in anchored)
        return change | {"value": tuple(values) if old.is_vector else values[0]}

    def with_values(self, values: Mapping[str, float | Sequence[float] | Array]) -> Stock:
        """A copy with other starting or fixed values. A vector takes all or its free elements."""
        changes = {}
        for name, given in values.items():
            if name not in self.elements:
                raise InputError(unknown("parameter", name, self.elements))
            old, new = self.elements[name], np.asarray(given, float).ravel()
            if new.size == old.free.sum() < old.value.size:
                new, free = old.value.copy(), new
                new[old.free] = free
            many = old.is_vector and np.ndim(given) > 0
            changes[name] = {"value": tuple(new.tolist()) if many or new.size > 1 else new.item()}
        return self.with_changes({"parameters": changes})

    @cached_property
    def elements(self) -> dict[str, Elements]:
        """Every parameter by name, defaults included."""
        return resolve(self)

    @cached_property
    def estimated(self) -> dict[str, Elements]:
        """The parameters with at least one free element."""
        return {name: one for name, one in self.elements.items() if one.free.any()}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Stock) and self.model_dump() == other.model_dump()

    def __repr__(self) -> str:
        count = sum(int(one.free.sum()) for one in self.estimated.values())
        return f"<Stock {self.name!r}, {self.first_year}-{self.last_year}, {count} parameters>"

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return as_html(self, self.elements)


def merged(base: Mapping[str, Any], changes: Mapping[str, Any], key: str = "") -> dict[str, Any]:
    """`base` with `changes` laid over it, table by table. `None` removes a key."""
    result = dict(base)
    for name, new in changes.items():
        old = result.get(name)
        if key == "parameters" and new is not None:
            old, new = _parameter_pair(old, new)
        elif name in CURVE_KINDS and isinstance(old, Mapping) and isinstance(new, Mapping):
            old, new = _curve_pair(old, new)
        if new is None:
            result.pop(name, None)
        elif isinstance(new, Mapping):
            old = old if isinstance(old, Mapping) else {}
            # Keys of one form mean nothing to another.
            same_form = new.get("form", old.get("form")) == old.get("form")
            result[name] = merged(old if same_form else {}, new, name)
        else:
            result[name] = new
    return result


def _parameter_pair(old: Any, new: Any) -> tuple[Any, Any]:
    old = dict(spelt_out(old)) if old is not None else {}
    if not isinstance(new, Mapping):
        # A bare number fixes a parameter, and a bare prior frees it from its old start.
        old.pop("value" if isinstance(new, str) else "prior", None)
        old.pop("mirror", None)
    new = spelt_out(new)
    return {} if new.get("mirror") else old, new


def _curve_pair(old: Mapping[str, Any], new: Mapping[str, Any]) -> tuple[Any, Any]:
    """One curve for both sexes may be written with or without `both`, and replaces one for each."""
    old, new = old.get("both", old), new.get("both", new)
    by_sex = [bool({"male", "female"} & set(curves)) for curves in (old, new)]
    return old if by_sex[0] == by_sex[1] or not new else {}, new
