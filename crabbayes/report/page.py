"""The HTML report and the CSV tables of a run."""

import json
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from xarray import DataTree

from crabbayes.advice.abc import abcs, advice_table, crab_year, determination, with_warnings
from crabbayes.advice.misfit import predictive_checks
from crabbayes.errors import UNCONVERGED, InputWarning
from crabbayes.formats.netcdf import stock_of
from crabbayes.formats.paths import user_path
from crabbayes.report import tables
from crabbayes.report.document import Block, Card, Section, Text, grid, page_html, remarks
from crabbayes.report.figures import figure_sections
from crabbayes.report.files import PAGE, csv_bytes, flat, publish
from crabbayes.report.fitted import checked, fitted
from crabbayes.report.plots.named import Run, runs_of
from crabbayes.report.saved import studies_section, warnings_section
from crabbayes.report.verification import verification_sections
from crabbayes.stock.summary import full_name
from crabbayes.table import Table
from crabbayes.table import figure as rounded


def write_report(
    posterior: DataTree,
    folder: str | Path,
    *,
    studies: str | Path | None = None,
    progress: bool = True,
    **advice: Any,
) -> Path:
    """Write `report.html`, its tables as CSV and its figures as PNG, and give the page's path.

    >>> import crabbayes as cb
    >>> cb.write_report(posterior, "runs/smbkc", pstar=0.4)  # doctest: +SKIP

    `advice` has the keywords of `advise`. The studies shown are those saved in `folder`, or in the
    run's folder `studies`.
    """
    # It refuses a posterior that has no stock.
    stock_of(posterior)
    folder, home = user_path(folder), user_path(studies or folder)
    fits = None if posterior.attrs.get("altered") else fitted(posterior)
    predictive_checks(posterior, fits.series if fits else {})
    summary = with_warnings(posterior, home if (home / "studies").is_dir() else None, **advice)
    advice["sigma_b"] = summary["settings"]["sigma_b"]
    (run,) = runs_of(posterior)
    stock, unit = run.stock, summary["units"]
    figures, files = figure_sections({run.name: posterior}, advice | {"units": unit}, progress)

    units = tables.shown_units(stock, unit)
    by_unit = {
        "specifications": [tables.specifications(run, fits, summary, one) for one in units],
        "basis": [tables.basis(run, fits, one) for one in units],
        "annual_biomass": [tables.annual_biomass(run, fits, one) for one in units],
    }
    plain = {
        "annual_numbers": tables.annual_numbers(run, fits),
        "annual_f": tables.annual_f(run),
        "parameters": tables.parameters(run),
        "fixed_parameters": tables.fixed_parameters(run),
        "components": tables.components(run, fits),
        "data": tables.data(stock),
        "penalties": tables.penalties(stock),
    }
    checks = checked(posterior)[0] if fits else {}
    plain |= {f"fit_{name}": checks[name] for name in ("indices", "compositions") if fits}
    standard = [grid(one, digits=4) for one in _noted_once(by_unit["specifications"])]
    standard += [grid(one) for one in _noted_once(by_unit["basis"])]
    series = [*by_unit["annual_biomass"], plain["annual_numbers"], plain["annual_f"]]
    top = [
        warnings_section(summary["warnings"]),
        Section("answer", "Advice", _answer(run, summary)),
    ]
    sections = [
        # That a run has not converged comes before any other warning.
        *(top if summary["converged"] else top[::-1]),
        *verification_sections(posterior),
        Section("specifications", "Specifications", standard),
        Section("parameters", "Parameters", _parameters(plain)),
        Section(
            "series", "Annual series", [grid(one, n > 0, digits=4) for n, one in enumerate(series)]
        ),
        Section(
            "likelihood",
            "Likelihood",
            [grid(plain["components"], digits=5)]
            + [
                grid(plain[name], folded=not name.startswith("fit_"))
                for name in ("fit_indices", "fit_compositions", "data", "penalties")
                if len(plain.get(name, ()))
            ],
        ),
        *figures.values(),
        studies_section(home, posterior),
        Section("reproduce", "Reproducing the run", reproduction(run, summary)),
    ]

    sheets: dict[str, pd.DataFrame] = {
        name: pd.concat(one.assign(unit=label) for one, label in zip(each, units, strict=True))
        for name, each in by_unit.items()
    }
    sheets |= plain | {"advice": advice_table(summary).rename_axis("quantity")}
    sheets["annual_numbers"] = plain["annual_numbers"].assign(unit=stock.units.numbers)
    sheets["draws"] = tables.advice_draws(run, unit)
    sheets["fits"] = tables.fitted_values(fits) if fits else pd.DataFrame()
    sheets["warnings"] = pd.DataFrame(summary["warnings"])
    sheets["notes"] = pd.DataFrame({"note": [*summary["notes"], *tables.unit_notes(stock)]})
    years = f"{stock.first_year}–{stock.last_year}"
    subtitle = f"Stock assessment for {crab_year(summary['year'])}, from a model of {years}"
    page = page_html(full_name(stock), subtitle, sections)
    return write_all(folder, page, sheets, files, summary["converged"])


