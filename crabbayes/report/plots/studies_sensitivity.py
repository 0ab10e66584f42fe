"""Plots of sensitivity, of the prior, and of scenarios compared."""

import textwrap
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from crabbayes.errors import UNCONVERGED, InputError
from crabbayes.report.plots import style
from crabbayes.report.plots.studies import expect, finished
from crabbayes.result import Result
from crabbayes.studies.priors.power_scaling import THRESHOLD

MOST_BARS, MOST_CURVES = 15, 12


def _rows(ax: Axes, labels: list[str]) -> None:
    shown = [textwrap.fill(label, 42, max_lines=3, placeholder="…") for label in labels]
    ax.set_yticks(range(len(labels)), shown)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)


def _label(study: Result, name: str) -> str:
    """An alternative's name, with what a reader of its bar or curve has to know."""
    entry = {one["prior"]: one for one in study.summary.get("alternatives", ())}.get(name, {})
    marks = ["not converged"] * (study.marks_rows and not entry.get("converged", True))
    marks += ["fishery closed"] * ((entry.get("p_closed") or 0) >= 0.5)
    return f"{name} ({', '.join(marks)})" if marks else name


def _finished(figure: Figure, study: Result, subject: str, key: str = "") -> Figure:
    """Without a stamp across every row, where the labels mark those that have not converged."""
    if study.marks_rows:
        notes = [note.replace(UNCONVERGED, "Not converged") for note in study.notes]
        study = replace(study, notes=notes, converged=True)
    return finished(figure, study, subject, key)


def power_scaling(study: Result) -> Figure:
    """The priors and data that the OFL depends on most, and which way more weight moves it."""
    table = expect(study, "sensitivity")["power_scaling"].head(MOST_BARS)
    if table.empty:
        raise InputError("the run has too few draws for power scaling")
    figure, (left, right) = style.panels(2, height=0.26 * len(table) + 1, sharey=True)
    rows = np.arange(len(table))
    for number, (name, label) in enumerate(
        {"ofl": "OFL", "mmb": "MMB", "status": "Status"}.items()
    ):
        left.plot(
            table[name], rows + 0.18 * (number - 1), ls="", label=label, **style.marker(number)
        )
    left.axvline(THRESHOLD, color=style.GREY, linestyle=":", label="Worth a look beyond this")
    left.set(xlabel="Sensitivity", xlim=(0, None))
    right.barh(rows, table["ofl_shift"], 0.6, xerr=2 * table["ofl_shift_se"], color=style.SKY)
    right.axvline(0, color=style.INK, linewidth=0.8)
    right.set_xlabel("Mean OFL, % per doubling of weight")
    marks = ["* " * ("conflict" in said) for said in table["diagnosis"]]
    kinds = ["" if "all " in n or k != "prior" else " prior" for n, k in table["kind"].items()]
    _rows(left, [f"{m}{name}{k}" for m, name, k in zip(marks, table.index, kinds, strict=True)])
    key = "Whiskers are two Monte Carlo errors." + " * marks a prior-data conflict." * any(marks)
    return _finished(figure, study, "Power scaling", key)


def tornado(study: Result) -> Figure:
    """The change in the median OFL under each alternative, with the widest range on top."""
    summary, base = expect(study, "sensitivity").summary, study.summary["base"]["ofl"]
    groups: dict[str, list[dict]] = {}
    for entry in summary["alternatives"]:
        if entry["ofl"]:
            groups.setdefault(entry["subject"], []).append(entry)
    if not groups:
        raise InputError("a tornado plot needs a study with alternative priors or assumptions")

    def reach(entries: list[dict]) -> float:
        return float(np.ptp([base["median"], *(entry["ofl"]["median"] for entry in entries)]))

    ordered = [
        entry
        for entries in sorted(groups.values(), key=reach, reverse=True)
        for entry in sorted(entries, key=lambda one: one["ofl"]["median"])
    ]
    figure, (ax,) = style.panels(height=0.3 * len(ordered) + 1.4)
    ax.axvspan(base["lower"], base["upper"], color="#EEEEEE", label="The run's 95% interval")
    for row, entry in enumerate(ordered):
        change, refitted = entry["ofl"]["median"] - base["median"], entry["method"] == "refitted"
        looks: dict[str, Any] = (
            {"color": style.ORANGE, "hatch": "//"} if refitted else {"color": style.BLUE}
        )
        bar = ax.barh(
            row, change, 0.65, base["median"], label=entry["method"].capitalize(), **looks
        )
        if base["median"]:
            ax.bar_label(bar, [f"{change / base['median']:+.1%}"], padding=3, fontsize=8)
        if row and entry["subject"] != ordered[row - 1]["subject"]:
            ax.axhline(row - 0.5, color="#CCCCCC", linewidth=0.6)
    ax.axvline(base["median"], color=style.INK, linewidth=1)
    ax.use_sticky_edges = False
    ax.margins(x=0.1)
    ax.set_xlabel(f"Median OFL ({summary['units']})")
    _rows(ax, [_label(study, entry["prior"]) for entry in ordered])
    return _finished(figure, study, "The OFL under other assumptions")


