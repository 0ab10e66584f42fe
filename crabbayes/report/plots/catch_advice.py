"""The OFL's distribution, and the ABCs that follow from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from scipy import special
from xarray import DataTree

from crabbayes.advice.abc import crab_year, summarise
from crabbayes.advice.areas import as_list, totals
from crabbayes.advice.pstar import p_overfishing, pstar_abc
from crabbayes.errors import InputError
from crabbayes.report.plots import style
from crabbayes.report.plots.named import Posteriors, legible, merged_notes, named
from crabbayes.stock.base import Array
from crabbayes.table import figure as rounded

# A name may stand for a list of areas, whose OFLs are summed.
Areas: TypeAlias = Posteriors | Mapping[str, DataTree | Sequence[DataTree]]


@dataclass(frozen=True)
class _Advice:
    name: str
    ofl: Array
    summary: dict[str, Any]

    @property
    def sigma_b(self) -> float:
        return self.summary["settings"]["sigma_b"]

    def widened(self) -> Array:
        """Draws with the extra lognormal error, for drawing alone."""
        if not self.sigma_b:
            return self.ofl
        errors = special.ndtri((np.arange(8 * self.ofl.size) + 0.5) / (8 * self.ofl.size))
        errors = np.random.default_rng(0).permutation(errors)
        return np.tile(self.ofl, 8) * np.exp(self.sigma_b * errors)


def _advice(posteriors: Areas, units: str | None, **settings: Any) -> list[_Advice]:
    if isinstance(posteriors, Mapping) and not isinstance(posteriors, DataTree):
        groups = {str(name): as_list(areas) for name, areas in posteriors.items()}
    else:
        groups = {name: [tree] for name, tree in named(posteriors).items()}
    if not groups:
        raise InputError("expected at least one posterior")
    every = []
    for name, areas in groups.items():
        total = totals(areas, units)
        units = total.unit
        every.append(_Advice(name, total.draws["ofl"], summarise(areas, units=units, **settings)))
    return every


def _finish(figure: Figure, every: list[_Advice], subject: str) -> Figure:
    years = ", ".join(dict.fromkeys(crab_year(one.summary["year"]) for one in every))
    stocks = {one.name if len(every) == 1 else one.summary["stock"] for one in every}
    title = f"{subject} for {years}" + (f": {stocks.pop()}" if len(stocks) == 1 else "")
    return style.finish(figure, title, merged_notes({a.name: a.summary["notes"] for a in every}))


def _marks(ax: Axes, one: _Advice, series: int, heights: Sequence[float]) -> None:
    """The two ABCs, told apart by their shapes."""
    for abc, height, shape in zip(one.summary["abc"].values(), heights, "os", strict=True):
        ax.plot([abc, abc], [0, height], color=style.colour(series), linewidth=0.9)
        fill = style.colour(series) if shape == "o" else "white"
        ax.plot(abc, height, shape, color=style.colour(series), markerfacecolor=fill, zorder=4)


def _key(ax: Axes, every: list[_Advice]) -> None:
    """A legend's entries for the two ABCs, with their values if there is one of each."""
    summary, alone = every[0].summary, len(every) == 1
    pstars = ", ".join(dict.fromkeys(f"{a.summary['settings']['pstar']:g}" for a in every))
    buffers = ", ".join(dict.fromkeys(f"{100 * a.summary['settings']['buffer']:g}%" for a in every))
    labels = {"pstar": f"ABC at P* = {pstars}", "buffer": f"ABC at a {buffers} buffer"}
    ink = style.BLUE if alone else style.INK
    for (rule, label), shape in zip(labels.items(), "os", strict=True):
        value = f": {rounded(summary['abc'][rule])} {summary['units']}" if alone else ""
        fill = ink if shape == "o" else "white"
        ax.plot([], [], shape, color=ink, markerfacecolor=fill, label=label + value)


