"""The sexes of future recruits, the generation time, and the choice of reference years."""

import numpy as np
import pandas as pd
import pytest

import crabbayes as cb
from crabbayes.formats.migration import upgraded
from crabbayes.inference.stocks.draws import own_values
from crabbayes.outlook.assumptions import settled
from crabbayes.outlook.generation import generation_times
from crabbayes.outlook.rebuilding import t_max_of
from crabbayes.outlook.recruits import futures
from crabbayes.outlook.run import Run
from crabbayes.report.plots.style import png
from tests.made_up import posterior_around
from tests.stocks import simple

pytestmark = pytest.mark.filterwarnings("ignore::crabbayes.ConvergenceWarning")


@pytest.fixture(scope="module")
def bristol_bay():
    """One draw with the recruits of Table 5, whose strong years are mostly female."""
    stock = cb.load("bbrkc")
    total = 2 * np.exp(15.968 + stock.elements["recruitment.deviations"].value)
    male = 1 / (1 + np.exp(-stock.elements["recruitment.logit_male"].value))
    recruits = (total * [male, 1 - male]).T[None]
    mmb = np.random.default_rng(0).uniform(2e4, 4e4, (1, len(total)))
    return Run(stock, {}, {"recruits": recruits, "mmb": mmb})


def male_share(run, **settings):
    future = futures(run, settled(run.stock, settings), 3, seed=1)
    by_year = future.inputs["by_year"][0]
    return by_year[:, 0] / by_year.sum(axis=1), future.description


@pytest.mark.parametrize(
    "settings",
    [
        {"recruitment": "mean"},
        {"recruitment": "mean", "mean_recruitment": 2e7},
        {"recruitment": "mean", "sex_ratio_years": "1983-2017"},
        {"recruitment": "ricker"},
        {"recruitment": "beverton_holt"},
    ],
)
def test_males_keep_their_share_of_all_recruits(bristol_bay, settings):
    past = bristol_bay.saved["recruits"][0, 1983 - 1975 :]
    shares, said = male_share(bristol_bay, **settings)
    np.testing.assert_allclose(shares, past[:, 0].sum() / past.sum())
    assert "GMACS" not in said

    shares, said = male_share(bristol_bay, sex_ratio="mean_of_ratios", **settings)
    np.testing.assert_allclose(shares, np.mean(past[:, 0] / past.sum(axis=1)))
    assert shares[0] > 1.08 * past[:, 0].sum() / past.sum() and "As in GMACS" in said


def test_gmacs_split_holds_only_for_the_form_that_it_came_with(bristol_bay):
    own = {"recruitment": "ricker", "sex_ratio": "mean_of_ratios", "sex_ratio_years": "1990-2000"}
    stock = bristol_bay.stock.with_changes({"projection": own})
    assert settled(stock, {"recruitment": "beverton_holt"}).sex_ratio == "mean_of_ratios"
    other = settled(stock, {"recruitment": "mean"})
    assert (other.sex_ratio, other.sex_ratio_years) == ("ratio_of_means", None)


def test_format_1_keeps_its_split(bristol_bay):
    def restated(**projection):
        description = bristol_bay.stock.with_changes({"projection": projection}).to_dict()
        return upgraded(description, 1)["projection"].get("sex_ratio")

    assert restated(recruitment="ricker") == restated(mean_recruitment=1e7) == "mean_of_ratios"
    assert restated() is None


def test_the_generation_time_is_the_mean_age_of_the_unfished_mmb():
    stock = simple()
    run = Run(stock, own_values(stock), {"mmb": np.zeros((1, 8))})
    # Recruits end their year in the immature class, which 60% of its crab leave each year.
    years = np.arange(1, 400)
    mmb = np.exp(-0.2 * years) * (1 - 0.4 ** (years - 1))
    assert generation_times(run, lag=6) == pytest.approx(6 + np.average(years, weights=mmb))


@pytest.mark.parametrize(
    ("t_min", "generation", "t_max"),
    [(3, None, 10), (10, 14, 10), (11, 14.5, 25.5), (11, None, None), (None, 14, None)],
)
def test_t_max(t_min, generation, t_max):
    assert t_max_of(t_min, generation) == t_max


def test_recruitment_years_leave_out_the_least_known():
    stock = simple(harvest={"tier": 3})
    posterior = posterior_around(stock, draws=8, noise=0.1)
    logs = np.log(posterior["posterior"]["recruits"].values[0, :, :, 0])
    sds = pd.Series(logs.std(axis=0), stock.year_list).loc[2002:]
    result = cb.recruitment_years(posterior, years="2002-2008", quantile=0.7, progress=False)
    assert set(result.table.index[result.table["chosen"]]) == set(sds.nsmallest(5).index)

    chosen = stock.with_changes({"harvest": {"reference_years": result.summary["reference_years"]}})
    again = posterior_around(chosen, draws=8, noise=0.1)["posterior_predictive"]
    for name in ("bmsy", "ofl"):
        np.testing.assert_allclose(result.draws[name], again[name].values[0], rtol=1e-6)
    assert png(cb.plot.recruitment_years(result)) and "left out" in repr(result)
