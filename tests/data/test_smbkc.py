"""The St. Matthew tables against figures that Zheng and Ianelli (2018) print elsewhere."""

import numpy as np
import pandas as pd
import pytest

from tests.conftest import ROOT

DATA = ROOT / "data" / "smbkc"
CLASSES = ["class_1", "class_2", "class_3"]
TONNES_PER_MILLION_LB = 453.59237


def table(name: str) -> pd.DataFrame:
    return pd.read_csv(DATA / f"{name}.csv", index_col="year")


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("catch_retained", 29),
        ("catch_discarded", 17),
        ("catch_trawl_bycatch", 27),
        ("catch_fixed_bycatch", 27),
        ("index_nmfs", 41),
        ("index_adfg", 11),
        ("size_pot", 15),
        ("size_nmfs", 41),
        ("size_adfg", 11),
    ],
)
def test_series_have_the_rows_that_appendix_b_declares(name, rows):
    series = table(name)
    assert len(series) == rows
    assert series.index.is_unique and series.index.is_monotonic_increasing
    assert (series > 0).all(axis=None)


@pytest.mark.parametrize("name", ["size_pot", "size_nmfs", "size_adfg"])
def test_proportions_sum_to_one(name):
    np.testing.assert_allclose(table(name)[CLASSES].sum(axis=1), 1, atol=5e-4)


def test_seasons_put_63_percent_of_mortality_before_15_february():
    share = table("m_share")
    np.testing.assert_allclose(share.iloc[:, :4].sum(axis=1), 0.63)
    np.testing.assert_allclose(share.sum(axis=1), 1)


def test_trawl_survey_matches_the_summary():
    biomass = table("index_nmfs")["index"]
    assert biomass.mean() == pytest.approx(5664, abs=0.5)
    assert biomass[2018] / TONNES_PER_MILLION_LB == pytest.approx(3.816, abs=5e-4)
    assert biomass.loc[2016:].mean() / biomass.mean() == pytest.approx(0.41, abs=0.005)


def test_pot_survey_matches_table_9():
    rate = table("index_adfg")["index"] / 1000
    smallest = [1.919, 0.964, 1.266, 0.112, 1.086, 1.326, 0.878, 0.198, 0.198, 0.177, 0.076]
    np.testing.assert_allclose(rate * table("size_adfg")["class_1"], smallest, atol=1e-3)
    assert rate[2018] / rate.mean() == pytest.approx(0.12, abs=0.005)


def test_landings_times_weight_give_the_pounds_of_table_7():
    pounds = pd.Series({1978: 1_984_251, 1983: 9_454_323, 1991: 3_372_066, 2012: 1_616_054})
    tonnes = table("catch_retained")["catch"] * table("weight")["class_3"]
    # The report's weights run about 6% below the mean weight of a landed crab.
    ratio = tonnes[pounds.index] / (pounds / 1e6 * TONNES_PER_MILLION_LB)
    np.testing.assert_allclose(ratio, 0.9355, atol=0.0005)


def test_weights_after_1997_round_to_table_10():
    kilograms = (1000 * table("weight")["class_3"].loc[1998:]).round(1)
    assert list(kilograms) == [2.0] + [1.9] * 11 + [1.8] * 3 + [1.9] * 6


def test_discards_of_2012_give_the_88_tonnes_of_dead_crab_in_the_text():
    assert 0.2 * table("catch_discarded")["catch"][2012] == pytest.approx(88, abs=0.6)


@pytest.mark.parametrize(
    ("name", "bmsy", "last"),
    [
        ("published", 3698.941, 1309.025),
        ("published_vast", 4240.714, 2257.996),
        ("published_fit_surveys", 9161.159, 4038.448),
    ],
)
def test_published_biomass_averages_to_the_bmsy_of_table_4(name, bmsy, last):
    mmb = table(name)["mmb"]
    assert mmb.mean() == pytest.approx(bmsy, abs=0.5)
    assert mmb[2018] == pytest.approx(last, abs=0.5)


def test_published_biomass_is_taken_straight_after_the_fishery():
    """In closed years Table 19's numbers give its MMB after season 2's mortality alone."""
    closed = list(range(1999, 2007))
    published = table("published").loc[closed]
    july = (published[CLASSES] * table("weight").loc[closed])[CLASSES[1:]].sum(axis=1)
    survival = np.exp(-0.18 * table("m_share")["season_2"][closed])
    np.testing.assert_allclose(july * survival, published["mmb"], rtol=0.02)
