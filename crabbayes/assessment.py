"""Everything that follows from a stock's parameters, as tensors."""

from functools import cached_property

import pytensor.tensor as pt

from crabbayes.harvest.future import Future
from crabbayes.harvest.ofl import Limit, overfishing_limit
from crabbayes.harvest.reference import ReferencePoints, reference_points
from crabbayes.observation.catch import CatchFit, catch_fits
from crabbayes.observation.compositions import composition_likelihoods
from crabbayes.observation.indices import index_likelihoods
from crabbayes.observation.likelihood import Likelihood
from crabbayes.observation.maturity import maturity_likelihood
from crabbayes.observation.penalties import penalty_term
from crabbayes.observation.tags import increment_likelihood, tag_likelihood
from crabbayes.parameters.priors import log_density
from crabbayes.parameters.values import Values
from crabbayes.population.dynamics import Population
from crabbayes.population.recruitment import process_nll
from crabbayes.population.stock_recruit import log_expected_recruits
from crabbayes.stock.elements import DEVIATIONS
from crabbayes.tensors import Tensor, constant

# The results that are nodes of the graph, with their dimensions.
HISTORY = {
    "mmb": ("year",),
    "recruits": ("year", "sex"),
    "f": ("year", "fleet"),
    "mean_numbers": ("sex", "size_class"),
}
FORECAST = {
    "ofl": (),
    "ofl_retained": (),
    "bmsy": (),
    "msst": (),
    "mmb_projected": (),
    "status": (),
    "fmsy": ("fleet",),
    "fofl": ("fleet",),
    "fmsy_found": (),
}


class Assessment:
    def __init__(self, values: Values) -> None:
        self.values, self.stock = values, values.stock
        self.population = Population(values)

    @cached_property
    def catch(self) -> dict[str, CatchFit]:
        return catch_fits(self.population)

    @cached_property
    def likelihoods(self) -> dict[str, Likelihood]:
        """Every series that has observations, whatever its weight."""
        stock, population = self.stock, self.population
        series = [fit.likelihood for fit in self.catch.values() if fit.likelihood]
        series += index_likelihoods(population) + composition_likelihoods(population)
        if stock.tags and any(tag.count for tag in stock.tags.rows):
            series.append(tag_likelihood(population, stock.tags))
        if stock.increments and stock.increments.rows:
            series.append(increment_likelihood(population, stock.increments))
        if stock.maturity and stock.maturity.rows:
            series.append(maturity_likelihood(population, stock.maturity))
        return {likelihood.name: likelihood for likelihood in series}

    @cached_property
    def recruitment_nll(self) -> Tensor:
        if not self.stock.elements[DEVIATIONS].follows_process:
            return constant(0)
        return process_nll(self.values, log_expected_recruits(self.population)).sum()

    @cached_property
    def penalties(self) -> dict[str, Tensor]:
        every = self.stock.penalties.items()
        return {name: penalty_term(self.population, penalty) for name, penalty in every}

    @cached_property
    def components(self) -> dict[str, Tensor]:
        """The weighted parts of the objective, which is GMACS's: no Jacobians, its constants."""
        stock = self.stock
        sections = {
            "catch": [*stock.catch],
            "index": [*stock.indices],
            "size": [*stock.compositions],
        }
        names = [f"{kind}.{name}" for kind, series in sections.items() for name in series]
        names += ["recruitment", "tags", "increments", "penalties", "priors"]
        names += ["maturity"] * bool(stock.maturity)
        parts = {name: constant(stock.constants.get(name, 0)) for name in names}
        for name, one in self.likelihoods.items():
            if one.weight:
                nll = one.nll(constant(one.observed), one.predicted, one.dispersion).sum()
                parts[name] += constant(one.weight) * nll
        for name, fit in self.catch.items():
            effort = 0 if fit.effort_nll is None else fit.effort_nll.sum()
            parts[f"catch.{name}"] += constant(fit.empty_nll) + effort
        parts["recruitment"] += self.recruitment_nll
        parts["penalties"] += sum(self.penalties.values())
        for name, elements in stock.estimated.items():
            if elements.free_priors[0].family != "Process":
                part = "recruitment" if name == "recruitment.logit_male" else "priors"
                parents = self.values.parents(elements)
                parts[part] -= log_density(elements, self.values.free[name], parents).sum()
        return parts

    @cached_property
    def future(self) -> Future:
        return Future(self.population, self.stock.harvest)

    @cached_property
    def reference_points(self) -> ReferencePoints:
        return reference_points(self.future)

    @cached_property
    def limit(self) -> Limit:
        return overfishing_limit(self.future, self.reference_points, self.population.numbers[-1])

    @cached_property
    def results(self) -> dict[str, Tensor]:
        """The quantities of `HISTORY` and `FORECAST`."""
        population, points, limit = self.population, self.reference_points, self.limit
        idle = constant([0] * len(self.stock.year_list))
        f = [
            sum((rates[:, 0] for rates in population.f.get(fleet, {}).values()), idle)
            for fleet in self.stock.fleets
        ]
        return {
            "mmb": population.mmb,
            "recruits": population.recruits,
            "f": pt.stack(f, axis=1),
            "mean_numbers": population.numbers[:-1].sum(axis=2).mean(axis=0),
            "ofl": limit.killed.sum(),
            "ofl_retained": limit.landed.sum(),
            "bmsy": points.bmsy,
            "msst": points.bmsy / 2,
            "mmb_projected": limit.mmb,
            "status": limit.status,
            "fmsy": points.fmsy,
            "fofl": limit.fofl,
            "fmsy_found": points.found.astype("float64"),
        }
