"""The sampler against posteriors that are known."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import crabbayes as cb
from crabbayes.inference.convergence import diagnose, diagnostics
from crabbayes.inference.metric import Metric, refined
from tests.stocks import compute, simple

QUICK = {"tune": 200, "chains": 2, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore::crabbayes.ConvergenceWarning")


def test_a_seed_reproduces_the_draws():
    first, again, other = (
        cb.sample(simple(), draws=30, seed=seed, **QUICK)["posterior_predictive"]["ofl"].values
        for seed in (1, 1, 2)
    )
    np.testing.assert_array_equal(first, again)
    assert not np.isin(first, other).any()
    assert not np.isin(first[0], first[1]).any()


def test_without_data_the_posterior_is_the_prior():
    """Every change of coordinates is in play: a wrong Jacobian would bend these margins."""
    stock = simple(
        fleets={"pot": {"selectivity": {"form": "logistic"}}},
        catch={"pot": {"weight": 1e-12}},
        indices={"survey": {"weight": 0}},
        parameters={
            "selectivity.pot.l50": "Uniform(90, 130) / x",
            "selectivity.pot.width": "Gamma(4, 0.2)",
            "f.pot.log_mean": "Uniform(-4, 0)",
            "f.pot.deviations": {"prior": "Normal(0, 1)", "bounds": [-1, 2]},
            "unused.wall": {"prior": "HalfNormal(1)"},
        },
    )
    with cb.build(stock) as model:
        pm.LogNormal("added", 0, 0.5)
    found = cb.sample(stock, model=model, draws=4000, seed=1, progress=False)
    assert diagnostics(found).converged
    margins = {
        "selectivity.pot.l50": stats.loguniform(90, 130),
        "selectivity.pot.width": stats.gamma(4, scale=5),
        "f.pot.log_mean": stats.uniform(-4, 4),
        "f.pot.deviations": stats.truncnorm(-1, 2),
        "recruitment.deviations": stats.norm(0, 0.4),
        "unused.wall": stats.halfnorm(),
        "added": stats.lognorm(0.5),
    }
    for name, known in margins.items():
        assert stats.kstest(found["posterior"][name].values.ravel(), known.cdf).statistic < 0.03, (
            name
        )


def test_a_fit_to_simulated_data_recovers_the_truth():
    rng = np.random.default_rng(4)
    truth = simple().with_values(
        {
            "recruitment.log_mean": 5.4,
            "recruitment.deviations": rng.normal(0, 0.4, 8),
            "f.pot.deviations": rng.normal(0, 0.4, 8),
        }
    )
    true = compute(truth, lambda a: a.results | {k: v.predicted for k, v in a.likelihoods.items()})
    changes = {}
    for section, name, key, series in [
        ("catch", "pot", "catch", "catch.pot"),
        ("indices", "survey", "index", "index.survey"),
    ]:
        rows = truth.to_dict()[section][name]["rows"]
        seen = true[series] * rng.lognormal(0, 0.03, 8)
        new = [row | {key: value, "cv": 0.03} for row, value in zip(rows, seen, strict=True)]
        changes[section] = {name: {"rows": new}}
    found = cb.sample(simple(**changes), draws=500, seed=1, **QUICK)
    start = cb.evaluate(simple()).results
    for name, draws in [
        ("mmb", found["posterior"]["mmb"]),
        ("ofl", found["posterior_predictive"]["ofl"]),
    ]:
        low, middle, high = np.quantile(draws, [0.005, 0.5, 0.995], axis=(0, 1))
        assert ((low < true[name]) & (true[name] < high)).all()
        assert (
            np.abs(middle / true[name] - 1).mean()
            < 0.1
            < np.abs(start[name] / true[name] - 1).mean()
        )


def test_the_mode_and_its_errors_match_a_closed_form():
    """Two parameters that only their priors inform: one normal, and one pressed to a bound."""
    extra = {"unused.a": "Normal(3, 0.7)", "unused.b": {"prior": "Normal(3, 1)", "bounds": [0, 2]}}
    found = cb.fit(simple(parameters=extra), progress=False)
    table = found.parameters
    assert found.converged
    assert table.loc["unused.a", ["estimate", "se"]].tolist() == pytest.approx([3, 0.7], rel=1e-4)
    assert table.loc["unused.b", "estimate"] == pytest.approx(2, abs=1e-5)
    assert list(table.index[table["on_bound"]]) == ["unused.b"]


def test_the_metric_of_a_normal_posterior_is_its_covariance():
    rng = np.random.default_rng(5)
    root = np.eye(4) + np.tril(rng.normal(0, 0.5, (4, 4)), -1)
    covariance = root @ root.T
    draws = rng.normal(size=(5000, 4)) @ root.T
    start = Metric.about(np.zeros(4), np.eye(4))
    metric = refined(start, draws, draws @ np.linalg.inv(covariance))
    assert not metric.skew.skew.any()
    np.testing.assert_allclose(metric.axes @ metric.axes.T, covariance, atol=0.03)


def test_each_limit_on_convergence_can_fail():
    rng = np.random.default_rng(6)
    good, calm = rng.normal(size=(4, 500)), np.zeros((4, 500), bool)
    assert diagnose({"a": good}, calm).converged
    apart = diagnose({"a": good, "b": good + np.array([[0], [0], [0], [0.5]])}, calm)
    assert apart.rhat_max > 1.01 and not apart.converged and apart.worst[0][0] == "b"
    assert not diagnose({"a": good[:, :80]}, calm[:, :80]).converged
    calm[0, :10] = True
    assert diagnose({"a": good}, calm).converged
    calm[0, 10] = True
    assert not diagnose({"a": good}, calm).converged


def test_a_short_run_warns_and_names_the_worst_parameters():
    with pytest.warns(cb.ConvergenceWarning, match=r"bulk ESS \d+.*Try more --draws"):
        found = cb.sample(simple(), draws=30, seed=1, **QUICK)
    with pytest.warns(cb.ConvergenceWarning):
        table = cb.advise(found)
    assert "NOT CONVERGED" in repr(table) and "NOT CONVERGED" in table._repr_html_()
