"""Plots of the studies that fit a model many times."""

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from crabbayes.errors import InputError
from crabbayes.report.plots import style
from crabbayes.result import Result

MOST_NOTES, MOST_COMPONENTS, MOST_PANELS = 6, 7, 12


def expect(study: Result, *kinds: str) -> Result:
    if getattr(study, "kind", None) not in kinds:
        kind = getattr(study, "kind", type(study).__name__)
        raise InputError(f"this plot takes the result of a {' or '.join(kinds)} study, not {kind}")
    return study


def finished(figure: Figure, study: Result, subject: str | None = None, key: str = "") -> Figure:
    title = f"{subject}: {study.title.partition(': ')[2]}" if subject else study.title
    failed = [note for note in study.notes if note.startswith(("FAILED", "NOT CONVERGED"))]
    notes = [note for note in study.notes if note not in failed[MOST_NOTES:]]
    if len(failed) > MOST_NOTES:
        notes.append(f"{len(failed) - MOST_NOTES} more fits failed or did not converge.")
    return style.finish(figure, title, [key] * bool(key) + notes, study.converged)


def retro(study: Result) -> Figure:
    """Each peel's MMB and recruitment, and their distance from the full model's."""
    histories, summary = expect(study, "retro")["histories"], study.summary
    peels = {peel: one.set_index("year") for peel, one in histories.groupby("peel")}
    figure, axes = style.panels(4, height=2.6)
    labels = {"mmb": f"MMB ({summary['units']})", "recruits": f"Recruits ({summary['numbers']})"}
    prospective = summary.get("prospective")
    recent = peels[0].index[0 if prospective else -max(15, 2 * len(peels)) :]
    for name, top, below in zip(labels, axes[:2], axes[2:], strict=True):
        if f"{name}_lower" in peels[0]:
            ends = peels[0][f"{name}_lower"], peels[0][f"{name}_upper"]
            top.fill_between(peels[0].index, *ends, color="#DDDDDD", label="Its 95% interval")
        for peel, one in peels.items():
            looks = style.line(peel - 1) if peel else {"color": style.INK, "zorder": 3}
            last = {"marker": "o", "markersize": 4, "markevery": [-1], **looks}
            label = f"From {one.index[0]}" if prospective else f"To {one.index[-1]}"
            top.plot(one[name], label=label, **last)
            below.plot((100 * (one[name] / peels[0][name] - 1)).loc[recent].dropna(), **last)
        top.set(xlabel="Year", ylabel=labels[name], ylim=(0, None))
        below.set(xlabel="Year", ylabel="From the full model (%)")
        below.set_title(f"Mohn's rho {summary['rho'][name]:.3f}")
    low, high = summary["guideline"]
    axes[2].axhspan(100 * low, 100 * high, color="#EEEEEE", label="The guideline for rho")
    return finished(figure, study)


def hindcast(study: Result) -> Figure:
    """Each peel's interval for its last MMB, and its forecasts, against what came later."""
    peels, history = expect(study, "hindcast").table, study["history"]
    groups = study["forecasts"].groupby(["series", "sex"])
    series = sorted(groups, key=lambda one: not one[0][0].startswith("index."))[: MOST_PANELS - 1]
    figure, axes = style.panels(1 + len(series), height=2.4)
    recent = history.loc[peels["last_year"].min() - 5 :]
    axes[0].plot(recent["mmb"], color=style.INK, label="The full model")
    final = peels.rename(columns={"last_year": "year", "final": "observed", "mmb": "forecast"})
    for ax, own in zip(axes, [final, *(own for _, own in series)], strict=True):
        ends = [own[name] for name in ("lower", "forecast", "upper")]
        style.whiskers(ax, own["year"], ends, label="Foreseen, with its 95% interval")
        held, missed = own[own["inside"]], own[~own["inside"]]
        ax.plot(held["year"], held["observed"], ".", color=style.INK, label="Outcome inside")
        ax.plot(missed["year"], missed["observed"], "x", color=style.VERMILION, label="Outside")
        ax.set(xlabel="Year", xlim=(recent.index[0] - 0.5, recent.index[-1] + 1.5))
    axes[0].set(title="MMB", ylabel=f"MMB ({study.summary['units']})", ylim=(0, None))
    for ax, ((name, sex), _) in zip(axes[1:], series, strict=True):
        is_index, by_sex = name.startswith("index."), sum(k[0] == name for k, _ in series) > 1
        ax.set(title=name + f", {sex}" * by_sex, ylabel="Index" if is_index else "Mean size")
        ax.set_yscale("log" if is_index else "linear")
    return finished(figure, study, key=" ".join(peels.attrs["notes"]))


