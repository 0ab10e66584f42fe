"""One report for several runs."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from xarray import DataTree

from crabbayes.advice.abc import with_warnings
from crabbayes.advice.misfit import predictive_checks
from crabbayes.plain import json_text
from crabbayes.report import plots, tables
from crabbayes.report.document import Block, Image, Section, Text, grid, page_html, remarks
from crabbayes.report.figures import figure_sections
from crabbayes.report.files import flat
from crabbayes.report.fitted import fitted
from crabbayes.report.page import convergence_card, reproduction, write_all
from crabbayes.report.plots.named import Run, merged_notes, runs_of
from crabbayes.report.plots.style import png
from crabbayes.result import Result
from crabbayes.table import Table

HEADINGS = {
    "run": "Run",
    "weight": "Weight",
    "year": "Year",
    "ofl": "OFL",
    "lower": "OFL lower",
    "upper": "OFL upper",
    "abc_pstar": "ABC by P*",
    "abc_buffer": "ABC by buffer",
    "status": "MMB / B_MSY",
    "p_overfished": "P(overfished)",
}


def _stacked(each: Mapping[str, pd.DataFrame], title: str, notes: Iterable[str] = ()) -> Table:
    """The runs' rows, one run after another."""
    table = pd.concat({name: flat(one) for name, one in each.items()}, names=["Run", None])
    return Table(table.droplevel(1)).titled(title, notes)


def _beside(each: Mapping[str, Table], column: str, title: str, note: str = "") -> Table:
    """One column of each run's table, with its interval, under the run's name."""
    ends = ("", " lower", " upper")
    columns = {name + end: one[column + end] for name, one in each.items() for end in ends}
    table = Table(pd.concat(columns, axis=1, sort=False))
    table = table.loc[sorted(table.index, key=lambda row: row == "total")]
    return table.titled(title, [f"Medians and 95% intervals. {note}".strip()])


def _answer(runs: list[Run], study: Result, summaries: dict[str, dict]) -> list[Block]:
    labels = merged_notes({run.name: tables.unit_notes(run.stock) for run in runs})
    advice = study["advice"]
    shown = Table(flat(advice)).rename(columns=HEADINGS)
    notes = list(advice.attrs["notes"])
    if "weight" in advice:
        notes.append("The ensemble mixes the runs' draws, so it includes their disagreement.")
    doubts = merged_notes(
        {name: [w["text"] for w in one["warnings"]] for name, one in summaries.items()}
    )
    cards = [convergence_card(one, name) for name, one in summaries.items()]
    return [
        *remarks([*study.notes, *labels]),
        grid(shown.titled(advice.attrs["title"], notes)),
        cards,
        *(Text(text, "warning") for text in doubts),
    ]


def write_comparison(
    posteriors: Mapping[str, DataTree],
    study: Result,
    folder: Path,
    *,
    progress: bool = True,
    **advice: Any,
) -> Path:
    """`study` is what `compare` gave for these posteriors and this `advice`."""
    runs, unit = runs_of(posteriors), study.summary["units"]
    advice |= {"units": unit}
    fits = {r.name: None if r.posterior.attrs.get("altered") else fitted(r.posterior) for r in runs}
    for run in runs:
        predictive_checks(run.posterior, getattr(fits[run.name], "series", {}))
    summaries = {run.name: with_warnings(run.posterior, **advice) for run in runs}
    figures, files = figure_sections(posteriors, advice, progress)
    units = tables.shown_units(runs[0].stock, unit)

    def specifications(run: Run, label: str) -> pd.DataFrame:
        table = tables.specifications(run, fits[run.name], summaries[run.name], label).tail(2)
        return table.set_axis([*table.columns[:-2], "ABC by P*", "ABC by buffer"], axis=1)

    standard = {
        "specifications": [
            _stacked(
                {run.name: specifications(run, label) for run in runs},
                f"Status and catch specifications ({label})",
                ["Medians. The last MMB of each run is projected with the OFL taken."],
            )
            for label in units
        ],
        "basis": [
            _stacked(
                {run.name: tables.basis(run, fits[run.name], label) for run in runs},
                f"Basis for the OFL ({label})",
                ["Medians and 95% intervals. F is that of the directed fleets."],
            )
            for label in units
        ],
    }
    each = {
        "parameters": {run.name: tables.parameters(run) for run in runs},
        "components": {run.name: tables.components(run, fits[run.name]) for run in runs},
        "annual_biomass": {r.name: tables.annual_biomass(r, fits[r.name], unit) for r in runs},
    }
    scalars = {
        name: table[~table.index.str.contains("[", regex=False)]
        for name, table in each["parameters"].items()
    }
    priors = Table(pd.concat({name: one["Prior"] for name, one in scalars.items()}, axis=1))
    scale = "They compare only between runs that have the same data and weights."
    if any(run.posterior.attrs.get("extended") for run in runs):
        scale += " A graph that was extended in Python has other constants."
    mmb = _beside(each["annual_biomass"], "MMB", f"MMB by year ({unit})").sort_index()

    ranking: list[Block] = [Text("LOO is refused for these runs. The note at the top says why.")]
    files["figures/ofl_densities.png"] = densities = png(plots.ofl_densities(study))
    if "loo" in study.tables:
        files["figures/loo.png"] = image = png(plots.loo(study))
        ranking = [grid(study["loo"]), Image("Leave-one-out cross-validation", image)]
    if "forecasts" in study.tables:
        ranking.insert(0, grid(study["forecasts"]))
    reproduce: list[Block] = []
    for run in runs:
        reproduce += [Text(run.name, "heading"), *reproduction(run, summaries[run.name])]
    sections = [
        Section(
            "answer", "Advice", [*_answer(runs, study, summaries), Image("The OFL", densities)]
        ),
        Section("loo", "Cross-validation", ranking),
        Section(
            "specifications",
            "Specifications",
            [grid(one, digits=4) for one in standard["specifications"]]
            + [grid(one) for one in standard["basis"]],
        ),
        Section(
            "parameters",
            "Parameters",
            [
                grid(_beside(scalars, "Posterior", "Estimated parameters")),
                grid(priors.titled("Their priors"), folded=True),
            ],
        ),
        Section("series", "Annual series", [grid(mmb, folded=True, digits=4)]),
        Section(
            "likelihood",
            "Likelihood",
            [
                grid(
                    _beside(each["components"], tables.NLL, "Likelihood components", scale),
                    digits=5,
                )
            ],
        ),
        *figures.values(),
        Section("reproduce", "Reproducing the runs", reproduce),
    ]

    sheets: dict[str, pd.DataFrame] = {
        name: pd.concat(one.assign(unit=label) for one, label in zip(versions, units, strict=True))
        for name, versions in standard.items()
    }
    sheets |= {name: _stacked(own, name) for name, own in each.items()}
    sheets["annual_biomass"] = sheets["annual_biomass"].assign(unit=unit)
    sheets |= study.tables | {"advice": study["advice"].assign(unit=unit)}
    sheets["notes"] = pd.DataFrame({"note": study.notes})
    files["comparison.json"] = json_text(study.to_dict()).encode()
    page = page_html(study.title, f"The runs {', '.join(posteriors)}", sections)
    return write_all(folder, page, sheets, files, study.converged)
