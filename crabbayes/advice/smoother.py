"""A survey's biomass, smoothed by a random walk in its logarithm."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.linalg import eigh

from crabbayes.stock.base import Array
from crabbayes.tensors import Tensor, constant, take

# The scale of the half-normal prior on the SD of a year's step. At 1, biomass would usually change
# more than twofold from one year to the next, so the prior rules out little.
PROCESS_SCALE = 1.0


@dataclass(frozen=True)
class Survey:
    """A row for each year that was surveyed. Where it `is_zero`, `index` is what it fell below."""

    years: Array
    index: Array
    cv: Array
    is_zero: Array

    @property
    def sd(self) -> Array:
        return np.sqrt(np.log1p(self.cv**2))


def smoothed(survey: Survey, years: Array, process_sd: float | None) -> Tensor:
    """Add the walk and the survey to the current model, and give biomass in each of `years`.

    The first year's log biomass has a flat prior.
    """
    rows, logs = survey.years - years[0], np.log(survey.index)
    if process_sd is None:
        sd = pm.HalfNormal("process_sd", PROCESS_SCALE, initval=0.3)
    else:
        sd = constant(process_sd)
    walk = _walk(len(years), rows, logs, survey.sd, sd)
    steps = take(walk, np.arange(1, len(years))) - take(walk, np.arange(len(years) - 1))
    pm.Potential("random_walk", pm.logp(pm.Normal.dist(0, sd), steps).sum())

    seen, zero = ~survey.is_zero, survey.is_zero
    pm.modelcontext(None).add_coord("survey_year", survey.years[seen])
    expected = take(walk, rows[seen])
    pm.Normal("log_index", expected, survey.sd[seen], observed=logs[seen], dims="survey_year")
    if zero.any():
        error = pm.Normal.dist(take(walk, rows[zero]), survey.sd[zero])
        pm.Potential("zeros", pm.logcdf(error, logs[zero]).sum())
    return pm.Deterministic("biomass", pt.exp(walk), dims="year")


def _walk(count: int, rows: Array, logs: Array, errors: Array, sd: Tensor) -> Tensor:
    """Log biomass, in coordinates that are standard normal whatever the SD of the steps.

    The walk's precision and the survey's are diagonal along the same axes. Sampling along those
    changes no posterior, and leaves no funnel where the SD is small.
    """
    precision, weighted, level = np.zeros(count), np.zeros(count), logs.mean()
    precision[rows], weighted[rows] = errors**-2, (logs - level) / errors**2
    differences = np.diff(np.eye(count), axis=0)
    of_survey, axes = eigh(np.diag(precision), np.diag(precision) + differences.T @ differences)
    of_survey = of_survey.clip(0, 1)
    variance = 1 / (constant(of_survey) + constant(1 - of_survey) / pt.sqr(sd))
    along = constant(weighted @ axes) * variance + pt.sqrt(variance) * pm.Flat("walk", shape=count)
    pm.Potential("jacobian", pt.log(variance).sum() / 2)
    return constant(level) + (constant(axes) * along).sum(axis=1)
