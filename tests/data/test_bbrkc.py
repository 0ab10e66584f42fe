"""The Bristol Bay tables against figures that Zheng and Siddeek (2019) print elsewhere."""

import pandas as pd
import pytest

from tests.conftest import ROOT

DATA = ROOT / "data" / "bbrkc"
MORTALITY = ["retained", "pot_male_discards", "pot_female", "trawl", "fixed", "tanner"]


def table(name: str) -> pd.DataFrame:
    return pd.read_csv(DATA / f"{name}.csv", index_col="year")


def catch(name: str) -> pd.Series:
    return table(f"catch_{name}")["catch"]


@pytest.mark.parametrize(
    ("name", "years"),
    [
        ("catch_retained", [*range(1975, 1983), *range(1984, 2018)]),
        ("catch_pot_male_total", range(1990, 2018)),
        ("catch_pot_female", range(1990, 2018)),
        ("catch_trawl", range(1976, 2018)),
        ("catch_fixed", range(1996, 2018)),
        ("catch_tanner", [*range(1991, 1995), *range(2006, 2010), *range(2013, 2016)]),
        ("index_nmfs", range(1975, 2019)),
        ("published", range(1975, 2019)),
    ],
)
def test_series_cover_the_years_that_the_text_gives(name, years):
    found = table(name)
    assert list(found.index) == list(years)
    assert (found > 0).all(axis=None)


def test_landings_are_the_sum_of_their_parts():
    parts = table("published_catch")[["commercial", "cost_recovery"]].sum(axis=1)
    assert parts.sub(catch("retained"), fill_value=0).abs().max() < 0.11


def test_mortality_adds_up_to_the_last_column_of_table_1a():
    total = pd.concat([catch(name) for name in MORTALITY], axis=1).sum(axis=1).sort_index()
    gap = (total - table("published_catch")["total_mortality"]).abs()
    assert gap.drop(range(1990, 2009)).max() < 1.5
    # The printed totals of 1990-2008 are not exact.
    assert gap.idxmax() == 1995
    assert gap.drop(1995).max() < 70


def test_catch_matches_the_executive_summary():
    assert catch("retained").idxmax() == 1980
    assert catch("retained")[1980] == pytest.approx(58_943, abs=1)
    assert list((catch("retained").loc[2014:] / 1000).round(2)) == [4.54, 4.61, 3.92, 3.09]


def test_total_male_catch_is_landings_and_all_discards():
    expected = (catch("retained") + catch("pot_male_discards") / 0.2).dropna()
    assert (catch("pot_male_total") - expected).abs().max() < 0.051


def test_results_match_table_4_and_appendix_b():
    own_code = table("published_rk18a_d18a")
    assert table("published")["mmb"][2018] == pytest.approx(20_296, rel=0.003)
    assert own_code["mmb"][2018] == pytest.approx(20_363, rel=0.003)
    assert own_code["recruits"].loc[1984:2017].mean() == pytest.approx(17.70, abs=0.005)
    assert own_code["recruits"].loc[1990:2017].mean() == pytest.approx(16.21, abs=0.005)


def test_the_earlier_groundfish_bycatch_gives_the_totals_of_table_1a():
    """The totals of 1990-2008 were left as they were before the bycatch was revised."""
    parts = ["retained", "pot_male_discards", "pot_female", "groundfish_2017", "tanner"]
    total = pd.concat([catch(name) for name in parts], axis=1).sum(axis=1).sort_index()
    assert (total - table("published_catch")["total_mortality"]).loc[:2008].abs().max() < 0.3


def test_the_specifications_have_the_catches_of_table_1a():
    given = 1000 * table("specifications")
    assert (given["retained_catch"] - catch("retained")).abs().max() < 5
    assert (given["total_catch"] - table("published_catch")["total_mortality"]).abs().max() < 10
