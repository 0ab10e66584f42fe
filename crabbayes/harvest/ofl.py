"""The control rule, and the overfishing limit that it gives."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from crabbayes.harvest.future import Future
from crabbayes.harvest.reference import ReferencePoints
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


def overfishing_limit(future: Future, points: ReferencePoints, numbers: Tensor) -> Limit:
    """Solve for the F whose own outcome, by the control rule, allows just that F.

    The directed fishery is closed if MMB would be at or below β even without it.
    """
    harvest = future.stock.harvest

    def f_at(share: Tensor) -> Tensor:
        return pt.where(future.directed, pt.clip(share, CLOSED, 1) * points.fmsy, points.fmsy)

    def status(share: Tensor) -> Tensor:
        return future.mmb(future.year(f_at(share), points.recruits), numbers) / points.bmsy

    def slack(share: Tensor) -> Tensor:
        return control_rule(status(share), harvest.alpha, harvest.alpha) - share

    share, _ = falling_root(slack, -0.05, 1.06, halvings=14)
    fofl = f_at(pt.where(status(constant(0)) > np.float64(harvest.beta), share, 0))
    year = future.year(fofl, points.recruits)
    mmb = future.mmb(year, numbers)
    return Limit(fofl, mmb, mmb / points.bmsy, *future.catch(year, numbers))
