"""Fishing mortality through the model's years: log F = mean + the deviation of that season."""

import numpy as np
import pytensor.tensor as pt

from crabbayes.parameters.values import Values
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
    return pt.exp(log_f) * female_ratio(values, fleet)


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
