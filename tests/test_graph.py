"""The graph is an ordinary PyMC model, and the compiled density is that model's."""

import arviz as az
import arviz_stats
import jax
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import special

import crabbayes as cb
from crabbayes.compiler.lowering import Lowered
from crabbayes.inference.stocks.density import StockDensity
from crabbayes.population.year import exposure
from tests.conftest import FIXTURES
from tests.stocks import simple


@pytest.fixture(scope="module")
def toy():
    stock = cb.load(FIXTURES / "gmacs").with_priors(
        {
            "growth.male.scale": "Uniform(0.5, 3)",
            "growth.female.intercept": "Normal(19, 1)",
            "recruitment.male.size_scale": "LogNormal(-0.5, 0.3)",
            "recruitment.logit_male": "ZeroSumNormal(2)",
            "recruitment.sigma": "HalfNormal(1)",
            "recruitment.autocorrelation": "Uniform(-0.9, 0.9)",
        }
    )
    return StockDensity(stock, cb.build(stock))


def test_gradient_matches_finite_differences(toy):
    point = toy.start + np.random.default_rng(1).normal(0, 0.05, toy.start.size)
    steps = 1e-6 * np.eye(point.size)
    slopes = [(toy(point + step)[0] - toy(point - step)[0]) / 2e-6 for step in steps]
    np.testing.assert_allclose(toy(point)[1], slopes, rtol=1e-5, atol=1e-4)


def test_exposure_and_its_gradient_hold_down_to_no_deaths():
    log_rate = pt.vector(shape=(200,))
    lowered = Lowered([log_rate], [exposure(pt.exp(log_rate))])
    points = np.append(np.linspace(-90, 5, 199), -1000)
    found, pull = jax.vjp(lambda x: lowered(lowered.constants, x)[0], points)
    assert found == pytest.approx(special.exprel(-np.exp(points)), rel=1e-14)
    # The slope of (1 - e^-Z) / Z in log Z is -Z ₁F₁(2; 3; -Z) / 2.
    slope = -np.exp(points) * special.hyp1f1(2, 3, -np.exp(points)) / 2
    assert pull(np.ones(200))[0] == pytest.approx(slope, abs=1e-14)


def test_functions_of_whole_numbers_are_real_however_often_they_are_folded():
    for _ in range(2):
        nine = pt.constant(9)
        found = Lowered([], [pt.reciprocal(nine), pt.log(nine), pt.sqrt(nine + 1)], pack=False)
        assert found(None) == pytest.approx([1 / 9, np.log(9), np.sqrt(10)], rel=1e-6)


def test_density_is_the_objective_up_to_a_constant(toy):
    points = toy.start + np.random.default_rng(2).normal(0, 0.1, (3, toy.start.size))
    values = toy.values_at(points)
    objectives = [
        cb.evaluate(toy.stock.with_values({k: v[n] for k, v in values.items()})).objective
        for n in range(3)
    ]
    gaps = [toy(point, 0.0)[0] - value for point, value in zip(points, objectives, strict=True)]
    assert np.ptp(objectives) > 1
    assert np.ptp(gaps) < 1e-7


def test_coordinates_invert_and_have_the_jacobian_that_they_claim(toy):
    lowered = Lowered([z := toy.vector()], toy.coordinates.forward(z))

    def forward(z):
        return lowered(lowered.constants, z)

    points = toy.start + np.random.default_rng(3).normal(0, 2, (3, toy.start.size))
    each = jax.jit(jax.vmap(lambda z: (*forward(z), jax.jacfwd(lambda z: forward(z)[0])(z))))
    u, claimed, jacobian = (np.asarray(part) for part in each(points))
    assert np.ptp(np.linalg.slogdet(jacobian)[1] - claimed) < 1e-8
    np.testing.assert_allclose([toy.coordinates.inverse(row) for row in u], points, atol=1e-6)


