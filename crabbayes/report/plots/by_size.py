"""What varies with size: selectivity, retention, molting and growth."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from crabbayes.report.fitted import Periodic, fitted
from crabbayes.report.plots import style
from crabbayes.report.plots.named import Panels, Posteriors, Run, conclude, runs_of, size_label

# With more periods than this, the earlier ones are drawn as thin medians.
FEW_PERIODS = 4


def _cut(run: Run, sex: str, curve: Periodic) -> Periodic:
    """Without the classes that this sex never reaches."""
    count = next(given.classes for name, given in run.stock.sex.items() if name == sex)
    return Periodic(curve.draws[:, :, :count], curve.period)


def _curve(ax: Axes, run: Run, curve: Periodic) -> None:
    """Periods differ in colour if the run is alone, and always in their dashes."""
    periods, sizes = curve.distinct(run.stock), run.stock.midpoints[: curve.draws.shape[-1]]
    if many := len(periods) > FEW_PERIODS:
        earlier = np.array([np.median(draws, axis=0) for _, draws in periods[:-1]])
        ax.plot(sizes, earlier.T, color=style.colour(run.number), linewidth=0.5, alpha=0.35)
        periods = periods[-1:]
    keys = {}
    # The latest period, which the OFL usually rests on, is the solid line.
    for number, (years, draws) in enumerate(reversed(periods)):
        look = style.line(number)
        look |= {"color": style.colour(run.number)} if run.label else {}
        lower, middle, upper = style.interval(draws)
        ax.fill_between(sizes, lower, upper, color=look["color"], alpha=0.2, linewidth=0)
        dots = (
            style.MARKERS[run.number % len(style.MARKERS)] if run.label or len(sizes) < 10 else ""
        )
        label = None if number else run.label
        ax.plot(sizes, middle, marker=dots, markersize=3, label=label, **look)
        keys[years] = Line2D([], [], **look)
    if many:
        keys["Earlier years"] = Line2D([], [], color=style.colour(run.number), linewidth=0.5)
    if len(keys) > 1:
        # Runs may differ in their periods, so each has entries of its own.
        old = ax.get_legend()
        labels = [text.get_text() for text in old.get_texts()] if old else []
        labels += [f"{run.label}: {years}" if run.label else years for years in keys]
        handles = [*(old.legend_handles if old else ()), *keys.values()]
        ax.legend(handles, labels, fontsize=7 if run.label else 8, frameon=False)


def _curves(runs: list[Run], by_panel: Panels[Periodic], subject: str) -> Figure:
    figure, axes = by_panel.laid_out(size_label(runs), columns=3 if len(by_panel) > 4 else 2)
    for ax, run, curve in axes:
        _curve(ax, run, curve)
    for ax in figure.axes:
        ax.set_ylim(0, max(1.05, ax.get_ylim()[1]))
    return conclude(figure, runs, subject)


def _gear(posteriors: Posteriors, kind: str, label: str) -> Figure:
    runs = runs_of(posteriors)
    by_panel: Panels[Periodic] = Panels(f"no fleet has {kind}")
    for run in runs:
        curves = fitted(run.posterior).curves
        for fleet in run.stock.fleets:
            own: dict[str, Periodic] = {sex: curves[kind, fleet, sex] for sex in run.stock.sex}
            same = len({curve.by_year().tobytes() for curve in own.values()}) == 1
            for sex in ["male"] if same else own:
                if own[sex].draws.any():
                    title = fleet if same else f"{fleet}, {sex}s"
                    by_panel.add(title, label, run, own[sex] if same else _cut(run, sex, own[sex]))
    return _curves(runs, by_panel, kind.capitalize())


def selectivity(posteriors: Posteriors) -> Figure:
    """For each fleet, sex and period. A fleet within another has the product of the two."""
    return _gear(posteriors, "selectivity", "Selectivity")


def retention(posteriors: Posteriors) -> Figure:
    """The share of the catch that is kept, for each fleet that keeps any."""
    return _gear(posteriors, "retention", "Share retained")


def molt(posteriors: Posteriors) -> Figure:
    """The probability of molting in a year and, with maturity states, of maturing at a molt."""
    runs = runs_of(posteriors)
    by_panel: Panels[Periodic] = Panels()
    labels = {"molt": "Probability of molting", "maturation": "Probability of maturing"}
    for run in runs:
        for (kind, *owner), curve in fitted(run.posterior).curves.items():
            if kind in labels:
                by_panel.add(f"{owner[0].title()}s", labels[kind], run, _cut(run, owner[0], curve))
    return _curves(runs, by_panel, "Molting")


def growth(posteriors: Posteriors) -> Figure:
    """The mean molt increment, with any measured ones, and the last year's growth matrix."""
    runs = runs_of(posteriors)
    by_panel: Panels[tuple[str, Periodic]] = Panels()
    unit = runs[0].stock.units.size
    for run in runs:
        curves, sizes = fitted(run.posterior).curves, run.stock.midpoints
        for sex in run.stock.sex:
            matrix, title = curves["growth", sex], f"{sex.title()}s"
            moved = (matrix.draws * (sizes - sizes[:, None])).sum(axis=-1)
            mean = curves.get(("increment", sex)) or Periodic(moved, matrix.period)
            by_panel.add(title, f"Mean increment ({unit})", run, (sex, _cut(run, sex, mean)))
            title += f", {run.stock.last_year}" + (f": {run.name}" if run.label else "")
            by_panel.add(title, f"Size after the molt ({unit})", run, (sex, _cut(run, sex, matrix)))
    figure, axes = by_panel.laid_out(f"Size before the molt ({unit})", height=2.9)
    figure.is_plain_grid = False
    for ax, run, (owner, curve) in axes:
        if curve.draws.ndim == 3:
            rows = run.stock.increments.rows if run.stock.increments else ()
            if points := [(row.size, row.increment) for row in rows if row.sex == owner]:
                dots = {"color": style.GREY, "markersize": 3, "label": "Measured"}
                ax.plot(*np.transpose(points), ".", **dots)
            _curve(ax, run, curve)
            continue
        count = curve.draws.shape[2]
        shares = curve.draws[:, curve.period[-2], :, :count].mean(axis=0)
        breaks = run.stock.size_breaks[: count + 1]
        cells = ax.pcolormesh(breaks, breaks, shares.T, cmap="Blues", vmin=0, vmax=1)
        figure.colorbar(cells, ax=ax, label="Mean probability")
    for ax, _, (_, curve) in axes:
        if curve.draws.ndim == 3:
            ax.set_ylim(0, 1.15 * ax.dataLim.y1 or 1)
    return conclude(figure, runs, "Growth")
