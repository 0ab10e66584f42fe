"""The bundled Bristol Bay model against Zheng and Siddeek (2019), scenario rk18Aa.D18a."""

import json

import numpy as np
import pandas as pd
import pytest

import crabbayes as cb
from crabbayes.formats.load import locate
from crabbayes.formats.native import scenarios
from crabbayes.stock.base import parse_spans
from tests.conftest import ROOT

DATA = ROOT / "data" / "bbrkc"
PUBLISHED = pd.read_csv(DATA / "published.csv", index_col="year")["mmb"].loc[:2017]
SCENARIOS = list(scenarios(locate("bbrkc")))


def fit(stock):
    mode = cb.fit(stock, standard_errors=False, progress=False)
    assert mode.converged
    return mode


def gaps(mmb, published=PUBLISHED):
    return np.abs(mmb / published.to_numpy() - 1)


@pytest.fixture(scope="module")
def reduced():
    return cb.load("bbrkc")


@pytest.fixture(scope="module")
def full(gmacs):
    return cb.load("bbrkc", data=gmacs / "bbrkc")


@pytest.fixture(scope="module")
def at_table_5(reduced):
    """The model at the published estimates, which its priors are centred on, without a fit."""
    log_f = pd.read_csv(DATA / "published_log_f.csv", index_col="year")["pot"].drop(1983)
    process = {"parameters": {"recruitment.deviations": {"with_process": True}}}
    values = {
        "recruitment.log_mean": 15.968,
        "recruitment.autocorrelation": 0.01,
        "recruitment.bias_correction": 1,
        "f.pot.log_mean": log_f.mean(),
        "f.pot.deviations": log_f - log_f.mean(),
        "f.trawl.log_mean": -6.487,
        "f.tanner.log_mean": -5.728,
        "f.fixed.log_mean": -10,
    }
    return cb.evaluate(reduced.with_changes(process).with_values(values))


def test_the_published_estimates_give_the_published_results(at_table_5):
    results = at_table_5.results
    assert np.median(gaps(results["mmb"])) < 0.02
    assert gaps(results["mmb"]).max() < 0.05
    assert results["fmsy"][0] == pytest.approx(0.31, abs=0.01)
    assert results["bmsy"] == pytest.approx(23_216, rel=0.02)
    assert results["ofl"] == pytest.approx(5_596, rel=0.03)


def test_male_recruits_give_the_published_recruitment_likelihood(at_table_5, reduced):
    """Table 4 adds a Normal(0, 2) on the sex ratios, and leaves out the first year."""
    sigma, logits = np.exp(-0.9), reduced.elements["recruitment.logit_male"].value
    first = reduced.elements["recruitment.deviations"].value[0]
    first += np.log(2 / (1 + np.exp(-logits[0]))) + sigma**2 / 2

    def nll(x, sd):
        return np.sum(np.log(sd * np.sqrt(2 * np.pi)) + (x / sd) ** 2 / 2)

    # Our component holds the reduced model's own priors on the sex ratios, here at their centres.
    sds = [prior.named["sigma"] for prior in reduced.elements["recruitment.logit_male"].priors]
    process = at_table_5.components["recruitment"] - nll(0, np.array(sds))
    total = process - nll(first, sigma) + nll(logits, 2)
    assert total == pytest.approx(159.38, abs=0.1)


def test_alone_it_says_that_it_is_reduced(reduced, at_table_5):
    assert not reduced.compositions
    assert reduced.parameters["q.nmfs"].prior == "Normal(0.896, 0.025)"
    assert "reduced model" in at_table_5.to_dict()["notes"][0]


def test_with_data_no_prior_comes_from_the_published_fit(reduced, full):
    assert "reduced" not in " ".join(full.notes)
    assert len(full.compositions) == 9
    assert max(row.year for row in full.indices["nmfs"].rows) == 2018
    shared = [name for name in reduced.estimated if name in full.estimated]
    kept = {name for name in shared if reduced.elements[name].priors == full.elements[name].priors}
    assert {name for name in kept if name[:2] != "f."} == {"q.nmfs", "recruitment.log_mean"}


