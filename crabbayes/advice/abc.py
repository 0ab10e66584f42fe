"""The OFL, the ABC and the stock's status."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from xarray import DataTree

from crabbayes.advice.areas import as_list, totals
from crabbayes.advice.pstar import check_advice, p_overfishing, pstar_abc, summary
from crabbayes.errors import ConvergenceWarning, InputError
from crabbayes.formats.netcdf import stock_of
from crabbayes.inference.convergence import diagnostics
from crabbayes.inference.stocks.complaints import complaints
from crabbayes.table import Table

NOT_CONVERGED = "NOT CONVERGED: these figures must not be used as advice."


def caveats(posterior: DataTree) -> list[str]:
    """What every output of a posterior has to say: failed convergence first."""
    lines = complaints(posterior)
    notes = [NOT_CONVERGED, *lines] if lines else []
    reached = posterior["posterior_predictive"]["fmsy_found"].values
    if missed := int((~reached).sum()):
        notes.append(
            f"In {missed} of {reached.size} draws no F takes spawning biomass per recruit down to "
            "the target. They are kept, with an F_MSY so high that it catches every crab selected."
        )
    if posterior.attrs.get("extended"):
        notes.append("The graph was extended in Python, beyond what the stock describes.")
    return notes + list(stock_of(posterior).notes)


def _setting(areas: list[DataTree], name: str, given: float | None) -> float:
    own = {getattr(stock_of(area).harvest, name) for area in areas}
    if given is None and len(own) > 1:
        raise InputError(f"the areas differ in {name} ({sorted(own)}); say which to use")
    return own.pop() if given is None else given


def summarise(
    posteriors: DataTree | Sequence[DataTree],
    *,
    pstar: float | None = None,
    buffer: float | None = None,
    sigma_b: float | None = None,
    units: str | None = None,
) -> dict[str, Any]:
    """The advice as plain values: what `summary.json` holds."""
    check_advice(pstar, buffer, sigma_b)
    areas = as_list(posteriors)
    total, stocks = totals(areas, units), [stock_of(area) for area in areas]
    pstar, buffer = _setting(areas, "pstar", pstar), _setting(areas, "buffer", buffer)
    sigma_b = _setting(areas, "sigma_b", sigma_b)
    draws, checks = total.draws, [diagnostics(area) for area in areas]
    ofl, status = draws["ofl"], draws["mmb_projected"] / draws["bmsy"]
    median = float(np.median(ofl))
    abc = {"pstar": pstar_abc(ofl, pstar, sigma_b), "buffer": (1 - buffer) * median}
    return {
        "stock": " + ".join(stock.name for stock in stocks),
        "scenario": stocks[0].scenario if len(stocks) == 1 else None,
        "year": stocks[0].last_year + 1,
        "units": total.unit,
        **{name: summary(values) for name, values in draws.items() if name != "mmb"},
        "status": summary(status),
        "mmb": {
            str(y): summary(column) for y, column in zip(total.years, draws["mmb"].T, strict=True)
        },
        "abc": abc,
        "settings": {"pstar": pstar, "buffer": buffer, "sigma_b": sigma_b},
        "implied": {
            "buffer": 1 - abc["pstar"] / median if median else 0.0,
            "pstar": p_overfishing(ofl, abc["buffer"], sigma_b),
        },
        "p_overfished": float(np.mean(status < 0.5)),
        "draws_without_fmsy": sum(
            int((~a["posterior_predictive"]["fmsy_found"].values).sum()) for a in areas
        ),
        "diagnostics": {
            "rhat_max": max(check.rhat_max for check in checks),
            "ess_bulk_min": min(check.ess_bulk_min for check in checks),
            "ess_tail_min": min(check.ess_tail_min for check in checks),
            "divergences": sum(check.divergences for check in checks),
            "draws": sum(check.draws for check in checks),
            "seconds": sum(float(area.attrs["seconds"]) for area in areas),
        },
        "converged": all(check.converged for check in checks),
        "notes": list(dict.fromkeys(note for area in areas for note in caveats(area))),
    }


def advice_table(advice: dict[str, Any]) -> Table:
    """A summary as a table."""
    unit = advice["units"]

    def spread(name: str, label: str = unit) -> tuple[float, float, float, str]:
        return advice[name]["median"], advice[name]["lower"], advice[name]["upper"], label

    def single(value: float, label: str = "") -> tuple[float, float, float, str]:
        return value, np.nan, np.nan, label

    rows = {
        "OFL": spread("ofl"),
        "Retained OFL": spread("ofl_retained"),
        **{heading: single(abc, unit) for heading, abc in abcs(advice).items()},
        "Buffer that P* implies": single(advice["implied"]["buffer"]),
        "P* that the buffer implies": single(advice["implied"]["pstar"]),
        "Projected MMB": spread("mmb_projected"),
        "B_MSY": spread("bmsy"),
        "MSST": spread("msst"),
        "Status (MMB / B_MSY)": spread("status", ""),
        "Probability overfished": single(advice["p_overfished"]),
    }
    table = Table(list(rows.values()), list(rows), ["estimate", "lower", "upper", "unit"])
    scenario = f" ({advice['scenario']})" if advice["scenario"] else ""
    year = crab_year(advice["year"])
    table.attrs["summary"] = advice
    return table.titled(
        f"{advice['stock']}{scenario}, {year}: medians and 95% intervals", advice["notes"]
    )


def advise(
    posteriors: DataTree | Sequence[DataTree],
    *,
    pstar: float | None = None,
    buffer: float | None = None,
    sigma_b: float | None = None,
    units: str | None = None,
) -> Table:
    """The OFL, the ABC and the status, as a data frame. Several posteriors are summed as areas.

    >>> import crabbayes as cb
    >>> cb.advise(cb.open("runs/smbkc"), pstar=0.4, sigma_b=0.2)  # doctest: +SKIP

    The settings default to the stock's. `attrs["summary"]` has the keys of `summary.json`.
    """
    advice = summarise(posteriors, pstar=pstar, buffer=buffer, sigma_b=sigma_b, units=units)
    if not advice["converged"]:
        warnings.warn(f"{advice['stock']}: {NOT_CONVERGED}", ConvergenceWarning, stacklevel=2)
    return advice_table(advice)


def crab_year(year: int) -> str:
    return f"{year}/{(year + 1) % 100:02}"


def abcs(advice: dict[str, Any]) -> dict[str, float]:
    """The two ABCs of a summary, under their headings."""
    settings = advice["settings"]
    widened = f", σ_b = {settings['sigma_b']:g}" if settings["sigma_b"] else ""
    return {
        f"ABC (P* = {settings['pstar']:g}{widened})": advice["abc"]["pstar"],
        f"ABC ({100 * settings['buffer']:g}% buffer)": advice["abc"]["buffer"],
    }
