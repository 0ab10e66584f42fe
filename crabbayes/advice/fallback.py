"""Tier 4 advice from one survey, for when the model is not accepted."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pydantic import ValidationError
from xarray import DataTree

from crabbayes.advice import fallback_inputs as inputs
from crabbayes.advice.pstar import check_advice
from crabbayes.advice.smoother import Survey, smoothed
from crabbayes.assessment import FORECAST
from crabbayes.errors import InputError, check_count
from crabbayes.formats.netcdf import describe, stock_of
from crabbayes.formats.records import Source
from crabbayes.harvest.ofl import allowed_share
from crabbayes.inference.sampler import sample_model
from crabbayes.inference.settings import Sampling
from crabbayes.stock import Stock
from crabbayes.stock.base import OPEN_END, Array, explain, spans_of_numbers, within
from crabbayes.stock.fallback import FLEET, Fallback
from crabbayes.stock.harvest import Harvest
from crabbayes.stock.slots import m_name
from crabbayes.stock.structure import Units
from crabbayes.stock.years import anchored
from crabbayes.tensors import Tensor, constant, take

RULE = ("gamma", "alpha", "beta", "pstar", "buffer")
MOST_YEARS, FURTHEST_AHEAD = 300, 30


@dataclass(frozen=True)
class Year:
    """From the survey, through a pulse fishery, to mating. Times are in years."""

    m: float
    to_fishery: float
    to_mating: float

    def at_fishery(self, biomass: Tensor) -> Tensor:
        return biomass * np.exp(-self.m * self.to_fishery)

    def at_mating(self, biomass: Tensor, catch: Tensor) -> Tensor:
        return (self.at_fishery(biomass) - catch) * np.exp(-self.m * self.to_mating)


def fallback(
    survey: Source | Stock | DataTree,
    m: float | None = None,
    reference_years: str | int | None = None,
    *,
    index: str | Sequence[str] | None = None,
    cv: str | None = None,
    catch: Source | None = None,
    catch_column: str = "catch",
    to_fishery: float = 0,
    to_mating: float = 0,
    ofl_year: int | None = None,
    q: float = 1,
    zero_below: float | None = None,
    process_sd: float | None = None,
    biomass_units: str | None = None,
    gamma: float | None = None,
    alpha: float | None = None,
    beta: float | None = None,
    pstar: float | None = None,
    buffer: float | None = None,
    sigma_b: float | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 4,
    seed: int | None = None,
    target_accept: float | None = None,
    progress: bool = True,
) -> DataTree:
    """Smooth a survey with a random walk, and apply the Tier 4 control rule to every draw.

    >>> import crabbayes as cb
    >>> posterior = cb.fallback("survey.csv", m=0.18, reference_years="1980-1997")  # doctest: +SKIP
    >>> cb.advise(posterior)  # doctest: +SKIP

    `survey` is a table of `year`, `index` and `cv`, and the keywords `index` and `cv` name other
    columns. Or it is a stock or its posterior, which supplies the index that `index` names, M, the
    reference years and the rule. The survey over `q` is taken for mature male biomass.

    `catch` is a table of `year` and the biomass that fishing killed. The fishery comes
    `to_fishery` years after the survey, and mating `to_mating` years after that. The OFL is for
    `ofl_year`, by default the table's last. A zero means an index below `zero_below`, by default
    half of the least. `process_sd` fixes the SD of the walk's steps.
    """
    check_advice(pstar, buffer, sigma_b)
    sampling = Sampling(draws, tune, chains, seed, target_accept)
    _check_numbers(m, q, zero_below, process_sd, to_fishery, to_mating)
    run = survey if isinstance(survey, DataTree) else None
    source = survey if run is None else stock_of(run)
    names, notes = [index] if isinstance(index, str) else list(index or ()), list[str]()
    given = dict(zip(RULE, (gamma, alpha, beta, pstar, buffer), strict=True))
    rule: dict[str, Any] = {}
    if isinstance(source, Stock):
        if cv or biomass_units:
            raise InputError("cv and biomass_units describe a table; a model has its own")
        table, name, units = inputs.survey_of(source, names, run, notes), source.name, source.units
        m = m or inputs.value_of(source, m_name("male", source.maturities[0]), run, notes)
        usual_year = source.last_year + 1
        rule = {key: getattr(source.harvest, key) for key in RULE}
        notes += source.notes
    else:
        if m is None:
            raise InputError("a table has no natural mortality; give m, as in 0.18")
        if len(names) > 1:
            raise InputError("a table has one column of the index; name only that")
        table = inputs.read_survey(source, names[0] if names else "index", cv or "cv")
        name = Path(source).stem if isinstance(source, str | Path) else "Survey"
        units, usual_year = Units(biomass=biomass_units or "t"), int(table.index[-1])
    first, ofl_year = int(table.index[0]), usual_year if ofl_year is None else ofl_year
    latest = min(usual_year + FURTHEST_AHEAD, first + MOST_YEARS)
    years = np.arange(first, check_count("the year of the OFL", ofl_year, first + 1, latest) + 1)
    observed = inputs.as_survey(table.loc[:ofl_year], q, zero_below, notes)

    if reference_years is None:
        reference_years = _usual_reference(source, years)
    rule |= {k: v for k, v in (given | {"sigma_b": sigma_b}).items() if v is not None}
    harvest, counts = _harvest(rule | {"reference_years": reference_years}, years)
    year = Year(m, to_fishery, to_mating)
    killed = None if catch is None else inputs.read_catch(catch, catch_column, years, counts, notes)

    name += ", Tier 4 fallback"
    model = _model(observed, years, process_sd, year, killed, counts, harvest)
    posterior = sample_model(model, name, sampling, progress)
    _add_groups(posterior, observed)
    notes = [_method(year, killed is not None, years[counts], observed, q), *notes]
    notes += _doubts(posterior, counts)
    basis = Fallback(
        name=name,
        first_year=first,
        last_year=ofl_year - 1,
        units=units,
        harvest=harvest,
        notes=tuple(notes),
    )
    posterior.attrs |= describe(basis)
    return posterior


def _check_numbers(*numbers: Any) -> None:
    names = ("m", "q", "zero_below", "process_sd", "to_fishery", "to_mating")
    for name, value in zip(names, numbers, strict=True):
        is_time = name.startswith("to_")
        if value is None and not (is_time or name == "q"):
            continue
        number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else np.nan
        if not (0 <= number <= 1 if is_time else 0 < number < np.inf):
            expected = "a share of a year, from 0 to 1" if is_time else "a number above 0"
            raise InputError(f"{name} must be {expected}, not {value!r:.60}")
    if numbers[-1] + numbers[-2] > 1:
        raise InputError("to_fishery and to_mating add up to more than a year")


def _usual_reference(source: Any, years: Array) -> str:
    """The completed years: all of them, or those among a stock's reference years."""
    completed = years[:-1]
    if isinstance(source, Stock):
        completed = completed[within(source.harvest.reference_years, completed)]
        if not completed.size:
            raise InputError(f"{source.name}: the survey spans none of its reference years")
    return spans_of_numbers(completed)


