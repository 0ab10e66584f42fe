"""Named penalties: terms of the objective that are neither priors nor data."""

import numpy as np
import pytensor.tensor as pt

from crabbayes.population.dynamics import Population
from crabbayes.population.recruitment import every_year
from crabbayes.stock.penalties import Penalty
from crabbayes.tensors import Tensor, constant, normal_nll, take


def _subject(population: Population, penalty: Penalty) -> Tensor:
    values, on = population.values, str(penalty.on)
    if on not in population.stock.elements:
        return pt.log(population.curves.shapes[on].values + 1e-300)
    if penalty.form == "smooth" and on == "recruitment.deviations":
        return every_year(values, on)
    if penalty.free_only:
        free = np.flatnonzero(population.stock.elements[on].free)
        return take(values.vector(on), free) if free.size else constant([0])
    return values.vector(on)


def _unweighted(population: Population, penalty: Penalty) -> Tensor:
    sd = constant(penalty.sd)
    if penalty.form == "sex_ratio":
        totals = pt.log(population.recruits.sum(axis=0))
        return pt.sqr(totals[1] - totals[0])
    if penalty.form == "mean_f":
        fleet, sex = str(penalty.on).split(".")
        column = int(sex == "female")
        means = [f[:, column].mean() for f in population.f[fleet].values()]
        return sum(normal_nll(pt.log(mean) - penalty.log_target, sd) for mean in means)
    subject = _subject(population, penalty)
    match penalty.form:
        case "sum_to_zero":
            return pt.sqr(subject.mean())
        case "ridge":
            return pt.sqr(subject).sum()
        case "normal":
            return normal_nll(subject, sd).sum()
    return normal_nll(subject[..., 1:] - subject[..., :-1], sd).sum()


def penalty_term(population: Population, penalty: Penalty) -> Tensor:
    return constant(penalty.weight) * _unweighted(population, penalty)
