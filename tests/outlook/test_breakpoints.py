"""Stock-recruit curves and their breakpoints, against closed forms, known truth and a report."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import crabbayes as cb
from crabbayes.outlook import productivity
from crabbayes.outlook.breakpoints import break_probabilities, candidates
from crabbayes.outlook.productivity import Broods
from crabbayes.outlook.recruits import futures
from crabbayes.outlook.run import Run
from crabbayes.report.plots.style import png
from crabbayes.stock.outlook import Projection
from tests.conftest import ROOT
from tests.made_up import posterior_around

FORMS = ("ricker", "beverton_holt")


def curve(form, mmb, dependence):
    """In its textbook form, and 1 at mean MMB."""
    ratio = mmb / mmb.mean(axis=-1, keepdims=True)
    if form == "ricker":
        return np.exp(dependence) * ratio * np.exp(-dependence * ratio)
    return ratio / (1 - dependence + dependence * ratio)


def simulated(form, count, years=40, drop=0.0, sigma=0.4, rho=0.3, seed=0):
    """From 1970, with log recruitment lower by `drop` from 1990."""
    rng, span = np.random.default_rng(seed), 1970 + np.arange(years)
    mmb = np.exp(rng.normal(8, 0.5, (count, years)))
    covariance = sigma**2 * rho ** np.abs(span[:, None] - span)
    errors = rng.multivariate_normal(np.zeros(years), covariance, count)
    return Broods(span, mmb, curve(form, mmb, 0.7) * np.exp(5 + errors - drop * (span >= 1990)))


@pytest.mark.parametrize("form", FORMS)
def test_the_evidence_is_a_sum_of_multivariate_t_densities(form, monkeypatch):
    monkeypatch.setitem(productivity.DEPENDENCE, form, np.array([0.2, 0.5, 0.9]))
    whole = simulated(form, 1, years=28, drop=1)
    kept = whole.years != 1975
    broods = Broods(whole.years[kept], whole.mmb[:, kept], whole.recruits[:, kept])
    years, mmb, logs = broods.years, broods.mmb[0], np.log(broods.recruits[0])

    def evidence(first):
        late, terms = years >= first, []
        for rho, one, two in product(np.arange(-0.9, 1, 0.2), *[(0.2, 0.5, 0.9)] * 2):
            centre = logs.mean() + np.log(
                np.where(late, curve(form, mmb, two), curve(form, mmb, one))
            )
            shape = rho ** np.abs(years[:, None] - years) + 4 * (late[:, None] == late)
            terms.append(stats.multivariate_t.logpdf(logs, centre, 0.25 * shape, df=2))
        return special.logsumexp(terms)

    expected = special.softmax([evidence(0) + np.log(2), evidence(1980), evidence(1990)])
    np.testing.assert_allclose(break_probabilities(broods, form, [1980, 1990])[0], expected)


@pytest.mark.parametrize("form", FORMS)
def test_a_simulated_breakpoint_is_found_and_none_is_invented(form):
    broken, unbroken = simulated(form, 20, drop=1.5), simulated(form, 20, seed=1)
    years = candidates(broken, 5)
    assert (years[0], years[-1]) == (1975, 2005)
    chances = break_probabilities(broken, form, years)
    assert np.mean(np.array(years)[chances[:, 1:].argmax(axis=1)] == 1990) >= 0.8
    assert chances[:, 0].mean() < 0.1
    # A short regime that differs little cannot be ruled out, so the evidence for none is modest.
    assert np.mean(break_probabilities(unbroken, form, years)[:, 0] > 0.5) >= 0.75


@pytest.mark.parametrize("form", FORMS)
def test_a_fitted_curve_recovers_the_truth(form):
    found = simulated(form, 200, years=100).draw_curve(form, np.random.default_rng(0))
    assert found.level.mean() == pytest.approx(5, abs=0.03)
    assert found.dependence.mean() == pytest.approx(0.7, abs=0.03)
    assert found.sigma.mean() == pytest.approx(0.4, abs=0.03)
    assert found.autocorrelation.mean() == pytest.approx(0.3, abs=0.05)
    # A draw carries the error of the estimate, and as much again from the posterior.
    error = 0.4 * np.sqrt(1.3 / 0.7 / 100)
    assert found.level.std() == pytest.approx(np.sqrt(2) * error, rel=0.25)


def test_errors_around_a_curve_have_the_given_spread_and_keep_the_mean(smbkc):
    broods = simulated("ricker", 1)
    saved = {"mmb": broods.mmb, "recruits": np.roll(broods.recruits, 1)[..., None]}
    run = Run(smbkc, {}, saved).take(np.zeros(2000, int))

    def recruits(**given):
        settings = Projection(recruitment="ricker", lag=1, recruitment_years="1978-2017", **given)
        return futures(run, settings, 30, seed=1).inputs["by_year"][..., 0]

    level, varied = recruits(sigma_r=0), recruits(sigma_r=0.6, autocorrelation=0.5)
    errors = np.log(varied / level)[:, 10:]
    assert errors.std() == pytest.approx(0.6, rel=0.02)
    assert np.corrcoef(errors[:, 1:].flat, errors[:, :-1].flat)[0, 1] == pytest.approx(
        0.5, abs=0.02
    )
    assert np.exp(errors).mean() == pytest.approx(1, abs=0.02)
    first = (recruits(sigma_r=0.6, first_deviation=2) / level)[:, 0]
    np.testing.assert_allclose(first, np.exp(1.2 - 0.18))


@pytest.mark.parametrize("form", FORMS)
def test_bristol_bays_published_series_breaks_when_its_report_says(form):
    """Appendix B of Zheng and Siddeek (2019) finds brood years 1980-1986 the most plausible."""
    table = pd.read_csv(ROOT / "data/bbrkc/published_rk18a_d18a.csv", index_col="year")
    years = np.arange(1975, 2013)
    mmb, recruits = table.loc[years, "mmb"], table.loc[years + 6, "recruits"]
    broods = Broods(years, mmb.to_numpy()[None], recruits.to_numpy()[None])
    breaks = candidates(broods, 5)
    chances = pd.Series(break_probabilities(broods, form, breaks)[0, 1:], breaks)
    assert 1980 <= chances.idxmax() <= 1986
    assert chances.loc[1980:1986].sum() > 0.5 * chances.sum()


@pytest.mark.filterwarnings("ignore::crabbayes.ConvergenceWarning")
@pytest.mark.slow
@pytest.mark.parametrize("tier", [3, 4])
def test_a_break_in_a_stock_is_found_and_sets_the_reference_years(tier):
    toy = cb.load(ROOT / "tests/fixtures/gmacs")
    # Recruitment falls in 2016, which is the brood of 2015.
    fall = np.where(toy.year_list < 2016, 1.5, -1.5)
    harvest = {"tier": tier, "reference_years": "2016-2019"}
    stock = toy.with_values({"recruitment.deviations": fall}).with_changes({"harvest": harvest})
    run = posterior_around(stock, draws=8, noise=0.1)
    found = cb.breakpoints(run, lag=1, shortest=3, progress=False)
    assert [found.summary[form]["brood_year"] for form in FORMS] == [2015, 2015]
    assert found.table.loc["2015", "reference_years"] == "2016-2019"
    for name in ("bmsy", "ofl", "status"):
        assessed = run["posterior_predictive"][name].values.ravel()
        np.testing.assert_allclose(found.draws[name].sel(brood_year="2015"), assessed)
    assert found.table.loc["none", "bmsy"] != pytest.approx(found.table.loc["2015", "bmsy"], 0.01)
    assert found.table["p_ricker"].sum() == pytest.approx(1) and png(cb.plot.breakpoints(found))
