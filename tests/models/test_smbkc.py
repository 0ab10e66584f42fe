"""The bundled St. Matthew model against Zheng and Ianelli (2018)."""

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest

import crabbayes as cb
from crabbayes.advice.abc import summarise
from crabbayes.inference.stocks.draws import evaluate_draws, own_values
from crabbayes.observation import size_likelihoods
from tests.conftest import ROOT
from tests.stocks import compute

DATA = ROOT / "data" / "smbkc"
CLASSES = ["class_1", "class_2", "class_3"]


def table(name: str) -> pd.DataFrame:
    return pd.read_csv(DATA / f"{name}.csv", index_col="year")


def fit(stock):
    mode = cb.fit(stock, standard_errors=False, progress=False)
    assert mode.converged
    return mode


def mmb_deviation(mode, published: str) -> np.ndarray:
    """Absolute and relative, for 1978 to 2017."""
    return np.abs(mode.results["mmb"] / table(published)["mmb"].loc[:2017].to_numpy() - 1)


@pytest.fixture(scope="module")
def mode(smbkc):
    return fit(smbkc)


def test_every_prior_is_proper(smbkc):
    families = {prior.family for one in smbkc.estimated.values() for prior in one.free_priors}
    assert families == {"Uniform", "Normal", "Process"}


def test_the_mode_follows_table_19(mode):
    deviation = mmb_deviation(mode, "published")
    assert deviation.max() < 0.10
    assert np.median(deviation) < 0.05


def test_the_mode_has_the_reference_points_of_table_4(mode):
    # Table 4's B_MSY counts 2018 as well, so this is the mean of Table 19 over our years.
    published = table("published")["mmb"].loc[:2017].mean()
    assert mode.results["bmsy"] == pytest.approx(published, rel=0.01)
    # Table 12 gives F_OFL a standard deviation of 0.007.
    assert mode.results["fofl"][0] == pytest.approx(0.043, abs=0.007)


def test_the_numbers_of_2018_are_those_of_table_19(mode):
    """The published MMB and OFL of 2018 are defined otherwise than ours. These are not."""
    numbers = compute(mode.stock, lambda a: {"last": a.population.numbers[-1, 0, 0]})["last"]
    np.testing.assert_allclose(numbers, table("published").loc[2018, CLASSES], rtol=0.1)


def test_default_sampling_converges_around_table_19(posterior):
    summary, published = summarise(posterior), table("published")["mmb"]
    assert summary["converged"]
    for year, ours in summary["mmb"].items():
        assert ours["lower"] < published[int(year)] < ours["upper"], year
    assert summary["p_overfished"] > 0.95


def test_without_pot_handling_mortality_the_estimates_are_those_of_table_12(mode):
    found = fit(cb.load("smbkc", scenario="no_pot_handling"))
    assert mmb_deviation(found, "published").max() < mmb_deviation(mode, "published").max() / 2
    ours = found.parameters["estimate"]
    for estimate, printed, sd in [
        (ours["m.male.1998"], 1.622, 0.127),
        (ours["initial.log_numbers.male[1]"], 14.932, 0.171),
        (ours["initial.log_numbers.male[2]"], 14.551, 0.202),
        (ours["initial.log_numbers.male[3]"], 14.366, 0.206),
        (1000 * ours["q.adfg"], 3.535, 0.265),
        (np.log(ours["selectivity.pot.values[1]"]), -0.638, 0.173),
        (np.log(ours["selectivity.pot.values[2]"]), -0.321, 0.126),
        (np.log(ours["selectivity.nmfs.values[1]"]), -0.258, 0.064),
        (np.log(ours["selectivity.adfg.values[1]"]), -0.792, 0.124),
    ]:
        assert estimate == pytest.approx(printed, abs=sd / 2)


def test_the_vast_scenario_follows_table_20():
    found = fit(cb.load("smbkc", scenario="vast"))
    assert mmb_deviation(found, "published_vast").max() < 0.10
    assert found.results["bmsy"] == pytest.approx(4241, rel=0.05)


