"""What the plots and tables need beyond a posterior's saved results, from one compiled call."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import pandas as pd
from xarray import DataTree

from crabbayes.advice.predictive import Predictions
from crabbayes.formats.netcdf import fingerprint, stock_of
from crabbayes.inference.stocks.changes import changes_of
from crabbayes.stock import Stock
from crabbayes.stock.base import Array, spans_of_numbers
from crabbayes.stock.slots import m_name
from crabbayes.studies.checks.fit_checks import DRAWS, fit_tables
from crabbayes.studies.subject import spread_evenly
from crabbayes.table import Table

if TYPE_CHECKING:
    from crabbayes.assessment import Assessment
    from crabbayes.observation.likelihood import Likelihood
    from crabbayes.parameters.yearly import Yearly
    from crabbayes.population.dynamics import Population
    from crabbayes.tensors import Tensor

Result = TypeVar("Result")


@dataclass(frozen=True)
class Periodic:
    """`draws[:, period[i]]` holds in the model's year `i`."""

    draws: Array
    period: Array

    def by_year(self) -> Array:
        return self.draws[:, self.period[:-1]]

    def distinct(self, stock: Stock) -> list[tuple[str, Array]]:
        """Each different value's years and draws, in the order in which they last applied."""
        years: dict[bytes, list[int]] = {}
        for year, period in zip(stock.year_list, self.period, strict=False):
            years.setdefault(self.draws[:, period].tobytes(), []).append(int(year))
        return [
            (spans(own), self.draws[:, self.period[own[0] - stock.first_year]])
            for own in sorted(years.values(), key=max)
        ]


@dataclass(frozen=True)
class Fitted:
    series: dict[str, Predictions]
    # By kind and owner: ("selectivity", "pot", "male"), ("molt", "male") or ("m",).
    curves: dict[tuple[str, ...], Periodic]
    # By draw and year: `retained`, `killed`, `mature_males` and, if defined, `legal_males`.
    annual: dict[str, Array]
    components: dict[str, Array]
    base_m: Array


def spans(numbers: list[int]) -> str:
    return spans_of_numbers(numbers).replace("-", "–")


def remembered(function: Callable[[DataTree], Result]) -> Callable[[DataTree], Result]:
    """Keep the results for the last few posteriors, which every plot would compute again."""
    kept: dict[tuple, Result] = {}

    @wraps(function)
    def recall(posterior: DataTree) -> Result:
        key = posterior.attrs["stock"], changes_of(posterior).to_json(), fingerprint(posterior)
        if key not in kept:
            if len(kept) >= 12:
                del kept[next(iter(kept))]
            kept[key] = function(posterior)
        return kept[key]

    return recall


def _curves(population: Population) -> dict[tuple[str, ...], Yearly]:
    from crabbayes.population.growth import mean_increment

    stock = population.stock
    curves: dict[tuple[str, ...], Yearly] = {("m",): population.m}
    for sex, given in stock.sex.items():
        for fleet in stock.fleets:
            curves["selectivity", fleet, sex] = population.curves.selectivity(fleet, sex)
            curves["retention", fleet, sex] = population.curves.retention(fleet, sex)
        curves["molt", sex], curves["growth", sex] = population.molt[sex], population.growth[sex]
        if sex in population.maturation:
            curves["maturation", sex] = population.maturation[sex]
        if given.growth.form not in ("matrix", "mirror"):
            curves["increment", sex] = mean_increment(population.values, sex, stock.midpoints)
    return curves


def _annual(population: Population) -> dict[str, Tensor]:
    """The catch in biomass, whatever units its data have, and males at the start of the year."""
    from crabbayes.population.dynamics import mature_shares

    stock, years, nothing = population.stock, population.years, 0 * population.mmb
    totals = {"retained": nothing, "killed": nothing}
    for one in years.fishing:
        present = population.at_season(one.season) * years.exposure(one.season)
        shares = one.gear.selectivity * one.gear.retention, one.gear.deadliness
        for name, share in zip(("retained", "killed"), shares, strict=True):
            taken = present * population.weights[:-1] * one.rate(share)
            totals[name] = totals[name] + taken.sum(axis=(1, 2, 3))
    males = population.numbers[:-1, 0]
    totals["mature_males"] = (males * mature_shares(stock)[0]).sum(axis=(1, 2))
    if legal := stock.sex["male"].legal:
        totals["legal_males"] = (males * np.array(legal)).sum(axis=(1, 2))
    return totals


@remembered
def fitted(posterior: DataTree) -> Fitted:
    """For evenly spaced draws. A series whose likelihood was changed in Python is left out."""
    from crabbayes.inference.stocks.draws import evaluate_draws, parameter_draws

    stock, every = stock_of(posterior), parameter_draws(posterior)
    chosen = spread_evenly(posterior["posterior_predictive"]["ofl"].size, DRAWS)
    likelihoods: dict[str, Likelihood] = {}
    curves: dict[tuple[str, ...], Yearly] = {}

    def quantities(assessment: Assessment) -> dict[str, Tensor]:
        changed = changes_of(posterior).terms
        likelihoods.update({k: v for k, v in assessment.likelihoods.items() if k not in changed})
        curves.update(_curves(assessment.population))
        groups = {
            "predicted": {name: one.predicted for name, one in likelihoods.items()},
            "dispersion": {name: one.dispersion for name, one in likelihoods.items()},
            "curve": {" ".join(key): curve.values for key, curve in curves.items()},
            "annual": _annual(assessment.population),
            "component": assessment.components,
            "base": {"m": assessment.values.vector(m_name("male", stock.maturities[0]))[0]},
        }
        return {f"{kind}:{name}": one for kind in groups for name, one in groups[kind].items()}

    arrays = evaluate_draws(stock, {name: own[chosen] for name, own in every.items()}, quantities)

    def group(kind: str) -> dict[str, Array]:
        return {key.partition(":")[2]: arrays[key] for key in arrays if key.startswith(f"{kind}:")}

    return Fitted(
        {
            name: Predictions(one, arrays[f"predicted:{name}"], arrays[f"dispersion:{name}"])
            for name, one in likelihoods.items()
        },
        {
            key: Periodic(arrays[f"curve:{' '.join(key)}"], one.period)
            for key, one in curves.items()
        },
        group("annual"),
        group("component"),
        arrays["base:m"],
    )


@remembered
def checked(posterior: DataTree) -> tuple[dict[str, Table], dict[str, pd.DataFrame]]:
    """The summaries of the fits, and their residuals."""
    return fit_tables(stock_of(posterior), fitted(posterior).series)