def ofl(
    posteriors: Areas,
    *,
    pstar: float | None = None,
    buffer: float | None = None,
    sigma_b: float | None = None,
    units: str | None = None,
) -> Figure:
    """The OFL's density and cumulative curve, with both ABCs marked.

    >>> import crabbayes as cb
    >>> cb.plot.ofl({"East": east, "West": west, "Both": [east, west]})  # doctest: +SKIP

    The settings default to each stock's. With `sigma_b`, the curves include that extra error.
    """
    every = _advice(posteriors, units, pstar=pstar, buffer=buffer, sigma_b=sigma_b)
    figure, (left, right) = style.panels(2, plain=True)
    unit, samples = every[0].summary["units"], [one.widened() for one in every]
    low = min(np.quantile(draws, 0.001) for draws in samples)
    high = max(np.quantile(draws, 0.995) for draws in samples)
    low = min(low, *(abc for one in every for abc in one.summary["abc"].values()))
    margin = 0.05 * (high - low or high or 1)
    grid = np.linspace(max(low - margin, 0), high + margin, 241)
    for series, (one, draws) in enumerate(zip(every, samples, strict=True)):
        density, ends = style.density(draws, grid), style.interval(draws)
        name = "Median OFL" if len(every) == 1 else legible(one.name)
        spread = f" (95% interval {rounded(ends[0])}–{rounded(ends[2])})"
        if one.sigma_b:
            spread = f", widened by σ_b = {one.sigma_b:g}"
        label = f"{name}: {rounded(one.summary['ofl']['median'])} {unit}{spread}"
        left.plot(grid, density, label=label, **style.line(series))
        inside = (grid >= ends[0]) & (grid <= ends[2])
        shade = {"color": style.colour(series), "alpha": 0.2, "linewidth": 0}
        left.fill_between(grid, density, where=inside, **shade)
        abcs = list(one.summary["abc"].values())
        _marks(left, one, series, np.interp(abcs, grid, density))
        risks = [p_overfishing(one.ofl, catch, one.sigma_b) for catch in (*grid, *abcs)]
        right.plot(grid, risks[:-2], **style.line(series))
        _marks(right, one, series, risks[-2:])
    _key(right, every)
    left.set(xlabel=f"OFL ({unit})", ylabel=f"Density (1 / {unit})", xlim=grid[[0, -1]])
    left.set_ylim(bottom=0)
    right.set(xlabel=f"Catch ({unit})", ylabel="Probability of overfishing")
    right.set(xlim=grid[[0, -1]], ylim=(0, 1.02))
    right.grid(axis="y", color="#E4E4E4")
    return _finish(figure, every, "OFL")


def buffer(
    posteriors: Areas,
    *,
    pstar: float | None = None,
    buffer: float | None = None,
    sigma_b: float | None = None,
    units: str | None = None,
) -> Figure:
    """The buffer below the median OFL, and the ABC, that each P* implies."""
    every = _advice(posteriors, units, pstar=pstar, buffer=buffer, sigma_b=sigma_b)
    figure, (left, right) = style.panels(2, plain=True)
    levels = np.r_[0.005, 0.01, np.linspace(0.02, 0.5, 25)]
    for series, one in enumerate(every):
        summary = one.summary
        median = summary["ofl"]["median"] or np.nan
        abcs = np.array([pstar_abc(one.ofl, level, one.sigma_b) for level in levels])
        widened = f"σ_b = {one.sigma_b:g}" if one.sigma_b else ""
        label = ", ".join(filter(None, [legible(one.name) if len(every) > 1 else "", widened]))
        left.plot(levels, 1 - abcs / median, label=label or None, **style.line(series))
        right.plot(levels, abcs, **style.line(series))
        risks = summary["settings"]["pstar"], summary["implied"]["pstar"]
        for risk, abc, shape in zip(risks, summary["abc"].values(), "os", strict=True):
            fill = style.colour(series) if shape == "o" else "white"
            look = {"color": style.colour(series), "markerfacecolor": fill, "clip_on": False}
            left.plot(risk, 1 - abc / median, shape, zorder=4, **look)
            right.plot(risk, abc, shape, zorder=4, **look)
    _key(right, every)
    left.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    for ax, label in ((left, "Buffer"), (right, f"ABC ({every[0].summary['units']})")):
        ax.set(xlabel="P*, the probability of overfishing", ylabel=label)
        ax.set_xlim(left=0)
        ax.set_ylim(bottom=0)
        ax.grid(color="#E4E4E4")
    return _finish(figure, every, "Buffer against P*")
