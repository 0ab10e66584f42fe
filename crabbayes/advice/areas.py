"""The draws that advice rests on, for one area or summed over several."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from xarray import DataTree

from crabbayes.errors import InputError
from crabbayes.formats.netcdf import basis_of, stock_of
from crabbayes.stock.base import Array
from crabbayes.units import BIOMASS, conversion


@dataclass(frozen=True)
class Totals:
    """Draws of each of `BIOMASS`. MMB has a column for each of `years`."""

    draws: dict[str, Array]
    years: list[int]
    unit: str
    # Under a combined status: whether it closes the fishery, and each area's part of the OFL.
    closed: Array | None = None
    area_ofls: tuple[Array, ...] = ()


def as_list(posteriors: DataTree | Sequence[DataTree]) -> list[DataTree]:
    areas = list(posteriors) if isinstance(posteriors, list | tuple) else [posteriors]
    if not areas:
        raise InputError("advice needs at least one posterior")
    return areas


def totals(
    posteriors: DataTree | Sequence[DataTree], units: str | None = None, combined: bool = False
) -> Totals:
    """Areas are independent, so their draws are paired at random, the same way each time.

    With `combined`, their summed MMB over their summed B_MSY sets one share of F_MSY for all.
    """
    areas = as_list(posteriors)
    stocks = [basis_of(area) for area in areas]
    if len({stock.last_year for stock in stocks}) > 1:
        ends = ", ".join(f"{stock.name} in {stock.last_year}" for stock in stocks)
        raise InputError(f"the areas' OFLs are for different years: the models end {ends}")
    years = list(range(max(stock.first_year for stock in stocks), stocks[0].last_year + 1))
    count = max(area["posterior_predictive"]["ofl"].size for area in areas)
    summed, pairings = dict.fromkeys(BIOMASS, np.zeros(())), []
    for number, (area, stock) in enumerate(zip(areas, stocks, strict=True)):
        factor, unit = conversion(stock.units.biomass, units or stocks[0].units.biomass)
        forecast, mmb = area["posterior_predictive"], area["posterior"]["mmb"].sel(year=years)
        order = (
            np.arange(count) if number == 0 else np.random.default_rng(number).permutation(count)
        )
        order = order % forecast["ofl"].size
        pairings.append((factor, order))
        for name in BIOMASS:
            values = (mmb if name == "mmb" else forecast[name]).values
            summed[name] = summed[name] + factor * values.reshape(-1, *values.shape[2:])[order]
    separate = Totals(summed, years, unit)
    return _combined(separate, areas, pairings) if combined else separate


def _combined(
    separate: Totals, areas: list[DataTree], pairings: list[tuple[float, Array]]
) -> Totals:
    # Only this needs the models, and so PyTensor.
    from crabbayes.advice import combined

    alpha, beta = combined.common_rule([stock_of(area) for area in areas])
    each = [
        {name: factor * values[order] for name, values in combined.by_share(area).items()}
        for area, (factor, order) in zip(areas, pairings, strict=True)
    ]
    summed = {name: np.sum([own[name] for own in each], axis=0) for name in combined.OUTCOMES}
    status = summed["mmb_projected"] / separate.draws["bmsy"][:, None]
    share = combined.allowed_share(status, alpha, beta)
    return replace(
        separate,
        draws=separate.draws | {k: combined.at_share(v, share) for k, v in summed.items()},
        closed=share == 0,
        area_ofls=tuple(combined.at_share(own["ofl"], share) for own in each),
    )
