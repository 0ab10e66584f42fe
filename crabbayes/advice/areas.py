"""The draws that advice rests on, for one area or summed over several."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from xarray import DataTree

from crabbayes.errors import InputError
from crabbayes.formats.netcdf import stock_of
from crabbayes.stock.base import Array
from crabbayes.units import BIOMASS, conversion


@dataclass(frozen=True)
class Totals:
    """Draws of each of `BIOMASS`. MMB has a column for each of `years`."""

    draws: dict[str, Array]
    years: list[int]
    unit: str


def as_list(posteriors: DataTree | Sequence[DataTree]) -> list[DataTree]:
    areas = list(posteriors) if isinstance(posteriors, list | tuple) else [posteriors]
    if not areas:
        raise InputError("advice needs at least one posterior")
    return areas


def totals(posteriors: DataTree | Sequence[DataTree], units: str | None = None) -> Totals:
    """Areas are independent, so their draws are paired at random, the same way each time."""
    areas = as_list(posteriors)
    stocks = [stock_of(area) for area in areas]
    if len({stock.last_year for stock in stocks}) > 1:
        ends = ", ".join(f"{stock.name} in {stock.last_year}" for stock in stocks)
        raise InputError(f"the areas' OFLs are for different years: the models end {ends}")
    years = list(range(max(stock.first_year for stock in stocks), stocks[0].last_year + 1))
    count = max(area["posterior_predictive"]["ofl"].size for area in areas)
    summed = dict.fromkeys(BIOMASS, np.zeros(()))
    for number, (area, stock) in enumerate(zip(areas, stocks, strict=True)):
        factor, unit = conversion(stock.units.biomass, units or stocks[0].units.biomass)
        forecast, mmb = area["posterior_predictive"], area["posterior"]["mmb"].sel(year=years)
        order = (
            np.arange(count) if number == 0 else np.random.default_rng(number).permutation(count)
        )
        order = order % forecast["ofl"].size
        for name in BIOMASS:
            values = (mmb if name == "mmb" else forecast[name]).values
            summed[name] = summed[name] + factor * values.reshape(-1, *values.shape[2:])[order]
    return Totals(summed, years, unit)
