"""Figures of what `cb.indices` gives."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from scipy import special
from scipy.spatial import KDTree

from crabbayes.errors import InputError
from crabbayes.report.plots import style
from crabbayes.result import Result
from crabbayes.stock.base import Array

# The pixels along a map's longer side, and the most residuals that are drawn as points.
PIXELS, MOST_POINTS = 160, 5000


def _table(result: Result, name: str, source: str) -> pd.DataFrame:
    if not isinstance(result, Result) or name not in result.tables | result.details:
        raise InputError(f"this plot is of what cb.indices.{source} gives")
    return result[name]


def _along(ax: Axes, years: pd.Index) -> Array:
    """Where the years go. Text is evenly spaced."""
    ax.set_xlabel("Year")
    if years.dtype.kind in "iu":
        return years.to_numpy()
    ax.set_xticks(range(len(years)), years, rotation=90 * (len(years) > 8))
    return np.arange(len(years))


def index_series(result: Result) -> Figure:
    """The index with 95% intervals, beside the nominal or the area-swept one."""
    table = _table(result, "index", "area_swept, standardise or spatial")
    figure, (ax,) = style.panels()
    x, series = _along(ax, table.index), {table.attrs["title"]: table}
    if "area_swept" in result.details:
        series[result["area_swept"].attrs["title"]] = result["area_swept"].reindex(table.index)
    for number, (label, one) in enumerate(series.items()):
        spread = np.outer([-1.96, 0, 1.96], np.sqrt(np.log1p(one["cv"] ** 2)))
        ends = one["index"].to_numpy() * np.exp(spread)
        style.whiskers(ax, x + 0.25 * number, ends, number, label)
    if "steps" in result.details:
        ax.plot(x, result["steps"]["Nominal"], label="Nominal", **style.line(1))
    ax.set_ylabel("Index")
    style.from_zero(figure)
    return style.finish(figure, result.title, converged=result.converged)


def index_steps(result: Result) -> Figure:
    """What each term of the formula did to the index, starting from the nominal one."""
    steps = _table(result, "steps", "standardise")
    figure, axes = style.panels(steps.shape[1] - 1, sharey=True)
    for number, ax in enumerate(axes, 1):
        x = _along(ax, steps.index)
        ax.plot(x, steps.iloc[:, 0], color=style.GREY, linewidth=0.8, label="Nominal")
        ax.plot(x, steps.iloc[:, number - 1], label="Before", **style.line(1))
        ax.plot(x, steps.iloc[:, number], label="With the term", **style.line(0))
        ax.set(title=steps.columns[number], ylabel="Index")
    style.from_zero(figure)
    return style.finish(figure, steps.attrs["title"], converged=result.converged)


def index_residuals(result: Result) -> Figure:
    """Quantile residuals against the normal, the fitted catch, the year and any position."""
    every = _table(result, "residuals", "standardise or spatial")
    shown = every.iloc[:: math.ceil(len(every) / MOST_POINTS)]
    figure, (normal, fitted, yearly, *mapped) = style.panels(3 + ("x" in every), height=2.8)
    dots = {"linestyle": "", "marker": ".", "markersize": 2, "color": style.BLUE}
    expected = special.ndtri((np.arange(len(every)) + 0.5) / len(every))
    normal.plot(expected, np.sort(every["residual"]), **dots)
    normal.axline((0, 0), slope=1, color=style.GREY, linewidth=0.8)
    normal.set(xlabel="Standard normal", ylabel="Residual")
    fitted.plot(shown["fitted"], shown["residual"], alpha=0.4, **dots)
    fitted.set(xscale="log", xlabel="Fitted catch", ylabel="Residual")
    quartiles = every.groupby("year")["residual"].quantile([0.25, 0.5, 0.75]).unstack()
    years = result.table.index
    style.whiskers(yearly, _along(yearly, years), quartiles.reindex(years).to_numpy().T)
    yearly.set_ylabel("Quartiles of the residuals")
    for ax in (fitted, yearly):
        ax.axhspan(-0.6745, 0.6745, color="#EEEEEE", zorder=0, label="Half of a standard normal")
    for ax in mapped:
        points = ax.scatter(
            shown["x"], shown["y"], 5, shown["residual"], cmap="RdBu_r", vmin=-3, vmax=3
        )
        ax.set(aspect="equal", xticks=[], yticks=[])
        figure.colorbar(points, ax=ax, label="Residual")
    return style.finish(figure, "Randomised quantile residuals", converged=result.converged)


def _nearest_cells(place: Array) -> Array:
    """For each pixel of a map, its cell, or -1 off the grid."""
    tree, low, high = KDTree(place), place.min(axis=0), place.max(axis=0)
    # The third nearest, since a grid in degrees has oblong cells.
    step = np.median(tree.query(place, min(4, len(place)))[0][:, -1])
    pixel = (high - low).max() / PIXELS
    axes = (np.arange(a - step / 2, b + step / 2, pixel) for a, b in zip(low, high, strict=True))
    distance, cell = tree.query(np.stack(np.meshgrid(*axes), axis=-1))
    return np.where(distance <= max(0.75 * step, pixel), cell, -1)


def density_maps(result: Result) -> Figure:
    """The density in each year, on one log scale."""
    cells, years = _table(result, "density", "spatial"), result.table.index
    columns = min(math.ceil(len(years) ** 0.5), 6)
    shape = np.clip(np.ptp(cells["y"]) / max(np.ptp(cells["x"]), 1e-9), 0.25, 1.5)
    figure, axes = style.panels(len(years), columns, 0.85 * style.WIDTH / columns * shape + 0.3)
    top = cells["density"].quantile(0.999)
    scale = LogNorm(max(cells["density"].min(), top / 1000), top)
    place = pixels = np.zeros(0)
    for ax, year in zip(axes, years, strict=True):
        own = cells.loc[year]
        if not np.array_equal(place, place := own[["x", "y"]].to_numpy()):
            pixels = _nearest_cells(place)
        values = np.append(own["density"], np.nan)[pixels]
        image = ax.imshow(values, origin="lower", norm=scale, interpolation="nearest")
        ax.set(title=str(year), xticks=[], yticks=[], frame_on=False)
    figure.colorbar(image, ax=axes, label="Density", shrink=0.5, extend="both")
    return style.finish(figure, "Density by year", converged=result.converged)
