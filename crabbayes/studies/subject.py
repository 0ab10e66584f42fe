"""What a study is of: a stock, an estimate or a posterior."""

from typing import Any

import numpy as np
from xarray import DataTree

from crabbayes.advice.abc import caveats
from crabbayes.errors import InputError, check_count
from crabbayes.formats.netcdf import stock_of
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.stock.summary import full_name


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


def described_stock(subject: Any) -> Stock:
    """As `stock_in`, for a study that fits the stock afresh and would lose any change to it."""
    if isinstance(subject, DataTree) and subject.attrs.get("extended"):
        raise InputError(
            "this posterior's graph was extended in Python, which fitting its stock again would "
            "leave out; pass crabbayes.stock_of(posterior) to study the stock alone"
        )
    return stock_in(subject)


def notes_on(subject: Any) -> list[str]:
    return caveats(subject) if isinstance(subject, DataTree) else list(stock_in(subject).notes)


def spread_evenly(total: int, count: int) -> Array:
    """The positions of at most `count` of `total` draws."""
    return np.linspace(0, total - 1, min(count, total)).round().astype(int)


def check_seed(seed: int) -> None:
    check_count("seed", seed, 0, 2**63 - 1)
