"""F in years without data, taken from years that have some."""

import numpy as np
import pytensor.tensor as pt

from crabbayes.stock import Stock
from crabbayes.stock.base import Array, within
from crabbayes.tensors import Tensor


def _gap_and_sources(stock: Stock, fleet: str) -> tuple[Array, Array]:
    """By year: whether it is filled, and its weight in the mean that fills."""
    fill, years = stock.fleets[fleet].fill, stock.year_list
    if fill is None:
        return np.zeros(len(years), bool), np.zeros(len(years))
    fished = np.isin(years, [year for year, _ in stock.fishing[fleet]])
    sources = fished & within(fill.from_years, years)
    return within(fill.years, years), sources / sources.sum()


def filled(stock: Stock, fleet: str, by_season: dict[int, Tensor]) -> dict[int, Tensor]:
    """Each season's F by year and sex, with its mean over the source years in the gap."""
    gap, sources = _gap_and_sources(stock, fleet)
    if not gap.any():
        return by_season
    return {
        season: pt.where(gap[:, None], (f * sources[:, None]).sum(axis=0), f)
        for season, f in by_season.items()
    }


def counts_with_filled(stock: Stock, fleet: str, years: Array) -> Array:
    """How often each year's own F counts in a sum over `years`, which count from 0."""
    gap, sources = _gap_and_sources(stock, fleet)
    return np.bincount(years, minlength=len(gap)) + gap[years].sum() * sources