def jitter(study: Result) -> Figure:
    """Where each start ended, and the OFL there."""
    starts = expect(study, "jitter")["starts"].reset_index()
    figure, (left, right) = style.panels(2, sharey=True)
    kinds = {
        "Reached a mode": starts["converged"],
        "Stopped short": ~starts["converged"] & starts["objective"].notna(),
        "The model's own start": starts["start"] == 0,
    }
    for number, (label, chosen) in enumerate(kinds.items()):
        for ax, column in ((left, "start"), (right, "ofl")) if chosen.any() else ():
            own = starts[chosen]
            ax.plot(own[column], own["above_best"], ls="", label=label, **style.marker(number))
    highest = max(starts["above_best"].max(), 1)
    if highest > 20:
        left.set_yscale("symlog", linthresh=1)
        left.yaxis.set_major_formatter("{x:,.0f}")
    left.set(xlabel="Start", ylabel="Objective above the best", ylim=(-0.1, 1.3 * highest))
    low, high = starts["ofl"].min(), starts["ofl"].max()
    right.set(xlabel=f"OFL ({study.summary['units']})", xlim=(0.95 * low, 1.05 * high + 1e-9))
    style.whole_numbers(left)
    return finished(figure, study, key=" ".join(study.table.attrs["notes"]))


def profile(study: Result) -> Figure:
    """The objective and its components, each less its own least, and the OFL along the way."""
    table, parts = expect(study, "profile").table.dropna(), study["components"]
    parts = parts - parts.min()
    order = parts.max().sort_values(ascending=False).index
    figure, (left, right) = style.panels(2)
    left.plot(table["rise"], color=style.INK, linewidth=2.4, marker="o", ms=3, label="Total")
    for number, name in enumerate(order[:MOST_COMPONENTS]):
        left.plot(parts[name], label=name, **style.line(number))
    left.axhline(1.92, color=style.GREY, linewidth=0.8, label="95% limit")
    right.plot(table["ofl"], color=style.INK, marker="o", markersize=3)
    left.set(ylabel="Rise in the objective", ylim=(0, None))
    right.set_ylabel(f"OFL ({study.summary['units']})")
    for ax in (left, right):
        ax.axvline(
            study.summary["model_value"], color=style.GREY, ls=":", label="The model's value"
        )
        ax.set_xlabel(study.summary["parameter"])
    key = study.table.attrs["notes"][0]
    if len(order) > MOST_COMPONENTS:
        key += f" The {MOST_COMPONENTS} components that change most are shown."
    return finished(figure, study, key=key)


def francis(study: Result) -> Figure:
    """The multipliers of the sample sizes, and the OFL, round by round."""
    rounds = expect(study, "francis")["rounds"]
    figure, (left, right) = style.panels(2)
    for number, name in enumerate(study.table.index):
        left.plot(rounds[f"size.{name}"], label=name, **style.line(number) | style.marker(number))
    right.plot(rounds["ofl"], color=style.INK, marker="o", markersize=4)
    left.set(xlabel="Round", ylabel="Multiplier of the sample size", yscale="log")
    right.set(xlabel="Round", ylabel=f"OFL ({study.summary['units']})")
    for ax in (left, right):
        style.whole_numbers(ax)
    return finished(figure, study)


