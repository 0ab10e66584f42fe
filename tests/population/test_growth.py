"""Growth that is limited to some classes, against SciPy's gamma distribution."""

import numpy as np
import pytest
from scipy.stats import gamma

import crabbayes as cb
from tests.conftest import FIXTURES
from tests.stocks import compute


@pytest.mark.parametrize("beyond", ["dropped", "pooled"])
def test_a_molt_spans_at_most_so_many_classes(beyond):
    growth = {"most_classes": 1, "beyond": beyond}
    stock = cb.load(FIXTURES / "gmacs").with_changes({"sex": {"male": {"growth": growth}}})
    matrix = compute(stock, lambda a: {"growth": a.population.growth["male"].values[0]})["growth"]
    # From the midpoint of the first class, 82.5 mm, to the tops of the first two.
    stays, next_class = gamma((17 - 0.01 * 82.5) / 0.9, scale=0.9).cdf([7.5, 22.5])
    first = stays if beyond == "pooled" else stays / next_class
    assert matrix[0] == pytest.approx([first, 1 - first, 0, 0, 0], abs=1e-8)
    assert matrix.sum(axis=1) == pytest.approx(np.ones(5))
