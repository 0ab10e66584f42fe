"""The stock through the years, against its reference points."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from crabbayes.advice.abc import crab_year
from crabbayes.report.fitted import fitted, spans
from crabbayes.report.plots import style
from crabbayes.report.plots.named import Panels, Posteriors, Run, conclude, runs_of, unit_of
from crabbayes.stock.base import Array, within


def mmb(posteriors: Posteriors, *, units: str | None = None) -> Figure:
    """Mature male biomass with B_MSY and MSST, and its projection for the OFL's year."""
    runs = runs_of(posteriors)
    unit, alone = unit_of(runs, units), len(runs) == 1
    figure, (ax,) = style.panels(plain=True)
    for run in runs:
        factor, stock = run.factor(unit), run.stock
        style.band(ax, stock.year_list, factor * run.draws("mmb"), run.number, run.label or "MMB")
        ends = style.interval(factor * run.draws("mmb_projected"))
        style.whiskers(ax, stock.last_year + 1 + run.offset, ends, run.number, marker="D")
        for name, dashes in (("bmsy", "--"), ("msst", ":")):
            lower, middle, upper = style.interval(factor * run.draws(name))
            ink = style.INK if alone else style.colour(run.number)
            ax.axhline(middle, color=ink, linestyle=dashes, linewidth=1)
            if alone:
                ax.axhspan(lower, upper, color=style.GREY, alpha=0.18, linewidth=0)
    ink = style.BLUE if alone else style.INK
    ax.plot([], [], "D", color=ink, markersize=4, label="Projected, with the OFL taken")
    ax.plot([], [], "--", color=style.INK, linewidth=1, label="B_MSY")
    ax.plot([], [], ":", color=style.INK, linewidth=1, label="MSST")
    ax.set(xlabel="Year", ylabel=f"MMB ({unit})")
    ax.set_ylim(bottom=0)
    return conclude(figure, runs, "Mature male biomass")


def recruitment(posteriors: Posteriors) -> Figure:
    """Recruits by the year in which they arrive, and their mean over the reference years."""
    runs = runs_of(posteriors)
    by_panel: Panels[Array] = Panels()
    for run in runs:
        for number, sex in enumerate(run.stock.sex):
            label = f"Recruits ({run.stock.units.numbers})"
            by_panel.add(f"{sex.title()}s", label, run, run.draws("recruits")[:, :, number])
    figure, axes = by_panel.laid_out("Year", columns=1)
    for ax, run, draws in axes:
        years = run.stock.year_list
        style.whiskers(ax, years + run.offset, style.interval(draws), run.number, run.label)
        used = within(run.stock.harvest.reference_years, years)
        mean = np.where(used, np.median(draws[:, used].mean(axis=1)), np.nan)
        ink = style.INK if len(runs) == 1 else style.colour(run.number)
        ax.plot(years, mean, "--", color=ink, linewidth=1)
    label = "Mean over the reference years"
    figure.axes[0].plot([], [], "--", color=style.INK, linewidth=1, label=label)
    style.from_zero(figure)
    return conclude(figure, runs, "Recruitment")


def natural_mortality(posteriors: Posteriors) -> Figure:
    """M by year, for each sex, and for each maturity or range of sizes that has its own."""
    runs = runs_of(posteriors)
    by_panel: Panels[Array] = Panels()
    for run in runs:
        stock, m = run.stock, fitted(run.posterior).curves["m",].by_year()
        states = [maturity for maturity, _ in stock.states]
        for number, (sex, given) in enumerate(stock.sex.items()):
            for maturity in stock.maturities:
                own = m[:, :, number, states.index(maturity), : given.classes]
                groups: dict[bytes, list[int]] = {}
                for size in range(own.shape[-1]):
                    groups.setdefault(own[..., size].tobytes(), []).append(size + 1)
                for sizes in groups.values():
                    who = f"{maturity} {sex}s".removeprefix("all ").capitalize()
                    who += f", size classes {spans(sizes)}" if len(groups) > 1 else ""
                    by_panel.add(who, "M (per year)", run, own[..., sizes[0] - 1])
    figure, axes = by_panel.laid_out("Year", sharey=True)
    for ax, run, draws in axes:
        style.band(ax, run.stock.year_list, draws, run.number, run.label, steps=True)
    style.from_zero(figure)
    return conclude(figure, runs, "Natural mortality")


def fishing_mortality(posteriors: Posteriors) -> Figure:
    """The males' fully selected F for each fleet, before handling mortality."""
    runs = runs_of(posteriors)
    by_panel: Panels[Array] = Panels()
    for run in runs:
        for number, fleet in enumerate(run.stock.fleets):
            if fleet in run.stock.fishing:
                by_panel.add(fleet, "F (per year)", run, run.draws("f")[:, :, number])
    figure, axes = by_panel.laid_out("Year")
    for ax, run, draws in axes:
        style.band(ax, run.stock.year_list, draws, run.number, run.label, steps=True)
    style.from_zero(figure)
    return conclude(figure, runs, "Fully selected fishing mortality")


