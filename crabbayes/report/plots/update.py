"""Plots of the year's update: the bridge between two models, and the fallback."""

import textwrap

import numpy as np
from matplotlib.figure import Figure
from xarray import DataTree

from crabbayes.advice.abc import caveats
from crabbayes.errors import InputError
from crabbayes.formats.netcdf import basis_of, pooled
from crabbayes.report.plots import style
from crabbayes.report.plots.studies import expect, finished
from crabbayes.result import Result
from crabbayes.stock.fallback import Fallback
from crabbayes.table import figure as rounded
from crabbayes.units import conversion


def bridge(study: Result) -> Figure:
    """A waterfall from the old model's advice to the new one's, with a bar for each step."""
    steps, unit = expect(study, "bridge").table, study.summary["units"]
    labels = {"ofl": f"OFL\n({unit})", "mmb_projected": f"Projected MMB\n({unit})"}
    labels |= {"bmsy": f"B_MSY\n({unit})", "status": "Status"}
    figure, axes = style.panels(4, columns=4, height=1.0 + 0.32 * len(steps), sharey=True)
    for ax, (name, label) in zip(axes, labels.items(), strict=True):
        # A step that failed has no bar, and the next one's spans both.
        values = steps[name].dropna()
        change = values.diff().iloc[1:]
        for rises, colour, key in ((True, style.BLUE, "Rise"), (False, style.VERMILION, "Fall")):
            own = change[(change >= 0) == rises]
            if len(own):
                ax.barh(own.index, own, 0.6, values[own.index] - own, color=colour, label=key)
        ax.vlines(values, values.index - 0.3, values.index + 1.3, color=style.GREY, linewidth=0.7)
        ends = [steps[name].iloc[0], steps[name].iloc[-1]]
        ax.plot(ends, [0, len(steps)], "o", color=style.INK, markersize=5)
        ax.set(title=f"{rounded(ends[0])} to {rounded(ends[1])}", xlabel=label)
        ax.use_sticky_edges = False
        ax.margins(x=0.15)
        ax.locator_params(axis="x", nbins=2)
    names = [*steps["change"], f"The new model ({steps['year'].iloc[-1]})"]
    names[0] += f" ({steps['year'].iloc[0]})"
    names = [textwrap.fill(name, 38, max_lines=2, placeholder="…") for name in names]
    axes[0].set_yticks(range(len(names)), names, fontsize=8)
    axes[0].set_ylim(len(steps) + 0.5, -0.5)
    return finished(figure, study, key=steps.attrs["notes"][0])


def fallback(posterior: DataTree, *, units: str | None = None) -> Figure:
    """The survey, and the biomass that `cb.fallback` smoothed from it, with 95% intervals."""
    if not isinstance(basis := basis_of(posterior), Fallback):
        raise InputError("this plot takes the posterior of crabbayes.fallback")
    factor, unit = conversion(basis.units.biomass, units)
    figure, (ax,) = style.panels()
    years, survey = posterior["posterior"]["year"].values, posterior["constant_data"]
    style.band(ax, years, factor * pooled(posterior, "biomass"), label="Smoothed biomass")
    when, index, zero = survey["surveyed"].values, survey["index"].values, survey["is_zero"].values
    ends = factor * index * np.exp(np.outer([-1.96, 0, 1.96], survey["sd"].values))
    style.whiskers(ax, when[~zero], ends[:, ~zero], label="Survey", color=style.INK, markersize=3)
    if zero.any():
        ax.plot(when[zero], ends[1, zero], "v", color=style.VERMILION, label="A zero: below this")
    ax.set(xlabel="Year", ylabel=f"Biomass ({unit})", yscale="log")
    return style.finish(figure, f"Survey biomass: {basis.name}", caveats(posterior))
