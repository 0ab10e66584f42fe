"""Studies follow what was changed in a graph. The stock's posterior is known in closed form."""

import numpy as np
import pymc as pm
import pytest

import crabbayes as cb
from crabbayes.inference.stocks.changes import changes_of
from crabbayes.studies.workers.executor import Executor
from crabbayes.studies.workers.jobs import Job
from tests.studies.test_studies import HERE, MEAN, Q, Regression, assert_ofl

pytestmark = pytest.mark.filterwarnings("ignore::crabbayes.errors.ConvergenceWarning")
exact = Regression()
OWN = (0.5, 0.1)


def own_q(stock, centre=OWN[0]):
    with cb.build(stock) as model:
        log_q = pm.Normal("log_q", centre, OWN[1])
    return pm.do(model, {Q: pm.math.exp(log_q)})


def seen_mmb(stock):
    with cb.build(stock) as model:
        pm.Normal("seen", pm.math.log(model["mmb"][0]), 0.1, observed=6.5)
    return model


@pytest.fixture(scope="module")
def run():
    return cb.sample(exact.stock, model=own_q, draws=750, tune=200, seed=1, progress=False)


@pytest.fixture(scope="module")
def per_recruit(run):
    return float((run["posterior"]["ofl"] / np.exp(run["posterior"][MEAN])).mean())


def test_the_posterior_says_what_was_changed(run):
    changes = changes_of(run)
    assert (changes.replaced, changes.priors, changes.added) == ({Q: Q}, [Q], ["log_q"])
    assert (changes.terms, changes.reads, changes.rewired) == ([], [], False)


@pytest.mark.parametrize("model", [None, pytest.param(own_q, marks=pytest.mark.slow)])
def test_reweighting_follows_the_graph_and_not_the_unused_prior(run, per_recruit, model):
    priors = [f"{Q}=LogNormal(0.1, 0.2)", f"{MEAN}=Normal(4.9, 0.2)", f"{MEAN}=Normal(3, 0.1)"]
    study = cb.sensitivity(run, priors, changes={"indices.survey.weight": 2}, model=model, **HERE)
    unused, near, far, weighted = study.summary["alternatives"]
    assert (unused["method"], unused["ofl"]) == ("skipped", None) and Q in unused["reason"]
    assert near["method"] == weighted["method"] == "reweighted"
    assert_ofl(near, per_recruit, exact.posterior((4.9, 0.2), OWN))
    assert_ofl(weighted, per_recruit, exact.posterior(q=OWN, weight=2))
    if model:
        assert_ofl(far, per_recruit, exact.posterior((3, 0.1), OWN))
    else:
        assert far["method"] == "skipped" and "pass model=" in repr(study)
    scaled = study["power_scaling"].index
    assert "log_q" in scaled and Q not in scaled


@pytest.mark.slow
def test_a_mode_and_its_studies_are_those_of_the_graph(run):
    (centre, log_q), covariance = exact.posterior(q=OWN)
    estimate = cb.fit(exact.stock, model=own_q, progress=False)
    table = estimate.parameters.loc[[MEAN, "log_q"]]
    assert table["estimate"].tolist() == pytest.approx([centre, log_q], abs=1e-3)
    assert table["se"].tolist() == pytest.approx(np.diag(covariance) ** 0.5, rel=1e-3)

    rho = np.expm1(exact.posterior(q=OWN, years=7)[0][0] - centre)
    assert cb.retro(run, 1, model=own_q, **HERE).summary["rho"]["mmb"] == pytest.approx(
        rho, abs=5e-4
    )
    rise = cb.profile(run, MEAN, [centre - 0.2, centre + 0.1], model=own_q, **HERE).table["rise"]
    assert rise.tolist() == pytest.approx(np.array([0.02, 0, 0.005]) / covariance[0, 0], abs=5e-3)
    with pytest.raises(cb.InputError, match=f"own value or prior for {Q}"):
        cb.profile(run, Q, [1, 2], model=own_q, **HERE)


@pytest.mark.slow
def test_the_prior_predictive_is_the_graphs(run):
    table = cb.prior_predictive(run, 1000, model=own_q, progress=False)["parameters"]
    ends = table.loc[Q, ["prior_lower", "prior_median", "prior_upper"]].to_numpy(float)
    assert np.log(ends) == pytest.approx([0.304, 0.5, 0.696], abs=0.02)
    width = exact.posterior(q=OWN)[1][1, 1] ** 0.5 / OWN[1]
    assert table.loc["log_q", "width_ratio"] == pytest.approx(width, rel=0.1)


