"""The Beverton-Holt curve that recruitment deviates from, where a stock has one."""

from dataclasses import replace

import numpy as np
import pytensor.tensor as pt

from crabbayes.population.dynamics import Population
from crabbayes.tensors import Tensor, constant


def _unfished_mmb_per_recruit(population: Population) -> Tensor:
    stock = population.stock
    year = population.first_year(constant(np.ones(len(stock.sex))), [])
    if "stock_recruit_ignores_molt" not in stock.quirks:
        numbers = year.at_season(year.equilibrium(), stock.seasons.mmb - 1)
        return (numbers * population.mmb_weights[0]).sum()
    # GMACS has a year of its own here, without seasons. With one shell condition every crab
    # molts, and then survives at its new size.
    seasons = {"m_shares": (1.0,), "growth": 1, "recruitment": 1, "instantaneous": ()}
    if not stock.shell_states:
        seasons |= {"m_shares": (0.0, 1.0), "recruitment": 2}
        growth = pt.stack([table.in_year(0) for table in population.growth.values()])
        year = replace(year, transition=growth)
    simple = stock.model_copy(update={"seasons": stock.seasons.model_copy(update=seasons)})
    year = replace(year, stock=simple, m_shares=np.array(seasons["m_shares"]))
    return (year.equilibrium() * population.mmb_weights[0]).sum()


def log_expected_recruits(population: Population) -> Tensor | None:
    """From the second year on, given the MMB of the year before. R = κ R0 B / (B0 + (κ - 1) B)."""
    values = population.values
    if population.stock.recruitment.stock_recruit == "none":
        return None
    steepness, r0 = (
        values.scalar("recruitment.steepness"),
        pt.exp(values.scalar("recruitment.log_r0")),
    )
    compensation, mmb = 4 * steepness / (1 - steepness), population.mmb[:-1]
    b0 = r0 * _unfished_mmb_per_recruit(population)
    return pt.log(compensation * r0 * mmb / (b0 + (compensation - 1) * mmb))
