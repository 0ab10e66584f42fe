"""The hindcast: its arithmetic against closed forms, and the whole of it on a small stock."""

import json

import numpy as np
import pytest
from scipy import stats

import crabbayes as cb
from crabbayes.advice.predictive import predictions
from crabbayes.inference.stocks.draws import own_values
from crabbayes.report.plots.style import png
from crabbayes.stock.peel import peel, run_on
from crabbayes.studies.checks.extra_error import extra_error
from crabbayes.studies.checks.forecasts import COLUMNS, Mixture, forecasts, ranking
from crabbayes.studies.checks.jitter import _has_collapsed
from crabbayes.studies.checks.retrospective import _concerns
from tests.stocks import simple


def ending_in(stock, *factors):
    """With its last surveys multiplied."""
    rows = [row.model_dump() for row in stock.indices["survey"].rows]
    for row, factor in zip(rows[-len(factors) :], factors, strict=True):
        row["index"] *= factor
    return stock.with_changes({"indices": {"survey": {"rows": rows}}})


def test_sigma_b_with_equal_sds_is_the_excess_of_the_mean_square():
    # These have no autocorrelation, so the interval is the usual one for a variance.
    errors, sds = np.array([0.9, 0, -0.6, 0, 0.8]), np.full(5, 0.2)
    found, squares = extra_error(errors, sds), (errors**2).sum()
    variances = squares / np.array([5, *stats.chi2.ppf([0.975, 0.025], 5)]) - 0.04
    assert [found.estimate, found.lower, found.upper] == pytest.approx(np.sqrt(variances))
    assert extra_error(errors / 10, sds).estimate == extra_error(0 * errors, sds).upper == 0


# The manual says that it falls short where the peels are nearly one.
@pytest.mark.parametrize(("rho", "least"), [(0, 0.93), (0.7, 0.9), (0.9, 0.83)])
def test_the_interval_of_sigma_b_holds_the_truth_when_peels_err_alike(rho, least):
    rng, sds, lags = np.random.default_rng(1), np.linspace(0.1, 0.3, 7), np.arange(7)
    alike = rng.multivariate_normal(0 * lags, rho ** np.abs(lags[:, None] - lags), 400)
    found = [extra_error(errors, sds) for errors in alike * np.hypot(sds, 0.5)]
    assert np.mean([one.lower <= 0.5 <= one.upper for one in found]) >= least


def test_a_mixture_of_normals_about_a_normal_is_normal():
    means = stats.norm.ppf((np.arange(4000) + 0.5) / 4000, 2, 0.3)
    mixture, exact = Mixture(means, np.full(4000, 0.4)), stats.norm(2, 0.5)
    assert mixture.quantile(0.975) == pytest.approx(exact.ppf(0.975), abs=1e-3)
    assert mixture.log_density(2.7) == pytest.approx(exact.logpdf(2.7), abs=1e-3)
    assert mixture.holds(2.97) and not mixture.holds(2.99)
    assert mixture.holds(4.54, sigma_b=1.2) and not mixture.holds(4.56, sigma_b=1.2)


@pytest.mark.parametrize("model", ["smbkc", "nsrkc", "bbrkc", "eag"])
def test_a_peel_runs_on_with_the_catch_and_nothing_else(model):
    stock = cb.load(model)
    for years in (1, 4):
        seen, cut, longer = run_on(stock, years), peel(stock, years), peel(stock, years - 1)
        assert (seen.indices, seen.compositions) == (cut.indices, cut.compositions)
        assert seen.fishing == longer.fishing and seen.last_year == cut.last_year + 1
        for name, elements in longer.estimated.items():
            assert seen.estimated[name].free_labels == elements.free_labels


def test_an_analytic_q_does_not_know_the_survey_to_come():
    stock = simple(indices={"survey": {"analytic_q": True}}, parameters={"q.survey": None})
    seen = run_on(stock, 1)
    plain, tenfold = (
        next(forecasts(one, seen, predictions(one, own_values(one)))).scored()
        for one in (stock, ending_in(stock, 10))
    )
    assert tenfold["forecast"] == pytest.approx(plain["forecast"])
    assert tenfold["naive_error"] == pytest.approx(np.log(1010 / 9600))
    sd = np.sqrt(np.log1p(0.15**2))
    assert plain["log_score"] == pytest.approx(stats.norm.logpdf(plain["error"], 0, sd))


