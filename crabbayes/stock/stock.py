"""The whole description of a stock."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import ValidationError, model_validator

from crabbayes.errors import InputError, InputWarning, unknown
from crabbayes.stock.base import Array, explain
from crabbayes.stock.checks import check_penalties, check_state_strategy, check_structure
from crabbayes.stock.elements import Elements, resolve
from crabbayes.stock.hyperparameters import parents_first
from crabbayes.stock.parameters import spelt_out
from crabbayes.stock.prior_changes import idle_process, prior_changes, still_penalised, without_idle
from crabbayes.stock.slots import CURVE_KINDS
from crabbayes.stock.structure import Structure
from crabbayes.stock.summary import as_html
from crabbayes.stock.vectors import extended_starts


class Stock(Structure):
    """A stock's structure, priors, data and harvest rule. Immutable.

    >>> import crabbayes as cb
    >>> stock = cb.load("smbkc").with_priors({"m.male": "LogNormal(-1.7, 0.1)"})
    >>> stock.parameters["m.male"].prior
    'LogNormal(-1.7, 0.1)'
    """

    # The model file and the data folder, if it is just as they were read.
    _read_from: tuple[Path, Path | None] | None = None

    @model_validator(mode="after")
    def _coherent(self) -> Self:
        check_structure(self)
        self.parameters.update(extended_starts(self))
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
        changed = merged(description, changes)
        if isinstance(entries := changed.get("parameters"), Mapping):
            changed["parameters"] = without_idle(
                self.elements, entries, changes.get("parameters", ())
            )
        return Stock.from_dict(changed, self.name)

    def with_priors(self, priors: Mapping[Any, Any]) -> Stock:
        """A copy with other priors: text, or distributions of PyMC, PreliZ or SciPy.

        A number, or `Fixed(number)`, fixes the parameter. Its bounds still hold, unless the new
        prior states bounds of its own. Text may name another parameter as an argument, and a new
        name is declared by giving it a prior too. A tuple of names such as
        `("log q.nmfs", "log m.male")` takes a multivariate normal.
        """
        changed = self.with_changes({"parameters": prior_changes(self.elements, priors)})
        messages = set(idle_process(changed.elements)) - set(idle_process(self.elements))
        for message in [*messages, *still_penalised(changed.elements, self.penalties, priors)]:
            warnings.warn(message, InputWarning, stacklevel=2)
        return changed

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
        """The parameters with at least one free element, each after those that its prior names."""
        parents = {name: one.parents for name, one in self.elements.items() if one.free.any()}
        return {name: self.elements[name] for name in parents_first(parents)}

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
    if "prior" in new:
        old.pop("with_process", None)
    return {} if new.get("mirror") else old, new


def _curve_pair(old: Mapping[str, Any], new: Mapping[str, Any]) -> tuple[Any, Any]:
    """One curve for both sexes may be written with or without `both`, and replaces one for each."""
    old, new = old.get("both", old), new.get("both", new)
    by_sex = [bool({"male", "female"} & set(curves)) for curves in (old, new)]
    return old if by_sex[0] == by_sex[1] or not new else {}, new
