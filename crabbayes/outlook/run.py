"""The draws that a projection, or any other look ahead, starts from."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from crabbayes.advice.abc import NOT_CONVERGED, caveats
from crabbayes.errors import check_count
from crabbayes.formats.netcdf import pooled, stock_of
from crabbayes.inference.stocks.draws import evaluate_draws, parameter_draws
from crabbayes.progress import progress
from crabbayes.result import Result
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.stock.summary import full_name
from crabbayes.table import Table
from crabbayes.tensors import Tensor
from crabbayes.units import conversion


@dataclass(frozen=True, eq=False)
class Run:
    """A posterior's draws, with the chains one after another. `saved` is in the stock's units."""

    stock: Stock
    parameters: dict[str, Array]
    saved: dict[str, Array]
    caveats: list[str] = field(default_factory=list)
    # From the stock's unit of biomass to `units`.
    factor: float = 1
    units: str = ""
    show_progress: bool = False

    @classmethod
    def of(
        cls, posterior: xr.DataTree, draws: int | None, units: str | None, progress: bool
    ) -> Run:
        """With `draws`, at most that many, evenly spaced."""
        stock = stock_of(posterior)
        factor, label = conversion(stock.units.biomass, units)
        names = ("mmb", "recruits", "ofl", "bmsy", "fmsy", "mmb_projected")
        saved = {name: pooled(posterior, name) for name in names}
        run = cls(stock, parameter_draws(posterior), saved, caveats(posterior), factor, label)
        return replace(run, show_progress=progress).thinned(draws)

    def __len__(self) -> int:
        return len(self.saved["mmb"])

    def take(self, rows: Array) -> Run:
        return replace(
            self,
            parameters={name: values[rows] for name, values in self.parameters.items()},
            saved={name: values[rows] for name, values in self.saved.items()},
        )

    def thinned(self, draws: int | None) -> Run:
        if draws is None or check_count("draws", draws, 1, 10**9) >= len(self):
            return self
        return self.take(np.arange(draws) * len(self) // draws)

    def with_changes(self, changes: Mapping[str, Any]) -> Run:
        """For changes that leave the posterior as it is: to the harvest rule, not to the fit."""
        return replace(self, stock=self.stock.with_changes(changes))

    def with_directed_equilibrium(self) -> Run:
        """A Tier 4 equilibrium may lack the directed fishery, which the OFL does not need."""
        harvest, seasons = self.stock.harvest, self.stock.harvest.equilibrium_seasons
        if harvest.tier == 3 or seasons is None or any(map(seasons.get, harvest.directed)):
            return self
        return self.with_changes({"harvest": {"equilibrium_seasons": None}})

    def evaluate(
        self,
        title: str,
        quantities: Callable[..., Mapping[str, Tensor]],
        extras: Mapping[str, Array] | None = None,
    ) -> dict[str, Array]:
        with progress(title, len(self), self.show_progress) as advance:
            return evaluate_draws(self.stock, self.parameters, quantities, extras, advance)

    def outlook(
        self,
        kind: str,
        subject: str,
        *,
        table: pd.DataFrame,
        shown: Sequence[Table],
        summary: dict[str, Any],
        draws: xr.Dataset,
        notes: Sequence[str],
    ) -> Result:
        """The result, with the posterior's caveats before its own notes."""
        stock, converged = self.stock, NOT_CONVERGED not in self.caveats
        title = f"{full_name(stock)}: {subject}"
        notes = [*self.caveats, *notes]
        tables = {kind: Table(table).titled(title, notes)}
        return Result(
            kind,
            title,
            tables,
            {},
            summary,
            notes,
            converged,
            stock,
            tuple(shown),
            self.units,
            draws,
        )
