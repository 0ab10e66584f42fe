"""Scenarios side by side: how well each predicts the data, and the OFL of their ensemble."""

from collections.abc import Mapping, Sequence
from dataclasses import MISSING, fields
from inspect import signature
from typing import Any

import arviz_stats
import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from arviz_stats.utils import ELPDData
from xarray import DataArray, DataTree

from crabbayes.advice.abc import caveats, crab_year
from crabbayes.advice.doubts import saved_study
from crabbayes.advice.predictive import stated_sizes
from crabbayes.concerns import listed
from crabbayes.errors import UNCONVERGED, InputError, unknown
from crabbayes.formats.netcdf import pooled, stock_of
from crabbayes.inference.convergence import diagnostics
from crabbayes.result import Result
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.studies.cases import Case, Rule, advice_row, ofl_densities
from crabbayes.studies.checks.forecasts import ranking
from crabbayes.studies.priors.importance import LEAST_DRAWS, MAX_PARETO_K, pareto_limit, smoothed
from crabbayes.table import Table
from crabbayes.units import conversion

Posteriors = Mapping[str, DataTree] | Sequence[DataTree]
Weights = str | Sequence[float] | Mapping[str, float]
Hindcasts = Mapping[str, Result] | Sequence[Result]
ENSEMBLE = "ensemble"


def _named(posteriors: Posteriors) -> dict[str, DataTree]:
    if isinstance(posteriors, DataTree) or len(posteriors) < 2:
        raise InputError("a comparison needs two or more posteriors")
    if isinstance(posteriors, Mapping):
        names, trees = [str(name) for name in posteriors], list(posteriors.values())
    else:
        trees = list(posteriors)
        names = [stock_of(tree).scenario or stock_of(tree).name for tree in trees]
    if len({*names, ENSEMBLE}) <= len(names):
        names = [f"{number}: {name}" for number, name in enumerate(names, 1)]
    return dict(zip(names, trees, strict=True))


def _terms_of(stock: Stock, name: str) -> dict[str, Any]:
    """Beyond its values, what must agree for two log likelihoods of a series to be on one scale."""
    kind, _, own = name.partition(".")
    sections: dict[str, Any] = {"catch": stock.catch, "index": stock.indices}
    if kind == "size" and (series := stock.compositions.get(own)):
        sizes = stated_sizes(series) * series.sample_multiplier
        scale = stock.elements[f"overdispersion.{own}"]
        # These two are not normalised over the sample size, which is part of their data.
        counts = series.likelihood in ("multinomial", "robust")
        return {
            "weight": series.weight,
            "likelihood": (series.likelihood, series.outlier_floor, series.variance_floor),
            "sample sizes": None if series.likelihood == "dirichlet" else sizes.round(8).tolist(),
            "overdispersion": counts and (scale.free.any() or scale.value.tolist()),
        }
    other = (
        getattr(stock, kind)
        if kind in ("tags", "increments", "maturity")
        else sections.get(kind, {}).get(own)
    )
    return {"weight": getattr(other, "weight", None)}


def require_same_data(posteriors: Mapping[str, DataTree]) -> None:
    (first, base), *others = posteriors.items()
    for name, other in others:
        mine, theirs = base["observed_data"].data_vars, other["observed_data"].data_vars
        start = f"LOO cannot compare {first} and {name}, whose data differ"
        if only := sorted(map(str, set(mine) ^ set(theirs))):
            raise InputError(f"{start}: only one of them fits {only[0]}")
        for series, a in mine.items():
            b = theirs[series]
            rows = a.shape == b.shape and all(
                np.array_equal(a[x], b[y]) for x, y in zip(a.dims, b.dims, strict=True)
            )
            if not (rows and np.allclose(a.values, b.values, rtol=1e-9, atol=0)):
                raise InputError(f"{start}: {series} has other observations")
            own, its = (_terms_of(stock_of(one), str(series)) for one in (base, other))
            if changed := [key for key in own if own[key] != its.get(key)]:
                raise InputError(f"{start}: {series} differs in its {changed[0]}")


def pointwise_loo(log_likelihood: Array) -> Array:
    """Each row's elpd, Pareto k and p_loo. The argument is by chain, draw and row."""
    rows = np.moveaxis(log_likelihood, -1, 0)
    with np.errstate(all="ignore"):
        likelihood = np.exp(rows - rows.max(axis=(1, 2), keepdims=True))
        efficiency = np.nan_to_num(array_stats.ess(likelihood, method="mean", relative=True), nan=1)

        def score(row: Array, r_eff: float) -> Array:
            # Our weights, because ArviZ refuses a row that hardly varies.
            weights, k = smoothed(-row.ravel(), r_eff)
            log_weights = np.log(weights).reshape(row.shape)
            return np.array(array_stats.loo(row, log_weights=log_weights, pareto_k=k))

        return np.array(list(map(score, rows, np.clip(efficiency, 0.05, 1)))).T