def residuals(study: Result) -> Figure:
    """Each index and mean size against the interval of data simulated from the model."""
    details = expect(study, "residuals").details
    kinds = {"index_residuals": ("Index", "indices"), "mean_sizes": ("Mean size", "compositions")}
    series = [
        (label, study[summary].loc[name], name, sex, own)
        for key, (label, summary) in kinds.items()
        if key in details
        for (name, sex), own in details[key].groupby(["series", "sex"], sort=False)
    ]
    if not series:
        raise InputError("the model has no indices or compositions to check")
    figure, axes = style.panels(len(series), height=2.1)
    for ax, (label, summary, name, sex, own) in zip(axes, series, strict=True):
        outside = ~own["observed"].between(own["lower"], own["upper"])
        ends = own["lower"], own["upper"]
        ax.vlines(own["year"], *ends, color=style.SKY, linewidth=3, label="95% of simulated data")
        ax.plot("year", "observed", ".", data=own[~outside], color=style.INK, label="Observed")
        ax.plot("year", "observed", "x", data=own[outside], color=style.VERMILION, label="Outside")
        by_sex = sum(other[0] == label and other[2] == name for other in series) > 1
        ax.set_title(f"{name}{f', {sex}' * by_sex}: p = {summary['p_value']:.2f}")
        ax.set(xlabel="Year", ylabel=label, yscale="log" if label == "Index" else "linear")
        ax.set_xlim(own["year"].min() - 1, own["year"].max() + 1)
    key = "p is the probability that simulated data fit worse than the whole series does."
    return finished(figure, study, "Predictive checks", key)


def one_step_ahead(study: Result) -> Figure:
    """Each composition's one-step-ahead residuals against the quantiles of a standard normal."""
    if "size_residuals" not in expect(study, "residuals").details:
        raise InputError("the model has no compositions")
    groups = study["size_residuals"].dropna(subset="osa").groupby("series", sort=False)["osa"]
    figure, axes = style.panels(len(groups), columns=3, height=2.4)
    for ax, (name, rows) in zip(axes, groups, strict=True):
        order = np.arange(1, len(rows) + 1)
        normal = stats.norm.ppf((order - 0.5) / len(rows))
        ends = stats.norm.ppf(stats.beta.interval(0.95, order, order[::-1]))
        ax.fill_between(normal, *ends, color="#DDDDDD", label="95% if the model is right")
        ax.plot(normal, np.sort(rows), ".", color=style.BLUE, markersize=3)
        ax.set(xlabel="Normal quantile", ylabel="Residual", title=f"{name}: SD {rows.std():.2f}")
    return finished(figure, study, "One-step-ahead residuals")


def self_test(study: Result) -> Figure:
    """The errors in MMB and recruitment over the simulated data sets."""
    errors = expect(study, "self_test")["errors"]
    figure, axes = style.panels(2)
    for ax, name, label in zip(axes, ("mmb", "recruits"), ("MMB", "recruits"), strict=True):
        style.ribbon(ax, errors["year"], [errors[name + end] for end in ("_lower", "", "_upper")])
        ax.axhline(0, color=style.INK, linewidth=0.8)
        ax.set(xlabel="Year", ylabel=f"Error in {label} (%)")
    return finished(figure, study, key=f"The median and 95% of {study.summary['fitted']} fits.")


def calibration(study: Result) -> Figure:
    """The ranks of the truths, which are level if the posteriors are right."""
    from crabbayes.studies.checks.calibration import BINS, RANKED, rank_counts

    table, ranks = expect(study, "calibration").table, study["ranks"]
    # The results, and then the parameters that are least uniform.
    names = [*table.index[:4], *table.iloc[4:].sort_values("p_uniform").index][:MOST_PANELS]
    figure, axes = style.panels(len(names), columns=3, height=1.9, sharey=True)
    chance, width = (
        stats.binom.interval(0.95, study.summary["fitted"], 1 / BINS),
        (RANKED + 1) / BINS,
    )
    for ax, name in zip(axes, names, strict=True):
        counts = rank_counts(ranks.loc[ranks["quantity"] == name, "rank"])
        ax.axhspan(*chance, color="#E4E4E4", label="95% of bars, by chance")
        ax.bar(width * (np.arange(BINS) + 0.5), counts, 0.85 * width, color=style.BLUE)
        ax.set(title=f"{name}\np = {table.loc[name, 'p_uniform']:.2f}", xlabel="Rank of the truth")
    return finished(figure, study)
