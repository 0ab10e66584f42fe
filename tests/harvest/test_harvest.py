"""Reference points and the control rule against closed forms."""

import numpy as np
import pytest
from scipy import optimize

import crabbayes as cb
from tests.stocks import compute, intricate, simple


def solved(**changes):
    """The results, and the numbers that the OFL year starts with."""
    return compute(simple(**changes), lambda a: a.results | {"n": a.population.numbers[-1, 0, 0]})


def mmb_after(numbers, f):
    return 2 * numbers[1] * np.exp(-0.3 * 0.2 - f)


@pytest.mark.parametrize(
    ("deviation", "region"), [(1.5, "above"), (-0.7, "slope"), (-6, "closed")], ids=str
)
def test_control_rule_in_each_region(deviation, region):
    late = {"prior": "Process", "value": [0, 0, *[deviation] * 6]}
    found = solved(
        parameters={"recruitment.deviations": late},
        harvest={"reference_years": "2001-2002", "beta": 0.3, "gamma": 0.9},
    )
    numbers, bmsy, fmsy = found["n"], found["mmb"][:2].mean(), 0.9 * 0.2
    assert found["bmsy"] == pytest.approx(bmsy)
    assert found["msst"] == pytest.approx(bmsy / 2)
    assert found["fmsy"][0] == pytest.approx(fmsy)
    if region == "above":
        assert mmb_after(numbers, fmsy) > bmsy
        f = fmsy
    elif region == "closed":
        assert mmb_after(numbers, 0) < 0.3 * bmsy
        f = 0
    else:
        f = optimize.brentq(
            lambda f: fmsy * (mmb_after(numbers, f) / bmsy - 0.1) / 0.9 - f, 0, fmsy
        )
        assert 0.3 < found["status"] < 1
    assert found["fofl"][0] == pytest.approx(f, rel=1e-7, abs=1e-9)
    assert found["status"] == pytest.approx(mmb_after(numbers, f) / bmsy, rel=1e-7)
    present = numbers * np.exp(-0.3 * 0.2)
    retained = 2 * present[1] * (1 - np.exp(-f))
    discarded = present[0] * (1 - np.exp(-0.5 * 0.2 * f))
    assert found["ofl_retained"] == pytest.approx(retained, rel=1e-6, abs=1e-6)
    assert found["ofl"] == pytest.approx(retained + discarded, rel=1e-6, abs=1e-6)


def test_f35_matches_the_closed_form():
    def per_recruit(f):
        small, large = np.exp(-0.2 - 0.1 * f), np.exp(-0.2 - f)
        return mmb_after([0, 0.6 * small / (1 - 0.4 * small) / (1 - large)], f)

    found = solved(harvest={"tier": 3})
    f35 = optimize.brentq(lambda f: per_recruit(f) / per_recruit(0) - 0.35, 0, 5)
    assert found["fmsy"][0] == pytest.approx(f35, rel=1e-5)
    assert found["bmsy"] == pytest.approx(0.35 * per_recruit(0) * found["recruits"].mean())
    assert found["fmsy_found"]


def test_a_stock_that_no_f_takes_to_the_target_is_flagged_and_kept():
    safe = {"male": {"mature": [1, 0.1]}}
    gear = {"pot": {"selectivity": {"table": [0, 1]}}}
    found = solved(harvest={"tier": 3}, sex=safe, fleets=gear)
    assert not found["fmsy_found"]
    assert found["ofl"] == pytest.approx(2 * found["n"][1] * np.exp(-0.06))


def test_bycatch_keeps_its_mean_f():
    stock = intricate(2, harvest={"f_years": "2005-2008"})
    found = cb.evaluate(stock).results
    assert found["fmsy"][1] == found["fofl"][1] == pytest.approx(found["f"][4:, 1].mean())
