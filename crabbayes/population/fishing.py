"""Fishing mortality through the model's years: log F = mean + the deviation of that season."""

import numpy as np
import pytensor.tensor as pt

from crabbayes.parameters.values import Values
from crabbayes.stock import Stock
from crabbayes.stock.observations import Catch
from crabbayes.tensors import Tensor, constant, spread, take


def female_ratio(values: Values, fleet: str) -> Tensor:
    """Each sex's F over the males'."""
    if len(values.stock.sex) == 1:
        return constant([1])
    return pt.exp(values.scalar(f"f.{fleet}.log_female_ratio") * np.array([0.0, 1.0]))


def f_by_event(values: Values, fleet: str) -> Tensor:
    """[event, sex]: fully selected F in each season in which the fleet fished."""
    stock = values.stock
    events, female = stock.fishing[fleet], stock.female_fishing[fleet]
    log_f = (values.scalar(f"f.{fleet}.log_mean") + values.vector(f"f.{fleet}.deviations"))[:, None]
    if female:
        positions = [events.index(event) for event in female]
        extra = spread(values.vector(f"f.{fleet}.female_deviations"), positions, len(events))
        log_f = log_f + extra[:, None] * np.array([0.0, 1.0])
    f = pt.exp(log_f) * female_ratio(values, fleet)
    for series in stock.catch.values():
        if series.effort_sets_f:
            f = _from_effort(stock, fleet, series, f)
    return f


def _from_effort(stock: Stock, fleet: str, series: Catch, f: Tensor) -> Tensor:
    """Where a series has effort but no catch, F = effort × ΣF / Σeffort of the chosen rows."""
    position = {event: number for number, event in enumerate(stock.fishing[fleet])}
    counted, effort = np.zeros((len(position), len(stock.sex))), np.zeros((len(position), 1))
    total = np.zeros(len(stock.sex))
    for row in (row for row in series.rows if row.fleet == fleet):
        event = position[row.year, row.season]
        sexes = np.isin(list(stock.sex), stock.sexes_of(row.sex)) * row.calibrates_effort
        counted[event] += sexes
        total += sexes * row.effort
        if not row.catch:
            effort[event] = row.effort
    if not effort.any():
        return f
    per_effort = (f * (counted / np.where(total > 0, total, np.inf))).sum(axis=0)
    return f * (effort == 0) + per_effort * effort


def f_by_season(values: Values, fleet: str) -> dict[int, Tensor]:
    """[year, sex] for each season (from 0) in which the fleet ever fished, and zero when not."""
    stock = values.stock
    position = {event: number for number, event in enumerate(stock.fishing[fleet])}
    padded = pt.concatenate([f_by_event(values, fleet), constant(np.zeros((1, len(stock.sex))))])
    return {
        season - 1: take(
            padded, [position.get((y, season), len(position)) for y in stock.year_list]
        )
        for season in sorted({season for _, season in position})
    }


def f_or_mean(values: Values, fleet: str, season: int) -> Tensor:
    """[year, sex]. Where sizes were sampled but no catch is recorded, the fleet's mean F."""
    stock = values.stock
    position = {event: number for number, event in enumerate(stock.fishing[fleet])}
    mean = pt.exp(values.scalar(f"f.{fleet}.log_mean")) * female_ratio(values, fleet)
    padded = pt.concatenate([f_by_event(values, fleet), mean[None]])
    return take(padded, [position.get((y, season + 1), len(position)) for y in stock.year_list])
