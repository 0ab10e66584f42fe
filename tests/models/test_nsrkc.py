"""The bundled Norton Sound model against Hamazaki and Zheng (2017)."""

import numpy as np
import pandas as pd
import pytest

import crabbayes as cb
from crabbayes.advice.abc import summarise
from crabbayes.inference.stocks.draws import evaluate_draws, own_values
from crabbayes.stock.peel import peel
from tests.conftest import ROOT

DATA = ROOT / "data" / "nsrkc"
MILLION_LB = 453.59237
SIZES = 68.5 + 10 * np.arange(8)
SCENARIOS = ["model_1", "model_2", "model_3", "model_4"]


def table(name: str) -> pd.DataFrame:
    return pd.read_csv(DATA / f"{name}.csv", index_col=0)


@pytest.fixture(scope="module")
def nsrkc():
    return cb.load("nsrkc")


@pytest.fixture(scope="module")
def mode(nsrkc):
    found = cb.fit(nsrkc, standard_errors=False, progress=False)
    assert found.converged
    return found


def as_in_the_report(ours: pd.Series) -> pd.Series:
    """Our estimates under the names, and on the scales, of Table C1-1."""
    step = 10 * (1 - ours["growth.male.decline"])
    first_increment = ours["growth.male.intercept"] - ours["growth.male.decline"] * SIZES[0]
    return pd.Series(
        {
            "log_q1": np.log(ours["q.cpue"]),
            "log_q2": np.log(ours["q.cpue.since_1993"]),
            "log_n76": ours["initial.log_total"] - np.log(1000),
            "log_r0": ours["recruitment.log_mean"] - np.log(1000),
            "log_alpha": np.log(ours["molt.male.slope"]),
            "log_phi_trawl": np.log(ours["selectivity.trawl.slope"]),
            "log_phi_winter": np.log(ours["selectivity.winter.slope"]),
            "winter_class_1": ours["selectivity.winter.values[1]"],
            "winter_class_2": ours["selectivity.winter.values[2]"],
            "log_phi_summer": np.log(ours["selectivity.summer.slope"]),
            "w2": np.log1p(ours["extra_cv.cpue"] ** 2),
            "q": ours["q.trawl.nmfs"],
            "ms": ours["m.male.large"],
            "sigma": ours["growth.male.scale"],
            "beta1": first_increment - step,
            "beta2": step,
        }
    )


def test_the_mode_is_within_two_standard_deviations_of_table_c1_1(mode):
    ours, printed = as_in_the_report(mode.parameters["estimate"]), table("published_parameters")
    distance = ((ours - printed["estimate"]) / printed["sd"]).abs()[ours.index]
    assert (distance < 2).all(), distance
    assert distance.median() < 0.6


def test_recruitment_follows_table_c1_1(mode):
    printed = table("published_recruitment")
    ours = mode.stock.elements["recruitment.deviations"].value[: len(printed)]
    distance = ((ours - printed["deviation"]) / printed["sd"]).abs()
    # The report splits one strong cohort differently between these two years.
    assert distance.drop([2012, 2013]).max() < 0.5


def test_biomass_is_near_the_reports(mode):
    assert mode.results["mmb"][-1] / MILLION_LB == pytest.approx(5.75, rel=0.05)
    assert mode.results["bmsy"] / MILLION_LB == pytest.approx(4.53, rel=0.05)


def test_molting_and_winter_selectivity_fall_from_the_first_class(nsrkc):
    """Equations 15 and 17, at the slopes of Table C1-1."""
    stock = nsrkc.with_values(
        {
            "molt.male.slope": np.exp([-2.0188]),
            "selectivity.winter.slope": np.exp([-2.0456]),
            "selectivity.winter.values": np.array([0.07, 0.45]),
        }
    )

    def curves(assessment):
        population = assessment.population
        return {
            "molt": population.molt["male"].in_year(0),
            "winter": population.curves.selectivity("winter", "male").in_year(0),
        }

    def falling(log_slope):
        return 1 - 1 / (1 + np.exp(np.exp(log_slope) * (SIZES[0] - SIZES) + np.log(1 / 0.001 - 1)))

    found = evaluate_draws(stock, own_values(stock), curves)
    assert found["molt"][0, 0] == pytest.approx(0.999)
    np.testing.assert_allclose(found["molt"][0], falling(-2.0188))
    np.testing.assert_allclose(found["winter"][0], [0.07, 0.45, *falling(-2.0456)[2:]])


@pytest.mark.parametrize(
    ("scenario", "more"),
    # The report counts 65, 69, 104, 65 and 66. Our walk has a step for 2016 as well.
    [("model_1", 4), ("model_2", 39 + 1), ("model_3", 0), ("model_4", 1)],
)
def test_scenarios_add_the_parameters_that_the_report_counts(nsrkc, scenario, more):
    def count(stock):
        return sum(one.free.sum() for one in stock.estimated.values())

    assert count(cb.load("nsrkc", scenario=scenario)) - count(nsrkc) == more


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "name", "printed", "sd"),
    [
        ("model_1", "growth.male.scale", 4.228, 0.211),
        # Table C3-1's standard deviations are out of line with their rows, so this is model 0's.
        ("model_2", "m.male.large", 2.98, 0.307),
        ("model_3", "m.male.large", 4.03, 0.653),
        ("model_4", "selectivity.summer.slope.since_2005", np.exp(-2.023), 0.011),
    ],
)
def test_scenarios_estimate_what_the_report_does(scenario, name, printed, sd):
    found = cb.fit(cb.load("nsrkc", scenario=scenario), standard_errors=False, progress=False)
    assert found.converged
    assert found.parameters["estimate"][name] == pytest.approx(printed, abs=2 * sd)


@pytest.mark.slow
def test_default_sampling_converges_around_the_published_figures(nsrkc):
    summary = summarise(cb.sample(nsrkc, seed=1, progress=False))
    assert summary["converged"]
    for ours, printed in [(summary["bmsy"], 4.53), (summary["mmb"]["2016"], 5.6)]:
        assert ours["lower"] < printed * MILLION_LB < ours["upper"]


@pytest.mark.slow
@pytest.mark.parametrize("scenario", SCENARIOS)
def test_every_scenario_converges(scenario):
    posterior = cb.sample(cb.load("nsrkc", scenario=scenario), seed=1, progress=False)
    assert summarise(posterior)["converged"]


@pytest.mark.slow
def test_the_reports_formula_gives_its_ofl_of_2016():
    stock = peel(cb.load("nsrkc", scenario="ofl_formula"), 1)
    results = cb.fit(stock, standard_errors=False, progress=False).results
    assert results["ofl_retained"] / MILLION_LB == pytest.approx(0.711, rel=0.05)
