"""The OFL, the ABC and the stock's status."""

import warnings
from collections.abc import Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from xarray import DataTree

from crabbayes.advice.areas import as_list, totals
from crabbayes.advice.pstar import check_advice, closed, p_overfishing, pstar_abc, summary
from crabbayes.concerns import concern, shortlist
from crabbayes.errors import ConvergenceWarning, InputError
from crabbayes.formats.netcdf import basis_of, kind_of, pooled
from crabbayes.inference.convergence import diagnostics
from crabbayes.inference.stocks.changes import changes_of
from crabbayes.inference.stocks.complaints import complaints
from crabbayes.stock.base import Array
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
        notes += changes_of(posterior).notes()
    return notes + list(basis_of(posterior).notes)


def _setting(areas: list[DataTree], name: str, given: float | None) -> float:
    own = {getattr(basis_of(area).harvest, name) for area in areas}
    if given is None and len(own) > 1:
        raise InputError(f"the areas differ in {name} ({sorted(own)}); say which to use")
    return own.pop() if given is None else given


def _p_closed(area: DataTree) -> float:
    return float(closed(basis_of(area), pooled(area, "fofl"), pooled(area, "fmsy")).mean())


def _abcs(ofl: Array, pstar: float, buffer: float, sigma_b: float) -> dict[str, dict[str, float]]:
    median = float(np.median(ofl))
    abc = {"pstar": pstar_abc(ofl, pstar, sigma_b), "buffer": (1 - buffer) * median}
    implied = {
        "buffer": 1 - abc["pstar"] / median if median else 0.0,
        "pstar": p_overfishing(ofl, abc["buffer"], sigma_b),
    }
    return {"abc": abc, "implied": implied}


def summarise(
    posteriors: DataTree | Sequence[DataTree],
    *,
    pstar: float | None = None,
    buffer: float | None = None,
    sigma_b: float | None = None,
    units: str | None = None,
    combined: bool = False,
) -> dict[str, Any]:
    """The arithmetic of the advice, as plain values."""
    check_advice(pstar, buffer, sigma_b)
    areas = as_list(posteriors)
    total, stocks = totals(areas, units, combined), [basis_of(area) for area in areas]
    pstar, buffer = _setting(areas, "pstar", pstar), _setting(areas, "buffer", buffer)
    sigma_b = _setting(areas, "sigma_b", sigma_b)
    draws, checks = total.draws, [diagnostics(area) for area in areas]
    ofl, status = draws["ofl"], draws["mmb_projected"] / draws["bmsy"]
    p_closed = 1 - np.prod([1 - _p_closed(area) for area in areas])
    notes = [note for area in areas for note in caveats(area)]
    notes += ["The control rule is applied once, to the areas' combined status."] * combined
    last_status = draws["mmb"][:, -1] / draws["bmsy"]
    return {
        "stock": " + ".join(stock.name for stock in stocks),
        "scenario": stocks[0].scenario if len(stocks) == 1 else None,
        "year": stocks[0].last_year + 1,
        "units": total.unit,
        **{name: summary(values) for name, values in draws.items() if name != "mmb"},
        "status": summary(status),
        "status_last_year": summary(last_status),
        "mmb": {
            str(y): summary(column) for y, column in zip(total.years, draws["mmb"].T, strict=True)
        },
        **_abcs(ofl, pstar, buffer, sigma_b),
        "without_sigma_b": _abcs(ofl, pstar, buffer, 0),
        "settings": {"pstar": pstar, "buffer": buffer, "sigma_b": sigma_b},
        "p_overfished_last_year": float(np.mean(last_status < 0.5)),
        "p_overfished": float(np.mean(status < 0.5)),
        "p_closed": float(p_closed if total.closed is None else total.closed.mean()),
        "combined": combined,
        "areas": [
            {"stock": stock.name, "ofl": summary(own)}
            for stock, own in zip(stocks, total.area_ofls, strict=False)
        ],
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
        "notes": list(dict.fromkeys(notes)),
    }


def _sigma_b(given: Any, areas: list[DataTree], run: Path | None) -> float | None:
    """A number, from a hindcast that is given or saved."""
    from crabbayes.advice.doubts import hindcast_sigma_b

    if getattr(given, "kind", None) == "hindcast":
        if not given.converged:
            raise InputError("the hindcast has not converged, so its σ_b must not go into advice")
        return given.summary["sigma_b"]
    if given is None or isinstance(given, Real):
        return given  # type: ignore[return-value]
    if not isinstance(given, str) or given != "hindcast":
        what = repr(given) if isinstance(given, str) else f"a {type(given).__name__}"
        raise InputError(f"σ_b must be a number or a hindcast, not {what}")
    if len(own := {hindcast_sigma_b(area, run) for area in areas}) > 1:
        values = " and ".join(f"{value:.2f}" for value in sorted(own))
        raise InputError(f"the areas' hindcasts give a σ_b of {values}; say which to use")
    return own.pop()


