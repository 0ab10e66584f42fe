"""What a user adds is sampled as PyMC defines it, or refused with a reason."""

from collections import OrderedDict

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import integrate, stats

import crabbayes as cb
from crabbayes.compiler import caches, xla
from crabbayes.compiler.kernel import recording
from crabbayes.inference.density import Density
from crabbayes.inference.judge import Judge
from crabbayes.inference.sampler import sample_model
from crabbayes.inference.settings import Sampling
from crabbayes.inference.stocks.density import StockDensity
from tests.compiler.additions import black_box
from tests.stocks import simple

pytestmark = [
    pytest.mark.filterwarnings("ignore::crabbayes.ConvergenceWarning"),
    pytest.mark.filterwarnings("error:.*(XLA takes over|the fast compilers)"),
]


def sampled(model, draws=1500):
    return sample_model(model, "toy", Sampling(draws, 100, 2, seed=1), progress=False)


def assert_follows(draws, density, low, high):
    grid = np.linspace(low, high, 2001)
    mass = integrate.cumulative_trapezoid(density(grid), grid, initial=0)
    distance = stats.kstest(np.ravel(draws), lambda x: np.interp(x, grid, mass / mass[-1]))
    assert distance.statistic < 2.5 / np.sqrt(np.size(draws))


@pytest.fixture
def afresh(monkeypatch):
    """Nothing compiled earlier is used, and what is compiled wrongly is not kept."""
    monkeypatch.setattr(caches, "_made", OrderedDict())
    monkeypatch.setenv("CRABBAYES_CACHE", "")
    monkeypatch.delenv("CRABBAYES_KERNEL", raising=False)
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield monkeypatch


def test_everyday_additions_have_their_exact_posteriors():
    logs = np.array([1.9, 2.2, 2.0, 2.3])
    with pm.Model(coords={"day": pd.date_range("2020-06-01", periods=2)}) as model:
        pm.Bernoulli("seen", pm.Normal("p", 0.9, 0.2), observed=np.ones(10, int))
        pm.CustomDist(
            "weights",
            pm.Normal("mu"),
            dist=lambda mu, size: pt.exp(pm.Normal.dist(mu, 0.5, size=size)),
            observed=np.exp(logs),
        )
        walk = pt.concatenate([[0], pm.Normal("steps", dims="day")]).cumsum()
        pm.Normal("end", walk[-1], 1, observed=3)
        pm.Deterministic("n_steps", walk[-1])
    posterior = sampled(model)
    draws = posterior["posterior"]
    assert posterior.attrs["compiler"] == "kernel"
    assert draws["p"].max() <= 1 and not posterior["sample_stats"]["diverging"].any()
    assert_follows(draws["p"], lambda p: p**10 * stats.norm.pdf(p, 0.9, 0.2), 0, 1)
    assert_follows(draws["mu"], stats.norm(logs.sum() * 4 / 17, 17**-0.5).pdf, 0, 4)
    assert_follows(draws["n_steps"], stats.norm(2, (2 / 3) ** 0.5).pdf, -3, 7)
    assert draws["day"].dtype.kind == "M" and "jacobians" not in posterior


def test_an_operation_with_neither_jax_nor_a_gradient_is_sampled():
    with pm.Model() as model:
        x = pm.Normal("x", 0.5, shape=1)
        pm.Potential("box", pm.Deterministic("inside", black_box(x)).sum() / 2)
    posterior = sampled(model, 300)
    x = posterior["posterior"]["x"].values
    assert posterior.attrs["compiler"] == "xla"
    assert posterior["posterior"]["inside"].values == pytest.approx(x * np.sin(x))
    assert_follows(x, lambda x: stats.norm.pdf(x, 0.5) * np.exp(x * np.sin(x) / 2), -7, 7)


def settled(model):
    density = Density(model)
    Judge(density).before_sampling()
    return density


def spoil_xla(monkeypatch, wrong):
    right = xla._computed

    def computed(node, arguments, guarded):
        results = right(node, arguments, guarded)
        return [wrong(*arguments, *results)] if str(node.op) == "Tanh" else results

    monkeypatch.setattr(xla, "_computed", computed)


def test_a_wrong_kernel_gives_way_to_xla(afresh):
    afresh.setitem(recording._REAL, "Expm1", lambda do, x: x)
    with pm.Model() as model:
        pm.Potential("curve", pt.expm1(pm.Normal("x")))
    with pytest.warns(RuntimeWarning, match="XLA takes over"):
        density = settled(model)
    assert density(np.ones(1))[0] == pytest.approx(-stats.norm.logpdf(1) - np.expm1(1))