def test_the_vast_index_has_the_mean_of_the_area_swept_one(smbkc):
    area_swept, vast = (
        np.mean([row.index * row.multiplier for row in stock.indices["nmfs"].rows])
        for stock in (smbkc, cb.load("smbkc", scenario="vast"))
    )
    assert vast == pytest.approx(area_swept, rel=1e-4)


def test_the_published_fit_surveys_run_needs_a_lower_trawl_catchability():
    described = fit(cb.load("smbkc", scenario="fit_surveys"))
    assert np.median(mmb_deviation(described, "published_fit_surveys")) > 0.5
    lower_q = fit(cb.load("smbkc", scenario="fit_surveys_published"))
    assert np.median(mmb_deviation(lower_q, "published_fit_surveys")) < 0.05
    assert mmb_deviation(lower_q, "published_fit_surveys").max() < 0.2
    assert lower_q.results["bmsy"] == pytest.approx(9161, rel=0.05)


@pytest.mark.slow
def test_the_bridge_from_2017_follows_table_18_and_then_falls(mode):
    earlier, bts = (fit(cb.load("smbkc", scenario=name)).results for name in ("2017", "bts"))
    published = table("earlier_assessments").query("assessment_year == 2017")["mmb"].to_numpy()
    deviation = np.abs(earlier["mmb"] / published - 1)
    assert np.median(deviation) < 0.02 and deviation.max() < 0.12
    assert earlier["bmsy"] == pytest.approx(3860, rel=0.02)  # Table 3
    # The report finds more of a decline with each survey, and most with the pot survey.
    steps = -np.diff([one["mmb"][-1] for one in (earlier, bts, mode.results)])
    assert 0 < steps[0] < steps[1]


@pytest.mark.slow
@pytest.mark.parametrize(("years", "t_min", "t_max"), [(None, 7, 10), ("1996-2017", None, None)])
def test_rebuilding_rests_on_the_years_of_recruitment(posterior, years, t_min, t_max):
    result = cb.rebuild(posterior, "none", recruitment_years=years, draws=1000, progress=False)
    assert (result.summary["t_min"], result.summary["t_max"]) == (t_min, t_max)


@pytest.mark.parametrize(
    ("survey", "selectivity", "printed"),
    [("nmfs", [np.exp(-0.258), 1, 0.9], 26.33), ("adfg", np.exp([-0.792, -0.003, 0]), -2.78)],
)
def test_the_variance_floor_gives_the_likelihoods_of_table_17(smbkc, survey, selectivity, printed):
    """At the published numbers and selectivities."""
    sample = table(f"size_{survey}")
    size = sample["sample_size"].to_numpy(float)
    observed, predicted = (
        pt.constant(shares.div(shares.sum(axis=1), axis=0).to_numpy())
        for shares in (sample[CLASSES], table("published").loc[sample.index, CLASSES] * selectivity)
    )
    nll, _ = size_likelihoods.of(
        smbkc.compositions[survey], size, np.ones((len(size), 3), bool), floored=False
    )
    ours = nll(observed, predicted, pt.constant(size)).sum().eval(mode="FAST_COMPILE")
    # The report's normalising term has twice the variance, and no sample size.
    assert ours + 1.5 * np.log(2 * size).sum() == pytest.approx(printed, abs=0.02)


def test_bias_correction_makes_the_available_biomass_the_mean_of_the_index(smbkc):
    def quantities(assessment):
        return {
            "median": assessment.likelihoods["index.nmfs"].predicted,
            "numbers": assessment.population.numbers,
        }

    found = evaluate_draws(smbkc, own_values(smbkc), quantities)
    selectivity = smbkc.elements["selectivity.nmfs.values"].value
    available = (found["numbers"][0, :, 0, 0] * table("weight").to_numpy()) @ selectivity
    mean_over_median = np.sqrt(1 + table("index_nmfs")["cv"] ** 2)
    np.testing.assert_allclose(found["median"][0] * mean_over_median, available)


@pytest.mark.slow
@pytest.mark.parametrize("scenario", ["vast", "fit_surveys", "no_pot_handling"])
def test_every_scenario_converges(scenario):
    posterior = cb.sample(cb.load("smbkc", scenario=scenario), seed=1, progress=False)
    assert summarise(posterior)["converged"]
