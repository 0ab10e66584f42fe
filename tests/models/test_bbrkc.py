"""The bundled Bristol Bay model against Zheng and Siddeek (2019), scenario rk18Aa.D18a."""

import json

import numpy as np
import pandas as pd
import pytest

import crabbayes as cb
from crabbayes.formats.load import locate
from crabbayes.formats.native import scenarios
from tests.conftest import ROOT

DATA = ROOT / "data" / "bbrkc"
PUBLISHED = pd.read_csv(DATA / "published.csv", index_col="year")["mmb"].loc[:2017]
SCENARIOS = list(scenarios(locate("bbrkc")))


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
    values = {
        "recruitment.log_mean": 15.968,
        "recruitment.sigma": np.exp(-0.9),
        "f.pot.log_mean": log_f.mean(),
        "f.pot.deviations": log_f - log_f.mean(),
        "f.trawl.log_mean": -6.487,
        "f.tanner.log_mean": -5.728,
        "f.fixed.log_mean": -10,
    }
    return cb.evaluate(reduced.with_values(values))


def test_the_published_estimates_give_the_published_results(at_table_5):
    results = at_table_5.results
    gaps = np.abs(results["mmb"] / PUBLISHED - 1)
    assert gaps.median() < 0.02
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
        ("recruits_1991", set()),
    ],
)
def test_a_scenario_changes_one_thing(reduced, scenario, changed):
    stock = cb.load("bbrkc", scenario=scenario)
    assert {k for k, new in stock.parameters.items() if new != reduced.parameters[k]} == changed
    assert (stock.harvest == reduced.harvest) == bool(changed)


@pytest.mark.slow
@pytest.mark.parametrize("with_data", [False, True])
@pytest.mark.parametrize("scenario", SCENARIOS)
def test_every_scenario_has_a_mode(request, scenario, with_data):
    data = request.getfixturevalue("gmacs") / "bbrkc" if with_data else None
    stock = cb.load("bbrkc", scenario=scenario, data=data)
    estimate = cb.fit(stock, standard_errors=False, progress=False)
    assert estimate.converged
    assert estimate.results["ofl"] > 0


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
    assert np.abs(mmb / PUBLISHED - 1).median() < 0.1
    assert summary["ofl"]["lower"] < 5_596 < summary["ofl"]["upper"]
