"""The mean generation time: the age of the parents, in a stock that is not fished."""

import numpy as np

from crabbayes.assessment import Assessment
from crabbayes.outlook.run import Run
from crabbayes.stock.base import Array
from crabbayes.tensors import Tensor, loop

# At an M of 0.05, one crab in three million lives longer.
YEARS = 300


def _years_since_recruitment(assessment: Assessment) -> dict[str, Tensor]:
    """Their mean over one cohort's life, weighted by its MMB in each."""
    future = assessment.future
    recruits, idle = (
        future.mean_recruits(assessment.stock.harvest.reference_years),
        0 * future.mean_f,
    )
    first, later = future.year(idle, recruits, {}), future.year(idle, 0 * recruits, {})
    nothing = 0 * assessment.population.entry

    def one_year(numbers: Tensor) -> list[Tensor]:
        return [later.advance(numbers), future.mmb(later, numbers)]

    mmb = loop(one_year, [first.advance(nothing)], YEARS)[-1]
    total = future.mmb(first, nothing) + mmb.sum()
    return {"years": (mmb * np.arange(1.0, YEARS + 1)).sum() / total}


def generation_times(run: Run, lag: int) -> Array:
    """By draw. `lag` is the years from MMB to its recruits."""
    return lag + run.evaluate("Finding the generation time", _years_since_recruitment)["years"]
