"""The control rule on several areas' combined status."""

import json

import numpy as np
import pytest

import crabbayes as cb
from crabbayes.advice.areas import totals
from crabbayes.advice.combined import SHARES, allowed_share
from crabbayes.formats.netcdf import describe, pooled
from tests.made_up import posterior_around
from tests.stocks import simple


def area(last_recruits):
    deviations = {"prior": "Process", "value": [0.5] * 4 + [last_recruits] * 4}
    stock = simple(parameters={"recruitment.deviations": deviations})
    return posterior_around(stock, draws=40, noise=0.4)


@pytest.fixture(scope="module")
def areas():
    return area(-0.5), area(0.7)


def test_one_area_has_its_own_ofl(areas):
    for one in areas:
        alone = totals(one, combined=True).draws
        for name in ("ofl", "ofl_retained", "mmb_projected"):
            np.testing.assert_allclose(alone[name], pooled(one, name), rtol=1e-4)


def test_both_areas_fish_at_the_share_that_their_summed_status_allows(areas):
    both, separate = totals(areas, "kg", combined=True), totals(areas, "kg")
    status = both.draws["mmb_projected"] / both.draws["bmsy"]
    f = 0.2 * np.minimum((status - 0.1) / 0.9, 1)
    assert (status < 1).any() and (status > 1).any() and not both.closed.any()
    # Mature crab are all kept, and MMB is what is left of them straight after the fishery.
    np.testing.assert_allclose(
        both.draws["ofl_retained"], both.draws["mmb_projected"] * np.expm1(f), rtol=1e-4
    )
    np.testing.assert_allclose(sum(both.area_ofls), both.draws["ofl"])
    # The weak area, which is the first, gains from the strong one's status.
    assert np.median(both.area_ofls[0] / pooled(areas[0], "ofl")) > 1100
    np.testing.assert_array_equal(both.draws["bmsy"], separate.draws["bmsy"])


def test_the_fishery_closes_only_if_the_unfished_status_is_at_beta():
    status = np.array([[0.25], [0.26], [2]]) * np.exp(-0.3 * SHARES)
    closed, low, full = allowed_share(status, 0.1, 0.25)
    assert (closed, full) == (0, 1)
    assert low == pytest.approx((0.26 * np.exp(-0.3 * low) - 0.1) / 0.9, rel=1e-5)


def test_areas_with_different_rules_are_refused(areas):
    other = areas[1].copy()
    stock = cb.stock_of(other).with_changes({"harvest": {"alpha": 0.05}})
    other.attrs = other.attrs | describe(stock)
    with pytest.raises(cb.InputError, match="needs one control rule"):
        totals([areas[0], other], combined=True)


def test_the_command_gives_each_areas_part_of_the_combined_ofl(areas, command, tmp_path):
    paths = [tmp_path / f"{number}.nc" for number in range(2)]
    for one, path in zip(areas, paths, strict=True):
        cb.save(one, path)
    advice = json.loads(command("advise", *paths, "--combined", "--json")[1])
    both = totals(areas, combined=True)
    assert advice["ofl"]["median"] == pytest.approx(np.median(both.draws["ofl"]))
    assert advice["ofl"]["mean"] == pytest.approx(
        sum(one["ofl"]["mean"] for one in advice["areas"])
    )
    assert advice["ofl"]["mean"] != pytest.approx(totals(areas).draws["ofl"].mean(), rel=0.01)
