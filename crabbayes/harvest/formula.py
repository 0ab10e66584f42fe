"""The OFL as a harvest rate on one fleet's exploitable biomass, in place of the year's catch."""

import numpy as np
import pytensor.tensor as pt

from crabbayes.harvest.future import Future
from crabbayes.stock.harvest import Formula
from crabbayes.tensors import Tensor


def formula_catch(
    future: Future, formula: Formula, f: Tensor, numbers: Tensor
) -> tuple[Tensor, Tensor]:
    """The biomass that the directed fishery kills at `f`, and that which it lands.

    With the rate h = (1 - exp(-F)) exp(-delay M), the early share X, and B for the biomass that
    the fleet would keep of the year's first `numbers`, landings are B h / (1 - X + X h). The
    discards that die are h times their own such biomass.
    """
    gear, early = future.gear[formula.fleet], np.float64(formula.early_share)
    rate = -pt.expm1(-f) * pt.exp(-np.float64(formula.delay) * future.base_m)
    biomass = (numbers * future.weights).sum(axis=1)
    kept = (biomass * gear.selectivity * gear.retention).sum()
    discarded = (biomass * gear.deadliness).sum() - kept
    landed = kept * rate / (1 - early + early * rate)
    return landed + discarded * rate, landed
