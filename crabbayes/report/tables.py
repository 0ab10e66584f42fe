"""The standard tables of an assessment.

A quantity with an interval has three columns: `X`, `X lower` and `X upper`.
"""

import json
import re
from typing import Any

import numpy as np
import pandas as pd

from crabbayes.advice.abc import abcs, crab_year
from crabbayes.formats.suspect import unit_misfit
from crabbayes.inference.stocks.changes import changes_of
from crabbayes.report.fitted import Fitted
from crabbayes.report.parameters import estimates
from crabbayes.report.plots.named import Run
from crabbayes.report.plots.style import interval
from crabbayes.report.record import with_record
from crabbayes.stock import Stock
from crabbayes.stock.base import Array, format_spans
from crabbayes.stock.summary import also_in_prior, data_rows, parameter_rows, penalty_rows
from crabbayes.table import Table
from crabbayes.table import figure as rounded
from crabbayes.units import recognised

NLL = "Negative log likelihood"


def shown_units(stock: Stock, unit: str) -> list[str]:
    """`unit`, the model's own, and then tonnes and million pounds if its own converts."""
    own = stock.units.biomass
    if recognised(own) is None:
        return [own]
    distinct: dict[str | None, str] = {}
    for label in (unit, own, "t", "million lb"):
        distinct.setdefault(recognised(label), label)
    return list(distinct.values())


def unit_notes(stock: Stock) -> list[str]:
    """GMACS never uses a folder's labels for its units, so they are often wrong."""
    biomass, numbers = stock.units.biomass, stock.units.numbers
    if recognised(biomass) is None:
        return [f"Biomass is in “{biomass}”, which cannot be converted to tonnes or pounds."]
    if misfit := unit_misfit(stock):
        kg = misfit[0]
        return [
            f"Check the units. By the model's labels (“{biomass}” and “{numbers}”) the largest "
            f"males weigh {kg:,.{0 if kg > 1 else 6}f} kg each, so at least one label is wrong. If "
            f"it is “{biomass}”, every conversion to another unit is wrong too."
        ]
    return []


def spread(name: str, draws: Array) -> dict[str, Any]:
    lower, median, upper = interval(draws)
    return {name: median, f"{name} lower": lower, f"{name} upper": upper}


def specifications(run: Run, fits: Fitted | None, summary: dict[str, Any], unit: str) -> Table:
    """Status and catch specifications: the last few years, and the OFL's."""
    stock, factor = run.stock, run.factor(unit)
    past = pd.DataFrame({"MSST": np.nan, "MMB": np.median(run.draws("mmb"), axis=0)})
    past.loc[past.index[-1], "MSST"] = msst = np.median(run.draws("msst"))
    if fits:
        past["Retained catch"] = np.median(fits.annual["retained"], axis=0)
        past["Total catch"] = np.median(fits.annual["killed"], axis=0)
    coming = {
        "MSST": msst,
        "MMB": np.median(run.draws("mmb_projected")),
        "OFL": np.median(run.draws("ofl")),
    } | {name: abc / run.factor(summary["units"]) for name, abc in abcs(summary).items()}
    estimates = factor * pd.concat([past, pd.DataFrame([coming])])
    table, notes = with_record(estimates.set_axis([*stock.year_list, summary["year"]]), stock, unit)
    own = (
        f"This run's figures are medians. Its MMB in {crab_year(summary['year'])} is projected "
        "with the OFL taken, and its total catch counts the discards that die."
    )
    title = f"Status and catch specifications ({unit})"
    return table.rename_axis("Year").titled(title, [own, *notes])


def status_levels(run: Run) -> dict[str, float]:
    """The probability of each level of the control rule: above B_MSY, below it, or closed."""
    closed = run.directed("fofl") <= 1e-9 * run.directed("fmsy")
    above = (run.draws("status") >= 1) & ~closed
    return {"a": above.mean(), "b": (~above & ~closed).mean(), "c": closed.mean()}


def tier(run: Run) -> str:
    """With the level of the median draw."""
    levels = status_levels(run)
    level = next((name for name in "ac" if levels[name] >= 0.5), "b")
    return f"{run.stock.harvest.tier}{level}"


