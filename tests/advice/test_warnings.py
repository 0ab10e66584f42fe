"""The warnings that go with advice, and status in the right year."""

import json

import numpy as np
import pytest
from scipy import stats

import crabbayes as cb
from crabbayes.advice import misfit
from crabbayes.advice.abc import summarise
from crabbayes.advice.doubts import doubts
from crabbayes.advice.predictive import discrepancies, p_value, predictions
from crabbayes.formats.netcdf import describe, pooled
from crabbayes.inference.stocks.draws import own_values
from crabbayes.report.saved import save_study
from crabbayes.result import Result
from crabbayes.table import Table
from tests.stocks import intricate


def pairs(concerns):
    return [(one["kind"], one["about"]) for one in concerns]


def test_st_matthew_is_warned_of_its_pot_survey_first(command, run_folder):
    status, out, _ = command("advise", run_folder, "--json")
    found = json.loads(out)["warnings"]
    assert status == 0
    assert pairs(found)[0] == ("misfit", "index.adfg") and len(found) <= 4
    assert "extra_cv.adfg" in found[0]["text"]
    assert f"Warning: {found[0]['text']}" in command("advise", run_folder)[1]


def test_predictive_checks_are_kept_with_the_posterior(posterior, tmp_path, monkeypatch):
    expected = doubts(posterior)
    cb.save(posterior, tmp_path / "posterior.nc")
    monkeypatch.setattr(misfit, "predictions", None)
    assert doubts(cb.open(tmp_path)) == expected


def with_q(posterior, prior, draws):
    """The warnings of parameters, had q these draws and this prior."""
    changed = posterior.copy(deep=True)
    entry = {"bounds": None, "value": None} | prior
    stock = cb.stock_of(posterior).with_changes({"parameters": {"q.adfg": entry}})
    changed.attrs = posterior.attrs | describe(stock)
    q = changed["posterior"]["q.adfg"]
    q.values[:] = draws.rvs(q.shape, random_state=1)
    return [one for _, one in misfit.strained_parameters(changed)]


@pytest.mark.parametrize(
    ("prior", "draws", "kind", "words"),
    [
        ({"prior": "Normal(0.9, 0.025)"}, stats.norm(1.8, 0.01), "prior", "about 36 SDs"),
        ({"prior": "LogNormal(0, 0.5)"}, stats.norm(np.exp(-3), 0.001), "prior", "about 6 SDs"),
        ({"prior": "Uniform(0.5, 3)"}, stats.expon(0.5, 0.01), "bound", "lower bound of 0.5"),
        ({"prior": "Uniform(0.5, 3)"}, stats.weibull_max(1, 3, 0.01), "bound", "upper bound of 3"),
    ],
)
def test_a_strained_parameter_is_named(posterior, prior, draws, kind, words):
    (found,) = with_q(posterior, prior, draws)
    assert (found["kind"], found["about"]) == (kind, "q.adfg") and words in found["text"]


@pytest.mark.parametrize(
    ("prior", "draws"),
    [
        ({"prior": "Normal(0.9, 0.025)"}, stats.norm(0.96, 0.01)),
        # Close to a bound only because the prior is wide, or because nothing was learnt.
        ({"prior": "Uniform(0, 1000)"}, stats.lognorm(0.6, scale=0.004)),
        ({"prior": "Uniform(0.5, 3)"}, stats.uniform(0.5, 2.5)),
        ({"prior": "Exponential(1)"}, stats.expon()),
    ],
)
def test_a_parameter_at_ease_is_not(posterior, prior, draws):
    assert with_q(posterior, prior, draws) == []


def test_a_saved_study_counts_only_if_it_is_of_this_posterior_and_converged(posterior, tmp_path):
    def save(text, of, converged=True):
        summary = {"warnings": [{"kind": "retrospective", "about": "mmb", "text": text}]}
        study = Result("retro", "Retro", {"peels": Table({"a": [1]})}, summary=summary)
        object.__setattr__(study, "converged", converged)
        save_study(tmp_path, study, {}, of)

    cb.save(posterior, tmp_path / "posterior.nc")
    (tmp_path / "summary.json").write_text('{"year": 2018}')
    save("first", posterior)
    save("second", posterior)
    save("unconverged", posterior, False)
    save("of another", posterior.isel(draw=slice(9), missing_dims="ignore"))
    found = cb.advise(cb.open(tmp_path)).attrs["summary"]["warnings"]
    assert [one["text"] for one in found if one["kind"] == "retrospective"] == ["second"]
    assert found[0]["text"] == "second"
    assert json.loads((tmp_path / "summary.json").read_text()) == {"year": 2018, "warnings": found}


def test_the_determination_is_of_the_completed_year(posterior):
    changed = posterior.copy(deep=True)
    msst = changed["posterior_predictive"]["msst"].values
    below = np.arange(msst.size).reshape(msst.shape) % 4 == 0
    changed["posterior"]["mmb"].values[..., -1] = msst * np.where(below, 0.9, 1.1)
    table = cb.advise(changed)
    found = table.attrs["summary"]
    assert found["p_overfished_last_year"] == 0.25 and found["p_overfished"] > 0.99
    assert found["status_last_year"]["median"] == pytest.approx(0.55)
    assert "Not overfished in 2017/18" in repr(table)


def test_the_fishery_closes_where_it_lands_nothing(posterior):
    closed = np.mean(pooled(posterior, "ofl_retained") < 1e-4)
    assert 0 < closed < 0.05
    assert summarise(posterior)["p_closed"] == pytest.approx(closed)
    assert summarise([posterior] * 2)["p_closed"] == pytest.approx(1 - (1 - closed) ** 2)


def test_sigma_b_is_shown_with_and_without(posterior):
    plain, table = summarise(posterior, pstar=0.3), cb.advise(posterior, pstar=0.3, sigma_b=0.5)
    found = table.attrs["summary"]
    assert found["without_sigma_b"] == {key: plain[key] for key in ("abc", "implied")}
    assert table.loc["ABC (P* = 0.3) without σ_b", "estimate"] == plain["abc"]["pstar"]
    assert found["abc"]["pstar"] < plain["abc"]["pstar"]
    with pytest.raises(cb.InputError, match="no converged hindcast"):
        cb.advise(posterior, sigma_b="hindcast")


def test_maturity_data_have_a_predictive_check():
    def with_share(share):
        row = {"season": 1, "fleet": "trawl", "smallest": 110, "largest": 130, "sample_size": 200}
        rows = [row | {"year": 2001 + n, "mature": one} for n, one in enumerate(share)]
        stock = intricate(1, maturity={"rows": rows})
        one = predictions(stock, own_values(stock))["maturity"]
        replicates = one.replicates(np.random.default_rng(1))
        return one.predicted[0], p_value(*discrepancies(stock, one, replicates))

    predicted, far = with_share([0.01] * 4)
    assert (far, with_share(predicted.tolist())[1]) == (0, 1)
