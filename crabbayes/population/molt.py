"""Molting and maturing: how a crab moves between sizes, shell conditions and maturity states."""

import numpy as np
import pytensor.tensor as pt

from crabbayes.parameters.values import Values
from crabbayes.parameters.yearly import Yearly
from crabbayes.population.selectivity import anchored_fall
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.stock.biology import Probability
from crabbayes.tensors import Tensor


def probability(values: Values, stem: str, given: Probability) -> Yearly:
    """[period, class]. The logistic forms have the width `l50 × cv`."""
    stock = values.stock
    ones = np.ones(stock.classes)
    if given.form == "anchored_falling_logistic":
        slope = values[f"{stem}.slope"]
        return Yearly.combine(lambda slope: anchored_fall(slope, stock.midpoints), slope)
    if given.form.endswith("logistic"):
        sign = -1 if given.form == "falling_logistic" else 1
        return Yearly.combine(
            lambda l50, cv: pt.sigmoid(sign * (stock.midpoints - l50) / (l50 * cv)),
            values[f"{stem}.l50"],
            values[f"{stem}.cv"],
        )
    if given.form == "constant":
        return Yearly.combine(lambda value: value * ones, values[f"{stem}.probability"])
    if given.form == "by_class":
        return values[f"{stem}.values"]
    return Yearly.of_table(stock, tuple(ones) if given.table is None else given.table)


def transition(
    stock: Stock, growth: Tensor, molt: Tensor, maturation: Tensor | None = None
) -> Tensor:
    """[period, (state, class) before, (state, class) after].

    A crab that skips a molt gets an old shell. One that molts grows, gets a new shell and, if
    immature, may mature. After a terminal molt it never molts again.
    """
    same = np.eye(stock.classes)
    skips, grows = (1 - molt)[:, :, None] * same, molt[:, :, None] * growth
    if len(stock.states) == 1:
        return skips + grows

    def route(source: str, target: str, shell: str) -> Array:
        """Ones from the states of one maturity to one state, on the axes of the states."""
        shell = shell if stock.shell_states else "all"
        pairs = [
            [a[0] == source and b == (target, shell) for b in stock.states] for a in stock.states
        ]
        return np.array(pairs, float)[None, :, None, :, None]

    adult = stock.maturities[0]
    if stock.terminal_molt:
        moves = [(route(adult, adult, "old"), same[None])]
    else:
        moves = [(route(adult, adult, "old"), skips), (route(adult, adult, "new"), grows)]
    if maturation is not None:
        by_size_after = stock.matures_by == "size_after"
        matures = maturation[:, None, :] if by_size_after else maturation[:, :, None]
        moves += [
            (route("immature", "immature", "old"), skips),
            (route("immature", "immature", "new"), grows * (1 - matures)),
            (route("immature", "mature", "new"), grows * matures),
        ]
    size = len(stock.states) * stock.classes
    blocks = sum(states * sizes[:, None, :, None, :] for states, sizes in moves)
    return pt.reshape(blocks, (molt.type.shape[0], size, size))
