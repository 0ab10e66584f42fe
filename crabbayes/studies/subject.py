"""What a study is of: a stock, an estimate or a posterior."""

from collections.abc import Callable
from typing import Any

import numpy as np
from xarray import DataTree

from crabbayes.advice.abc import caveats
from crabbayes.errors import InputError, check_count
from crabbayes.formats.netcdf import stock_of
from crabbayes.inference.stocks.changes import Changes, changes_of
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.stock.summary import full_name

# From a stock to its `pm.Model`, by way of `build`.
ModelFunction = Callable[[Stock], Any]
PASS_MODEL = "pass model=, a function that makes the changed graph from a stock"


def titled(subject: str, stock: Stock) -> str:
    return f"{subject}: {full_name(stock)}"


def stock_in(subject: Any) -> Stock:
    """The stock of a posterior or an estimate, or the stock itself."""
    if isinstance(subject, DataTree):
        return stock_of(subject)
    stock = getattr(subject, "stock", subject)
    if not isinstance(stock, Stock):
        raise InputError(f"expected a stock or a posterior, not {type(subject).__name__}")
    return stock


def changes_to(subject: Any) -> Changes | None:
    """How the graph of a posterior or an estimate was changed, if it was."""
    if isinstance(subject, DataTree):
        return changes_of(subject) if subject.attrs.get("extended") else None
    return getattr(subject, "changes", None)


def draws_in(subject: Any) -> dict[str, Array]:
    """The parameters of a posterior or an estimate, as its graph had them."""
    from crabbayes.inference.stocks.draws import one_draw, parameter_draws

    if isinstance(subject, DataTree):
        return parameter_draws(subject)
    (subject.changes or Changes()).require_dynamics()
    return one_draw(subject.stock, subject.graph_values)


def described_stock(
    subject: Any, model: ModelFunction | None = None, uses_draws: bool = False
) -> Stock:
    """As `stock_in`, for a study that fits the stock afresh, and needs `model` to repeat a change.

    One that sets the posterior's own draws beside those fits needs the very graph that was sampled.
    """
    stock = stock_in(subject)
    if model is None:
        if changes_to(subject):
            raise InputError(
                "this graph was extended in Python, which fitting its stock again would leave out; "
                f"{PASS_MODEL}, or crabbayes.stock_of(posterior) to study the stock alone"
            )
        return stock
    if not callable(model):
        raise InputError(
            "a study fits other data or priors, so its model= must be a function that takes a "
            f"stock and returns a pm.Model, not a {type(model).__name__}"
        )
    from crabbayes.inference.stocks.graphs import graph_of, require_follows, require_sampled

    require_follows(stock, model)
    if uses_draws and isinstance(subject, DataTree):
        require_sampled(subject, graph_of(stock, model))
    return stock


def notes_on(subject: Any) -> list[str]:
    return caveats(subject) if isinstance(subject, DataTree) else list(subject.notes)


def spread_evenly(total: int, count: int) -> Array:
    """The positions of at most `count` of `total` draws."""
    return np.linspace(0, total - 1, min(count, total)).round().astype(int)


def check_seed(seed: int) -> None:
    check_count("seed", seed, 0, 2**63 - 1)