def stacking(elpd: Array) -> Array:
    """The mixture of the models, by row of `elpd`, that best predicts the rows left out."""
    # ArviZ takes exponentials, which would all be 0 for a large sample of sizes.
    rows = np.maximum(elpd - elpd.max(axis=0), -600)
    # Stacking reads none of the other fields, which differ between versions.
    blank: dict[str, Any] = {one.name: 0 for one in fields(ELPDData) if one.default is MISSING}
    scores = {
        str(n): ELPDData(**blank | {"elpd": row.sum(), "elpd_i": DataArray(row), "warning": False})
        for n, row in enumerate(rows)
    }
    # ArviZ 1 rounds the weights unless it is told not to.
    exact = {"round_to": "none"} if "round_to" in signature(arviz_stats.compare).parameters else {}
    weights = arviz_stats.compare(scores, "stacking", **exact)["weight"][list(scores)].to_numpy()
    return np.where(weights > 1e-9, weights, 0) / weights[weights > 1e-9].sum()


def loo(posteriors: Posteriors, series: Sequence[str] | None = None) -> Table:
    """PSIS-LOO over the rows of `series`, or an `InputError` if the data differ.

    By default that is every series but the catches: each catch has an F of its own, so nothing
    predicts it once it is left out. `attrs["by_series"]` has each series' share of the score.
    """
    named = _named(posteriors)
    require_same_data(named)
    fitted = [str(name) for name in next(iter(named.values()))["observed_data"].data_vars]
    for name in series or ():
        if name not in fitted:
            raise InputError(unknown("series", name, fitted))
    chosen = list(dict.fromkeys(series or [n for n in fitted if not n.startswith("catch.")]))
    if not chosen:
        raise InputError("LOO needs data other than catches")
    scores, rows, by_series = [], {}, {}
    for name, posterior in named.items():
        parts = [posterior["log_likelihood"][one].values for one in chosen]
        parts = [part.reshape(*part.shape[:2], -1) for part in parts]
        joined = np.concatenate(parts, axis=-1)
        if (count := joined[..., 0].size) < 4 * LEAST_DRAWS:
            raise InputError(f"LOO needs {4 * LEAST_DRAWS} draws or more, and {name} has {count}")
        elpd, k, p_loo = pointwise_loo(joined)
        scores.append(elpd)
        rows[name] = elpd.sum(), p_loo.sum(), int((k > pareto_limit(count)).sum())
        ends = np.cumsum([part.shape[-1] for part in parts])[:-1]
        by_series[name] = dict(
            zip(chosen, (float(x.sum()) for x in np.split(elpd, ends)), strict=True)
        )
    every = np.array(scores)
    behind = every - every[every.sum(axis=1).argmax()]
    table = Table.from_dict(rows, orient="index", columns=["elpd", "p_loo", "high_k"])
    table.insert(1, "difference", behind.sum(axis=1))
    table.insert(2, "difference_se", np.sqrt(every.shape[1]) * behind.std(axis=1))
    table["stacking"] = stacking(every)
    table.attrs["by_series"] = by_series
    notes = [f"Over {every.shape[1]} rows of data. A higher elpd predicts better."]
    if table["high_k"].any():
        notes.append(
            f"high_k counts the rows whose Pareto k is above {MAX_PARETO_K}, or less with few "
            "draws. Their scores are unreliable and tend to be too high, so a small difference "
            "means little."
        )
    return table.rename_axis("run").titled("Leave-one-out cross-validation", notes)


def _given_weights(weights: Weights, names: list[str]) -> Array:
    if isinstance(weights, str):
        if weights != "equal":
            raise InputError(unknown("weighting", weights, ["equal", "stacking"]))
        return np.full(len(names), 1 / len(names))
    if isinstance(weights, Mapping):
        if set(weights) != set(names):
            raise InputError(f"the weights must be named {', '.join(names)}")
        weights = [weights[name] for name in names]
    given = np.array(weights, float)
    if given.shape != (len(names),):
        raise InputError(f"expected {len(names)} weights, one for each run, and found {given.size}")
    if not (np.isfinite(given).all() and (given >= 0).all() and given.any()):
        raise InputError("the weights must be 0 or more, and not all 0")
    return given / given.sum()


def _ensemble(cases: dict[str, Case], shares: Array, rule: Rule) -> Case:
    """A mixture, not an average: its spread includes the models' disagreement."""
    members = list(cases.values())
    if len(years := {case.stock.last_year + 1 for case in members}) > 1:
        raise InputError(f"there is no ensemble of OFLs for different years: {sorted(years)}")
    for key in ("pstar", "buffer", "sigma_b"):
        if len(own := {rule.settings(case.stock)[key] for case in members}) > 1:
            raise InputError(
                f"for an ensemble, say which {key} to use: the runs have {sorted(own)}"
            )
    parts = [np.concatenate([getattr(c, key) for c in members]) for key in ("ofl", "mmb", "status")]
    sizes = np.array([case.ofl.size for case in members])
    return Case(members[0].stock, parts[0], parts[1], parts[2], np.repeat(shares / sizes, sizes))


