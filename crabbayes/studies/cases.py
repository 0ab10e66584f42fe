"""The advice that follows from weighted draws, for comparing one case with another."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage

from crabbayes.advice.pstar import check_advice, pstar_abc, quantile, summary
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.units import conversion


@dataclass(frozen=True)
class Case:
    """Draws in the unit of the study. MMB is that of the last year."""

    stock: Stock
    ofl: Array
    mmb: Array
    status: Array
    weights: Array | None = None

    @classmethod
    def of(
        cls, stock: Stock, draws: dict[str, Array], unit: str, weights: Array | None = None
    ) -> "Case":
        factor = conversion(stock.units.biomass, unit)[0]
        ofl, mmb = factor * draws["ofl"], factor * draws["mmb"][:, -1]
        return cls(stock, ofl, mmb, draws["status"], weights)


@dataclass(frozen=True)
class Rule:
    """What is not given is each stock's own."""

    pstar: float | None = None
    buffer: float | None = None
    sigma_b: float | None = None

    def __post_init__(self) -> None:
        check_advice(self.pstar, self.buffer, self.sigma_b)

    def settings(self, stock: Stock) -> dict[str, float]:
        given = vars(self).items()
        return {key: getattr(stock.harvest, key) if own is None else own for key, own in given}

    def describe(self, stock: Stock) -> str:
        own = self.settings(stock)
        widened = f", σ_b = {own['sigma_b']:g}" if own["sigma_b"] else ""
        return f"P* = {own['pstar']:g}{widened}, {100 * own['buffer']:g}% buffer"

    def advice(self, case: Case) -> dict[str, Any]:
        own, ofl = self.settings(case.stock), summary(case.ofl, case.weights)
        abc = pstar_abc(case.ofl, own["pstar"], own["sigma_b"], case.weights)
        return {
            "ofl": ofl,
            "abc": {"pstar": abc, "buffer": (1 - own["buffer"]) * ofl["median"]},
            "mmb": summary(case.mmb, case.weights),
            "status": summary(case.status, case.weights),
            "p_overfished": float(np.average(case.status < 0.5, weights=case.weights)),
        }


def advice_row(advice: dict[str, Any]) -> dict[str, float]:
    ofl = advice["ofl"]
    return {
        "ofl": ofl["median"],
        "lower": ofl["lower"],
        "upper": ofl["upper"],
        "abc_pstar": advice["abc"]["pstar"],
        "abc_buffer": advice["abc"]["buffer"],
        "status": advice["status"]["median"],
    }


def density(values: Array, weights: Array | None = None, points: int = 200) -> tuple[Array, Array]:
    """A grid, and a kernel density on it that is reflected at the ends of the draws' range."""
    low, q1, q3, high = (quantile(values, level, weights) for level in (0, 0.25, 0.75, 0.998))
    shares = np.ones(values.size) if weights is None else weights
    if high - low <= 1e-12 * abs(high):
        return np.array([low]), np.array([np.nan])
    mass, edges = np.histogram(values, points, (low, high), weights=shares / shares.sum())
    effective, width = shares.sum() ** 2 / (shares**2).sum(), edges[1] - edges[0]
    bandwidth = (q3 - q1) / 1.34 * effective**-0.2
    smooth = ndimage.gaussian_filter1d(mass / width, max(bandwidth / width, 0.5), mode="reflect")
    return edges[:-1] + width / 2, smooth


def ofl_densities(cases: dict[str, Case]) -> pd.DataFrame:
    curves = {label: density(case.ofl, case.weights) for label, case in cases.items()}
    frames = [pd.DataFrame({"case": k, "ofl": x, "density": y}) for k, (x, y) in curves.items()]
    return pd.concat(frames, ignore_index=True)
