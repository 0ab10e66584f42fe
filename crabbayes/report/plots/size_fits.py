"""The fits to size compositions."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from crabbayes.advice.predictive import Predictions, effective_sizes
from crabbayes.errors import InputError, unknown
from crabbayes.report.plots import style
from crabbayes.report.plots.fits import (
    FIRST_RUNS,
    TRAITS,
    Z_95,
    Observed,
    alike,
    named,
    predictions,
    series_of,
)
from crabbayes.report.plots.named import (
    NothingToPlot,
    Panels,
    Posteriors,
    Run,
    conclude,
    runs_of,
    size_label,
)
from crabbayes.stock.base import Array

NO_SIZES = "there are no size compositions"
OBSERVED = "#C4C4C4"


@dataclass(frozen=True)
class Part:
    """Like rows of one part of a composition. Its shares are of the whole joined row."""

    title: str
    series: Predictions
    rows: Array
    columns: slice
    sizes: Array
    breaks: Array
    # Effective, after any weight.
    sample_sizes: Array

    @property
    def years(self) -> Array:
        return np.array([self.series.likelihood.rows[n].year for n in self.rows])

    @property
    def observed(self) -> Array:
        return self.series.likelihood.observed[self.rows, self.columns]

    @property
    def predicted(self) -> Array:
        return self.series.predicted[:, self.rows, self.columns]


def parts_of(run: Run, only: str | None = None) -> Iterator[Part]:
    breaks = np.array(run.stock.size_breaks)
    for name, series in series_of(run, "size"):
        if only not in (None, name):
            continue
        given = run.stock.compositions[name]
        firsts, start = [part.rows[0] for part in given.parts], 0
        n = effective_sizes(given, series.dispersion.mean(axis=0), series.weight)
        varying = [key for key in TRAITS if len({getattr(row, key, None) for row in firsts}) > 1]
        for number, first in enumerate(firsts, 1):
            width = len(first.values)
            traits = [getattr(first, key) for key in varying] or [f"part {number}"]
            stem = ", ".join([name, *traits]) if len(firsts) > 1 else name
            for title, rows in alike(stem, series.likelihood.rows):
                columns, sizes = slice(start, start + width), run.stock.midpoints[:width]
                yield Part(
                    named(title, series), series, rows, columns, sizes, breaks[: width + 1], n[rows]
                )
            start += width


def chosen_series(runs: list[Run], series: str | None) -> str | None:
    """A composition's name, given with or without `size.`."""
    known = dict.fromkeys(name for run in runs for name in run.stock.compositions)
    if series is not None and series.removeprefix("size.") not in known:
        raise InputError(unknown("size composition", series, known))
    return series and series.removeprefix("size.")


def compositions(posteriors: Posteriors, series: str | None = None) -> Figure:
    """Every size composition over all its years or, if one is named, that one year by year."""
    runs = runs_of(posteriors)
    if series := chosen_series(runs, series):
        return _by_year(runs, series)
    by_panel: Panels[Part] = Panels(NO_SIZES)
    for run in runs:
        for part in parts_of(run):
            by_panel.add(part.title, "Share", run, part)
    figure, axes = by_panel.laid_out(size_label(runs), columns=2 if len(by_panel) in (2, 4) else 3)
    observed = Observed()
    for ax, run, part in axes:
        weights = part.sample_sizes / part.sample_sizes.sum()
        if observed.is_new(ax, part.observed):
            shares, look = weights @ part.observed, observed.look(ax, run, "Observed")
            if look["label"] == "Observed":
                ax.stairs(shares, part.breaks, fill=True, color=OBSERVED, label="Observed")
            else:
                ax.plot(part.sizes, shares, linestyle="", **look)
        style.band(ax, part.sizes, weights @ part.predicted, run.number, run.label or "Predicted")
    style.from_zero(figure)
    return conclude(figure, runs, "Size compositions")


def _by_year(runs: list[Run], name: str) -> Figure:
    """Small plots that share one axes for each part, since fifty axes are slow to draw."""
    by_year: dict[str, list[tuple[Run, Part]]] = {}
    for run in runs:
        for part in parts_of(run, name):
            by_year.setdefault(part.title, []).append((run, part))
    if not by_year:
        raise NothingToPlot(NO_SIZES)
    cells = {
        title: sorted({cell for _, part in own for cell in _cells(part)})
        for title, own in by_year.items()
    }
    most = max(map(len, cells.values()))
    columns = min(most, 4 if most <= 16 else 6)
    height = 0.8 + 0.75 * math.ceil(most / columns)
    figure, axes = style.panels(len(by_year), 1, height, plain=True)
    for ax, (title, own) in zip(axes, by_year.items(), strict=True):
        _small_plots(ax, own, cells[title], columns)
        ax.set(xlabel=size_label(runs), ylabel="Share", title=title if len(by_year) > 1 else "")
    return conclude(
        figure, runs, f"Size compositions of {name}", ["n is the effective sample size."]
    )


