"""The control rule applied once, to the status of several areas together."""

from collections.abc import Sequence

import numpy as np
from xarray import DataTree

from crabbayes.assessment import Assessment
from crabbayes.errors import InputError
from crabbayes.formats.netcdf import stock_of
from crabbayes.harvest.ofl import limit_at
from crabbayes.inference.stocks.draws import evaluate_draws, parameter_draws
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.tensors import Tensor, constant, loop

# The shares of F_MSY at which the OFL year is worked out. It is all but straight between them.
SHARES = np.linspace(0, 1, 129)
# What depends on the share.
OUTCOMES = ("mmb_projected", "ofl", "ofl_retained")


def _by_share(assessment: Assessment) -> dict[str, Tensor]:
    future, points = assessment.future, assessment.reference_points
    numbers = assessment.population.numbers[-1]

    def outcomes(share: Tensor) -> list[Tensor]:
        limit = limit_at(future, points, numbers, share)
        return [limit.mmb, limit.killed.sum(), limit.landed.sum()]

    return dict(zip(OUTCOMES, loop(outcomes, [], len(SHARES), [constant(SHARES)]), strict=True))


def by_share(area: DataTree) -> dict[str, Array]:
    """Each of `OUTCOMES` by draw and share, in the area's own unit."""
    return evaluate_draws(stock_of(area), parameter_draws(area), _by_share)


def common_rule(stocks: Sequence[Stock]) -> tuple[float, float]:
    """The α and β that the areas share."""
    rules = {(stock.harvest.alpha, stock.harvest.beta) for stock in stocks}
    if len(rules) > 1:
        raise InputError(
            f"a combined status needs one control rule, and the areas' α and β are {sorted(rules)}"
        )
    return rules.pop()


def allowed_share(status: Array, alpha: float, beta: float) -> Array:
    """By draw, the share of F_MSY whose own `status`, which is by draw and share, allows it."""
    slack = (status - alpha) / (1 - alpha) - SHARES
    step = np.clip((slack > 0).sum(axis=1) - 1, 0, len(SHARES) - 2)
    before, after = (slack[np.arange(len(slack)), step + n] for n in (0, 1))
    share = np.clip(SHARES[step] + SHARES[1] * before / (before - after), 0, 1)
    return np.where(status[:, 0] > beta, share, 0)


def at_share(values: Array, share: Array) -> Array:
    """Of `values` by draw and share, each draw's at its own."""
    return np.array([np.interp(one, SHARES, row) for one, row in zip(share, values, strict=True)])