def test_the_sexes_are_joined_as_the_control_files_aggregator_says(full):
    series = ["retained", "pot_male", "pot_female", "trawl", "tanner_male", "tanner_female"]
    series += ["fixed", "nmfs", "bsfrf"]
    parts = [n for n, name in enumerate(series, 1) for _ in full.compositions[name].parts]
    assert parts == [1, 2, 3, 4, 4, 5, 6, 7, 7, 8, 8, 9, 9]
    for name, cap in {"trawl": 50, "fixed": 50, "nmfs": 200, "bsfrf": 200}.items():
        one = full.compositions[name]
        assert max(row.sample_size for row in one.parts[0].rows) * one.sample_multiplier == cap


@pytest.mark.filterwarnings("error::crabbayes.InputWarning")
@pytest.mark.parametrize("scenario", SCENARIOS)
def test_every_scenario_loads_with_and_without_data(gmacs, scenario):
    assert "reduced model" in cb.load("bbrkc", scenario=scenario).notes[0]
    assert "need --data" not in str(cb.load("bbrkc", scenario=scenario, data=gmacs / "bbrkc").notes)


def test_the_base_of_2017_has_the_drafts_years():
    stock = cb.load("bbrkc", scenario="random_walk_m_2017")
    assert stock.last_year == 2015 and stock.indices["nmfs"].rows[-1].year == 2016
    # Its recruits of 1984-2016, and its seven years of fixed gear.
    assert stock.harvest.reference_years == stock.harvest.m_years == parse_spans("1983-")
    assert [year for year, _ in stock.fishing["fixed"]] == list(range(2009, 2016))


def test_tanner_compositions_go_to_the_tanner_fleet(full):
    def seen(name):
        return {(row.fleet, row.season) for row in full.compositions[name].parts[0].rows}

    assert seen("tanner_male") == {("tanner", 4)}
    assert seen("pot_male") == {("pot", 2)}


def test_both_layouts_of_the_folder_give_one_model(full, gmacs):
    assert cb.load("bbrkc", data=gmacs / "bbrkc-2.20.34") == full


@pytest.mark.parametrize(
    ("scenario", "changed"),
    [
        ("free_q", {"q.bsfrf"}),
        ("handling_low", {"handling.pot"}),
        ("handling_high", {"handling.pot"}),
        ("recruits_1976", set()),
        ("recruits_1976_1983", set()),
        ("recruits_1991", set()),
    ],
)
def test_a_scenario_changes_one_thing(reduced, scenario, changed):
    stock = cb.load("bbrkc", scenario=scenario)
    assert {k for k, new in stock.parameters.items() if new != reduced.parameters[k]} == changed
    assert (stock.harvest == reduced.harvest) == bool(changed)


@pytest.fixture(scope="module")
def mode(full):
    return fit(full)


@pytest.mark.slow
def test_the_mode_follows_table_6_in_every_year(mode):
    results = mode.results
    assert np.median(gaps(results["mmb"])) < 0.02
    assert gaps(results["mmb"]).max() < 0.06
    assert results["f"][1981 - 1975, 0] == pytest.approx(3.3, rel=0.1)
    assert results["bmsy"] == pytest.approx(23_216, rel=0.03)
    assert results["ofl"] == pytest.approx(5_596, rel=0.1)