def _path(ax: Axes, run: Run, x: Array, y: Array) -> None:
    """The medians of draws by year, and the last year's intervals."""
    years, across, up = run.stock.year_list, style.interval(x), style.interval(y)
    look = style.line(run.number) | style.marker(run.number) | {"linewidth": 0.8, "markersize": 3}
    ax.plot(across[1], up[1], label=run.label or "Median by year", **look)
    ink = {"color": style.colour(run.number), "linewidth": 2}
    ax.plot(across[[0, 2], -1], [up[1, -1]] * 2, **ink)
    ax.plot([across[1, -1]] * 2, up[[0, 2], -1], **ink)
    ink = {"markerfacecolor": "white", "color": style.colour(run.number), "markeredgewidth": 1.8}
    ax.plot(across[1, -1], up[1, -1], "o", markersize=7, zorder=5, clip_on=False, **ink)
    if run.number:
        return
    label = f"Last year ({crab_year(years[-1])}), with 95% intervals"
    if run.label:
        label, ink = "Last year, with 95% intervals", ink | {"color": style.INK}
    ax.plot([], [], "o", markersize=7, label=label, **ink)
    # A year is named only where there is room, starting from the latest.
    places = np.column_stack([across[1] / across[1].max(), up[1] / (up[1].max() or 1)])
    named: list[int] = []
    for n in (len(years) - 1, 0, *range(len(years) - 2, 0, -1)):
        if not (np.abs(places[named] - places[n]) < (0.07, 0.06)).all(axis=1).any():
            named.append(n)
            where = {"xytext": (4, 4), "textcoords": "offset points", "fontsize": 8}
            ax.annotate(str(years[n]), (across[1, n], up[1, n]), **where)


def control_rule(posteriors: Posteriors, *, units: str | None = None) -> Figure:
    """Each year's directed F against its MMB, over the present control rule."""
    runs = runs_of(posteriors)
    unit, alone = unit_of(runs, units), len(runs) == 1
    figure, (ax,) = style.panels(height=4.4, plain=True)
    reach = 1.08 * max(
        run.factor(unit)
        * max(np.median(run.draws("mmb"), axis=0).max(), 1.3 * np.median(run.draws("bmsy")))
        for run in runs
    )
    top = 0.0
    for run in runs:
        factor, harvest = run.factor(unit), run.stock.harvest
        _path(ax, run, factor * run.draws("mmb"), run.directed("f"))
        grid, fmsy = np.linspace(0, reach, 300), run.directed("fmsy")
        every = max(len(fmsy) // 1000, 1)
        status = grid / (factor * run.draws("bmsy")[::every, None])
        ramp = np.clip((status - harvest.alpha) / (1 - harvest.alpha), 0, 1)
        lower, middle, upper = style.interval(fmsy[::every, None] * ramp * (status > harvest.beta))
        ink = style.INK if alone else style.colour(run.number)
        ax.plot(grid, middle, color=ink, linewidth=1.6)
        ax.fill_between(grid, lower, upper, color=ink, alpha=0.12, linewidth=0)
        at = factor * np.median(run.draws("mmb_projected")), np.median(run.directed("fofl"))
        ax.plot(*at, "*", color=style.VERMILION if alone else ink, markersize=12, zorder=6)
        top = max(top, middle.max(), np.median(run.directed("f"), axis=0).max())
    ax.plot([], [], color=style.INK, linewidth=1.6, label="Control rule")
    ink = style.VERMILION if alone else style.INK
    ax.plot([], [], "*", color=ink, markersize=12, label="F_OFL and projected MMB")
    ax.set(xlabel=f"MMB ({unit})", ylabel="Directed F (per year)")
    ax.set(xlim=(0, reach), ylim=(-0.02 * top, 1.15 * top))
    return conclude(figure, runs, "F against MMB")


def kobe(posteriors: Posteriors) -> Figure:
    """Directed F over F_MSY against MMB over B_MSY, with the last year's draws."""
    runs = runs_of(posteriors)
    figure, (ax,) = style.panels(height=4.4, plain=True)
    right, top, notes = 1.5, 1.3, []
    for run in runs:
        x = run.draws("mmb") / run.draws("bmsy")[:, None]
        y = run.directed("f") / run.directed("fmsy")[:, None]
        every = max(len(x) // 400, 1)
        dots = {"color": style.colour(run.number), "alpha": 0.15, "markersize": 3}
        ax.plot(x[::every, -1], y[::every, -1], ".", **dots)
        _path(ax, run, x, y)
        right = max(right, np.median(x, axis=0).max(), np.quantile(x[:, -1], 0.99))
        top = max(top, np.median(y, axis=0).max(), np.quantile(y[:, -1], 0.99))
        notes.append(
            f"{run.name + ': in' if run.label else 'In'} {crab_year(run.stock.last_year)}, the "
            f"probability that MMB was below B_MSY is {np.mean(x[:, -1] < 1):.2f}, below MSST "
            f"{np.mean(x[:, -1] < 0.5):.2f}, and that F was above F_MSY "
            f"{np.mean(y[:, -1] > 1):.2f}."
        )
    right, top = 1.08 * right, 1.1 * top
    ax.fill_between([0, 0.5], -top, top, color=style.VERMILION, alpha=0.1, linewidth=0)
    ax.fill_between([0, right], 1, top, color=style.VERMILION, alpha=0.1, linewidth=0)
    ax.axhline(1, color=style.INK, linewidth=0.8)
    ax.axvline(1, color=style.INK, linewidth=0.8)
    ax.axvline(0.5, color=style.INK, linewidth=1, linestyle=":", label="MSST")
    ax.set(xlabel="MMB / B_MSY", ylabel="Directed F / F_MSY")
    ax.set(xlim=(0, right), ylim=(-0.02 * top, top))
    return conclude(figure, runs, "Kobe plot", notes)
