"""A stock as a PyMC model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm

from crabbayes.assessment import FORECAST, HISTORY, Assessment
from crabbayes.fixed_data import StockModel
from crabbayes.observation.likelihood import Likelihood
from crabbayes.parameters.priors import random_variable
from crabbayes.parameters.values import Values
from crabbayes.population.recruitment import bias, deviation_years
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.stock.elements import DEVIATIONS, Elements
from crabbayes.tensors import Tensor, constant, normal_nll, take


def build(stock: Stock) -> pm.Model:
    """An ordinary PyMC model of a stock.

    >>> import crabbayes as cb
    >>> model = cb.build(cb.load("smbkc"))
    >>> model.named_vars_to_dims["mmb"]
    ('year',)

    Estimated parameters are random variables and fixed ones are `pm.Data`, under the names of
    `model.toml`. Each series is an observed variable. MMB, the OFL and the rest are deterministics.
    """
    coords = {"year": stock.year_list, "sex": list(stock.sex), "fleet": list(stock.fleets)}
    coords["size_class"] = np.arange(1, stock.classes + 1)
    with StockModel(coords=coords) as model:
        free: dict[str, Tensor] = {}
        values = Values(stock, free, _fixed)
        follows_process = _follows_process(stock)
        for name, elements in stock.estimated.items():
            if not (name == DEVIATIONS and follows_process):
                dims = _dimension(model, name, elements.free_labels) if elements.is_vector else None
                free[name] = random_variable(elements, dims, values.parents(elements))
        independent = _add_deviations(model, values, free) if follows_process else 0.0

        assessment = Assessment(values)
        for likelihood in assessment.likelihoods.values():
            if likelihood.weight:
                _observe(model, likelihood)
        for name, fit in assessment.catch.items():
            if fit.effort_nll is not None:
                pm.Potential(f"effort.{name}", -fit.effort_nll.sum())
        if stock.elements[DEVIATIONS].follows_process and not _deviations_are_independent(values):
            pm.Potential("recruitment.process", independent - assessment.recruitment_nll)
        for name, term in assessment.penalties.items():
            pm.Potential(f"penalty.{name}", -term)
        for name, result in assessment.results.items():
            pm.Deterministic(name, result, dims=(HISTORY | FORECAST)[name])
    model.freeze_hyperparameters()
    return model


def _fixed(elements: Elements) -> Tensor:
    if elements.is_vector:
        return constant(elements.value)
    return pm.Data(elements.name, elements.value.reshape(()))[None]


def _dimension(model: pm.Model, name: str, labels: Sequence[int | str]) -> str:
    """The model's years where those are the labels, or else a dimension of the variable's own."""
    if tuple(labels) == tuple(model.coords["year"]):
        return "year"
    model.add_coord(f"{name}_dim", list(labels))
    return f"{name}_dim"


def _follows_process(stock: Stock) -> bool:
    return any(prior.family == "Process" for prior in stock.elements[DEVIATIONS].priors)


def _deviations_are_independent(values: Values) -> bool:
    """Whether the deviations' own normal prior is the whole of the recruitment process."""
    stock = values.stock
    return (
        _follows_process(stock)
        and stock.recruitment.stock_recruit == "none"
        and stock.recruitment.process_of == "mean"
        and values.is_fixed_at("recruitment.autocorrelation", 0)
        and len(deviation_years(stock)) == len(stock.year_list)
    )


def _add_deviations(model: pm.Model, values: Values, free: dict[str, Tensor]) -> Tensor:
    """Add independent normal deviations, and give their negative log density.

    A potential then exchanges that for the full process, where the two differ.
    """
    elements = values.stock.elements[DEVIATIONS]
    mean = -take(bias(values), deviation_years(values.stock))
    sd = values.scalar("recruitment.sigma")
    dims = _dimension(model, DEVIATIONS, elements.free_labels)
    free[DEVIATIONS] = pm.Normal(DEVIATIONS, mean, sd, dims=dims, shape=elements.value.shape)
    return normal_nll(free[DEVIATIONS] - mean, sd).sum()


def _observe(model: pm.Model, series: Likelihood) -> None:
    weight, by_class = series.weight, series.observed.ndim == 2

    def logp(value: Tensor, predicted: Tensor, dispersion: Tensor) -> Tensor:
        nll = series.nll(value, predicted, dispersion) + series.to_density(value)
        return -constant(weight) * nll

    def random(predicted: Array, dispersion: Array, rng: Any = None, size: Any = None) -> Array:
        rows = tuple(size) if size else np.shape(dispersion)
        predicted = np.broadcast_to(predicted, rows + series.observed.shape[1:])
        # `pm.do` may have freed or fixed the dispersion since, which shows across several draws.
        draws = np.reshape(dispersion, (-1, len(series.observed)))
        estimated = np.ptp(draws, axis=0).any() if len(draws) > 1 else series.estimates_dispersion
        spread = np.broadcast_to(dispersion, rows)
        return series.simulate(rng, predicted, spread, 1 if estimated else weight)

    dims = [_dimension(model, series.name, series.labels)]
    if by_class:
        dims.append(f"{series.name}_class")
        model.add_coord(dims[1], np.arange(1, series.observed.shape[1] + 1))
    # Made on stand-ins, since PyTensor would otherwise infer shapes through the whole graph.
    arguments = [series.predicted, series.dispersion]
    stand_ins = [argument.type() for argument in arguments]
    node = pm.CustomDist.dist(
        *stand_ins,
        logp=logp,
        random=random,
        signature="(n),()->(n)" if by_class else "(),()->()",
        shape=series.observed.shape,
        class_name=series.name.partition(".")[0].title(),
    ).owner
    node = node.clone_with_new_inputs([*node.inputs[:2], *arguments])
    model.register_rv(node.default_output(), series.name, observed=series.observed, dims=dims)
