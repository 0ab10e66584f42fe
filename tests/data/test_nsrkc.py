"""The Norton Sound tables against figures that Hamazaki and Zheng (2017) print elsewhere."""

import numpy as np
import pandas as pd
import pytest

from tests.conftest import ROOT

DATA = ROOT / "data" / "nsrkc"


def table(name: str) -> pd.DataFrame:
    return pd.read_csv(DATA / f"{name}.csv", index_col=0)


def years(*spans: int | tuple[int, int]) -> list[int]:
    ends = [span if isinstance(span, tuple) else (span, span) for span in spans]
    return [year for first, last in ends for year in range(first, last + 1)]


SUMMERS = years((1977, 1990), (1992, 2016))
SURVEYS = [1976, 1979, 1982, 1985, 1988, 1991, 1996, 1999, 2002, 2006, 2008, 2010, 2011, 2014]


def test_series_cover_the_years_of_the_data_section():
    assert list(table("catch_summer").index) == list(table("index_cpue").index) == SUMMERS
    assert list(table("index_trawl").index) == SURVEYS


def test_the_2016_harvest_adds_up_to_the_total_in_the_text():
    assert table("catch_summer")["catch"][2016] + table("catch_winter")["catch"][2016] == 168_789
    assert table("catch_subsistence")["catch"][2016] == 5_340


def test_winter_catches_give_the_means_in_the_text():
    commercial = table("catch_winter")["catch"].reindex(years((1978, 2009)), fill_value=0)
    assert commercial.mean() == pytest.approx(2_500, abs=100)
    assert table("catch_subsistence")["catch"].loc[:2010].mean() == pytest.approx(5_400, abs=100)


@pytest.mark.parametrize(
    ("name", "pounds_each", "million_lb"),
    [
        ("catch_winter", 2.5, {1978: 0.024, 1992: 0.019, 2003: 0.017, 2013: 0.057, 2015: 0.103}),
        ("catch_subsistence", 2.0, {1978: 0.025, 1990: 0.024, 1998: 0.017, 2007: 0.021}),
        ("catch_subsistence_discarded", 1.0, {1984: 0.005, 1998: 0.012, 2013: 0.014}),
    ],
)
def test_winter_catches_give_the_pounds_of_table_14(name, pounds_each, million_lb):
    ours = table(name)["catch"][list(million_lb)] * pounds_each / 1e6
    np.testing.assert_allclose(ours, list(million_lb.values()), atol=5e-4)


def test_catch_rate_matches_the_standardisation_of_appendix_a2():
    printed = pd.DataFrame(
        {1977: [4.18, 0.34], 1982: [0.11, 0.25], 1993: [0.90, 0.10], 2016: [1.40, 0.06]}
    ).T
    ours = table("index_cpue").loc[printed.index]
    np.testing.assert_allclose(ours["index"], printed[0])
    np.testing.assert_allclose(ours["index"] * ours["cv"], printed[1], atol=5e-4)


@pytest.mark.parametrize(
    ("name", "sampled", "cap"),
    [
        ("summer", SUMMERS, 10),
        ("trawl", SURVEYS, 20),
        ("winter", years((1982, 1987), (1989, 1991), 1993, (1995, 2000), (2002, 2012)), 10),
        ("discarded", years((1987, 1990), 1992, 1994, (2012, 2016)), 10),
    ],
)
def test_the_two_shells_sum_to_one_in_every_sampled_year(name, sampled, cap):
    new, old = (table(f"size_{name}_{shell}") for shell in ("new", "old"))
    assert list(new.index) == list(old.index) == sampled
    assert set(new.pop("sample_size")) == set(old.pop("sample_size")) == {cap}
    assert new.shape[1] == old.shape[1] == 8
    # Sixteen proportions, each rounded to two decimals.
    np.testing.assert_allclose((new + old).sum(axis=1), 1, atol=0.031)


def test_seasons_fill_the_year_and_reach_july_before_the_summer_fishery():
    share = table("m_share")
    np.testing.assert_allclose(share.sum(axis=1), 1)
    assert (share["season_2"] >= 0.42).all()
    assert set(share.index[share["season_4"] > 0]) == set(SURVEYS) - {1979, 1999}


def test_no_tagged_crab_shrinks_or_is_listed_twice():
    tags = table("tags").reset_index()
    assert (tags["recapture_class"] >= tags["release_class"]).all()
    assert not tags.drop(columns="count").duplicated().any()
    assert set(tags["years_at_liberty"]) == {1, 2, 3}


def test_published_estimates_give_the_reports_count_and_recruitment_likelihood():
    deviations = table("published_recruitment")["deviation"]
    assert list(deviations.index) == years((1976, 2015))
    assert len(deviations) + len(table("published_parameters")) == 65
    assert (deviations**2).sum() / (2 * 0.5**2) == pytest.approx(11.6, abs=0.05)
