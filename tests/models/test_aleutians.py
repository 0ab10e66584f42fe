"""The bundled Aleutian models against Siddeek and others (2020), model 20_1."""

import json

import numpy as np
import pandas as pd
import pytest

import crabbayes as cb
from crabbayes.errors import InputError
from tests.conftest import ROOT

DATA = ROOT / "data"
AREAS = ["eag", "wag"]
OFL = {"eag": 3_016, "wag": 1_803}


def published(area: str) -> pd.DataFrame:
    return pd.read_csv(DATA / area / "published.csv", index_col="year")


@pytest.mark.parametrize(("area", "b35"), [("eag", 6_601), ("wag", 5_204)])
def test_the_published_estimates_give_the_published_b35(area, b35):
    """The priors are centred on those estimates. Their F35% chose the scaling of growth, so it is
    tested only in the full model, which estimates growth afresh."""
    recruits = published(area)["recruits"].loc[1987:2012].mean()
    values = {"recruitment.log_mean": np.log(recruits), "f.groundfish.log_mean": -9}
    results = cb.evaluate(cb.load(area).with_values(values)).results
    assert results["bmsy"] == pytest.approx(b35, rel=0.04)


def test_a_reference_size_moves_only_the_intercept():
    stock = cb.load("eag")
    intercept, decline = (
        stock.elements[f"growth.male.{k}"].value[0] for k in ("intercept", "decline")
    )
    from_zero = stock.with_changes({"sex": {"male": {"growth": {"reference_size": 0}}}})
    from_zero = from_zero.with_values({"growth.male.intercept": intercept + 143 * decline})
    np.testing.assert_allclose(
        cb.evaluate(from_zero).results["mmb"], cb.evaluate(stock).results["mmb"]
    )
    with pytest.raises(InputError, match="reference_size goes with a linear increment"):
        stock.with_changes({"sex": {"male": {"growth": {"increment": "power"}}}})


@pytest.mark.parametrize("area", AREAS)
def test_alone_it_says_that_it_is_reduced(area):
    stock = cb.load(area)
    assert not stock.compositions and stock.tags is None
    assert "reduced model" in stock.notes[0]
    assert stock.harvest.buffer == 0.25


@pytest.mark.parametrize("area", AREAS)
def test_with_data_no_prior_comes_from_the_published_fit(area, gmacs):
    stock = cb.load(area, data=gmacs / area)
    families = {prior.family for found in stock.estimated.values() for prior in found.free_priors}
    assert families == {"Uniform", "Beta", "ZeroSumNormal", "Process"}
    assert "reduced" not in " ".join(stock.notes)
    assert stock.tags.rows
    sizes = pd.read_csv(DATA / area / "sample_size_total.csv", index_col="year")["sample_size"]
    rows = stock.compositions["total"].parts[0].rows
    assert {row.year: row.sample_size for row in rows} == sizes.to_dict()


@pytest.mark.parametrize(
    ("area", "folder", "cause"),
    [("eag", "wag", "another stock"), ("wag", "eag", "another stock"), ("eag", "bbrkc", "fleets")],
)
def test_another_stocks_folder_is_refused(gmacs, area, folder, cause):
    with pytest.raises(InputError, match=cause):
        cb.load(area, data=gmacs / folder)


def test_the_cooperative_survey_loses_only_its_last_year():
    whole, short = (cb.load("eag", scenario=s).indices["cooperative"] for s in ("20_1c", "20_1d"))
    assert short.rows == whole.rows[:-1]


def fit(area, gmacs, scenario=None):
    stock = cb.load(area, scenario=scenario, data=gmacs / area)
    mode = cb.fit(stock, standard_errors=False, progress=False)
    assert mode.converged
    return mode


@pytest.mark.slow
@pytest.mark.parametrize(
    ("area", "f35", "b35", "tags"), [("eag", 0.61, 6_601, 2692.5), ("wag", 0.56, 5_204, 2694.2)]
)
def test_the_mode_has_the_published_growth_reference_points_and_mmb(gmacs, area, f35, b35, tags):
    """With flat priors, which owe nothing to the published estimates or to their conversion."""
    mode = fit(area, gmacs)
    results, theirs = mode.results, published(area)["mmb"]
    for name in ("intercept", "decline", "scale"):
        name = f"growth.male.{name}"
        (prior,), (ours,) = cb.load(area).elements[name].priors, mode.stock.elements[name].value
        ours = np.log(ours) if prior.family == "LogNormal" else ours
        assert ours == pytest.approx(prior.named["mu"], abs=2 * prior.named["sigma"]), name
    assert mode.components["tags"] == pytest.approx(tags, abs=5)
    assert results["fmsy"][0] == pytest.approx(f35, abs=0.02)
    assert results["bmsy"] == pytest.approx(b35, rel=0.05)
    gaps = np.abs(results["mmb"][1985 - 1960 :] / theirs - 1)
    assert gaps.median() < 0.1 and gaps.max() < 0.2
    bycatch = pd.Series(results["f"][:, 1], mode.stock.year_list)
    fished = bycatch.loc[1989:1994].replace(0, np.nan)
    np.testing.assert_allclose(bycatch.loc[1981:1988], fished.mean())


@pytest.mark.slow
def test_the_cooperative_survey_lowers_the_ofl_as_in_the_report(gmacs):
    printed = {"20_1b": (2_986, 6_774), "20_1d": (2_653, 6_679), "20_1c": (2_261, 6_568)}
    results = [fit("eag", gmacs, scenario).results for scenario in printed]
    assert results[0]["ofl"] > results[1]["ofl"] > results[2]["ofl"]
    for ours, (ofl, b35) in zip(results, printed.values(), strict=True):
        # The report's MMB has a CV of 0.22.
        assert ours["ofl"] == pytest.approx(ofl, rel=0.22)
        assert ours["bmsy"] == pytest.approx(b35, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("area", AREAS)
def test_the_reduced_model_converges(command, area, tmp_path):
    status, output, _ = command("run", area, "--seed", 1, "--out", tmp_path)
    assert status == 0
    assert "reduced model" in output


@pytest.mark.slow
def test_the_full_models_converge_and_agree_with_the_report(command, gmacs, tmp_path):
    for area in AREAS:
        status, output, _ = command(
            "run", area, "--data", gmacs / area, "--seed", 1, "--out", tmp_path / area, "--json"
        )
        summary, theirs = json.loads(output), published(area)["mmb"]
        mmb = np.array([summary["mmb"][str(year)]["median"] for year in theirs.index])
        assert status == 0
        assert np.abs(mmb / theirs - 1).median() < 0.1
        assert np.abs(mmb / theirs - 1).max() < 0.2
        assert summary["ofl"]["lower"] < OFL[area] < summary["ofl"]["upper"]
        # Table 2's bycatch is under 60 t a year, of a stock of thousands of tonnes.
        bycatch = cb.open(tmp_path / area)["posterior"]["f"].sel(fleet="groundfish")
        assert bycatch.median(["chain", "draw"]).max() < 0.02
    both = json.loads(command("advise", *(tmp_path / area for area in AREAS), "--json")[1])
    assert both["ofl"]["lower"] < sum(OFL[area] for area in AREAS) < both["ofl"]["upper"]
