"""What every series of data gives the graph."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor.sharedvar import TensorSharedVariable

from crabbayes.stock.base import Array
from crabbayes.stock.observations import Sample
from crabbayes.tensors import Tensor


@dataclass(frozen=True, eq=False)
class Likelihood:
    """One series. `nll`, `to_density` and `simulate` work row by row."""

    name: str
    # The stock's rows that `observed` comes from, and a label for each.
    rows: Sequence[Any]
    labels: Sequence[int | str]
    observed: Array
    predicted: Tensor
    # The SD of the log, the effective sample size, or the gamma's scale.
    dispersion: Tensor
    weight: float
    # nll(observed, predicted, dispersion), with GMACS's constants.
    nll: Callable[[Tensor, Tensor, Tensor], Tensor]
    # What, added to `nll`, makes it the negative log density of the observed values.
    to_density: Callable[[Tensor], Tensor]
    # simulate(rng, predicted, dispersion, weight)
    simulate: Callable[[np.random.Generator, Array, Array, float], Array]

    @cached_property
    def estimates_dispersion(self) -> bool:
        leaves = graph_inputs([self.dispersion])
        return not all(isinstance(leaf, Constant | TensorSharedVariable) for leaf in leaves)

    @property
    def precision(self) -> float:
        """What the weight divides the data's variance by.

        A weight multiplies the log of the dispersion too. So an estimated dispersion settles on the
        scatter that the data have, whatever their weight, and is their whole variance.
        """
        return 1 if self.estimates_dispersion else self.weight or 1


def row_labels(rows: Sequence[Sample]) -> list[int | str]:
    """Years, with the sex or a count added where years repeat."""
    years = [row.year for row in rows]
    if len(set(years)) == len(years):
        return list(years)
    seen: Counter[str] = Counter()
    labels: list[int | str] = []
    for row in rows:
        label = f"{row.year} {row.sex}"
        seen[label] += 1
        labels.append(label if seen[label] == 1 else f"{label} {seen[label]}")
    return labels


def draw_lognormal(rng: np.random.Generator, median: Array, sd: Array, weight: float) -> Array:
    return rng.lognormal(np.log(median), sd / np.sqrt(weight))


def draw_counts(rng: np.random.Generator, shares: Array, size: Array) -> Array:
    counts = np.maximum(np.rint(size), 1).astype("int64")
    shares = np.clip(shares, 0, None)
    return rng.multinomial(counts, shares / shares.sum(axis=-1, keepdims=True)).astype(float)
