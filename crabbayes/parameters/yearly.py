"""Quantities that change over the years, held once for each distinct period."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from crabbayes.stock import Stock
from crabbayes.stock.base import Array, ByYear, rows_by_year
from crabbayes.tensors import Tensor, constant, take


def periods(keys: Array) -> tuple[Array, Array]:
    """The first year of each distinct row of `keys`, and the period of each year."""
    seen: dict[bytes, int] = {}
    period = np.array([seen.setdefault(row.tobytes(), len(seen)) for row in keys])
    return np.unique(period, return_index=True)[1], period


@dataclass(frozen=True, eq=False)
class Yearly:
    """`values[period[i]]` holds in the model's year `i`. The year after the last is included."""

    values: Tensor
    period: Array

    @classmethod
    def of_array(cls, rows: Array) -> Yearly:
        first, period = periods(rows)
        return cls(constant(rows[first]), period)

    @classmethod
    def of_table(cls, stock: Stock, table: ByYear) -> Yearly:
        return cls.of_array(rows_by_year(table, range(stock.first_year, stock.last_year + 2)))

    @classmethod
    def combine(cls, function: Callable[..., Tensor], *parts: Yearly) -> Yearly:
        """Apply `function` once for each combination of the parts' periods."""
        first, period = periods(np.stack([part.period for part in parts], axis=1))
        return cls(function(*(part.at(first) for part in parts)), period)

    def at(self, years: Sequence[int] | Array) -> Tensor:
        """A row for each of `years`, which count from 0."""
        return take(self.values, self.period[np.asarray(years)])

    def in_year(self, year: int) -> Tensor:
        return self.values[int(self.period[year])]

    def modelled(self) -> Tensor:
        """A row for each year of the model."""
        return take(self.values, self.period[:-1])

    def mean(self, years: Array) -> Tensor:
        shares = np.bincount(self.period[years], minlength=self.period.max() + 1) / len(years)
        return (self.values * shares.reshape(-1, *[1] * (self.values.ndim - 1))).sum(axis=0)