def write_all(
    folder: Path,
    page: bytes,
    sheets: Mapping[str, pd.DataFrame],
    files: Mapping[str, bytes],
    converged: bool,
) -> Path:
    """The page goes last, so that it never speaks of files that are not there."""
    csv = {
        f"{name}.csv": csv_bytes(flat(sheet).rename(columns=_for_programs), converged)
        for name, sheet in sheets.items()
        if len(sheet)
    }
    for kept in publish(folder, {**csv, **files, PAGE: page}):
        message = f"a file that the report did not write was in its way, and is now {kept}"
        warnings.warn(message, InputWarning, stacklevel=3)
    return folder / PAGE


def _for_programs(heading: str) -> str:
    """A name that R leaves as it is."""
    if heading.startswith("ABC "):
        return "abc_buffer" if "buffer" in heading else "abc_pstar"
    words = heading.replace("γ", "gamma").replace("/", "over").replace("P*", "pstar")
    return re.sub(r"\W+", "_", words.lower()).strip("_")


def _noted_once(versions: list[Table]) -> list[Table]:
    """The same table in several units has its notes under the last."""
    return [one.copy().titled(one.attrs["title"]) for one in versions[:-1]] + versions[-1:]


def convergence_card(summary: dict[str, Any], label: str = "Sampler") -> Card:
    checks = summary["diagnostics"]
    detail = (
        f"R-hat {checks['rhat_max']:.3f}, bulk ESS {checks['ess_bulk_min']:,.0f}, tail ESS "
        f"{checks['ess_tail_min']:,.0f}; {checks['divergences']} of {checks['draws']:,} divergent"
    )
    verdict = "Converged" if summary["converged"] else UNCONVERGED
    return Card(label, verdict, detail, not summary["converged"])


def _answer(run: Run, summary: dict[str, Any]) -> list[Block]:
    unit, implied = summary["units"], summary["implied"]

    def interval(name: str) -> str:
        return (
            f"95% interval {rounded(summary[name]['lower'])} to {rounded(summary[name]['upper'])}"
        )

    details = (
        f"A buffer of {implied['buffer']:.1%}",
        f"A probability of overfishing of {implied['pstar']:.3f}",
    )
    cards = [Card("OFL (median)", f"{rounded(summary['ofl']['median'])} {unit}", interval("ofl"))]
    cards += [
        Card(label, f"{rounded(abc)} {unit}", detail)
        for (label, abc), detail in zip(abcs(summary).items(), details, strict=True)
    ]
    status, year = summary["status"], crab_year(summary["year"])
    verdict = (
        f"MMB / B_MSY {summary['status_last_year']['median']:.2f}; the probability that MMB was "
        f"below MSST is {summary['p_overfished_last_year']:.2f}"
    )
    cards += [
        Card("Determination", determination(summary), verdict),
        Card(
            f"Projected status (MMB / B_MSY) in {year}",
            f"{status['median']:.2f}",
            f"95% interval {status['lower']:.2f} to {status['upper']:.2f}; Tier {tables.tier(run)}",
        ),
        Card(
            f"Probability overfished in {year}",
            f"{summary['p_overfished']:.2f}",
            "Projected MMB below MSST",
        ),
        Card("Probability of a closure", f"{summary['p_closed']:.2f}", "By the control rule"),
        convergence_card(summary),
    ]
    whole = advice_table(summary).rename(columns=str.capitalize)
    whole = whole.rename(columns={"Lower": "Estimate lower", "Upper": "Estimate upper"})
    notes = remarks([*summary["notes"], *tables.unit_notes(run.stock)])
    return [*notes, cards, grid(whole.titled("The advice in full"), folded=True)]


def _parameters(plain: Mapping[str, Table]) -> list[Block]:
    every = plain["parameters"]
    in_vector = every.index.str.contains("[", regex=False)
    vectors = every[in_vector].titled("Estimated vectors: deviations, and values by class")
    parts = [(every[~in_vector], False), (vectors, True), (plain["fixed_parameters"], True)]
    return [grid(table, folded) for table, folded in parts if len(table)]


def reproduction(run: Run, summary: dict[str, Any]) -> list[Block]:
    attrs = run.posterior.attrs
    settings = {"seed": attrs["seed"], **json.loads(attrs["settings"])}
    given = ", ".join(f"{name}={value}" for name, value in settings.items() if value is not None)
    advice = ", ".join(f"{name}={value}" for name, value in summary["settings"].items())
    model = "model=model, " if attrs.get("extended") else ""
    code = (
        'import crabbayes as cb\n\nstock = cb.stock_of(cb.open("posterior.nc"))\n'
        'cb.convert(stock, "model")  # the model file and its data, to read or to edit\n'
        f"posterior = cb.sample(stock, {model}{given})\n"
        f"cb.advise(posterior, {advice}, units={json.dumps(summary['units'], ensure_ascii=False)})"
    )
    text = "The run's posterior.nc holds the whole model, with its data and priors."
    if model:
        text = (
            "The run's posterior.nc holds the stock, with its data and priors, but not the Python "
            "that extended its graph. You need that to make `model`."
        )
    return [grid(tables.provenance(run, summary)), Text(text), Text(code, "code")]