def test_what_xla_gets_wrong_only_among_the_draws_is_drawn_again_by_pytensor(afresh):
    spoil_xla(afresh, lambda x, y: y + (x > 2.5))
    with pm.Model() as model:
        x = pm.Normal("x", 3, initval=0)
        pm.Potential("curve", pm.Deterministic("bent", pt.tanh(x)))
    with pytest.warns(RuntimeWarning, match="PyMC's own values of bent, curve"):
        posterior = sampled(model, 300)
    x = posterior["posterior"]["x"].values
    assert posterior.attrs["compiler"] == "pytensor"
    assert posterior["posterior"]["bent"].values == pytest.approx(np.tanh(x))
    assert_follows(x, lambda x: stats.norm.pdf(x, 3) * np.exp(np.tanh(x)), -3, 9)


@pytest.mark.parametrize("kernel", ["0", "1"])
def test_a_branch_that_is_not_taken_does_not_spoil_the_gradient(kernel, monkeypatch):
    monkeypatch.setenv("CRABBAYES_KERNEL", kernel)
    with pm.Model() as model:
        effort = np.array([0.0, 2.0])
        pm.Potential("rate", pt.where(effort > 0, pt.log(effort) * pm.Normal("x"), 0))
    assert settled(model)(np.ones(1))[1] == pytest.approx(1 - np.log(2))


@pytest.mark.parametrize("checks, energy", [(True, np.inf), (False, -stats.norm.logpdf(2))])
def test_a_check_that_fails_means_no_density_unless_checks_are_off(checks, energy):
    with pm.Model(check_bounds=checks) as model:
        pm.Bernoulli("seen", pm.Normal("x", initval=0.5) / 2 * 1.5, observed=1)
    assert settled(model)(np.array([2.0]))[0] == pytest.approx(energy - np.log(1.5))


def test_a_tensor_that_is_a_potential_twice_counts_twice():
    with pm.Model() as model:
        pull = pm.Deterministic("pull", pm.Normal("x") * 3)
        pm.Potential("once", pull)
        pm.Potential("twice", pull)
    density = settled(model)
    assert density(np.zeros(1))[1] == -6
    assert list(density.results) == [("posterior", "x"), ("posterior", "pull")]


@pytest.mark.parametrize(
    "name, add",
    [
        ("recruitment.log_mean", lambda name: pm.Normal(name, shape=2)),
        ("recruitment.log_mean", lambda name: pm.Beta(name, 2, 2)),
        ("f.pot.deviations", lambda name: pm.ZeroSumNormal(name, shape=8)),
    ],
)
def test_a_variable_that_only_has_the_name_of_a_parameter_is_refused(name, add):
    with pm.Model() as model:
        add(name)
    with pytest.raises(cb.InputError, match="another shape or transform"):
        StockDensity(simple(), model)


def test_a_model_of_many_terms_is_judged():
    with pm.Model() as model:
        x = pm.Normal("x")
        for n in range(35):
            pm.Potential(f"term {n}", pt.exp(x + n / 10))
        pm.Potential("long", pt.add(*(pm.Data(f"data {n}", 1.0) for n in range(35))) * x)
    slope = settled(model)(np.zeros(1))[1]
    assert -slope == pytest.approx(np.exp(np.arange(35) / 10).sum() + 35)


def other_model():
    with pm.Model(model=None):
        return pm.Normal("elsewhere")


@pytest.mark.parametrize(
    "add, message",
    [
        (lambda x: pm.Potential("it", x * pm.Normal.dist()), "it depends on random numbers"),
        (lambda x: pm.Deterministic("it", pm.Normal.dist(x)), "it depends on random numbers"),
        (lambda x: pm.Normal("it", x + other_model(), observed=1), "it depends on random numbers"),
        (
            lambda x: pm.Normal(
                "it", x, observed=pm.Minibatch(np.ones(9), batch_size=3), total_size=9
            ),
            "it depends on random numbers",
        ),
        (lambda x: pm.Poisson("it", pt.exp(x)), "it is discrete"),
        (
            lambda x: pm.Potential("it", (x + np.arange(3.0))[pm.Data("at", np.array([3]))]),
            "PyMC cannot.*Index",
        ),
        (lambda x: pm.Deterministic("it", x * np.ones(3), dims="pair"), "it has 3 values along"),
        (lambda x: pm.Bernoulli("it", 1.5, observed=1), "not finite at the starting values"),
    ],
)
def test_a_model_with_no_posterior_to_give_is_refused(add, message):
    with pm.Model(coords={"pair": [1, 2]}) as model:
        add(pm.Normal("x"))
    with pytest.raises(cb.InputError, match=message):
        sampled(model, 10)
