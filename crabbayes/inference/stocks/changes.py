"""How a graph that was changed in Python differs from its stock's own. A posterior keeps this."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Self

import numpy as np
from xarray import DataTree

from crabbayes.errors import InputError
from crabbayes.formats.netcdf import pooled, stock_of
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.stock.elements import free_names


@dataclass(frozen=True)
class Changes:
    # For each parameter whose value is not the stock's own, the variable that holds it. `pm.do`
    # calls that `do_NAME` if it is a function of the parameter, and otherwise keeps the name.
    replaced: dict[str, str] = field(default_factory=dict)
    # Estimated parameters whose prior is not the one that the stock states.
    priors: list[str] = field(default_factory=list)
    # The stock's series and potentials that were changed or dropped.
    terms: list[str] = field(default_factory=list)
    # Free variables that are not among the stock's estimated parameters.
    added: list[str] = field(default_factory=list)
    # The stock's parameters and results that the changes depend on, or None if that is not known.
    reads: list[str] | None = field(default_factory=list)
    # Whether the stock's equations, given the graph's parameters, fail to give its MMB and OFL.
    rewired: bool = False

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> Self:
        return cls(**json.loads(text))

    def overrides(self, name: str) -> bool:
        """Whether the graph makes no use of what the stock says of a parameter."""
        return self.replaced[name] == name if name in self.replaced else name in self.priors

    def require_dynamics(self) -> None:
        if self.rewired:
            raise InputError(
                "the dynamics of this graph were altered in Python, so the stock's equations no "
                "longer give its MMB and OFL; only the results that were saved can be used"
            )

    def notes(self) -> list[str]:
        said = ["The graph was extended in Python, beyond what the stock describes."]
        if names := ", ".join(dict.fromkeys([*self.replaced, *self.priors])):
            said.append(f"It has its own value or prior for {names}.")
        if self.terms and not self.rewired:
            said.append(
                f"It changes or drops {', '.join(self.terms)}, for which no fits are shown."
            )
        return [" ".join(said)]


def changes_of(posterior: DataTree) -> Changes:
    attrs, rewired = posterior.attrs, bool(posterior.attrs.get("altered"))
    if "changes" in attrs:
        return replace(Changes.from_json(attrs["changes"]), rewired=rewired)
    if not attrs.get("extended"):
        return Changes()
    # Format 1 kept no record, but its free variables tell which parameters were replaced.
    stock, free = stock_of(posterior), json.loads(attrs["parameters"])
    own = [name for name in stock.estimated if name in free]
    return Changes(
        replaced={n: n for n in stock.elements if n in posterior["posterior"] and n not in own},
        priors=[name for name in stock.estimated if rewired or name not in own],
        added=[name for name in free if name not in own],
        reads=None,
        rewired=rewired,
    )


def sampled_values(posterior: DataTree) -> dict[str, Array]:
    """The draws of each parameter that was estimated or replaced, as the graph had it."""
    stock, count = stock_of(posterior), posterior["posterior_predictive"]["ofl"].size
    holders = {name: name for name in stock.estimated} | changes_of(posterior).replaced
    values = {}
    for name, holder in holders.items():
        if holder in posterior["posterior"]:
            values[name] = pooled(posterior, holder)
        for group in {"constant_data", "observed_data"} & set(posterior.children):
            if holder in posterior[group]:
                values[name] = np.repeat(posterior[group][holder].values[None], count, axis=0)
    return values


def by_element(stock: Stock, draws: Mapping[str, Array]) -> dict[str, Array]:
    """A column of draws for each element. Those of the user's own vectors are counted from 0."""
    columns: dict[str, Array] = {}
    for name, values in draws.items():
        flat = np.reshape(values, (len(values), -1)).T
        labels = [name] if values.ndim == 1 else [f"{name}[{n}]" for n in range(len(flat))]
        labels = free_names(stock.estimated[name]) if name in stock.estimated else labels
        columns |= dict(zip(labels, flat, strict=True))
    return columns