def ofl_densities(study: Result) -> Figure:
    """The OFL's density in each case of a sensitivity study or a comparison."""
    curves = dict(
        list(expect(study, "sensitivity", "comparison")["densities"].groupby("case", sort=False))
    )
    main = "ensemble" if "ensemble" in curves else next(iter(curves))
    centres = {
        name: np.average(c["ofl"], weights=c["density"].fillna(1)) for name, c in curves.items()
    }
    far = sorted(curves.keys() - {main}, key=lambda name: -abs(centres[name] - centres[main]))
    figure, (ax,) = style.panels()
    ax.fill_between(curves[main]["ofl"], curves[main]["density"], color="#DDDDDD", label=main)
    for number, name in enumerate(name for name in curves if name in far[:MOST_CURVES]):
        ax.plot(
            curves[name]["ofl"],
            curves[name]["density"],
            label=_label(study, name),
            **style.line(number),
        )
    ax.set(xlabel=f"OFL ({study.summary['units']})", ylabel="Density", yticks=[], ylim=(0, None))
    key = f"The {MOST_CURVES} of {len(far)} that differ most." * (len(far) > MOST_CURVES)
    return _finished(figure, study, "The OFL's distribution", key)


def loo(study: Result) -> Figure:
    """How far each run's predictions fall short of the best run's, in all and by series."""
    if "loo" not in expect(study, "comparison").tables:
        raise InputError("these runs were not compared by LOO: see the study's notes")
    table, parts = study["loo"], study["loo_by_series"]
    height = 0.3 * max(len(table), len(parts)) + 1.4
    figure, (left, right) = style.panels(2, height=height)
    for number, (name, row) in enumerate(table.iterrows()):
        looks = style.marker(number) | {"linestyle": ""}
        left.errorbar(row["difference"], number, xerr=2 * row["difference_se"], **looks)
        right.plot(parts[name] - parts[table["elpd"].idxmax()], range(len(parts)), **looks)
    for ax, labels in ((left, table.index), (right, parts.index)):
        ax.axvline(0, color=style.GREY, linewidth=0.8, zorder=0)
        ax.set_xlabel("elpd less the best run's")
        _rows(ax, list(labels))
    return finished(figure, study, "Leave-one-out", "Whiskers are two standard errors.")


def prior_predictive(study: Result) -> Figure:
    """MMB and the OFL under the prior and, if the study has one, the posterior."""
    history, unit = expect(study, "prior_predictive")["mmb"], study.summary["units"]
    figure, (left, right) = style.panels(2)
    for number, (source, draws) in enumerate(study["ofl"].groupby("source", sort=False)["ofl"]):
        ends = [history[f"{source}_{end}"] for end in ("lower", "median", "upper")]
        style.ribbon(left, history["year"], ends, number, str(source).capitalize())
        levels = np.linspace(0.01, 0.99, 197)
        right.plot(np.quantile(draws, levels), levels, **style.line(number))
    left.set(xlabel="Year", ylabel=f"MMB ({unit})", yscale="log")
    right.set(xlabel=f"OFL ({unit})", ylabel="Probability of less", xscale="log", ylim=(0, 1))
    for axis in (left.yaxis, right.xaxis):
        low, high = axis.get_view_interval()
        if high > 1e6 * low:
            # Plain numbers would run to dozens of digits.
            ticks = [tick for tick in axis.get_majorticklocs() if low <= tick <= high]
            axis.set_ticks(
                ticks, [f"{tick:.3g}".replace("e+0", "e").replace("e-0", "e-") for tick in ticks]
            )
    return finished(figure, study, "Prior predictive", "Medians and 95% intervals.")
