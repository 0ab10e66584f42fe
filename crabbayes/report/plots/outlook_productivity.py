"""Plots of dynamic B0, per-recruit curves and recruitment breakpoints."""

import numpy as np
from matplotlib.figure import Figure

from crabbayes.report.plots.outlook import done, expect, mark
from crabbayes.report.plots.style import GREY, INK, band, colour, interval, panels
from crabbayes.result import Result


def dynamic_b0(result: Result) -> Figure:
    """MMB with and without fishing, and their ratio, from `cb.dynamic_b0`."""
    expect(result, "dynamic-b0", "dynamic_b0")
    figure, (biomass, ratio) = panels(2)
    draws, years = result.draws, result.draws["year"].values
    band(biomass, years, draws["mmb"].values, 0, "MMB")
    band(biomass, years, draws["b0"].values, 1, "Without fishing")
    band(ratio, years, draws["ratio"].values)
    biomass.set(xlabel="Year", ylabel=f"MMB ({result.units})", ylim=(0, None))
    ratio.set(xlabel="Year", ylabel="MMB / dynamic B0", ylim=(0, 1.03))
    return done(figure, result)


def per_recruit(result: Result) -> Figure:
    """Yield and spawning biomass per recruit against F, from `cb.per_recruit`."""
    expect(result, "per-recruit", "per_recruit")
    figure, (catch, spr) = panels(2)
    draws, f, fmsy = result.draws, result.draws["f"].values, result.summary["fmsy"]
    band(catch, f, draws["retained"].values, 0, "Retained")
    band(catch, f, draws["catch"].values, 1, "Total catch")
    band(spr, f, draws["spr"].values, 2)
    if result.stock and result.stock.harvest.tier == 3:
        mark(spr, result.stock.harvest.spr_target, "Target", ":")
    for ax in (catch, spr):
        ax.axvspan(fmsy["lower"], fmsy["upper"], color=GREY, alpha=0.2, linewidth=0)
        ax.axvline(fmsy["median"], color=GREY, linestyle="--", linewidth=1, label="F_MSY")
        ax.set(xlabel="Directed F", xlim=(0, f[-1]))
    catch.set(ylabel=f"Yield per recruit ({result.units})", ylim=(0, None))
    spr.set(ylabel="MMB per recruit, over unfished", ylim=(0, 1.03))
    return done(figure, result)


def breakpoints(result: Result) -> Figure:
    """The chance of each break, and the B_MSY and OFL that it leads to, from `cb.breakpoints`."""
    expect(result, "breakpoints", "breakpoints")
    figure, (broods, chance, bmsy, ofl) = panels(4, height=2.7)
    draws, table = result.draws, result.table.iloc[1:]
    years = table.index.astype(int).to_numpy()

    lower, middle, upper = interval(np.log(draws["recruits"] / draws["mmb"]).values)
    broods.vlines(draws["brood"], lower, upper, color=GREY, linewidth=0.8)
    broods.plot(draws["brood"], middle, "o", color=INK, markersize=3)
    broods.set(xlabel="Brood year", ylabel="log(recruits / MMB)")

    names = {"ricker": "Ricker", "beverton_holt": "Beverton-Holt"}
    for series, (form, name) in enumerate(names.items()):
        label = f"{name}: P(no break) = {result.summary[form]['p_none']:.2f}"
        x = years + 0.4 * series - 0.2
        chance.bar(x, table[f"p_{form}"], 0.4, color=colour(series), label=label)
    chance.set(xlabel="The new regime's first brood year", ylabel="Probability")

    for ax, name, label in ((bmsy, "bmsy", "B_MSY"), (ofl, "ofl", "OFL")):
        band(ax, years, draws[name].values[:, 1:], 2)
        mark(ax, result.summary["assessed"][name]["median"], "As assessed")
        ax.set(xlabel=chance.get_xlabel(), ylabel=f"{label} ({result.units})", ylim=(0, None))
    return done(figure, result)


def recruitment_years(result: Result) -> Figure:
    """The SD of each year's log recruitment against the cut-off, from `cb.recruitment_years`."""
    expect(result, "recruitment_years", "recruitment_years")
    figure, (ax,) = panels()
    table = result.table
    for series, (label, rows) in enumerate({"Kept": True, "Left out": False}.items()):
        if len(own := table.loc[table["chosen"] == rows, "sd"]):
            ax.bar(own.index, own, color=colour(series), label=label)
    mark(ax, result.summary["most_sd"], "Cut-off")
    ax.set(xlabel="Year", ylabel="SD of log recruitment")
    return done(figure, result)
