"""Selectivity and retention by size."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from scipy.interpolate import CubicSpline

from crabbayes.parameters.values import Values
from crabbayes.parameters.yearly import Yearly
from crabbayes.stock.base import Array
from crabbayes.stock.fleets import CURVE_PARAMETERS, Curve, CurveKind, curve_name
from crabbayes.tensors import Tensor, take


def _half_normal(distance: Tensor, width: Tensor) -> Tensor:
    """A normal curve up to its peak, joined smoothly to 1 beyond it."""
    past = pt.sigmoid(5 * distance)
    return past + (1 - past) * pt.exp(-0.5 * pt.sqr(distance / width))


def anchored_fall(slope: Tensor, sizes: Array) -> Tensor:
    """A logistic curve that falls from 0.999 in the first class."""
    return pt.sigmoid(slope * (sizes[0] - sizes) + np.log(999))


def _spline(curve: Curve, sizes: Array) -> Array:
    """Each knot's weight at each size, for a cubic spline with level ends."""
    if curve.form == "level_spline":
        sizes = np.clip(sizes, curve.knots[0], curve.knots[-1])
    return CubicSpline(curve.knots, np.eye(len(curve.knots)), bc_type="clamped")(sizes)


def shape(curve: Curve, sizes: Array, p: dict[str, Tensor]) -> Tensor:
    """A curve by period and class, from its parameters by period."""
    if "values" in p and not curve.knots:
        count = curve.value_count(len(sizes))
        by_class = take(p["values"].T, np.minimum(np.arange(len(sizes)), count - 1)).T
    match curve.form:
        case "logistic":
            return pt.sigmoid((sizes - p["l50"]) / p["width"])
        case "logistic95":
            return pt.sigmoid(np.log(19) * (sizes - p["l50"]) / (p["l95"] - p["l50"]))
        case "anchored_logistic":
            # 0.999 in the last class.
            return pt.sigmoid(p["slope"] * (sizes - sizes[-1]) + np.log(999))
        case "falling_logistic" | "anchored_falling_logistic":
            falling = (
                pt.sigmoid(p["slope"] * (p["l50"] - sizes))
                if "l50" in p
                else anchored_fall(p["slope"], sizes)
            )
            return (
                pt.where(np.arange(len(sizes)) < count, by_class, falling)
                if "values" in p
                else falling
            )
        case "stacked_logistic":
            first = pt.sigmoid((sizes - p["l50"]) / p["width"])
            second = pt.sigmoid((sizes - p["second_l50"]) / p["second_width"])
            return p["share"] * first + (1 - p["share"]) * second
        case "half_normal":
            return _half_normal(sizes - p["peak"], p["rise_width"])
        case "double_normal" | "plateau" | "scaled_plateau":
            end = p.get("peak_end", p["peak"])
            if "plateau_share" in p:
                end = end + p["plateau_share"] * (p["largest_peak"] - end)
            falling = _half_normal(end - sizes, p["fall_width"])
            return _half_normal(sizes - p["peak"], p["rise_width"]) * falling
        case "spline" | "level_spline":
            return pt.exp((pt.log(p["values"])[:, None] * _spline(curve, sizes)).sum(axis=-1))
    return by_class


@dataclass(frozen=True)
class Gear:
    """By sex and class: the share that is caught, the share of those kept, the share killed."""

    selectivity: Tensor
    retention: Tensor
    deadliness: Tensor


class Curves:
    def __init__(self, values: Values) -> None:
        self.values, self.stock = values, values.stock
        # Each curve before any rescaling, by the stem of its parameters' names.
        self.shapes: dict[str, Yearly] = {}
        self._own: dict[str, Yearly] = {}
        self._nested: dict[tuple[str, str], Yearly] = {}
        for name in self.stock.fleets:
            for sex in self.stock.sex:
                self.selectivity(name, sex)
                self.retention(name, sex)

    def selectivity(self, fleet: str, sex: str) -> Yearly:
        key = fleet, sex
        if key not in self._nested:
            curve, outer = self._curve("selectivity", fleet, sex), self.stock.fleets[fleet].within
            if outer:
                curve = Yearly.combine(pt.mul, curve, self.selectivity(outer, sex))
            self._nested[key] = curve
        return self._nested[key]

    def retention(self, fleet: str, sex: str) -> Yearly:
        return self._curve("retention", fleet, sex)

    def gear(self, fleet: str) -> dict[str, Yearly]:
        """The fields of a fishing fleet's `Gear`, by period."""
        sexes = list(self.stock.sex)
        lands = np.array([sex not in self.stock.fleets[fleet].releases for sex in sexes], float)
        caught = by_sex([self.selectivity(fleet, sex) for sex in sexes])
        kept = by_sex([self.retention(fleet, sex) for sex in sexes])
        kept = Yearly(kept.values * lands[:, None], kept.period)
        killed = Yearly.combine(
            lambda caught, kept, handling: caught * (kept + (1 - kept) * handling[:, None]),
            caught,
            kept,
            self.values[f"handling.{fleet}"],
        )
        return {"selectivity": caught, "retention": kept, "deadliness": killed}

    def _level(self, value: float) -> Yearly:
        return Yearly.of_table(self.stock, (value,) * self.stock.classes)

    def _curve(self, kind: CurveKind, fleet: str, sex: str) -> Yearly:
        key = self.stock.fleets[fleet].curve_key(kind, sex)
        if key is None:
            return self._level(0)
        curve, stem = getattr(self.stock.fleets[fleet], kind)[key], curve_name(kind, fleet, key)
        if curve.fleet:
            return self._curve(kind, curve.fleet, sex)
        if stem not in self._own:
            self.shapes[stem] = shaped = self._shape(curve, stem)
            if curve.asymptote:
                shaped = Yearly.combine(pt.mul, shaped, self.values[f"{stem}.asymptote"])
            if anchor := curve.one_at_class:
                shaped = Yearly(shaped.values / shaped.values[:, anchor - 1, None], shaped.period)
            self._own[stem] = shaped
        return self._own[stem]

    def _shape(self, curve: Curve, stem: str) -> Yearly:
        if curve.table is not None:
            return Yearly.of_table(self.stock, curve.table)
        if curve.form in ("all", "none"):
            return self._level(curve.form == "all")
        names = CURVE_PARAMETERS[curve.form] + ("values",) * bool(
            curve.value_count(self.stock.classes)
        )
        return Yearly.combine(
            lambda *given: shape(curve, self.stock.midpoints, dict(zip(names, given, strict=True))),
            *(self.values[f"{stem}.{name}"] for name in names),
        )


def by_sex(parts: list[Yearly]) -> Yearly:
    """The sexes' tables on a new axis, after the period's."""
    return Yearly.combine(lambda *each: pt.stack(each, axis=1), *parts)
