"""How the chains behaved, and what they found for each parameter."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from crabbayes.errors import InputError, unknown
from crabbayes.inference.convergence import MAX_RHAT, MIN_ESS, element_draws
from crabbayes.inference.stocks.changes import changes_of
from crabbayes.parameters.stated import marginal_density
from crabbayes.report.parameters import estimates
from crabbayes.report.plots import style
from crabbayes.report.plots.named import Panels, Posteriors, Run, conclude, runs_of
from crabbayes.stock.base import Array

MOST_PANELS = 9


def diagnostics(posteriors: Posteriors) -> Figure:
    """Every parameter's R-hat and bulk ESS, the energy, and the steps that each draw took."""
    runs = runs_of(posteriors)
    figure, (mixing, energy, steps) = style.panels(3, columns=3, height=2.8, plain=True)
    notes = []
    for run in runs:
        table, stats = estimates(run.posterior), run.posterior["sample_stats"]
        dots = style.marker(run.number) | {"markersize": 2.5, "alpha": 0.6, "linestyle": ""}
        mixing.plot(table["ess"], table["rhat"], label=run.label, **dots)
        levels = stats["energy"].values
        centred, jumps = levels - levels.mean(axis=1, keepdims=True), np.diff(levels, axis=1)
        grid = np.linspace(-4, 4, 161) * (centred.std() or 1)
        for values, dashes in ((centred, "-"), (jumps, ":")):
            look = style.line(run.number) | {"linestyle": dashes}
            energy.plot(grid, style.density(values.ravel(), grid), **look)
        taken = np.sort(stats["n_steps"].values.ravel())
        shares = np.arange(len(taken) + 1) / len(taken)
        steps.step(np.r_[taken[0], taken], shares, where="post", **style.line(run.number))
        with np.errstate(all="ignore"):
            bfmi = (jumps**2).sum(axis=1) / (centred**2).sum(axis=1)
        notes.append(
            (f"{run.name}: " if run.label else "")
            + f"{int(stats['diverging'].sum())} of {levels.size} draws diverged. The least BFMI of "
            f"a chain is {bfmi.min():.2f}; below 0.3, the tails are poorly explored."
        )
    limit = {"color": style.INK, "linewidth": 0.9, "linestyle": "--"}
    mixing.axhline(MAX_RHAT, label="Limits of convergence", **limit)
    mixing.axvline(MIN_ESS, **limit)
    mixing.set(xlabel="Bulk ESS (draws)", ylabel="R-hat", title="Each parameter")
    mixing.set_xlim(left=0)
    mixing.locator_params("x", nbins=3)
    energy.plot([], [], color=style.INK, label="Energy about its mean")
    energy.plot([], [], ":", color=style.INK, label="Change in energy")
    energy.set(xlabel="Energy (nats)", ylabel="Density", title="Energy")
    energy.set_ylim(bottom=0)
    steps.set(xlabel="Leapfrog steps", ylabel="Cumulative share of draws", title="Effort")
    steps.set_xlim(left=0)
    return conclude(figure, runs, "Sampler diagnostics", notes)


def _chosen(runs: list[Run], names: str | Sequence[str]) -> list[str]:
    """A vector's name stands for all its elements."""
    known = list(dict.fromkeys(name for run in runs for name in element_draws(run.posterior)))
    chosen = []
    for name in [names] if isinstance(names, str) else names:
        matches = [one for one in known if name in (one, one.partition("[")[0])]
        if not matches:
            raise InputError(unknown("estimated parameter", name, known))
        chosen += matches
    return chosen


def trace(posteriors: Posteriors, names: str | Sequence[str] | None = None) -> Figure:
    """The chains of the parameters named: by default, the OFL and the three that mixed worst."""
    runs = runs_of(posteriors)
    by_panel: Panels[Array] = Panels("no parameter was named")
    wanted = None if names is None else _chosen(runs, names)
    for run in runs:
        columns, mixing = element_draws(run.posterior), estimates(run.posterior)
        worst = mixing.drop("ofl", errors="ignore").sort_values("ess").index[:3]
        for name in ["ofl", *worst] if wanted is None else wanted:
            if name in columns:
                label = f"OFL ({run.stock.units.biomass})" if name == "ofl" else "Value"
                title = f"{run.name}: {name}" if run.label else name
                title += f"\nR-hat {mixing['rhat'][name]:.3f}, ESS {mixing['ess'][name]:,.0f}"
                by_panel.add(title, label, run, columns[name])
    figure, axes = by_panel.laid_out("Draw")
    for ax, run, chains in axes:
        shown = np.arange(0, chains.shape[1], max(chains.shape[1] // 250, 1))
        for number, chain in enumerate(chains):
            look = style.line(number) | {"linewidth": 0.6, "alpha": 0.8}
            ax.plot(shown, chain[shown], label=f"Chain {number + 1}", **look)
        diverged = np.nonzero(run.posterior["sample_stats"]["diverging"].values)
        if diverged[0].size:
            dots = {"color": style.INK, "markersize": 5, "label": "Divergent"}
            ax.plot(diverged[1], chains[diverged], "x", **dots)
    return conclude(figure, runs, "Chains")


def _prior(run: Run, name: str, grid: Array) -> Array | None:
    """An element's prior density, if it has one of its own that the stock describes."""
    elements = run.stock.estimated.get(name.partition("[")[0])
    if elements is None or name not in elements.element_names:
        return None
    changes = changes_of(run.posterior)
    parents = elements.joint.names if elements.joint else elements.parents
    if elements.follows_process or any(map(changes.overrides, (elements.name, *parents))):
        return None
    return marginal_density(run.stock, elements, elements.element_names.index(name), grid)


def parameters(posteriors: Posteriors, names: str | Sequence[str] | None = None) -> Figure:
    """Posteriors over their priors: by default, for up to nine scalars, M and q first."""
    runs = runs_of(posteriors)
    every = [element_draws(run.posterior) for run in runs]
    if names is None:
        scalars = {name: None for own in every for name in own if "[" not in name and name != "ofl"}
        first = {"m": 0, "q": 0, "f": 2}
        names = sorted(scalars, key=lambda name: first.get(name.partition(".")[0], 1))[:MOST_PANELS]
    by_panel: Panels[tuple[str, Array]] = Panels("there is no estimated scalar; name some elements")
    for name in _chosen(runs, names):
        for run, own in zip(runs, every, strict=True):
            if name in own:
                by_panel.add(name, "Density", run, (name, own[name].ravel()))
    figure, axes = by_panel.laid_out("Value", columns=3 if len(by_panel) > 4 else 2)
    for ax, run, (name, draws) in axes:
        ends = [np.quantile(other, [0.002, 0.998]) for at, _, (_, other) in axes if at is ax]
        low, high = np.min(ends), np.max(ends)
        grid = np.linspace(low - 0.4 * (high - low), high + 0.4 * (high - low), 241)
        look = style.line(run.number)
        density = style.density(draws, grid)
        ax.plot(grid, density, label=run.label or "Posterior", **look)
        ax.fill_between(grid, density, color=look["color"], alpha=0.2, linewidth=0)
        if (prior := _prior(run, name, grid)) is not None:
            ink = look["color"] if run.label else style.INK
            ax.plot(grid, prior, ":", color=ink, linewidth=1.2)
        ax.locator_params(nbins=4)
    figure.axes[0].plot([], [], ":", color=style.INK, linewidth=1.2, label="Prior")
    style.from_zero(figure)
    return conclude(figure, runs, "Priors and posteriors")
