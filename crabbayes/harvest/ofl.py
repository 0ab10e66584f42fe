"""The control rule, and the overfishing limit that it gives."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from crabbayes.harvest.formula import formula_catch
from crabbayes.harvest.future import Future
from crabbayes.harvest.reference import ReferencePoints
from crabbayes.stock.harvest import Harvest
from crabbayes.tensors import Tensor, constant, falling_root

# The share of F_MSY that stands for a closed fishery, as in GMACS.
CLOSED = 1e-10


def control_rule(status: Tensor, alpha: float, beta: float) -> Tensor:
    """Share of F_MSY allowed at `status`, which is MMB over B_MSY.

    Full above B_MSY, falling linearly towards `alpha`, and closed at or below `beta`.
    """
    ramp = pt.clip((status - np.float64(alpha)) / np.float64(1 - alpha), 0, 1)
    return pt.where(status > np.float64(beta), ramp, 0)


@dataclass(frozen=True)
class Limit:
    """The OFL year. `fofl`, `killed` and `landed` are by fleet."""

    fofl: Tensor
    mmb: Tensor
    status: Tensor
    killed: Tensor
    landed: Tensor


def _f_at(future: Future, points: ReferencePoints, share: Tensor) -> Tensor:
    return pt.where(future.directed, pt.clip(share, CLOSED, 1) * points.fmsy, points.fmsy)


def limit_at(future: Future, points: ReferencePoints, numbers: Tensor, share: Tensor) -> Limit:
    """The OFL year, if the directed fleets are allowed `share` of F_MSY."""
    fofl = _f_at(future, points, share)
    year = future.year(fofl, points.recruits)
    mmb, catches = future.mmb(year, numbers), future.catch(year, numbers)
    if formula := future.stock.harvest.formula:
        own = np.array([fleet == formula.fleet for fleet in future.stock.fleets], float)
        given = formula_catch(future, formula, (fofl * future.directed).sum(), numbers)
        killed, landed = (
            pt.where(future.directed, own * new, old)
            for new, old in zip(given, catches, strict=True)
        )
        catches = killed, landed
    return Limit(fofl, mmb, mmb / points.bmsy, *catches)


def allowed_share(status: Callable[[Tensor], Tensor], harvest: Harvest) -> Tensor:
    """The share of F_MSY whose own outcome, by the control rule, allows just that share.

    The directed fishery is closed if MMB would be at or below β even without it.
    """

    def slack(share: Tensor) -> Tensor:
        return control_rule(status(share), harvest.alpha, harvest.alpha) - share

    share, _ = falling_root(slack, -0.05, 1.06, halvings=14)
    return pt.where(status(constant(0)) > np.float64(harvest.beta), share, 0)


def overfishing_limit(future: Future, points: ReferencePoints, numbers: Tensor) -> Limit:
    def status(share: Tensor) -> Tensor:
        year = future.year(_f_at(future, points, share), points.recruits)
        return future.mmb(year, numbers) / points.bmsy

    return limit_at(future, points, numbers, allowed_share(status, future.stock.harvest))