def test_other_numbers_share_one_compilation_and_other_structures_do_not():
    def density(stock):
        return StockDensity(stock, cb.build(stock))

    base = density(simple())
    moved = density(simple().with_priors({"q.survey": "Normal(0.8, 0.05)", "m.male": 0.25}))
    assert moved.energy.key == base.energy.key
    assert moved(base.start)[0] != base(base.start)[0]
    other = density(simple().with_priors({"m.male": "Normal(0.2, 0.01)"}))
    assert other.energy.key != base.energy.key


def test_plain_pymc_samples_the_model_and_agrees_with_ours():
    # Vague catches leave no thin ridges, which PyMC's diagonal metric would be slow to follow.
    stock = simple(catch={"pot": {"weight": 0.02}})
    # The backend without a compiler's start-up: the point is that the graph is ordinary.
    mode = {"mode": "JAX"}
    with cb.build(stock) as model:
        trace = pm.sample(
            200, tune=200, chains=1, random_seed=1, progressbar=False, compile_kwargs=mode,
            nuts_sampler="pymc", var_names=["q.survey", "recruitment.log_mean", "mmb", "ofl"],
        )  # fmt: skip
    ours = cb.sample(stock, draws=500, tune=200, chains=2, seed=1, progress=False)
    for theirs, mine in [
        (trace.posterior["ofl"], ours["posterior_predictive"]["ofl"]),
        (trace.posterior["mmb"].sel(year=2008), ours["posterior"]["mmb"].sel(year=2008)),
    ]:
        assert float(theirs.mean()) == pytest.approx(
            float(mine.mean()), abs=0.3 * float(mine.std())
        )
        assert float(theirs.std()) == pytest.approx(float(mine.std()), rel=0.25)
    assert {"q.survey", "recruitment.deviations"} <= {rv.name for rv in model.free_RVs}
    assert [rv.name for rv in model.observed_RVs] == ["catch.pot", "index.survey"]


def test_prior_predictive_and_do():
    model = pm.do(cb.build(simple()), {"m.male": 0.3, "q.survey": 0.9})
    options = {"random_seed": 1, "compile_kwargs": {"mode": "FAST_COMPILE"}}
    drawn = pm.sample_prior_predictive(30, model=model, **options)
    np.testing.assert_allclose(drawn.prior["fmsy"].sel(fleet="pot"), 0.3)
    assert drawn.prior["mmb"].dims == ("chain", "draw", "year")
    assert (drawn.prior["ofl"] >= 0).all()
    index = drawn.prior_predictive["index.survey"]
    assert index.shape == (1, 30, 8) and 300 < index.median() < 3000


@pytest.mark.slow
def test_plain_pymc_with_its_own_backend_on_st_matthew(smbkc):
    with cb.build(smbkc):
        prior = pm.sample_prior_predictive(20, random_seed=1)
        trace = pm.sample(20, tune=60, chains=1, random_seed=1, progressbar=False)
    np.testing.assert_allclose(prior.prior_predictive["size.nmfs"].sum("size.nmfs_class"), 1)
    assert 5 < trace.posterior["ofl"].median() < 500


def test_arviz_summarises_the_posterior(posterior):
    # ArviZ before version 1 has a container of its own, and a function that makes one of a tree.
    theirs = az.from_datatree(posterior) if az.__version__.startswith("0.") else posterior
    mean = float(posterior["posterior"]["mmb"].sel(year=2017).mean())
    for summary, given in ((az.summary, theirs), (arviz_stats.summary, posterior)):
        table = summary(given, var_names=["q.adfg", "mmb"])
        assert len(table) == 41
        assert float(table.loc["mmb[2017]", "mean"]) == pytest.approx(mean, rel=0.02)
    assert posterior["log_likelihood"]["index.nmfs"].shape[2] == 41


def test_a_graph_with_other_bounds_than_its_stock_is_refused():
    wider = cb.build(simple().with_priors({"q.survey": "Uniform(0.1, 2)"}))
    with pytest.raises(cb.InputError, match=r"q\.survey has other bounds"):
        cb.sample(simple(), model=wider, progress=False)