@pytest.mark.slow
def test_the_mode_has_the_likelihoods_of_table_4_and_the_estimates_of_table_5(mode, reduced):
    printed = {"retained": -3450.6, "pot_male": -1982.1, "pot_female": -1254.8, "trawl": -5579.4}
    for name, value in (printed | {"nmfs": -6675, "bsfrf": -863}).items():
        assert mode.components[f"size.{name}"] == pytest.approx(value, abs=10), name
    # The reduced model's priors are Table 5's estimates and SDs.
    distances = [
        ((np.log(value) if prior.family == "LogNormal" else value) - prior.named["mu"])
        / prior.named["sigma"]
        for name, own in reduced.estimated.items()
        if name in mode.stock.estimated and not name.startswith("f.")
        for prior, value in zip(own.priors, mode.stock.elements[name].value, strict=True)
        if prior.family in ("Normal", "LogNormal")
    ]
    assert len(distances) == 160 and np.abs(distances).max() < 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "ofl", "b35", "mmb"),
    [("rk18A.D18", 5_336, 25_479, 20_804), ("rk18A.D18a", 5_046, 25_559, 20_363)],
)
def test_the_authors_own_models_have_the_results_of_tables_4_and_6(gmacs, scenario, ofl, b35, mmb):
    results = fit(cb.load("bbrkc", scenario=scenario, data=gmacs / "bbrkc")).results
    adopted = pd.read_csv(DATA / "earlier_assessments.csv").query("assessment_year == 2018")
    updated = pd.read_csv(DATA / "published_rk18a_d18a.csv")
    published = (1000 * adopted["mmb"] if scenario == "rk18A.D18" else updated["mmb"])[:-1]
    assert np.median(gaps(results["mmb"], published)) < 0.05
    assert gaps(results["mmb"], published).max() < 0.15
    assert results["ofl"] == pytest.approx(ofl, rel=0.05)
    assert results["mmb_projected"] == pytest.approx(mmb, rel=0.05)
    # The authors' two programs themselves differ by 10% in B35%.
    assert results["bmsy"] == pytest.approx(b35, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "b35", "mmb"), [("base_2017", 26_170, 29_292), ("free_q_2017", 26_822, 29_533)]
)
def test_the_models_of_2017_have_the_drafts_b35_and_mmb(gmacs, scenario, b35, mmb):
    results = fit(cb.load("bbrkc", scenario=scenario, data=gmacs / "bbrkc")).results
    assert results["bmsy"] == pytest.approx(b35, rel=0.1)
    assert results["mmb_projected"] == pytest.approx(mmb, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    # Handling mortality trades off with F in the collapse, which ends in 1984.
    ("scenario", "first"),
    [
        ("groundfish_by_sex", 1975),
        ("free_q", 1975),
        ("handling_low", 1984),
        ("handling_high", 1984),
    ],
)
def test_small_changes_stay_near_table_6(gmacs, scenario, first):
    results = fit(cb.load("bbrkc", scenario=scenario, data=gmacs / "bbrkc")).results
    assert np.median(gaps(results["mmb"])) < 0.05
    assert gaps(results["mmb"])[first - 1975 :].max() < 0.1


@pytest.mark.slow
def test_separate_sexes_are_not_the_published_model(gmacs):
    results = fit(cb.load("bbrkc", scenario="separate_sexes", data=gmacs / "bbrkc")).results
    assert gaps(results["mmb"]).max() > 0.5 and results["f"][1981 - 1975, 0] > 2 * 3.3


@pytest.mark.slow
def test_the_reduced_model_converges(command, tmp_path):
    status, output, _ = command("run", "bbrkc", "--seed", 1, "--out", tmp_path)
    assert status == 0
    assert "reduced model" in output


@pytest.mark.slow
def test_the_full_model_converges_and_agrees_with_the_report(command, gmacs, tmp_path):
    status, output, _ = command(
        "run", "bbrkc", "--data", gmacs / "bbrkc", "--seed", 1, "--out", tmp_path, "--json"
    )
    summary = json.loads(output)
    mmb = np.array([summary["mmb"][str(year)]["median"] for year in PUBLISHED.index])
    assert status == 0
    assert np.median(gaps(mmb)) < 0.05
    assert gaps(mmb).max() < 0.15
    assert summary["ofl"]["lower"] < 5_596 < summary["ofl"]["upper"]
