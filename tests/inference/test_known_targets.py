"""The sampler on hard posteriors whose answers are known."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import crabbayes as cb
from crabbayes.advice.misfit import second_modes
from crabbayes.inference import sampler
from crabbayes.inference.convergence import complaints, diagnostics, modes
from crabbayes.inference.sampler import sample_model
from crabbayes.inference.settings import Sampling
from tests.stocks import simple

pytestmark = pytest.mark.filterwarnings("ignore::crabbayes.ConvergenceWarning")
SEEDS = [1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 6))]


def distance(posterior, name, known):
    """The greatest gap between the draws' distribution function and the known one."""
    return stats.kstest(posterior["posterior"][name].values.ravel(), known).statistic


def two_modes(x):
    return np.dot(stats.norm.cdf(np.asarray(x)[..., None], [0, 7], [1, 0.6]), [0.7, 0.3])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 6))
def test_neals_funnel_as_it_is_written(seed):
    with pm.Model() as model:
        pm.Normal("x", 0, pm.math.exp(pm.Normal("v", 0, 3) / 2), shape=4)
    posterior = sample_model(model, "funnel", Sampling(draws=12000, seed=seed), progress=False)
    assert distance(posterior, "v", stats.norm(0, 3).cdf) < 0.07
    assert 0.01 < (posterior["posterior"]["v"] < -6).mean() < 0.045
    assert diagnostics(posterior).smooth


def test_the_neck_of_a_funnel_is_reached():
    with pm.Model() as model:
        pm.Normal("x", 0, pm.math.exp(pm.Normal("v", 0, 2) / 2), shape=2)
    posterior = sample_model(model, "funnel", Sampling(draws=3000, seed=1), progress=False)
    assert distance(posterior, "v", stats.norm(0, 2).cdf) < 0.05
    assert 0.01 < (posterior["posterior"]["v"] < -4).mean() < 0.04
    assert diagnostics(posterior).divergences == 0


@pytest.mark.parametrize("seed", SEEDS)
def test_a_thin_curved_ridge(seed):
    with pm.Model() as model:
        x = pm.Normal("x")
        pm.Deterministic("off", (pm.Normal("y", x**2, 0.1) - x**2) / 0.1)
    posterior = sample_model(model, "ridge", Sampling(seed=seed), progress=False)
    assert diagnostics(posterior).converged
    assert distance(posterior, "x", stats.norm.cdf) < 0.06
    assert distance(posterior, "off", stats.norm.cdf) < 0.03


@pytest.mark.parametrize("seed", SEEDS)
def test_a_mode_beyond_a_high_pass_gets_its_share(seed):
    """The density between the modes is 1/10,000 of theirs."""
    with cb.build(stock := simple()) as model:
        pm.NormalMixture("x", [0.7, 0.3], [0.0, 7.0], [1.0, 0.6], initval=0.0)
    posterior = cb.sample(stock, model=model, seed=seed, progress=False)
    assert diagnostics(posterior).converged
    assert distance(posterior, "x", two_modes) < 0.06
    # The draws that the lowered pass adds have been left out.
    assert (np.abs(posterior["posterior"]["x"] - 4.2) < 1).mean() < 0.003
    ((name, shares),) = modes(posterior)
    assert name == "x" and np.mean(shares) == pytest.approx(0.3, abs=0.06)
    ((_, warning),) = second_modes(posterior)
    assert warning["kind"] == "modes" and f"in {np.mean(shares):.0%}, where" in warning["text"]


def test_chains_that_disagree_about_the_mode_say_so():
    with pm.Model() as model:
        pm.NormalMixture("x", [0.7, 0.3], [0.0, 7.0], [1.0, 0.6], initval=0.0)
    posterior = sample_model(model, "two", Sampling(draws=8, tune=0, seed=1), progress=False)
    assert "disagree about which of two modes" in " ".join(complaints(posterior))


def test_a_long_run_is_thinned_and_resumes_to_the_same_draws(monkeypatch, tmp_path):
    for name, value in {"DRAWS": 40, "MORE_DRAWS": 20, "MOST_THINNING": 4}.items():
        monkeypatch.setattr(sampler, name, value)

    def run():
        settings = {"tune": 100, "chains": 2, "seed": 1, "progress": False}
        return cb.sample(simple(), checkpoint=tmp_path, **settings)

    first = run()
    assert first.attrs["thinning"] == 4 and first["posterior"].sizes["draw"] == 80
    assert not diagnostics(first).converged and "320 iterations" in " ".join(complaints(first))
    sorted(tmp_path.iterdir())[-3].unlink()
    np.testing.assert_array_equal(first["posterior"]["mmb"], run()["posterior"]["mmb"])
    # The results are still those of the parameters beside them.
    last = first["posterior"].isel(chain=1, draw=3)
    at_draw = simple().with_values({name: last[name].values for name in simple().estimated})
    np.testing.assert_allclose(cb.evaluate(at_draw).results["mmb"], last["mmb"], rtol=1e-7)