@pytest.mark.parametrize(
    "study",
    [cb.retro, cb.jitter, cb.self_test, cb.calibrate, cb.francis, cb.prior_predictive],
)
def test_a_refit_without_the_function_says_what_to_pass(run, study):
    with pytest.raises(cb.InputError, match="pass model=, a function"):
        study(run)


def test_a_model_that_cannot_stand_for_the_run_is_refused(run):
    graph = own_q(exact.stock)
    for model, message in [
        (graph, "must be a function"),
        (lambda stock: graph, "does not follow the stock"),
        (lambda stock: None, "returned NoneType"),
        (lambda stock: own_q(stock, 0.4), "not give the graph that this posterior"),
    ]:
        with pytest.raises(cb.InputError, match=message):
            cb.sensitivity(run, model=model)


def test_saved_fits_are_told_apart_by_their_graphs(tmp_path):
    def mode(centre):
        job = Job.of("", exact.stock, model=lambda stock: own_q(stock, centre))
        return Executor(1, None, tmp_path, False).run("", [job]).required()[f"value {MEAN}"]

    for centre, files in [(0.5, 1), (0.2, 2), (0.5, 2)]:
        assert mode(centre) == pytest.approx(exact.posterior(q=(centre, 0.1))[0][0], abs=1e-3)
        assert len(list(tmp_path.iterdir())) == files


@pytest.mark.slow
@pytest.mark.parametrize("where", ["cluster", "workers"])
def test_a_function_reaches_other_workers(where):
    def in_a_notebook(stock):
        return own_q(stock, 0.2)

    def centre(**options):
        study = cb.jitter(exact.stock, 1, model=in_a_notebook, progress=False, **options)
        assert study.table["starts"].tolist() == [2]
        return study.stock.elements[MEAN].value

    expected = pytest.approx(exact.posterior(q=(0.2, 0.1))[0][0], abs=1e-3)
    if where == "workers":
        assert centre(workers=2) == expected
        return
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, processes=False, **local) as cluster:
        assert centre(cluster=cluster.scheduler_address) == expected


def test_a_posterior_of_format_1_is_not_reweighted_from_an_unused_prior(run):
    old = run.copy()
    old.attrs = {key: value for key, value in run.attrs.items() if key != "changes"}
    table = cb.sensitivity(old, [f"{Q}=LogNormal(0.1, 0.2)", f"{MEAN}=Normal(5, 0.3)"]).table
    assert table["method"].tolist() == ["", "skipped", "reweighted"]


@pytest.mark.slow
def test_an_added_observation_is_not_reweighted_as_though_it_stayed_the_same():
    run = cb.sample(exact.stock, model=seen_mmb, draws=750, tune=200, seed=1, progress=False)
    assert changes_of(run).reads == ["mmb"]
    given = {"priors": {"m.male": 0.21}, "changes": {"indices.survey.weight": 1.5}, **HERE}
    assert cb.sensitivity(run, **given).table["method"].tolist() == ["", "skipped", "reweighted"]
    row = cb.sensitivity(run, model=seen_mmb, **given).table.loc["m.male=0.21"]
    other = exact.stock.with_priors({"m.male": 0.21})
    refit = cb.sample(other, model=seen_mmb, draws=750, tune=200, seed=2, progress=False)
    assert row["method"] == "reweighted"
    assert row["ofl"] == pytest.approx(float(refit["posterior"]["ofl"].median()), rel=0.01)


@pytest.mark.slow
def test_simulations_take_their_truth_from_the_graph(run):
    table = cb.self_test(run, 8, model=own_q, **HERE).table
    assert table.loc["log_q", "truth"] == pytest.approx(exact.posterior(q=OWN)[0][1], abs=1e-3)
    assert table.loc[Q, "median"] == pytest.approx(table.loc[Q, "truth"], rel=0.1)
    for subject in (run, exact.stock):
        ranks = cb.calibrate(subject, 3, model=own_q, draws=100, tune=60, **HERE)["ranks"]
        own, q = (ranks[ranks["quantity"] == name] for name in ("log_q", Q))
        assert np.exp(own["truth"]).tolist() == pytest.approx(q["truth"].tolist())
        assert own["rank"].tolist() == q["rank"].tolist() and (own["truth"] > 0.1).all()
