"""The Aleutian tables against figures that Siddeek and others (2020) print elsewhere."""

import numpy as np
import pandas as pd
import pytest

from tests.conftest import ROOT

DATA = ROOT / "data"
both_areas = pytest.mark.parametrize("area", ["eag", "wag"])


def table(area: str, name: str) -> pd.DataFrame:
    return pd.read_csv(DATA / area / f"{name}.csv", index_col="year")


@both_areas
@pytest.mark.parametrize(
    ("name", "first", "last"),
    [
        ("catch_retained", 1981, 2019),
        ("catch_groundfish", 2009, 2019),
        ("index_observer", 1995, 2019),
        ("index_fish_ticket", 1985, 1998),
        ("sample_size_retained", 1985, 2019),
        ("published", 1985, 2019),
    ],
)
def test_series_cover_the_years_that_the_text_gives(area, name, first, last):
    found = table(area, name)
    assert list(found.index) == list(range(first, last + 1))
    assert (found > 0).all(axis=None)


def test_the_areas_add_up_to_the_landings_of_the_aleutians():
    total = table("eag", "catch_retained")["catch"] + table("wag", "catch_retained")["catch"]
    table_2 = [585, 3914, 4545, 2263, 4673, 6998, 4379, 4823, 5766, 3244]
    np.testing.assert_allclose(total.loc[:1990], table_2, atol=1)
    np.testing.assert_allclose(total.loc[2016:], [2593, 2585, 2965, 3274], atol=1)


@both_areas
def test_mortality_adds_up_to_the_totals_of_table_2(area):
    printed = table(area, "published_catch")
    caught = table(area, "catch_retained")["catch"] + table(area, "catch_groundfish")["catch"]
    total = caught.dropna() + printed["crab_bycatch"]
    misprint = {2019: 90} if area == "eag" else {}
    gap = total - printed["total_mortality"]
    assert gap[gap.abs() > 1].to_dict() == misprint


@both_areas
def test_indices_have_a_geometric_mean_of_one(area):
    observer = np.log(table(area, "index_observer")["index"])
    tickets = np.log(table(area, "index_fish_ticket")["index"])
    for period in (observer.loc[:2004], observer.loc[2005:], tickets):
        assert abs(period.mean()) < 0.003


def test_the_cooperative_survey_matches_its_confidence_limits():
    survey = table("eag", "index_cooperative")
    upper = survey["index"] * np.exp(2 * survey["cv"])
    np.testing.assert_allclose(upper, [1.1743, 0.9976, 1.2038, 1.2575, 0.7914], atol=3e-4)


@both_areas
def test_total_catch_is_weighted_by_observed_pots(area):
    total, pots = table(area, "catch_total"), table(area, "observed_pots")["pots"]
    weight = 1 / (2 * np.log1p(total["cv"] ** 2))
    np.testing.assert_allclose(weight, 250 * pots[total.index] / pots.max(), rtol=0.003)
    assert list(total.index) == list(table(area, "sample_size_total").index)


@pytest.mark.parametrize(("area", "base", "variant"), [("eag", 9765, 9762), ("wag", 6528, 6542)])
def test_final_biomass_matches_the_tables_of_estimates(area, base, variant):
    assert table(area, "published")["mmb"][2019] == base
    assert table(area, "published_20_1b")["mmb"][2019] == variant
