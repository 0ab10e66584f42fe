"""The data, and the fits to catch, indices and tag returns."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from crabbayes.advice.predictive import Predictions
from crabbayes.report.fitted import fitted
from crabbayes.report.plots import style
from crabbayes.report.plots.named import (
    Panels,
    Posteriors,
    Run,
    conclude,
    runs_of,
    size_label,
    unit_of,
)
from crabbayes.stock import Stock
from crabbayes.stock.base import Array

Z_95 = 1.959964
FIRST_RUNS = "Where runs have the same data, the data's intervals are those of the first."
# What can differ between the rows of one series, besides their time.
TRAITS = ("fleet", "sex", "type", "maturity", "shell", "units")
KINDS = {"catch": "Catch", "index": "Index", "size": "Size composition", "tags": "Tag returns"}


def series_of(run: Run, kind: str) -> Iterator[tuple[str, Predictions]]:
    """The series of one kind, by their own names."""
    for name, series in fitted(run.posterior).series.items():
        if name.partition(".")[0] == kind:
            yield name.partition(".")[2], series


def alike(name: str, rows: Sequence[Any]) -> Iterator[tuple[str, Array]]:
    """A title and the row numbers, in order of time, for each kind of row in a series."""
    varying = [key for key in TRAITS if len({getattr(row, key, None) for row in rows}) > 1]
    groups: dict[str, list[int]] = {}
    for number in sorted(range(len(rows)), key=lambda n: (rows[n].year, rows[n].season)):
        title = ", ".join([name, *(getattr(rows[number], key) for key in varying)])
        groups.setdefault(title, []).append(number)
    return ((title, np.array(numbers)) for title, numbers in groups.items())


def named(title: str, series: Predictions) -> str:
    return title if series.likelihood.weight else f"{title} (not fitted)"


class Observed:
    """Draws each panel's data in black, and again for any run whose data differ."""

    def __init__(self) -> None:
        self._seen: dict[Axes, list[Array]] = {}

    def is_new(self, ax: Axes, values: Array) -> bool:
        seen = self._seen.setdefault(ax, [])
        if any(old.shape == values.shape and np.allclose(old, values, atol=0) for old in seen):
            return False
        seen.append(values)
        return True

    def look(self, ax: Axes, run: Run, label: str) -> dict[str, Any]:
        first = len(self._seen[ax]) == 1
        return {
            "color": style.INK if first else style.colour(run.number),
            "label": label if first else f"Observed in {run.name}",
            "marker": "o",
            "markersize": 3,
            "markerfacecolor": "white",
            "zorder": 3,
        }

    def whiskers(self, ax: Axes, run: Run, x: Array, ends: Sequence[Array]) -> None:
        if self.is_new(ax, np.r_[x, ends[1]]):
            look = self.look(ax, run, "Observed, with its 95% interval")
            ax.vlines(x, ends[0], ends[2], color=look["color"], linewidth=0.6, alpha=0.7)
            ax.plot(x, ends[1], linestyle="", **look)


def predictions(ax: Axes, run: Run, years: Array, draws: Array, gap: int) -> None:
    """A band, broken where more than `gap` years pass without data."""
    ends, label = style.interval(draws), run.label or "Predicted"
    breaks = np.flatnonzero(np.diff(years) > gap) + 1
    x, broken = np.insert(years * 1.0, breaks, np.nan), np.insert(ends, breaks, np.nan, axis=1)
    style.ribbon(ax, x, broken, run.number, label)
    edges = np.r_[0, breaks, len(years)]
    if (alone := edges[:-1][np.diff(edges) == 1]).size:
        style.whiskers(ax, years[alone], ends[:, alone], run.number, marker="_", markersize=8)
    if np.ptp(years) < 4:
        ax.set_xlim(years[0] - 2, years[-1] + 2)


def _lognormal(posteriors: Posteriors, kind: str, units: str | None) -> Figure:
    runs = runs_of(posteriors)
    by_panel: Panels[tuple[Predictions, Array, float]] = Panels(f"there are no {kind} data")
    for run in runs:
        for name, series in series_of(run, kind):
            for title, numbers in alike(name, series.likelihood.rows):
                row, unit, factor = series.likelihood.rows[numbers[0]], run.stock.units.numbers, 1.0
                if row.units == "biomass":
                    unit = unit_of([run], units)
                    factor = run.factor(unit)
                label = f"Index (q × {unit})"
                if kind == "catch":
                    label = f"{row.type.title()} ({unit})"
                by_panel.add(named(title, series), label, run, (series, numbers, factor))
    figure, axes = by_panel.laid_out("Year", columns=1 if len(by_panel) < 3 else 2)
    observed = Observed()
    for ax, run, (series, numbers, factor) in axes:
        years = np.array([series.likelihood.rows[n].year for n in numbers])
        values, weight = factor * series.likelihood.observed[numbers], series.weight
        reach = np.exp(Z_95 * np.median(series.dispersion[:, numbers], axis=0) / weight**0.5)
        draws = factor * series.predicted[:, numbers]
        predictions(ax, run, years, draws, gap=1 if kind == "catch" else 5)
        observed.whiskers(ax, run, years, (values / reach, values, values * reach))
    style.from_zero(figure)
    notes = [FIRST_RUNS] * (len(runs) > 1)
    return conclude(figure, runs, "Fits to catch" if kind == "catch" else "Fits to indices", notes)


