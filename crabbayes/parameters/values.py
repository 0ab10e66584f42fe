"""Each parameter's value by year, with its blocks, walks, covariates and mirrors applied."""

from collections.abc import Callable, Mapping

import numpy as np
import pytensor.tensor as pt

from crabbayes.parameters.yearly import Yearly, periods
from crabbayes.stock import Stock
from crabbayes.stock.base import Array, within
from crabbayes.stock.elements import Elements, parent
from crabbayes.stock.hyperparameters import autocorrelation_name
from crabbayes.tensors import Tensor, constant, spread, take


class Values:
    """`free` has the free elements of each estimated parameter. `fixed` makes the others."""

    def __init__(
        self,
        stock: Stock,
        free: Mapping[str, Tensor],
        fixed: Callable[[Elements], Tensor] = lambda elements: constant(elements.value),
    ) -> None:
        self.stock, self.free, self._fixed = stock, free, fixed
        self._years = np.arange(stock.first_year, stock.last_year + 2)
        self._vectors: dict[str, Tensor] = {}
        self._yearly: dict[str, Yearly] = {}

    def vector(self, name: str) -> Tensor:
        """All the elements of one entry of `[parameters]`, before any change."""
        if name not in self._vectors:
            self._vectors[name] = self._assemble(self.stock.elements[name])
        return self._vectors[name]

    def _assemble(self, elements: Elements) -> Tensor:
        if elements.parameter.mirror:
            return self.vector(elements.parameter.mirror)
        if elements.name not in self.free:
            return self._fixed(elements)
        given = self.free[elements.name]
        given = pt.specify_shape(given, (int(elements.free.sum()),)) if given.ndim else given[None]
        if elements.free.all():
            return given
        anchors = np.where(elements.free, 0, elements.value)
        return spread(given, np.flatnonzero(elements.free), elements.value.size) + anchors

    def parents(self, elements: Elements) -> dict[str, Tensor]:
        """The values of the parameters on which a prior is conditional."""
        return {
            name: self.free[name] if name in self.free else self.vector(name)[0]
            for name in elements.parents
        }

    def is_fixed_at(self, name: str, number: float) -> bool:
        elements = self.stock.elements[name]
        plain = not (
            elements.parameter.mirror or elements.parameter.relative_to or self._changes(name)
        )
        return plain and not elements.free.any() and bool((elements.value == number).all())

    def base(self, name: str) -> Tensor:
        """The value by element or class, before any change by year."""
        given = self.stock.elements[name].parameter
        if given.mirror:
            return self.base(given.mirror)
        value = self.vector(name)
        if given.relative_to:
            value = self.base(given.relative_to) * pt.exp(value)
        by_class = [change for change in self._changes(name) if change.parameter.years is None]
        return self._apply(name, value[None], by_class, np.zeros(1, int))[0] if by_class else value

    def scalar(self, name: str) -> Tensor:
        return self.base(name)[0]

    def __getitem__(self, name: str) -> Yearly:
        """The value by period and element. A scalar has one element, unless it varies by class."""
        if name not in self._yearly:
            self._yearly[name] = self._by_year(name)
        return self._yearly[name]

    def _changes(self, name: str) -> list[Elements]:
        every = self.stock.elements.items()
        return [one for key, one in every if one.parameter.is_change and parent(key) == name]

    def _by_year(self, name: str) -> Yearly:
        given = self.stock.elements[name].parameter
        if given.mirror:
            return self[given.mirror]
        changes = [change for change in self._changes(name) if change.parameter.years is not None]
        overrides = np.array([given.by_year.get(int(year), np.nan) for year in self._years])
        keys = np.stack([overrides, *(self._pattern(change) for change in changes)], axis=1)
        first, period = periods(keys)
        values = self._apply(name, take(self.base(name)[None], 0 * first), changes, first)
        if given.by_year:
            chosen = overrides[first, None]
            values = pt.where(np.isnan(chosen), values, np.nan_to_num(chosen))
        own = Yearly(values, period)
        if not given.follows:
            return own
        reference = self.base(given.follows)
        return Yearly.combine(lambda mine, its: mine * its / reference, own, self[given.follows])

    def _pattern(self, change: Elements) -> Array:
        """The same number for years in which a change is the same, and 0 where it is absent."""
        given = change.parameter
        active = within(given.years or (), self._years)
        return active * (self._years if given.covariates or given.varies != "block" else 1)

    def _apply(self, name: str, values: Tensor, changes: list[Elements], rows: Array) -> Tensor:
        base = self.stock.elements[name]
        on_log = base.parameter.changes_on == "log" and bool(changes)
        values = pt.log(values) if on_log else values
        for change in changes:
            given, width = change.parameter, len(base.slot.labels or ()) or self.stock.classes
            chosen = within(given.classes, np.arange(1, width + 1)) if given.classes else None
            amount = self._amount(change, rows, chosen)
            match given.effect:
                case "replace":
                    changed = pt.log(amount) if on_log else amount
                case "add":
                    changed = values + amount
                case "multiply":
                    changed = values * amount
                case "exp":
                    changed = values * pt.exp(amount)
            years = self._pattern(change)[rows] > 0 if given.years else np.ones(len(rows), bool)
            applies = years[:, None] if chosen is None else np.outer(years, chosen)
            values = pt.where(applies, changed, values)
        return pt.exp(values) if on_log else values

    def _amount(self, change: Elements, rows: Array, chosen: Array | None) -> Tensor:
        """A change's size, by period and element."""
        given, numbers, years = change.parameter, self.vector(change.name), self._years[rows]
        if given.covariates:
            tables = [self.stock.covariates[name] for name in given.covariates]
            design = np.array([[table.get(year, 0) for table in tables] for year in years], float)
        elif given.varies != "block":
            design = self._memory(change, years)
        elif chosen is not None and self.stock.elements[parent(change.name)].is_vector:
            return take(numbers, np.maximum(np.cumsum(chosen) - 1, 0))[None]
        else:
            return numbers[None]
        return (design * numbers).sum(axis=1, keepdims=True)

    def _memory(self, change: Elements, years: Array) -> Tensor:
        """How much of each step is left in each of `years`. Each range of years starts afresh."""
        given = change.parameter
        steps = [(year, span) for span in self.stock.spans_of(given) for year in span]
        lags = np.array([[t - step if t in span else -1 for step, span in steps] for t in years])
        if given.varies != "ar1":
            return (lags >= 0 if given.varies == "walk" else lags == 0).astype(float)
        rho = self.vector(autocorrelation_name(change.name))
        # By doubling, since ρ may be negative, or zero, where a power has no gradient.
        powers, count, leap = constant([1]), 1, rho
        while count <= lags.max():
            powers, count, leap = pt.concatenate([powers, powers * leap]), 2 * count, leap * leap
        # The first year of a range has the stationary variance.
        first = np.array([step == span[0] for step, span in steps])
        widening = pt.where(first, 1 / pt.sqrt(1 - pt.sqr(rho)), 1.0)
        left = take(powers, np.maximum(lags, 0).ravel()).reshape(lags.shape)
        return left * (lags >= 0).astype(float) * widening