def test_runs_are_ranked_on_the_forecasts_that_they_share():
    def study(*scores):
        each = [("index.a", 2000 + n, 1, "a", "male", 5.0, 4, 3, 6, True, score, 0.1, 0.4)
                for n, score in enumerate(scores)]  # fmt: skip
        return {"forecasts": [dict(zip(COLUMNS, row, strict=True)) for row in each], "sigma_b": 0}

    table = ranking({"worse": study(-2, -4), "better": study(-1, -1, -90)}, None)
    assert list(table.index) == ["better", "worse"]
    columns = ["forecasts", "log_score", "difference", "difference_se", "mase"]
    assert table.loc["worse", columns].tolist() == pytest.approx([2, -3, -2, 1, 0.25])
    with pytest.raises(cb.InputError, match="no forecast of the same"):
        ranking({"a": study(-1), "b": study(-1)}, ["index.b"])


def test_a_crash_that_no_peel_foresaw_goes_into_the_advice(command, tmp_path):
    posterior = cb.sample(ending_in(simple(), 0.03), seed=1, progress=False)
    cb.save(posterior, tmp_path / "posterior.nc")
    status, out, _ = command("hindcast", tmp_path, "--peels", 1, "--json")
    study = json.loads(out)
    (row,), (forecast,) = study["peels"], study["forecasts"]
    assert (status, study["coverage"]) == (0, {"mmb": 0, "index": 0})
    assert row["final"] == pytest.approx(posterior["posterior"]["mmb"].sel(year=2007).median())
    assert forecast["observed"] == pytest.approx(28.8) and 850 < forecast["forecast"] < 1050
    sd = np.log(row["upper"] / row["lower"]) / 3.92
    excess = np.sqrt(np.log(row["mmb"] / row["final"]) ** 2 - sd**2)
    assert study["sigma_b"] == pytest.approx(excess, rel=0.05)

    advice = json.loads(command("advise", tmp_path, "--sigma-b", "hindcast", "--json")[1])
    assert advice["settings"]["sigma_b"] == study["sigma_b"]
    assert "hindcast" in [one["kind"] for one in advice["warnings"]]
    run = cb.open(tmp_path)
    again = cb.hindcast(run, 1, checkpoint=tmp_path / "studies" / "fits", progress=False)
    assert cb.advise(run, sigma_b=again).attrs["summary"]["abc"] == advice["abc"]
    assert png(cb.plot.hindcast(again)).startswith(b"\x89PNG")
    ranked = cb.compare({"a": run, "b": posterior}, hindcasts=[again, again])["forecasts"]
    assert ranked["log_score"].tolist() == [study["log_score"]] * 2
    assert "hindcast b too" in cb.compare({"a": run, "b": posterior}).notes[-1]


def test_rho_is_a_pattern_only_beyond_the_guideline():
    assert [len(_concerns(rho)) for rho in (-0.16, -0.14, 0.19, 0.21, np.nan)] == [1, 0, 0, 1, 0]


def test_a_stock_has_collapsed_if_it_vanishes_and_not_if_it_starts_from_nothing():
    paths = [[900, 1000, 0.002], [1000, 1, 300], [1e-9, 1000, 100]]
    assert [_has_collapsed({"mmb": np.array(path)}) for path in paths] == [True, True, False]


@pytest.mark.slow
def test_st_matthews_intervals_have_not_held(posterior):
    study = cb.hindcast(posterior, 5, progress=False)
    assert study.converged and study.summary["coverage"]["mmb"] == 0
    assert 0.6 < study.summary["sigma_b"] < 1.3


def test_a_peel_drops_the_hyperparameter_of_a_walk_that_it_removes():
    walk = {"years": "2007-", "varies": "walk", "effect": "exp", "prior": "Normal(0, drift)"}
    stock = simple(parameters={"m.male.walk": walk, "drift": "HalfNormal(0.1)"})
    assert ["drift" in peel(stock, years).elements for years in (1, 2)] == [True, False]
