"""What other reference years would do to B_MSY and the OFL."""

from dataclasses import replace

import numpy as np

from crabbayes.assessment import Assessment
from crabbayes.harvest.ofl import overfishing_limit
from crabbayes.harvest.reference import f_at_spr, unfished_mmb
from crabbayes.outlook.run import Run
from crabbayes.stock.base import Array
from crabbayes.tensors import Tensor, constant, loop


def consequences(run: Run, periods: Array) -> dict[str, Array]:
    """B_MSY, the OFL and status by draw, with each row of `periods` marking the reference years."""
    harvest = run.stock.harvest
    # Only then does the sex ratio of the recruits move F35%.
    females_spawn = any(sex.mmb_share for name, sex in run.stock.sex.items() if name == "female")

    def quantities(assessment: Assessment) -> dict[str, Tensor]:
        population, future = assessment.population, assessment.future

        def with_years(shares: Tensor) -> list[Tensor]:
            recruits = (population.recruits * shares[:, None]).sum(axis=0)
            points = replace(assessment.reference_points, recruits=recruits)
            if harvest.tier == 4:
                points = replace(points, bmsy=(population.mmb * shares).sum())
            else:
                bmsy = np.float64(harvest.spr_target) * unfished_mmb(future, recruits)
                points = replace(points, bmsy=bmsy)
                if females_spawn:
                    points = replace(points, fmsy=f_at_spr(future, recruits, harvest.spr_target)[0])
            limit = overfishing_limit(future, points, population.numbers[-1])
            return [points.bmsy, limit.killed.sum(), limit.status]

        shares = constant(periods / periods.sum(axis=1, keepdims=True))
        traces = loop(with_years, [], len(periods), [shares])
        return dict(zip(("bmsy", "ofl", "status"), traces, strict=True))

    evaluated = run.evaluate("Finding the OFL of each break", quantities)
    return {name: one if name == "status" else one * run.factor for name, one in evaluated.items()}
