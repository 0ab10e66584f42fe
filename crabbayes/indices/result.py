"""What each way of making an index gives."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import pandas as pd
from xarray import DataTree

from crabbayes.result import Result
from crabbayes.stock.base import Array
from crabbayes.table import Table


@dataclass(frozen=True, repr=False, eq=False)
class IndexResult(Result):
    """`table` has `index` and `cv` by year, and no more, so that `[indices.NAME]` can read it."""

    posterior: DataTree | None = None


def index_table(years: Sequence, index: Array, cv: Array, title: str) -> Table:
    return Table({"index": index, "cv": cv}, pd.Index(years, name="year")).titled(title)


def listed(names: Iterable[object], most: int = 12) -> str:
    texts = [str(name) for name in names]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")


def without_catch(years: Iterable[object]) -> str:
    return f"Nothing was caught in {listed(years)}. An index cannot be 0, so the table has no row."
