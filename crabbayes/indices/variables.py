"""The values of a formula's variables: factors, numbers and curves."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.interpolate import CubicSpline

from crabbayes.errors import InputError
from crabbayes.formats.records import Factor, Records
from crabbayes.indices.formula import Formula, Node, Variable
from crabbayes.stock.base import Array

# From a variable's numbers to its columns.
Basis = Callable[[Array], Array]


def computed(node: Node, records: Records) -> Array:
    values = np.broadcast_to(node.computed(cache(records.numbers)), len(records))
    if not np.isfinite(values).all():
        records.fail(~np.isfinite(values), f"{node.text} is not a finite number")
    return values


def natural_spline(x: Array, df: int) -> Basis:
    """Knots at quantiles, and straight beyond the outer ones: the curves of R's `ns`."""
    knots = np.unique(np.quantile(x, np.linspace(0, 1, df + 1)))
    spline = CubicSpline(knots, np.eye(len(knots))[:, 1:], bc_type="natural")

    def basis(new: Array) -> Array:
        inside = np.clip(new, knots[0], knots[-1])
        return spline(inside) + (new - inside)[:, None] * spline(inside, 1)

    return basis


def _basis(variable: Variable, x: Array) -> Basis:
    if variable.kind == "plain" or not np.ptp(x):
        return lambda new: new[:, None]
    if variable.kind == "ns":
        return natural_spline(x, variable.degree)
    return lambda new: ((new - x.mean()) / x.std())[:, None] ** np.arange(1, variable.degree + 1)


class Variables:
    """For each of the `records`. Those that are `like` others take their levels and their knots."""

    def __init__(self, formula: Formula, records: Records, like: "Variables | None" = None) -> None:
        self.records = records
        self.factors: dict[Variable, Factor] = {}
        self.numbers: dict[Variable, Array] = {}
        self._bases: dict[Variable, Basis] = like._bases if like else {}
        if not like:
            formula.declare_factors(records.is_numeric)
        for variable in formula.variables:
            name = variable.node.value
            if variable.kind == "factor":
                own = records.years(name) if variable == formula.year else records.factor(name)
                self.factors[variable] = (
                    self._recoded(name, own, like.factors[variable]) if like else own
                )
                continue
            try:
                x = computed(variable.node, records)
            except InputError as error:
                hint = f"; if it is a factor, write factor({name})" * (variable.name == name)
                raise InputError(f"{error}{hint}") from None
            if not like:
                self._bases[variable] = _basis(variable, x)
            self.numbers[variable] = self._bases[variable](x)
        offsets = [computed(node, records) for node in formula.offsets]
        self.offset = sum(offsets, np.zeros(len(records)))

    def _recoded(self, name: str, own: Factor, other: Factor) -> Factor:
        places = {level: n for n, level in enumerate(other.levels)}
        codes = np.array([places.get(level, -1) for level in own.levels])[own.codes]
        self.records.require(codes >= 0, name, "a level that the hauls have")
        return Factor(codes, other.levels)

    def beyond(self, hauls: "Variables") -> list[str]:
        """Notes on the cells of a grid that are outside what the hauls have."""
        notes = []
        for name in dict.fromkeys(name for one in self.numbers for name in one.node.columns):
            x, seen = self.records.numbers(name), hauls.records.numbers(name)
            if count := ((x < seen.min()) | (x > seen.max())).sum():
                notes.append(f"{count:,} cells have a {name} beyond that of any haul.")
        return notes

    def notes(self) -> list[str]:
        """Where a code may have been taken for a quantity."""
        return [
            f"{variable.name} is taken as a number, with one slope. If it is a code, write "
            f"factor({variable.name})."
            for variable, x in self.numbers.items()
            if variable.kind == "plain" and variable.node.kind == "name" and not (x % 1).any()
        ]
