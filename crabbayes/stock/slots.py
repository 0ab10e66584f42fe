"""Which parameters a stock's structure calls for, with their lengths, limits and defaults."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from crabbayes.stock.base import within
from crabbayes.stock.biology import Probability
from crabbayes.stock.fleets import CURVE_PARAMETERS, CurveKind, curve_name
from crabbayes.stock.parameters import Bounds, Parameter
from crabbayes.stock.structure import Structure

Labels = tuple[int | str, ...]
REAL = (-math.inf, math.inf)
POSITIVE = (0.0, math.inf)
UNIT = (0.0, 1.0)
INCREMENT_PARAMETERS = {
    "linear": ("intercept", "decline"),
    "power": ("log_coefficient", "exponent"),
    "two_point_power": ("small_size", "small_result", "large_size", "large_result"),
    "by_class": (),
}
CURVE_KINDS: tuple[CurveKind, ...] = ("selectivity", "retention")


@dataclass(frozen=True)
class Slot:
    limits: Bounds = REAL
    # The elements of a vector; a scalar has none.
    labels: Labels | None = None
    default: Parameter | None = None
    # Whether it may change by year, and (for a scalar) by class.
    yearly: bool = False
    by_class: bool = False
    # A term in a sum on the log scale, whose bounds are far from where it belongs.
    additive: bool = False
    # It is there only for another parameter's prior or autocorrelation.
    hyper: bool = False


Slots = Iterator[tuple[str, Slot]]


def _fixed(value: float) -> Parameter:
    return Parameter(value=value)


def _numbered(count: int) -> Labels:
    return tuple(range(1, count + 1))


def slots(stock: Structure) -> dict[str, Slot]:
    parts = (_recruitment, _initial, _biology, _curves, _fishing, _observation)
    return {name: slot for part in parts for name, slot in part(stock)}


def _recruitment(stock: Structure) -> Slots:
    spans = stock.recruitment.deviation_years or stock.years
    years = tuple(int(year) for year in stock.year_list[within(spans, stock.year_list)])
    yield "recruitment.log_mean", Slot(yearly=True, additive=True)
    yield "recruitment.sigma", Slot(POSITIVE)
    yield "recruitment.autocorrelation", Slot((-1.0, 1.0), default=_fixed(0))
    yield "recruitment.bias_correction", Slot(default=_fixed(0), yearly=True)
    process = Parameter(prior="Process")
    yield "recruitment.deviations", Slot(labels=years, default=process, additive=True)
    if len(stock.sex) == 2:
        yield "recruitment.logit_male", Slot(labels=years, default=_fixed(0), additive=True)
    if stock.recruitment.stock_recruit == "beverton_holt":
        yield "recruitment.log_r0", Slot(additive=True)
        yield "recruitment.steepness", Slot((0.2, 1.0))
    for name, sex in stock.sex.items():
        if sex.recruit_classes == 1:
            continue
        if stock.recruitment.sizes == "by_class":
            yield f"recruitment.{name}.shares", Slot(POSITIVE, _numbered(sex.recruit_classes))
        else:
            yield f"recruitment.{name}.mean_size", Slot(POSITIVE)
            yield f"recruitment.{name}.size_scale", Slot(POSITIVE)


def _initial(stock: Structure) -> Slots:
    form = stock.initial.form
    if form == "fished":
        yield "initial.log_recruitment", Slot(additive=True)
        for fleet in stock.fishing:
            yield f"initial.f.{fleet}", Slot(POSITIVE, default=_fixed(0))
    if form == "scaled":
        yield "initial.log_total", Slot(additive=True)
    if form in ("free", "scaled"):
        for sex in stock.sex:
            for state in stock.states:
                yield initial_name(stock, sex, state), Slot(labels=_numbered(stock.classes))


def initial_name(stock: Structure, sex: str, state: tuple[str, str]) -> str:
    stem = "initial.log_numbers" if stock.initial.form == "free" else "initial.log_shares"
    return ".".join([stem, sex, *(part for part in state if part != "all")])


def m_name(sex: str, maturity: str) -> str:
    return f"m.{sex}" if maturity == "all" else f"m.{sex}.{maturity}"


def _biology(stock: Structure) -> Slots:
    classes = _numbered(stock.classes)
    for name, sex in stock.sex.items():
        for maturity in stock.maturities:
            yield m_name(name, maturity), Slot(POSITIVE, yearly=True, by_class=True)
        if increment := sex.growth.increment:
            for part in INCREMENT_PARAMETERS[increment]:
                yield f"growth.{name}.{part}", Slot(yearly=True)
            if increment == "by_class":
                yield f"growth.{name}.increments", Slot(POSITIVE, classes, yearly=True)
            yield f"growth.{name}.scale", Slot(POSITIVE, yearly=True)
        yield from _probability(f"molt.{name}", sex.molt, classes)
        if sex.maturation:
            yield from _probability(f"maturation.{name}", sex.maturation, classes)


def _probability(stem: str, probability: Probability, classes: Labels) -> Slots:
    if probability.form == "anchored_falling_logistic":
        yield f"{stem}.slope", Slot(POSITIVE, yearly=True)
    elif probability.form.endswith("logistic"):
        yield f"{stem}.l50", Slot(POSITIVE, yearly=True)
        yield f"{stem}.cv", Slot(yearly=True)
    elif probability.form == "constant":
        yield f"{stem}.probability", Slot(UNIT, yearly=True)
    elif probability.form == "by_class":
        yield f"{stem}.values", Slot(UNIT, classes, yearly=True)


def _curves(stock: Structure) -> Slots:
    for name, fleet in stock.fleets.items():
        for kind in CURVE_KINDS:
            for key, curve in getattr(fleet, kind).items():
                stem = curve_name(kind, name, key)
                for part in CURVE_PARAMETERS[curve.form] + ("asymptote",) * curve.asymptote:
                    yield f"{stem}.{part}", Slot(POSITIVE, yearly=True)
                if count := curve.value_count(stock.classes):
                    yield f"{stem}.values", Slot(POSITIVE, _numbered(count), yearly=True)


def _event_labels(events: tuple[tuple[int, int], ...]) -> Labels:
    years = tuple(year for year, _ in events)
    if len(set(years)) == len(years):
        return years
    return tuple(f"{year} season {season}" for year, season in events)


def _fishing(stock: Structure) -> Slots:
    for fleet, events in stock.fishing.items():
        yield f"handling.{fleet}", Slot(UNIT, yearly=True)
        yield f"f.{fleet}.log_mean", Slot(additive=True)
        yield f"f.{fleet}.deviations", Slot(labels=_event_labels(events), additive=True)
        if len(stock.sex) == 2:
            yield f"f.{fleet}.log_female_ratio", Slot(default=_fixed(0), additive=True)
        if female := stock.female_fishing[fleet]:
            slot = Slot(labels=_event_labels(female), default=_fixed(0), additive=True)
            yield f"f.{fleet}.female_deviations", slot


def _observation(stock: Structure) -> Slots:
    for name, index in stock.indices.items():
        if not index.analytic_q:
            yield f"q.{name}", Slot(POSITIVE, yearly=True)
        yield f"extra_cv.{name}", Slot(POSITIVE, default=_fixed(0), yearly=True)
    for name in stock.compositions:
        yield f"overdispersion.{name}", Slot(POSITIVE, default=_fixed(1))
