"""Profiles along the last MMB and the OFL."""

import numpy as np
import pytest

import crabbayes as cb
from tests.stocks import simple

HERE = {"workers": 1, "progress": False}


@pytest.mark.parametrize("name", [pytest.param("mmb", marks=pytest.mark.slow), "ofl"])
def test_near_the_mode_the_profile_is_that_of_the_delta_method(name):
    mode = cb.fit(simple(), progress=False)
    centre, error = (np.ravel(one[name])[-1] for one in (mode.results, mode.standard_errors))
    values = 1000 * (centre + error * np.array([-0.3, 0.3]))
    table = cb.profile(simple(), name, values, units="kg", **HERE).table
    assert table["converged"].all()
    assert table[name].to_numpy() == pytest.approx(table.index, rel=1e-3)
    assert table["objective"].min() == pytest.approx(mode.objective)
    assert table["rise"].loc[values].mean() == pytest.approx(0.3**2 / 2, rel=0.05)


def test_a_result_must_be_positive():
    with pytest.raises(cb.InputError, match="above 0"):
        cb.profile(simple(), "ofl", [0, 100], **HERE)
