"""Proxies for F_MSY and B_MSY."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from crabbayes.harvest.future import Future, year_numbers
from crabbayes.tensors import Tensor, falling_root, take

# The directed F is sought between these. At the top, every crab that the gear selects is caught.
F_FLOOR, F_CEILING = 1e-5, 1e4


@dataclass(frozen=True)
class ReferencePoints:
    fmsy: Tensor
    bmsy: Tensor
    # Mean recruits by sex over the reference years.
    recruits: Tensor
    # False where no F takes spawning biomass per recruit down to the target.
    found: Tensor


def unfished_mmb(future: Future, recruits: Tensor) -> Tensor:
    return future.mmb(*future.equilibrium(0 * future.mean_f, recruits))


def f_at_spr(future: Future, recruits: Tensor, target: float) -> tuple[Tensor, Tensor]:
    """F by fleet that leaves `target` of the unfished MMB per recruit, and whether one exists."""
    wanted = np.float64(target) * unfished_mmb(future, recruits)

    def surplus(log_f: Tensor) -> Tensor:
        return (
            future.mmb(*future.equilibrium(future.with_directed(pt.exp(log_f)), recruits)) - wanted
        )

    log_f, reached = falling_root(surplus, np.log(F_FLOOR), np.log(F_CEILING), halvings=13)
    return future.with_directed(pt.exp(log_f)), reached


def reference_points(future: Future) -> ReferencePoints:
    """Tier 3 has F35% and B35%. Tier 4 has γM, and mean MMB over the reference years."""
    stock, population = future.stock, future.population
    harvest = stock.harvest
    recruits = future.mean_recruits(harvest.reference_years)
    if harvest.tier == 3:
        fmsy, reached = f_at_spr(future, recruits, harvest.spr_target)
        bmsy = np.float64(harvest.spr_target) * unfished_mmb(future, recruits)
        return ReferencePoints(fmsy, bmsy, recruits, reached)
    bmsy = take(population.mmb, year_numbers(stock, harvest.reference_years)).mean()
    total = np.float64(harvest.gamma) * future.base_m
    fmsy = future.with_directed(total)
    if "each_directed_fleet_has_all_of_f" in stock.quirks:
        fmsy = pt.where(future.directed, total, fmsy)
    return ReferencePoints(fmsy, bmsy, recruits, pt.as_tensor(np.True_))