def basis(run: Run, fits: Fitted | None, unit: str) -> Table:
    """The basis for the OFL."""
    stock, factor, harvest = run.stock, run.factor(unit), run.stock.harvest
    row = {
        "Tier": tier(run),
        **spread("B_MSY", factor * run.draws("bmsy")),
        **spread("MMB", factor * run.draws("mmb_projected")),
        **spread("MMB / B_MSY", run.draws("status")),
        **spread("F_OFL", run.directed("fofl")),
        **spread("F_MSY", run.directed("fmsy")),
        **({"γ": harvest.gamma} if harvest.tier == 4 else {}),
        "Years for B_MSY": format_spans(harvest.reference_years),
        **(spread("M", fits.base_m) if fits else {}),
    }
    spr = f"{100 * harvest.spr_target:g}%"
    proxies = {
        3: f"F_MSY is F{spr}, and B_MSY is B{spr} at the mean recruitment of those years.",
        4: "F_MSY is γM, and B_MSY is the mean MMB of those years.",
    }
    levels = ", ".join(f"{harvest.tier}{k} {p:.3f}" for k, p in status_levels(run).items())
    note = (
        f"Medians and 95% intervals. {proxies[harvest.tier]} F is that of the directed fleets "
        f"({', '.join(harvest.directed)}), and M is the mature males' before any change by year or "
        f"size. The probability of each level is: {levels}."
    )
    index = pd.Index([crab_year(stock.last_year + 1)], name="Year")
    return Table([row], index).titled(f"Basis for the OFL ({unit})", [note])


def annual_biomass(run: Run, fits: Fitted | None, unit: str) -> Table:
    factor, mmb = run.factor(unit), run.draws("mmb")
    columns = spread("MMB", factor * mmb) | spread("MMB / B_MSY", mmb / run.draws("bmsy")[:, None])
    columns["P(below MSST)"] = (mmb < run.draws("msst")[:, None]).mean(axis=0)
    if fits:
        columns |= spread("Retained catch", factor * fits.annual["retained"])
        columns |= spread("Total catch", factor * fits.annual["killed"])
    table = Table(columns, pd.Index(run.stock.year_list, name="Year"))
    return table.titled(f"Biomass and catch by year ({unit})", ["Medians and 95% intervals."])


def annual_numbers(run: Run, fits: Fitted | None) -> Table:
    stock = run.stock
    columns: dict[str, Any] = {}
    for number, sex in enumerate(stock.sex):
        columns |= spread(f"{sex.title()} recruits", run.draws("recruits")[:, :, number])
    for name in ("mature_males", "legal_males"):
        if fits and name in fits.annual:
            columns |= spread(name.replace("_", " ").capitalize(), fits.annual[name])
    table = Table(columns, pd.Index(stock.year_list, name="Year"))
    note = "Medians and 95% intervals. Mature and legal males are counted at the year's start."
    return table.titled(f"Recruits and abundance by year ({stock.units.numbers})", [note])


def annual_f(run: Run) -> Table:
    stock = run.stock
    columns: dict[str, Any] = {}
    for number, fleet in enumerate(stock.fleets):
        if fleet in stock.fishing:
            columns |= spread(f"F {fleet}", run.draws("f")[:, :, number])
    table = Table(columns, pd.Index(stock.year_list, name="Year"))
    return table.titled("The males' fully selected F by year", ["Medians and 95% intervals."])


def _prior(run: Run, name: str) -> tuple[str, str]:
    """An element's prior and its bounds."""
    elements = run.stock.estimated.get(name.partition("[")[0])
    if elements is None or name not in elements.element_names:
        return "added in Python", ""
    if changes_of(run.posterior).overrides(elements.name):
        return "changed in Python", ""
    number = elements.element_names.index(name)
    low, high = elements.lower[number], elements.upper[number]
    bounded = np.isfinite(high) or (np.isfinite(low) and low != 0)
    # A GMACS prior's arguments can be logarithms, of 17 digits.
    prior = re.sub(
        r"\d+\.\d{7,}", lambda long: f"{float(long[0]):.5g}", str(elements.priors[number])
    )
    prior = ", ".join(filter(None, [prior, also_in_prior(elements)]))
    return prior, f"[{low:.4g}, {high:.4g}]" if bounded else ""


def parameters(run: Run) -> Table:
    """Every rows element."""
    rows = estimates(run.posterior).drop("ofl", errors="ignore")
    priors, bounds = zip(*(_prior(run, name) for name in rows.index), strict=True)
    columns = {"Prior": priors, "Bounds": bounds, "Posterior": rows["median"]}
    columns |= {f"Posterior {end}": rows[end] for end in ("lower", "upper")}
    columns |= {"SD": rows["sd"], "R-hat": rows["rhat"], "Bulk ESS": rows["ess"].round()}
    notes = ["Medians and 95% intervals."]
    if replaced := changes_of(run.posterior).replaced:
        notes.append(f"The graph put values of its own in the place of {', '.join(replaced)}.")
    return Table(columns, rows.index.rename("Parameter")).titled("Estimated parameters", notes)


def _listed(rows: list[dict[str, Any]], title: str) -> Table:
    table = Table(rows).rename(columns=str.capitalize)
    return (table.set_index(table.columns[0]) if rows else table).titled(title)