def _hindcasts(named: dict[str, DataTree], given: Hindcasts | None) -> dict[str, Any]:
    """Each run's, as plain values: those given, or else any that is saved with it."""
    if given is None:
        return {name: saved_study(posterior, "hindcast") for name, posterior in named.items()}
    if isinstance(given, Mapping):
        if set(given) != set(named):
            raise InputError(f"the hindcasts must be named {', '.join(named)}")
        given = [given[name] for name in named]
    studies = given if isinstance(given, Sequence) else [given]
    if [getattr(study, "kind", None) for study in studies] != ["hindcast"] * len(named):
        raise InputError(f"expected {len(named)} results of hindcast, one for each run")
    return {name: study.to_dict() for name, study in zip(named, studies, strict=True)}


def compare(
    posteriors: Posteriors,
    weights: Weights | None = None,
    *,
    series: Sequence[str] | None = None,
    hindcasts: Hindcasts | None = None,
    pstar: float | None = None,
    buffer: float | None = None,
    sigma_b: float | None = None,
    units: str | None = None,
) -> Result:
    """Each run's advice, their ensemble's, and their ranking by PSIS-LOO and by forecast skill.

    >>> import crabbayes as cb
    >>> cb.compare({"base": base, "higher M": other}, weights="stacking")  # doctest: +SKIP

    `weights` is `"equal"` (the default), `"stacking"` or a number for each run. A part that cannot
    be had is left out with a note, as LOO is when the data differ. It is an error if `weights` or
    `series` asks for that part. `hindcasts` has the result of `hindcast` for each run, and by
    default those saved with the runs are used.
    """
    named, rule = _named(posteriors), Rule(pstar, buffer, sigma_b)
    stocks = {name: stock_of(posterior) for name, posterior in named.items()}
    first = next(iter(stocks.values()))
    unit = conversion(first.units.biomass, units)[1]
    cases = {
        name: Case.of(stocks[name], {k: pooled(one, k) for k in ("ofl", "mmb", "status")}, unit)
        for name, one in named.items()
    }
    stacks = isinstance(weights, str) and weights == "stacking"
    shares = _given_weights("equal" if weights is None or stacks else weights, list(named))
    every = {name: caveats(posterior) for name, posterior in named.items()}
    notes = [
        note if all(note in others for others in every.values()) else f"{name}: {note}"
        for name, own in every.items()
        for note in own
    ]
    tables: dict[str, Table] = {}
    details: dict[str, pd.DataFrame] = {}
    studies = _hindcasts(named, hindcasts)
    if lacking := [name for name, study in studies.items() if study is None]:
        if len(lacking) < len(named):
            notes.append(f"To rank the runs by forecast skill, hindcast {listed(lacking)} too.")
    else:
        unsettled = [name for name, study in studies.items() if not study["converged"]]
        notes += [f"{UNCONVERGED}: the hindcast of {name}." for name in unsettled]
        try:
            tables["forecasts"] = ranking(studies, series)
        except InputError as error:
            if hindcasts is not None:
                raise
            notes.append(f"There is no ranking by forecast skill: {error}.")
    try:
        tables["loo"] = loo(named, series)
        details["loo_by_series"] = pd.DataFrame(tables["loo"].attrs["by_series"]).rename_axis(
            "series"
        )
        shares = tables["loo"]["stacking"].to_numpy() if stacks else shares
    except InputError as error:
        if stacks or (series and "forecasts" not in tables):
            raise
        notes.append(f"{error}.")
    try:
        cases[ENSEMBLE] = _ensemble(cases, shares, rule)
    except InputError as error:
        if weights is not None:
            raise
        notes.append(f"{str(error)[0].upper()}{str(error)[1:]}.")

    advice = {name: rule.advice(case) for name, case in cases.items()}
    rows = {
        name: advice_row(one) | {"p_overfished": one["p_overfished"]}
        for name, one in advice.items()
    }
    table = Table.from_dict(rows, orient="index").rename_axis("run")
    # An ensemble is only of runs that agree in their year.
    years = {name: stocks.get(name, first).last_year + 1 for name in cases}
    table.insert(0, "year", [crab_year(year) for year in years.values()])
    advice = {name: {"year": years[name]} | one for name, one in advice.items()}
    if ENSEMBLE in cases:
        table.insert(0, "weight", [*shares, 1.0])
        advice[ENSEMBLE]["weights"] = dict(zip(named, shares.tolist(), strict=True))
    rules = " or ".join(dict.fromkeys(rule.describe(stock) for stock in stocks.values()))
    title = f"The OFL ({unit}): medians and 95% intervals"
    return Result(
        "comparison",
        "Comparison: " + ", ".join(dict.fromkeys(stock.name for stock in stocks.values())),
        {"advice": table.titled(title, [f"The ABCs have {rules}."]), **tables},
        {"densities": ofl_densities(cases), **details},
        {ENSEMBLE: advice.pop(ENSEMBLE, None), "runs": advice, "units": unit},
        list(dict.fromkeys(notes)),
        all(diagnostics(posterior).converged for posterior in named.values())
        and all(study["converged"] for study in studies.values() if study),
    )