def _harvest(rule: dict[str, Any], years: Array) -> tuple[Harvest, Array]:
    """The rule, and which years count towards B_MSY."""
    try:
        harvest = anchored(Harvest(tier=4, directed=(FLEET,), **rule), int(years[-2]))
    except ValidationError as error:
        raise InputError(explain(error)) from None
    spans = tuple((a, years[-2] if b == OPEN_END else b) for a, b in harvest.reference_years)
    for first, last in spans:
        if not years[0] <= first <= last <= years[-1]:
            raise InputError(
                f"reference_years: {first}-{last} is not within the survey's {years[0]}-{years[-1]}"
            )
    counts = within(spans, years)
    return Harvest(**dict(harvest) | {"reference_years": spans_of_numbers(years[counts])}), counts


def _model(
    survey: Survey,
    years: Array,
    process_sd: float | None,
    year: Year,
    killed: Array | None,
    counts: Array,
    harvest: Harvest,
) -> pm.Model:
    with pm.Model(coords={"year": years, "fleet": [FLEET]}) as model:
        biomass = smoothed(survey, years, process_sd)
        mmb = year.at_mating(biomass, constant(0 if killed is None else killed))
        # A draw may have less than was caught from it.
        mmb = pm.Deterministic("mmb", pt.maximum(mmb, 0), dims="year")
        bmsy, fmsy = take(mmb, np.flatnonzero(counts)).mean(), constant(harvest.gamma * year.m)

        def ofl(share: Tensor) -> Tensor:
            return year.at_fishery(biomass[-1]) * -pt.expm1(-pt.clip(share, 0, 1) * fmsy)

        def projected(share: Tensor) -> Tensor:
            # Like is compared with like: B_MSY has catch taken off only if that is known.
            return year.at_mating(biomass[-1], 0 if killed is None else ofl(share))

        share = allowed_share(lambda share: projected(share) / bmsy, harvest)
        results = {"ofl": ofl(share), "ofl_retained": ofl(share), "bmsy": bmsy, "msst": bmsy / 2}
        results |= {"mmb_projected": projected(share), "status": projected(share) / bmsy}
        results |= {"fmsy": fmsy[None], "fofl": (pt.clip(share, 0, 1) * fmsy)[None]}
        for name, result in results.items():
            pm.Deterministic(name, result, dims=FORECAST[name])
    return model


def _add_groups(posterior: DataTree, survey: Survey) -> None:
    """The forecast where a stock's posterior has it, and the survey as it was fitted."""
    draws = posterior["posterior"].to_dataset()
    forecast = draws[[name for name in FORECAST if name in draws]]
    forecast["fmsy_found"] = xr.ones_like(forecast["ofl"], bool)
    posterior["posterior_predictive"] = DataTree(forecast)
    columns = {"index": survey.index, "sd": survey.sd, "is_zero": survey.is_zero}
    data = {name: ("surveyed", values) for name, values in columns.items()}
    posterior["constant_data"] = DataTree(xr.Dataset(data, {"surveyed": survey.years}))


def _method(year: Year, has_catch: bool, reference: Array, survey: Survey, q: float) -> str:
    when = "after" if has_catch else "before any"
    return (
        f"From the surveys of {survey.years[0]}-{survey.years[-1]} alone, with M = {year.m:.3g} "
        f"and q = {q:g}. B_MSY is the mean of {spans_of_numbers(reference)}. It and the status are "
        f"of biomass {when} catch is taken off. The OFL does not tell landings from discards."
    )


def _doubts(posterior: DataTree, counts: Array) -> list[str]:
    draws = posterior["posterior"]
    emptied = draws["year"].values[counts & ((draws["mmb"] == 0).mean(("chain", "draw")) > 0.5)]
    if emptied.size:
        raise InputError(
            f"the catch of {spans_of_numbers(emptied)} is more than the survey's biomass; check "
            "that they are in the same unit, and give q if the survey sees only a part of the stock"
        )
    closed = "Where the directed fishery is closed this OFL is 0: one for bycatch is set otherwise."
    return [closed] * bool((draws["ofl"] == 0).mean() > 0.025)