def _cells(part: Part) -> list[tuple[int, int]]:
    """Each row's year, and how many rows of that year came before it."""
    years = part.years.tolist()
    return [(year, years[:n].count(year)) for n, year in enumerate(years)]


def _small_plots(
    ax: Axes, parts: list[tuple[Run, Part]], cells: list[tuple[int, int]], columns: int
) -> None:
    rows = math.ceil(len(cells) / columns)
    low, high = min(p.breaks[0] for _, p in parts), max(p.breaks[-1] for _, p in parts)
    ends = [style.interval(part.predicted) for _, part in parts]
    tallest = max(*(part.observed.max() for _, part in parts), *(end[2].max() for end in ends))
    width, height = 1.12 * (high - low), 1.3 * tallest
    # Years run down the columns, so that a cohort can be followed.
    corners = {c: (n // rows * width - low, -(n % rows) * height) for n, c in enumerate(cells)}
    written: set[tuple[int, int]] = set()
    for (run, part), (lower, middle, upper) in zip(parts, ends, strict=True):
        bars, bands, lines = [], [], []
        for n, (cell, size) in enumerate(zip(_cells(part), part.sample_sizes, strict=True)):
            corner, sizes = np.array(corners[cell]), part.sizes
            if cell not in written:
                written.add(cell)
                steps = np.repeat(part.breaks, 2), np.r_[0, np.repeat(part.observed[n], 2), 0]
                bars.append(corner + np.column_stack(steps))
                place = corner + np.array([low + 0.03 * width, 0.93 * height])
                ax.text(*place, f"{cell[0]}, n = {size:.0f}", va="top", fontsize=7, in_layout=False)
            outline = np.r_[sizes, sizes[::-1]], np.r_[lower[n], upper[n][::-1]]
            bands.append(corner + np.column_stack(outline))
            lines += [corner + np.column_stack([sizes, middle[n]]), [[np.nan, np.nan]]]
        ax.add_collection(PolyCollection(bars, facecolors=OBSERVED, linewidths=0))
        shade = {"facecolors": style.colour(run.number), "alpha": 0.25, "linewidths": 0}
        ax.add_collection(PolyCollection(bands, **shade))
        look = style.line(run.number) | {"linewidth": 1.1}
        ax.plot(*np.concatenate(lines).T, label=run.label or "Predicted", **look)
    ax.plot([], [], "s", color=OBSERVED, label="Observed")
    used = math.ceil(len(cells) / rows)
    across = [t for t in MaxNLocator(3).tick_values(low, high) if low <= t < high - width / 8]
    up = [t for t in MaxNLocator(2).tick_values(0, tallest) if t <= tallest][-1:]
    ax.set_xticks(
        [n * width + t - low for n in range(used) for t in across],
        [f"{t:g}" for t in across] * used,
    )
    ax.set_yticks([t - n * height for n in range(rows) for t in up], [f"{t:g}" for t in up] * rows)
    ax.set(xlim=(0, used * width), ylim=(-(rows - 1) * height, height))
    ax.tick_params(labelsize=7)


def mean_size(posteriors: Posteriors) -> Figure:
    """Observed and predicted mean size. The data's intervals follow from their sample sizes."""
    runs = runs_of(posteriors)
    by_panel: Panels[Part] = Panels(NO_SIZES)
    for run in runs:
        for part in parts_of(run):
            by_panel.add(part.title, f"Mean size ({run.stock.units.size})", run, part)
    figure, axes = by_panel.laid_out("Year", columns=3 if len(by_panel) > 6 else 2)
    observed = Observed()
    for ax, run, part in axes:
        shares = part.predicted / part.predicted.sum(axis=-1, keepdims=True)
        predictions(ax, run, part.years, shares @ part.sizes, gap=5)
        expected, share = shares.mean(axis=0), part.observed.sum(axis=1)
        variance = expected @ part.sizes**2 - (expected @ part.sizes) ** 2
        seen = share > 0
        crab = (part.sample_sizes * share)[seen]
        mean, reach = (
            part.observed[seen] @ part.sizes / share[seen],
            Z_95 * (variance[seen] / crab) ** 0.5,
        )
        observed.whiskers(ax, run, part.years[seen], (mean - reach, mean, mean + reach))
    return conclude(figure, runs, "Mean size", [FIRST_RUNS] * (len(runs) > 1))