def catch(posteriors: Posteriors, *, units: str | None = None) -> Figure:
    """Observed and predicted catch, before handling mortality."""
    return _lognormal(posteriors, "catch", units)


def indices(posteriors: Posteriors, *, units: str | None = None) -> Figure:
    """Observed and predicted indices. The data's intervals include any extra CV and weight."""
    return _lognormal(posteriors, "index", units)


def tags(posteriors: Posteriors) -> Figure:
    """Observed and predicted recaptures by size, for each time at liberty."""
    runs = runs_of(posteriors)
    by_panel: Panels[tuple[Array, Array]] = Panels("there are no tag returns")
    for run in runs:
        for _, series in series_of(run, "tags"):
            keys = [(row["sex"], row["years_at_liberty"]) for row in series.likelihood.rows]
            for sex, years in sorted(set(keys)):
                chosen = [key == (sex, years) for key in keys]
                counts = series.likelihood.observed[chosen]
                expected = (series.predicted[:, chosen] * counts.sum(axis=1)[:, None]).sum(axis=1)
                title = f"{sex.title()}s, after {years} year{'s' * (years > 1)}"
                item = counts.sum(axis=0), expected
                by_panel.add(named(title, series), "Recaptures (crab)", run, item)
    figure, axes = by_panel.laid_out(size_label(runs), columns=3 if len(by_panel) > 4 else 2)
    observed = Observed()
    for ax, run, (counts, expected) in axes:
        style.band(ax, run.stock.midpoints, expected, run.number, run.label or "Predicted")
        if observed.is_new(ax, counts):
            ax.plot(run.stock.midpoints, counts, linestyle="", **observed.look(ax, run, "Observed"))
    style.from_zero(figure)
    return conclude(figure, runs, "Fits to tag returns")


def _coverage(stock: Stock) -> dict[tuple[str, str], list[tuple[int, float]]]:
    """For each series, its years, with the amount or the precision of each."""
    seen: dict[tuple[str, str], list[tuple[int, float]]] = {}
    for name, landed in stock.catch.items():
        seen["catch", name] = [(r.year, r.catch * r.multiplier) for r in landed.rows if r.catch]
    for name, index in stock.indices.items():
        exact = any(row.cv == 0 for row in index.rows)
        seen["index", name] = [(row.year, 1 if exact else 1 / row.cv) for row in index.rows]
    for name, sizes in stock.compositions.items():
        seen["size", name] = [(r.year, r.sample_size) for part in sizes.parts for r in part.rows]
    if stock.tags:
        seen["tags", "tags"] = [(row.year, row.count) for row in stock.tags.rows if row.count]
    return {key: rows for key, rows in seen.items() if rows}


def data_coverage(posteriors: Posteriors) -> Figure:
    """The years of each series. Areas show the catch, the precision or the sample size."""
    runs = runs_of(posteriors)
    every = [_coverage(run.stock) for run in runs]
    keys = sorted(
        dict.fromkeys(key for own in every for key in own), key=lambda k: list(KINDS).index(k[0])
    )
    pitch = 0.1 + 0.13 * len(runs)
    figure, (ax,) = style.panels(height=0.7 + pitch * len(keys))
    for run, own in zip(runs, every, strict=True):
        for (kind, name), rows in own.items():
            years, which = np.unique([year for year, _ in rows], return_inverse=True)
            amounts = np.bincount(which, [amount for _, amount in rows])
            series = run.number if run.label else list(KINDS).index(kind)
            ax.scatter(
                years,
                np.full(len(years), keys.index((kind, name)) + 1.2 * run.offset),
                s=4 + 50 * amounts / (amounts.max() or 1),
                marker=style.MARKERS[series % len(style.MARKERS)],
                color=style.colour(series),
                linewidths=0,
            )
            ax.plot([], [], linestyle="", label=run.label or KINDS[kind], **style.marker(series))
    ax.set_yticks(range(len(keys)), [name if k == name else f"{k}.{name}" for k, name in keys])
    ax.set(xlabel="Year", ylabel="Series", ylim=(len(keys) - 0.4, -0.6))
    note = "Within a series, area grows with the catch, with 1 / CV, or with the sample size."
    return conclude(figure, runs, "Data", [note])