def with_warnings(
    posteriors: DataTree | Sequence[DataTree],
    run: Path | None = None,
    *,
    sigma_b: Any = None,
    **settings: Any,
) -> dict[str, Any]:
    """What `summary.json` holds. The studies that count are those saved in `run`, or else beside
    the file that a posterior was opened from."""
    from crabbayes.advice.doubts import doubts

    areas = as_list(posteriors)
    advice = summarise(areas, sigma_b=_sigma_b(sigma_b, areas, run), **settings)
    concerns = []
    for area in areas:
        whose = f"{basis_of(area).name}: " * (len(areas) > 1)
        own = doubts(area, run) if kind_of(area) == "stock" else []
        concerns += [concern(c["kind"], c["about"], whose + c["text"]) for c in own]
    return advice | {"warnings": concerns}


def determination(advice: dict[str, Any]) -> str:
    """The plan decides "overfished" by the year that is complete."""
    verdict = "Overfished" if advice["status_last_year"]["median"] < 0.5 else "Not overfished"
    return f"{verdict} in {crab_year(advice['year'] - 1)}"


def advice_table(advice: dict[str, Any]) -> Table:
    """A summary as a table."""
    unit = advice["units"]

    def spread(name: str, label: str = unit, of: Any = advice) -> tuple[float, float, float, str]:
        return of[name]["median"], of[name]["lower"], of[name]["upper"], label

    def single(value: float, label: str = "") -> tuple[float, float, float, str]:
        return value, np.nan, np.nan, label

    last, year = crab_year(advice["year"] - 1), crab_year(advice["year"])
    plain, without = advice["without_sigma_b"], {}
    if advice["settings"]["sigma_b"]:
        without = {
            f"ABC (P* = {advice['settings']['pstar']:g}) without σ_b": single(
                plain["abc"]["pstar"], unit
            ),
            "P* that the buffer implies without σ_b": single(plain["implied"]["pstar"]),
        }
    rows = {
        "OFL": spread("ofl"),
        **{
            f"OFL of area {number}, {area['stock']}": spread("ofl", of=area)
            for number, area in enumerate(advice["areas"], 1)
        },
        "Retained OFL": spread("ofl_retained"),
        **{heading: single(abc, unit) for heading, abc in abcs(advice).items()},
        "Buffer that P* implies": single(advice["implied"]["buffer"]),
        "P* that the buffer implies": single(advice["implied"]["pstar"]),
        **without,
        "Projected MMB": spread("mmb_projected"),
        "B_MSY": spread("bmsy"),
        "MSST": spread("msst"),
        f"Status in {last}, completed": spread("status_last_year", ""),
        f"Probability overfished in {last}": single(advice["p_overfished_last_year"]),
        "Status (MMB / B_MSY)": spread("status", ""),
        "Probability overfished": single(advice["p_overfished"]),
        "Probability that the fishery closes": single(advice["p_closed"]),
    }
    table = Table(list(rows.values()), list(rows), ["estimate", "lower", "upper", "unit"])
    scenario = f" ({advice['scenario']})" if advice["scenario"] else ""
    table.attrs["summary"] = advice
    status = (
        f"{determination(advice)}: the probability that MMB was below MSST is "
        f"{advice['p_overfished_last_year']:.2f}. Projected to {year} it is "
        f"{advice['p_overfished']:.2f}."
    )
    return table.titled(
        f"{advice['stock']}{scenario}, {year}: medians and 95% intervals",
        [*advice["notes"], status, *shortlist(advice.get("warnings", ()))],
    )


def advise(
    posteriors: DataTree | Sequence[DataTree],
    *,
    pstar: float | None = None,
    buffer: float | None = None,
    sigma_b: Any = None,
    units: str | None = None,
    combined: bool = False,
) -> Table:
    """The OFL, the ABC and the status, as a data frame. Several posteriors are summed as areas.

    >>> import crabbayes as cb
    >>> cb.advise(cb.open("runs/smbkc"), pstar=0.4, sigma_b=0.2)  # doctest: +SKIP

    The settings default to the stock's. `sigma_b` may also be the result of `hindcast`, or
    `"hindcast"` for the one saved with the run. `attrs["summary"]` has the keys of `summary.json`.
    With `combined`, the control rule is applied once, to the areas' summed status.
    """
    advice = with_warnings(
        posteriors, pstar=pstar, buffer=buffer, sigma_b=sigma_b, units=units, combined=combined
    )
    if not advice["converged"]:
        warnings.warn(f"{advice['stock']}: {NOT_CONVERGED}", ConvergenceWarning, stacklevel=2)
    return advice_table(advice)


def crab_year(year: int) -> str:
    return f"{year}/{(year + 1) % 100:02}"


def abcs(advice: dict[str, Any]) -> dict[str, float]:
    """The two ABCs of a summary, under their headings."""
    settings = advice["settings"]
    widened = f", σ_b = {settings['sigma_b']:.3g}" if settings["sigma_b"] else ""
    return {
        f"ABC (P* = {settings['pstar']:g}{widened})": advice["abc"]["pstar"],
        f"ABC ({100 * settings['buffer']:g}% buffer)": advice["abc"]["buffer"],
    }