def fixed_parameters(run: Run) -> Table:
    stock, replaced = run.stock, changes_of(run.posterior).replaced
    rows = [
        {"parameter": row["parameter"]}
        | {"value": row["value"] if row["prior"] == "fixed" else row["prior"]}
        | ({"value": "changed in Python"} if row["parameter"] in replaced else {})
        | {"applies": row["applies"]}
        for row in parameter_rows(stock.elements)
        if not row["free"] and row["value"]
    ]
    return _listed(rows, "Fixed parameters")


def data(stock: Stock) -> Table:
    return _listed(data_rows(stock), "Data")


def penalties(stock: Stock) -> Table:
    return _listed(penalty_rows(stock), "Penalties")


def _saved_terms(run: Run) -> dict[str, Array]:
    """The negative log densities that were saved with the draws."""
    terms: dict[str, Array] = {}
    for group in ("log_likelihood", "potentials", "log_prior"):
        for name, array in run.posterior[group].items() if group in run.posterior else ():
            key = "priors" if group == "log_prior" else str(name)
            by_draw = array.values.reshape(array.shape[0] * array.shape[1], -1).sum(axis=1)
            terms[key] = terms.get(key, 0) - by_draw
    return terms


def components(run: Run, fits: Fitted | None) -> Table:
    """The objective's parts, as `fit` gives them. An extended graph has its own saved terms."""
    if fits and not run.posterior.attrs.get("extended"):
        terms = {name: draws for name, draws in fits.components.items() if draws.any()}
        note = (
            "Weighted negative log likelihoods, with GMACS's constants. Draws lie away from the "
            "mode, so the total is above the least that “crabbayes fit” finds."
        )
    else:
        terms = _saved_terms(run)
        note = "Negative log densities of the graph as it was sampled, without GMACS's constants."
    terms["total"] = np.sum(list(terms.values()), axis=0)
    rows = [spread(NLL, draws) for draws in terms.values()]
    table = Table(rows, pd.Index(list(terms), name="Component"))
    return table.titled("Likelihood components", [f"Medians and 95% intervals. {note}"])


def fitted_values(fits: Fitted) -> pd.DataFrame:
    """Every observation with its prediction, a row for each."""
    frames = []
    for name, series in fits.series.items():
        one = series.likelihood
        rows = [row if isinstance(row, dict) else dict(row) for row in one.rows]
        keys = {key: [row.get(key) for row in rows] for key in ("year", "season", "fleet", "sex")}
        frame = pd.DataFrame({"series": name, "row": range(1, len(rows) + 1), **keys})
        observed = one.observed
        if observed.ndim == 2:
            frame = frame.loc[frame.index.repeat(observed.shape[1])]
            frame["column"] = np.tile(np.arange(1, observed.shape[1] + 1), len(rows))
            observed = observed / observed.sum(axis=1, keepdims=True)
        draws = series.predicted.reshape(len(series.predicted), -1)
        frames.append(frame.assign(observed=observed.ravel(), **spread("predicted", draws)))
    table = pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()
    return table.astype({key: "Int64" for key in ("year", "season", "column") if key in table})


def advice_draws(run: Run, unit: str) -> pd.DataFrame:
    chains, length = run.posterior["posterior_predictive"]["ofl"].shape
    columns = {"chain": np.repeat(range(1, chains + 1), length)}
    columns["draw"] = np.tile(range(1, length + 1), chains)
    for name in ("ofl", "ofl_retained", "mmb_projected", "bmsy"):
        columns[name] = run.factor(unit) * run.draws(name)
    columns |= {"status": run.draws("status"), "fofl": run.directed("fofl")}
    return pd.DataFrame(columns | {"fmsy": run.directed("fmsy"), "unit": unit})


def provenance(run: Run, summary: dict[str, Any]) -> Table:
    """What was sampled, how, and with what."""
    attrs, stock, checks = run.posterior.attrs, run.stock, summary["diagnostics"]
    chains, length = run.posterior["posterior_predictive"]["ofl"].shape
    versions = json.loads(attrs["versions"])
    rows = {
        "Stock": stock.name,
        "Scenario": stock.scenario,
        "Source": stock.source,
        "Follows GMACS in": ", ".join(stock.quirks),
        "Seed": str(attrs["seed"]),
        "Draws": f"{chains} chains of {length:,}",
        "Sampling took": f"{rounded(round(checks['seconds']))} s",
        "Software": ", ".join(f"{name} {version}" for name, version in versions.items()),
    }
    rows = {name: value for name, value in rows.items() if value}
    table = Table({"Value": list(rows.values())}, pd.Index(list(rows), name="Setting"))
    return table.titled("The run")
