"""Residuals: by year, as bubbles, and against the normal distribution."""

import numpy as np
from matplotlib.figure import Figure
from scipy import special

from crabbayes.errors import InputError, unknown
from crabbayes.report.fitted import checked
from crabbayes.report.plots import style
from crabbayes.report.plots.fits import alike, named, series_of
from crabbayes.report.plots.named import Panels, Posteriors, Run, conclude, runs_of, size_label
from crabbayes.report.plots.size_fits import NO_SIZES, chosen_series, parts_of
from crabbayes.stock.base import Array

KINDS = {"pearson": "Pearson", "osa": "One-step-ahead"}
# Bubbles stop growing at this residual, and this is the area of a residual of 1, in points.
LARGEST, AREA = 5, 14
LIMIT = {"color": style.GREY, "linewidth": 0.8}


def _residuals(run: Run, table: str, name: str, column: str) -> Array:
    frame = checked(run.posterior)[1][table]
    return frame.loc[frame["series"] == name, column].to_numpy()


def residuals_by_year(posteriors: Posteriors) -> Figure:
    """Each index's standardised log residuals."""
    runs = runs_of(posteriors)
    by_panel: Panels[tuple[Array, Array]] = Panels("there are no index data")
    for run in runs:
        for name, series in series_of(run, "index"):
            rows = series.likelihood.rows
            residuals = _residuals(run, "index_residuals", name, "residual")
            for title, numbers in alike(name, rows):
                item = np.array([rows[n].year for n in numbers]), residuals[numbers]
                by_panel.add(named(title, series), "Residual (SDs)", run, item)
    figure, axes = by_panel.laid_out("Year")
    for ax, run, (years, residuals) in axes:
        stems = np.minimum(residuals, 0), residuals, np.maximum(residuals, 0)
        style.whiskers(ax, years + run.offset, stems, run.number, run.label, markersize=3)
        if np.ptp(years) < 4:
            ax.set_xlim(years[0] - 2, years[-1] + 2)
    for ax in figure.axes:
        ax.axhspan(-1.96, 1.96, color="#EEEEEE", zorder=0, label="95% of a standard normal")
        ax.axhline(0, **LIMIT)
        ax.use_sticky_edges = False
    return conclude(figure, runs, "Residuals of the indices")


def bubbles(posteriors: Posteriors, series: str | None = None, *, kind: str = "pearson") -> Figure:
    """The residuals of every size composition, or of one. `kind` may be `"osa"`."""
    runs = runs_of(posteriors)
    if kind not in KINDS:
        raise InputError(unknown("kind of residual", kind, KINDS))
    series = chosen_series(runs, series)
    by_panel: Panels[tuple[Array, Array, Array]] = Panels(NO_SIZES)
    every = [(run, part) for run in runs for part in parts_of(run, series)]
    titles = list(dict.fromkeys(part.title for _, part in every))
    for run, part in sorted(every, key=lambda pair: titles.index(pair[1].title)):
        one = part.series.likelihood
        residuals = _residuals(run, "size_residuals", one.name.partition(".")[2], kind)
        residuals = residuals.reshape(one.observed.shape)[part.rows, part.columns]
        title = f"{run.name}: {part.title}" if run.label else part.title
        by_panel.add(title, size_label(runs), run, (part.years, part.breaks, residuals))
    figure, axes = by_panel.laid_out("Year", columns=1 if len(by_panel) < 3 else 2)
    above = {"facecolors": style.BLUE, "edgecolors": "none", "alpha": 0.7}
    below = {"facecolors": "none", "edgecolors": style.VERMILION, "linewidths": 0.6}
    area = AREA * (2 if len(by_panel) <= 3 else 1)
    for ax, _, (years, breaks, residuals) in axes:
        x, y = np.meshgrid(years, (breaks[1:] + breaks[:-1]) / 2, indexing="ij")
        for chosen, look in ((residuals > 0, above), (residuals < 0, below)):
            sizes = area * np.minimum(np.abs(residuals[chosen]), LARGEST)
            ax.scatter(x[chosen], y[chosen], sizes, **look)
        margin = 0.03 * (breaks[-1] - breaks[0])
        ax.set(
            xlim=(years[0] - 1.5, years[-1] + 1.5), ylim=(breaks[0] - margin, breaks[-1] + margin)
        )
    for value in (1, 3, -1, -3):
        label = f"{value:+}".replace("-", "−")
        look = above if value > 0 else below
        figure.axes[0].scatter([], [], area * abs(value), label=label, **look)
    note = f"Filled where more crab were observed than predicted. Areas stop growing at {LARGEST}."
    return conclude(figure, runs, f"{KINDS[kind]} residuals of size", [note])


def qq(posteriors: Posteriors) -> Figure:
    """Sorted residuals against a standard normal's, which they follow if the model is right."""
    runs = runs_of(posteriors)
    by_panel: Panels[Array] = Panels("there are no indices or size compositions")
    sources = {"index": ("index_residuals", "residual"), "size": ("size_residuals", "osa")}
    for run in runs:
        for kind, (table, column) in sources.items():
            for name, series in series_of(run, kind):
                residuals = _residuals(run, table, name, column)
                if (kept := np.sort(residuals[np.isfinite(residuals)])).size:
                    by_panel.add(named(f"{kind}.{name}", series), "Residual (SDs)", run, kept)
    figure, axes = by_panel.laid_out("Normal quantile", columns=2 if len(by_panel) == 4 else 3)
    seen = set()
    for ax, run, residuals in axes:
        count, ranks = len(residuals), np.arange(1, len(residuals) + 1)
        normal = special.ndtri((ranks - 0.5) / count)
        if ax not in seen:
            seen.add(ax)
            # The k-th of n sorted uniform numbers has a beta distribution.
            ends = special.ndtri(special.betaincinv(ranks, ranks[::-1], [[0.025], [0.975]]))
            ax.fill_between(normal, *ends, color="#DDDDDD", linewidth=0, label="95% at each point")
            ax.plot(normal[[0, -1]], normal[[0, -1]], **LIMIT)
        look = style.marker(run.number) | {"markersize": 2.5, "markeredgewidth": 0}
        ax.plot(normal, residuals, linestyle="", label=run.label, **look)
    note = "Size compositions have one-step-ahead residuals, since Pearson's are not normal."
    return conclude(
        figure, runs, "QQ plots", [note] * any(r.stock.compositions != {} for r in runs)
    )
