"""PyMC's and ArviZ's own functions, given our graphs and posteriors."""

import arviz as az
import arviz_stats
import numpy as np
import pymc as pm
import pytest
from matplotlib import pyplot

import crabbayes as cb
from crabbayes.advice.predictive import predictions
from crabbayes.inference.stocks.draws import parameter_draws
from tests.conftest import FIXTURES
from tests.stocks import simple

pytestmark = pytest.mark.filterwarnings("ignore::crabbayes.ConvergenceWarning")
OLD = az.__version__.startswith("0.")


def in_python():
    """Afresh each time, since PyMC adds to the dictionary that it is given."""
    return {"progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}}


def for_arviz(posterior):
    return az.from_datatree(posterior) if OLD else posterior


@pytest.fixture(scope="module")
def run():
    return cb.sample(simple(), draws=200, tune=200, chains=2, seed=1, progress=False)


@pytest.fixture(scope="module")
def few(run):
    return run.isel(draw=slice(3))


@pytest.mark.parametrize(
    "given", [pytest.param("whole", marks=pytest.mark.slow), "parameters alone"]
)
def test_predictions_keep_the_posteriors_own_recruitment(few, given):
    model, draws = cb.build(simple()), few["posterior"].to_dataset()
    parameters = draws[[rv.name for rv in model.free_RVs]]
    trace = for_arviz(few) if given == "whole" else parameters
    names = ["mmb", "ofl"] if given == "whole" else ["mmb"]
    again = pm.sample_posterior_predictive(trace, model, var_names=names, **in_python())
    for name in names:
        np.testing.assert_allclose(again.posterior_predictive[name], draws[name], rtol=1e-9)


@pytest.mark.slow
def test_so_do_those_of_format_1():
    old = cb.open(FIXTURES / "format1" / "posterior.nc").isel(chain=[0], draw=[0])
    model = cb.build(cb.stock_of(old))
    again = pm.sample_posterior_predictive(for_arviz(old), model, var_names=["mmb"], **in_python())
    np.testing.assert_allclose(again.posterior_predictive["mmb"], old["posterior"]["mmb"], 1e-7)
    assert old["posterior"]["ofl"].equals(old["posterior_predictive"]["ofl"])


@pytest.mark.slow
def test_pymc_computes_what_was_saved(few):
    model, draws = cb.build(simple()), few["posterior"].to_dataset()
    results = pm.compute_deterministics(draws, model=model, var_names=["ofl"], **in_python())
    np.testing.assert_allclose(results["ofl"], draws["ofl"], rtol=1e-9)
    terms = pm.compute_log_likelihood(
        for_arviz(few), model=model, extend_inferencedata=False, **in_python()
    )
    for name, saved in few["log_likelihood"].data_vars.items():
        np.testing.assert_allclose(terms[name], saved, rtol=1e-8)


@pytest.mark.parametrize("how", ["as built", "set_data", "do"])
def test_the_sd_of_recruitment_can_be_changed_as_any_data_can(how):
    model, sd = cb.build(simple()), 0.4 if how == "as built" else 1.5
    if how == "set_data":
        pm.set_data({"recruitment.sigma": sd}, model)
    if how == "do":
        model = pm.do(model, {"recruitment.sigma": sd})
    drawn = pm.draw(model["recruitment.deviations"], 100, random_seed=1, mode="FAST_COMPILE")
    assert drawn.std() == pytest.approx(sd, rel=0.1)


def test_arviz_finds_the_ofl_and_the_likelihoods(run):
    mean = float(run["posterior_predictive"]["ofl"].mean())
    for module, given in ((az, for_arviz(run)), (arviz_stats, run)):
        table = module.summary(given, var_names=["ofl", "q.survey"])
        assert float(table.loc["ofl", "mean"]) == pytest.approx(mean, rel=0.02)
        loo = module.loo(given, var_name="index.survey")
        in_sample = float(run["log_likelihood"]["index.survey"].mean(["chain", "draw"]).sum())
        assert in_sample - 3 < (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) < in_sample


def test_arviz_plots_chains_and_predictive_checks(run, monkeypatch):
    if OLD:
        monkeypatch.setattr(az.Numba, "numba_flag", False)
    az.plot_trace(for_arviz(run), var_names=["ofl"])
    assert "ofl" in [ax.get_title() or ax.get_ylabel() for ax in pyplot.gcf().axes]
    if OLD:
        az.plot_ppc(for_arviz(run), num_pp_samples=5)
    else:
        az.plot_ppc_dist(run, var_names=list(run["observed_data"]), num_samples=5)
    assert sum(len(ax.lines) > 5 for ax in pyplot.gcf().axes) == 2
    pyplot.close("all")


def test_replicates_scatter_about_each_draws_own_prediction(run):
    predicted = predictions(simple(), parameter_draws(run))["index.survey"].predicted
    drawn = run["posterior_predictive"]["index.survey"]
    assert drawn.dims == ("chain", "draw", "year")
    errors = np.log(drawn.values.reshape(predicted.shape) / predicted)
    assert (errors.mean(), errors.std()) == pytest.approx((0, np.log1p(0.15**2) ** 0.5), abs=0.006)
