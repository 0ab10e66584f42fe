"""Plots of what `project`, `rebuild`, `decision_table`, `tac` and their kin give."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from crabbayes.advice.pstar import p_overfishing
from crabbayes.errors import InputError
from crabbayes.report.plots.style import (
    GREY,
    INK,
    band,
    colour,
    finish,
    interval,
    line,
    marker,
    panels,
    ribbon,
)
from crabbayes.result import Result

# The years of the past that lead into a projection.
LEAD_IN = 15


def expect(result: Any, kind: str, call: str) -> None:
    if getattr(result, "kind", None) != kind:
        raise InputError(f"this plot takes the result of crabbayes.{call}")


def done(figure: Figure, result: Result) -> Figure:
    return finish(figure, result.title, result.notes, result.converged)


def mark(ax: Axes, level: float, label: str | None, dashes: str = "--") -> None:
    ax.axhline(level, color=GREY, linestyle=dashes, linewidth=1, label=label, zorder=1)


def _strategies(ax: Axes, result: Result, name: str) -> None:
    """Medians. Beyond three strategies, intervals would hide each other, so they become bars."""
    values, years = result.draws[name], result.draws["year"].values
    names = list(values["strategy"].values)
    for series, strategy in enumerate(names):
        ends = interval(values.sel(strategy=strategy).values)
        if len(names) <= 3 and len(years) > 1:
            ribbon(ax, years, ends, series, strategy)
            continue
        ax.plot(years, ends[1], label=strategy, **line(series))
        every = slice(len(years) - 1, None, -max(1, len(years) // 4))
        x = years[every] + (series - (len(names) - 1) / 2) * len(years) / 12 / len(names)
        ax.vlines(x, ends[0][every], ends[2][every], color=colour(series), linewidth=1, alpha=0.6)
        ax.plot(x, ends[1][every], linestyle="", **marker(series))
    ax.set_xlabel("Year")


def _mmb(ax: Axes, result: Result) -> None:
    past = result.draws["past_mmb"][:, -LEAD_IN:]
    lower, middle, upper = interval(past.values)
    ax.fill_between(past["past_year"], lower, upper, color=INK, alpha=0.12, linewidth=0)
    ax.plot(past["past_year"], middle, color=INK, linewidth=1.4)
    _strategies(ax, result, "mmb")
    mark(ax, result.summary["bmsy"]["median"], "B_MSY")
    mark(ax, result.summary["bmsy"]["median"] / 2, "MSST", ":")
    ax.set(ylabel=f"MMB ({result.units})", ylim=(0, None))


def _chances(ax: Axes, result: Result, column: str, label: str) -> None:
    for series, name in enumerate(result.draws["strategy"].values):
        chances = result.table.loc[name, column]
        style = line(series) | (marker(series) if len(chances) == 1 else {})
        ax.plot(chances.index, chances, **style)
    ax.set(xlabel="Year", ylabel=label, ylim=(-0.02, 1.02))


def projection(result: Result) -> Figure:
    """MMB, total catch, the OFL and the chance of being overfished, from `cb.project`."""
    expect(result, "projection", "project")
    figure, (mmb, catch, ofl, risk) = panels(4, height=2.7)
    _mmb(mmb, result)
    for ax, name, label in ((catch, "catch", "Total catch"), (ofl, "ofl", "OFL")):
        _strategies(ax, result, name)
        ax.set(ylabel=f"{label} ({result.units})", ylim=(0, None))
    _chances(risk, result, "p_overfished", "P(overfished)")
    return done(figure, result)


def rebuilding(result: Result) -> Figure:
    """The chance of being at or above B_MSY, and MMB, from `cb.rebuild`."""
    expect(result, "rebuilding", "rebuild")
    figure, (chance, mmb) = panels(2)
    _chances(chance, result, "p_above_bmsy", "P(MMB ≥ B_MSY)")
    wanted = result.summary["probability"]
    mark(chance, wanted, None, "-")
    for series, rebuilt in enumerate(result.summary["rebuilt"].values()):
        if rebuilt["year"]:
            chance.plot(rebuilt["year"], wanted, **marker(series))
    _mmb(mmb, result)
    return done(figure, result)


def decision_table(result: Result) -> Figure:
    """Risk and status against the catch, from `cb.decision_table`."""
    expect(result, "decision", "decision_table")
    figure, (risk, status) = panels(2)
    table, year = result.table, result.summary["year"]
    catch = table["catch"].to_numpy()
    ofl, between = result.draws["ofl"].values, np.linspace(catch[0], catch[-1], 100)
    curve = [p_overfishing(ofl, one, result.summary["sigma_b"]) for one in between]
    risk.plot(between, curve, label="Overfishing", **line(2))
    risk.plot(catch, table["p_overfishing"], linestyle="", **marker(2))
    for series, (prefix, when) in enumerate((("", year), ("next_", year + 1))):
        style = line(series) | marker(series)
        risk.plot(catch, table[f"p_{prefix}overfished"], **style)
        lower, middle, upper = (table[f"{prefix}status{end}"] for end in ("_lower", "", "_upper"))
        status.fill_between(catch, lower, upper, color=colour(series), alpha=0.2, linewidth=0)
        status.plot(catch, middle, label=f"Overfished, and status, in {when}", **style)
    mark(status, 0.5, "MSST", ":")
    label = f"Total catch in {year} ({result.units})"
    risk.set(xlabel=label, ylabel="Probability", ylim=(-0.02, 1.02))
    status.set(xlabel=label, ylabel="MMB / B_MSY", ylim=(0, None))
    return done(figure, result)


def tac(result: Result) -> Figure:
    """The TAC that the state's strategy gives in each year, and against the ABC, from `cb.tac`."""
    expect(result, "tac", "tac")
    figure, (past, now) = panels(2)
    draws, abc = result.draws, result.summary["abc"]
    recent = draws["tac"][:, -2 * LEAD_IN :]
    band(past, recent["year"].values, recent.values, steps=True)
    past.set(xlabel="Year", ylabel=f"TAC by the strategy ({result.units})", ylim=(0, None))
    amounts = {"TAC": draws["tac"].values[:, -1], "Total catch": draws["catch"].values}
    bins = np.linspace(0, max(*abc.values(), amounts["Total catch"].max()) * 1.05, 60)
    for series, (label, values) in enumerate(amounts.items()):
        shares = np.full(len(values), 1 / len(values))
        now.hist(values, bins, weights=shares, color=colour(series), alpha=0.55, label=label)
    now.axvline(abc["buffer"], color=INK, linewidth=1.2, label="ABC by the buffer")
    now.axvline(abc["pstar"], color=INK, linewidth=1.2, linestyle="--", label="ABC by P*")
    now.set(xlabel=f"Catch in {result.summary['year']} ({result.units})", ylabel="Probability")
    return done(figure, result)
