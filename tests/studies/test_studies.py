"""Studies of a stock whose posterior is known in closed form.

Only log recruitment and log q are estimated. Catch, the index and the OFL are all proportional to
recruitment, so the model is a linear regression with normal priors, and the OFL is lognormal.
"""

import json
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import crabbayes as cb
from crabbayes.inference.settings import Sampling
from crabbayes.report.plots.style import png
from crabbayes.studies.cases import density
from crabbayes.studies.priors.importance import pareto_limit, smoothed
from crabbayes.studies.workers import executor, jobs
from crabbayes.studies.workers.executor import Executor
from crabbayes.studies.workers.jobs import Job

pytestmark = pytest.mark.filterwarnings("ignore::crabbayes.errors.ConvergenceWarning")
YEARS = np.arange(2001, 2009)
MEAN, Q = "recruitment.log_mean", "q.survey"
CATCH_CV, INDEX_CV = 0.8, 0.3
HERE = {"workers": 1, "progress": False}


def description(catch, index):
    place = {"fleet": "pot", "season": 1}
    return {
        "name": "Regression crab",
        "years": "2001-2008",
        "size_breaks": [100, 120],
        "seasons": {"m_shares": [1], "growth": 1, "recruitment": 1, "mmb": 1},
        "sex": {
            "male": {"weight": [1], "mature": [1], "growth": {"form": "matrix", "matrix": [[1]]}}
        },
        "initial": {"form": "unfished"},
        "fleets": {"pot": {"selectivity": {"form": "all"}, "retention": {"form": "all"}}},
        "catch": {
            "pot": {"rows": [place | {"year": y, "catch": x, "cv": CATCH_CV} for y, x in catch]}
        },
        "indices": {
            "survey": {"rows": [place | {"year": y, "index": x, "cv": INDEX_CV} for y, x in index]}
        },
        "harvest": {"tier": 4, "directed": ["pot"], "reference_years": "2001-2008"},
        "parameters": {
            MEAN: "Normal(5, 0.5)",
            Q: "LogNormal(0, 0.2)",
            "recruitment.sigma": 0.5,
            "recruitment.deviations": 0,
            "m.male": 0.2,
            "handling.pot": 0.2,
            "f.pot.log_mean": -3,
            "f.pot.deviations": 0,
        },
    }


class Regression:
    def __init__(self):
        # Numbers for each recruit, from unfished equilibrium under constant F and M.
        f, numbers = np.exp(-3), [1 / (1 - np.exp(-0.2))]
        for _ in YEARS[1:]:
            numbers.append(numbers[-1] * np.exp(-0.2 - f) + 1)
        caught = np.array(numbers) * f / (0.2 + f) * (1 - np.exp(-0.2 - f))
        rng = np.random.default_rng(1)
        self.catch, self.index = rng.normal(5.2, 0.6, 8), rng.normal(5.2, 0.3, 8)
        rows = [
            zip(YEARS.tolist(), (scale * np.exp(logs)).tolist(), strict=True)
            for scale, logs in ((caught, self.catch), (np.array(numbers), self.index))
        ]
        self.stock = cb.Stock.from_dict(description(*rows), "regression")

    def posterior(self, mean=(5, 0.5), q=(0, 0.2), weight=1, years=8, mode=False):
        """The mean and covariance of log recruitment and log q."""
        design = np.array([[1, 0], [0, 1]] + [[1, 0]] * years + [[1, 1]] * years)
        # The lognormal's density is per unit of q, which moves its mode.
        seen = [mean[0], q[0] - mode * q[1] ** 2, *self.catch[:years], *self.index[:years]]
        variances = [np.log1p(CATCH_CV**2)] * years + [np.log1p(INDEX_CV**2) / weight] * years
        weighted = design.T / np.array([mean[1] ** 2, q[1] ** 2, *variances])
        covariance = np.linalg.inv(weighted @ design)
        return covariance @ weighted @ seen, covariance


@pytest.fixture(scope="module")
def exact():
    return Regression()


@pytest.fixture(scope="module")
def run(exact):
    return cb.sample(exact.stock, draws=1500, tune=200, seed=1, progress=False)


@pytest.fixture(scope="module")
def per_recruit(run):
    ratio = run["posterior_predictive"]["ofl"] / np.exp(run["posterior"][MEAN])
    assert np.ptp(ratio.values) < 1e-9
    return float(ratio.mean())


@pytest.fixture
def folder(run, tmp_path):
    cb.save(run, tmp_path / "posterior.nc")
    return tmp_path


def assert_ofl(entry, per_recruit, posterior):
    centre, sd = posterior[0][0], posterior[1][0, 0] ** 0.5
    for name, level, within in (("median", 0.5, 0.1), ("lower", 0.025, 0.3), ("upper", 0.975, 0.3)):
        found = np.log(entry["ofl"][name] / per_recruit)
        assert found == pytest.approx(stats.norm.ppf(level, centre, sd), abs=within * sd)


def assert_draws(study, *plots):
    assert study.title in repr(study) and "<table" in study._repr_html_()
    for name in plots:
        assert png(getattr(cb.plot, name)(study)).startswith(b"\x89PNG")


def test_reweighting_and_refitting_match_the_closed_form(exact, run, per_recruit):
    priors = [f"{Q}=LogNormal({{0.15, 1.5}}, 0.15)", f"{MEAN}=Normal(5, 0.5)", f"{Q}=1.2"]
    study = cb.sensitivity(run, priors, changes={"indices.survey.weight": 3}, **HERE)
    near, far, same, fixed, weighted = study.summary["alternatives"]
    methods = [one["method"] for one in (near, far, same, fixed, weighted)]
    assert methods == ["reweighted", "refitted", "reweighted", "refitted", "reweighted"]
    assert_ofl(near, per_recruit, exact.posterior(q=(0.15, 0.15)))
    assert_ofl(far, per_recruit, exact.posterior(q=(1.5, 0.15)))
    assert_ofl(fixed, per_recruit, exact.posterior(q=(np.log(1.2), 1e-5)))
    assert_ofl(weighted, per_recruit, exact.posterior(weight=3))
    # The test could tell: the nearby prior moves the OFL by several times the tolerance.
    assert abs(exact.posterior(q=(0.15, 0.15))[0][0] - exact.posterior()[0][0]) > 0.07
    assert near["pareto_k"] <= 0.7 < far["pareto_k"]
    assert far["effective_draws"] > 1000
    assert same["abc"] == cb.advise(run).attrs["summary"]["abc"]
    assert "had to be refitted: Pareto k" in repr(study) and study.converged
    assert_draws(study, "tornado", "ofl_densities", "power_scaling")


def test_narrower_support_is_reweighted_and_wider_is_not(exact, run, per_recruit):
    (centre, _), covariance = exact.posterior()
    cut = f"{MEAN}=TruncatedNormal(5, 0.5, {centre}, 9)"
    study = cb.sensitivity(run, [cut, "m.male=LogNormal(-1.6, 0.1)"], refit=False)
    half, freed = study.summary["alternatives"]
    sd = covariance[0, 0] ** 0.5
    median = np.log(half["ofl"]["median"] / per_recruit)
    assert median == pytest.approx(centre + 0.6745 * sd, abs=0.1 * sd)
    assert (freed["method"], freed["ofl"]) == ("skipped", None) and "widens" in freed["reason"]


def test_a_librarys_distribution_is_an_alternative(exact, run, per_recruit):
    import pymc as pm

    pair = stats.multivariate_normal([5, 0.15], np.diag([0.5, 0.15]) ** 2)
    priors = {Q: pm.LogNormal.dist(0.15, 0.15), (MEAN, f"log {Q}"): pair}
    alone, joint = cb.sensitivity(run, priors, refit=False).summary["alternatives"]
    assert alone["prior"] == f"{Q}=LogNormal(0.15, 0.15)" and alone["prior"] in joint["prior"]
    for entry in (alone, joint):
        assert_ofl(entry, per_recruit, exact.posterior(q=(0.15, 0.15)))


def test_a_bound_that_moves_where_there_are_no_draws_needs_no_refit(exact, run, per_recruit):
    cut = run.copy()
    for top, method in ((9, "reweighted"), (float(run["posterior"][MEAN].max()), "skipped")):
        stock = exact.stock.with_priors({MEAN: f"TruncatedNormal(5, 0.5, 0, {top + 0.01})"})
        cut.attrs = run.attrs | {"stock": json.dumps(stock.to_dict())}
        study = cb.sensitivity(cut, f"{MEAN}=TruncatedNormal(5.2, 0.3, -5, 20)", refit=False)
        (entry,) = study.summary["alternatives"]
        assert entry["method"] == method
        if entry["ofl"]:
            assert_ofl(entry, per_recruit, exact.posterior(mean=(5.2, 0.3)))


def test_the_limit_on_pareto_k_is_arvizs(run):
    import arviz_stats

    for draws in (25, 250, 1500):
        theirs = arviz_stats.loo(run.isel(draw=slice(draws)), var_name="index.survey").good_k
        assert pareto_limit(4 * draws) == pytest.approx(theirs)
    assert pareto_limit(100) == 0.5


def test_a_ratio_that_one_draw_dominates_has_no_reliable_weights():
    log_ratio = np.append(np.random.default_rng(0).normal(size=398), [300, 800])
    weights, k = smoothed(log_ratio)
    assert k > 0.7 and weights[-1] == pytest.approx(1)


def test_a_row_says_that_the_fishery_closes(run):
    study = cb.sensitivity(run, changes={"harvest.beta": [0.3, 0.99]})
    assert study.table["p_closed"].tolist() == [0, 0, 1]
    assert "harvest.beta=0.99: the control rule closes the directed fishery" in repr(study)
    labels = [label.get_text() for label in cb.plot.tornado(study).axes[0].get_yticklabels()]
    assert labels == ["harvest.beta=0.99 (fishery closed)", "harvest.beta=0.3"]


def test_a_harvest_rule_changes_the_ofl_of_the_same_draws(exact, run):
    changed = exact.stock.with_changes({"harvest": {"gamma": 0.5}})
    ratio = cb.evaluate(changed).results["ofl"] / cb.evaluate(exact.stock).results["ofl"]
    table = cb.sensitivity(run, stocks={"half": changed}, units="kg").table
    assert ratio < 0.6 and table.loc["half", "method"] == "reweighted"
    assert table.loc["half", "ofl"] == pytest.approx(1000 * ratio * cb.advise(run).iloc[0, 0])


def test_power_scaling_matches_arviz_and_the_closed_form(exact, run):
    import arviz_stats

    table = cb.sensitivity(run).table
    theirs = arviz_stats.psense(run, var_names=[MEAN], group="prior", group_var_names=[Q])
    mine = cb.sensitivity(_with_ofl(run, run["posterior"][MEAN])).table
    assert mine.loc[Q, "ofl"] == pytest.approx(float(theirs[MEAN]), abs=1e-4)

    def log_mean_ofl(power):
        centre, covariance = exact.posterior(mean=(5, 0.5 / np.sqrt(power)))
        return centre[0] + covariance[0, 0] / 2

    slope = 100 * np.log(2) * (log_mean_ofl(1.001) - log_mean_ofl(0.999)) / 0.002
    row = table.loc[MEAN]
    assert abs(row["ofl_shift"] - slope) < 4 * row["ofl_shift_se"] < abs(slope)
    assert table["ofl"].is_monotonic_decreasing and "conflict" not in row["diagnosis"]


def _with_ofl(run, values):
    copy = run.copy(deep=True)
    copy["posterior_predictive"]["ofl"] = values
    return copy


def test_a_prior_far_from_the_data_is_flagged(exact):
    stock = exact.stock.with_priors({Q: "LogNormal(1.5, 0.2)"})
    study = cb.sensitivity(cb.sample(stock, draws=500, tune=200, seed=1, progress=False))
    assert study.table.loc[Q, "diagnosis"] == "prior-data conflict"
    assert any("conflict" in note and Q in note for note in study.notes)


@pytest.mark.slow
def test_the_prior_predictive_is_the_closed_form(exact, run, per_recruit):
    study = cb.prior_predictive(run, progress=False)
    ends = study.table.loc["ofl", ["prior_lower", "prior_median", "prior_upper"]].to_numpy(float)
    assert np.log(ends / per_recruit) == pytest.approx([4.02, 5, 5.98], abs=0.08)
    width = study["parameters"].loc[MEAN, "width_ratio"]
    assert width == pytest.approx(exact.posterior()[1][0, 0] ** 0.5 / 0.5, rel=0.1)
    assert_draws(study, "prior_predictive")


@pytest.mark.slow
def test_a_penalty_is_part_of_the_prior(exact):
    # Normal(5, 0.5) times Normal(0, 0.5) is Normal(2.5, 0.354).
    penalty = {"pull": {"form": "normal", "on": MEAN, "sd": 0.5}}
    study = cb.prior_predictive(exact.stock.with_changes({"penalties": penalty}), progress=False)
    ends = study["parameters"].loc[MEAN].to_numpy()
    assert ends == pytest.approx([1.807, 2.5, 3.193], abs=0.07) and study.converged


def test_mohns_rho_matches_the_closed_form(exact):
    study = cb.retro(exact.stock, 1, **HERE)
    logs = [exact.posterior(years=years, mode=True)[0][0] for years in (8, 7)]
    rho = np.expm1(logs[1] - logs[0])
    assert abs(rho) > 0.005
    assert study.summary["rho"] == pytest.approx({"mmb": rho, "recruits": rho}, abs=5e-4)
    assert_draws(study, "retro")


@pytest.mark.slow
def test_peels_of_a_posterior(exact, run):
    study = cb.retro(run, 3, method="posterior", **HERE)
    logs = np.array([exact.posterior(years=years)[0][0] for years in (8, 7, 6, 5)])
    assert study.table["mmb_error"].to_numpy() == pytest.approx(np.expm1(logs - logs[0]), abs=0.015)
    assert study.converged
    assert_draws(study, "retro")


def test_a_profile_is_the_parabola_of_the_closed_form(exact):
    study = cb.profile(exact.stock, MEAN, points=5, **HERE)
    (centre, _), covariance = exact.posterior(mode=True)
    values, sd = study.table.index.to_numpy(), covariance[0, 0] ** 0.5
    assert study.table["rise"].to_numpy() == pytest.approx(
        (values - centre) ** 2 / 2 / sd**2, abs=5e-3
    )
    assert study.summary["interval"] == pytest.approx(
        stats.norm.interval(0.95, centre, sd), abs=2e-3
    )
    assert study["components"].sum(axis=1).to_numpy() == pytest.approx(
        study.table["rise"].to_numpy()
    )
    assert_draws(study, "profile")


@pytest.mark.slow
def test_a_profile_that_is_still_falling_gives_no_interval(exact):
    study = cb.profile(exact.stock.with_priors({MEAN: 3}), MEAN, [3.5, 4], **HERE)
    assert study.table["rise"].is_monotonic_decreasing and np.isnan(study.summary["interval"]).all()


@pytest.mark.slow
def test_jittered_starts_differ_and_reach_the_one_mode(exact, tmp_path):
    study = cb.jitter(exact.stock, 4, checkpoint=tmp_path, **HERE)
    assert len(list(tmp_path.glob("*.npz"))) == 5 and study.table["starts"].tolist() == [5]
    assert study.stock.elements[MEAN].value == pytest.approx(
        exact.posterior(mode=True)[0][0], abs=1e-3
    )
    assert_draws(study, "jitter")


@pytest.mark.slow
def test_a_self_test_scatters_about_the_truth(exact):
    vague = exact.stock.with_priors({MEAN: "Normal(5, 10)", Q: "LogNormal(0, 0.01)"})
    study = cb.self_test(vague, 20, **HERE)
    row, sd = study.table.loc[MEAN], exact.posterior((5, 10), (0, 0.01))[1][0, 0] ** 0.5
    assert row["median"] == pytest.approx(row["truth"], abs=sd)
    assert 2 * sd < row["upper"] - row["lower"] < 5 * sd
    assert_draws(study, "self_test")


@pytest.mark.slow
def test_calibration_ranks_every_replicate(run):
    study = cb.calibrate(run, 3, draws=100, tune=60, **HERE)
    ranks = study["ranks"].set_index(["quantity", "replicate"])["rank"]
    assert ranks["ofl"].tolist() == ranks[MEAN].tolist() and ranks.between(0, 99).all()
    assert_draws(study, "calibration")


@pytest.mark.slow
@pytest.mark.parametrize("truths", ["prior", "posterior"])
def test_an_exact_model_is_calibrated(exact, run, truths):
    study = cb.calibrate(
        run if truths == "posterior" else exact.stock, 100, draws=200, tune=100, **HERE
    )
    row = study.table.loc["ofl"]
    assert row["p_uniform"] > 0.005 and row["in_95"] >= 0.88 and 0.37 <= row["in_50"] <= 0.63
    assert row["correlation"] > 0.3 and study.converged


@pytest.mark.slow
def test_calibration_catches_data_that_are_noisier_than_the_model_says(exact, monkeypatch):
    from crabbayes.observation import catch

    monkeypatch.setattr(catch, "draw_lognormal", lambda r, m, sd, _: r.lognormal(np.log(m), 4 * sd))
    row = cb.calibrate(exact.stock, 50, draws=200, tune=100, **HERE).table.loc["ofl"]
    assert row["p_uniform"] < 0.005 and row["in_95"] < 0.8


@pytest.fixture(scope="module")
def rival(exact):
    stock = exact.stock.with_priors({Q: "LogNormal(0.3, 0.02)", MEAN: "Normal(5, 0.05)"})
    return cb.sample(stock, draws=500, tune=200, seed=2, progress=False)


def test_loo_matches_leaving_each_row_out(exact, run, rival):
    from crabbayes.studies.checks.comparison import loo, stacking

    (centre, covariance), variance = exact.posterior(), np.log1p(INDEX_CV**2)
    leverage = covariance.sum() / variance
    left_out = stats.norm.logpdf(
        (exact.index - centre.sum()) / (1 - leverage), 0, np.sqrt(variance / (1 - leverage))
    )
    jacobian = np.log(run["observed_data"]["index.survey"].values).sum()
    assert loo({"a": run, "b": rival}).loc["a", "elpd"] == pytest.approx(
        left_out.sum() - jacobian, abs=0.1
    )
    # Where only the first predicts a third of the rows and only the second the rest.
    assert stacking(np.log([[1, 1e-30, 1e-30], [1e-30, 1, 1]])) == pytest.approx(
        [1 / 3, 2 / 3], abs=1e-5
    )


def test_an_ensemble_is_a_mixture(run, rival):
    study = cb.compare({"a": run, "b": rival}, [1, 3])
    median = study.table.loc["ensemble", "ofl"]
    below = [float((one["posterior_predictive"]["ofl"] < median).mean()) for one in (run, rival)]
    assert 0.25 * below[0] + 0.75 * below[1] == pytest.approx(0.5, abs=2e-3)
    stacked = cb.compare([run, rival], "stacking")
    assert stacked.table["weight"].iloc[:2].tolist() == stacked["loo"]["stacking"].tolist()
    assert_draws(study, "ofl_densities", "loo")
    for weights in ([1], [1, -1], [0, 0], "best", {"c": 1, "a": 1}):
        with pytest.raises(cb.InputError, match="weight"):
            cb.compare({"a": run, "b": rival}, weights)


@pytest.mark.parametrize("cause", ["weight", "observations"])
def test_loo_is_refused_where_the_data_differ(exact, run, cause):
    other = run.copy(deep=True)
    if cause == "weight":
        stock = exact.stock.with_changes({"indices": {"survey": {"weight": 2}}})
        other.attrs["stock"] = json.dumps(stock.to_dict())
    else:
        other["observed_data"]["index.survey"].values[0] *= 1.01
    with pytest.raises(cb.InputError, match=f"index.survey .*{cause}"):
        cb.compare([run, other], "stacking")
    study = cb.compare([run, other])
    assert "loo" not in study.tables and any("data differ" in note for note in study.notes)


def test_a_density_is_that_of_its_weighted_draws():
    draws = np.random.default_rng(0).normal(0, 2, 40_000)
    grid, found = density(draws, stats.norm.pdf(draws, 1, 1) / stats.norm.pdf(draws, 0, 2))
    assert found == pytest.approx(stats.norm.pdf(grid, 1, 1), abs=0.025)


def _jobs(stock):
    impossible = stock.with_priors({"f.pot.log_mean": -800})
    sampled = Job.of("sampled", stock, Sampling(50, 50, 2, 7))
    return [Job.of("mode", stock), Job.of("impossible", impossible), sampled]


def test_a_study_resumes_and_a_failure_loses_nothing(exact, tmp_path, monkeypatch):
    tried = []

    def attempt(job, progress):
        tried.append(job.label)
        if tried == ["mode", "impossible"]:
            raise KeyboardInterrupt
        return jobs.attempt(job)

    monkeypatch.setattr(executor, "attempt", attempt)
    pool = Executor(1, None, tmp_path, False)
    with pytest.raises(KeyboardInterrupt):
        pool.run("", _jobs(exact.stock))
    fits = pool.run("", _jobs(exact.stock))
    assert tried == ["mode", "impossible", "impossible", "sampled"]
    assert [result is None for result in fits.results] == [False, True, False]
    assert "FAILED: impossible" in fits.notes()[0] and "not finite" in fits.notes()[0]
    (tmp_path / f"{Job.of('', exact.stock).key}.npz").write_bytes(b"PK\x03\x04 cut short")
    again = pool.run("", _jobs(exact.stock))
    assert tried[4:] == ["mode", "impossible"]
    np.testing.assert_equal(again.results, fits.results)


def test_a_dask_cluster_gives_the_same_fits(exact):
    distributed = pytest.importorskip("distributed")
    here = Executor(1, progress=False).run("", _jobs(exact.stock))
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, processes=False, **local) as cluster:
        address = cluster.scheduler_address
        with distributed.Client(cluster) as client:
            for given in (client, address):
                there = Executor(cluster=given, progress=False).run("", _jobs(exact.stock))
                np.testing.assert_equal(there.results, here.results)
                assert there.errors == here.errors


@pytest.mark.slow
def test_worker_processes_give_the_same_fits(exact):
    distributed = pytest.importorskip("distributed")
    here = Executor(1, progress=False).run("", _jobs(exact.stock))
    np.testing.assert_equal(
        Executor(2, progress=False).run("", _jobs(exact.stock)).results, here.results
    )
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        there = Executor(cluster=cluster.scheduler_address, progress=False).run(
            "", _jobs(exact.stock)
        )
    np.testing.assert_equal(there.results, here.results)


@pytest.mark.slow
def test_a_process_that_dies_loses_only_its_own_fit(monkeypatch, exact):
    def keyed(job):
        import os

        return os._exit(1) if job.label == "impossible" else (job.key, {"converged": True})

    monkeypatch.setattr(executor, "_keyed", keyed)
    fits = Executor(2, progress=False).run("", _jobs(exact.stock))
    assert [error and "died" in error for error in fits.errors] == [None, True, None]


@pytest.mark.parametrize(
    "cores, sampling, count, workers",
    [
        (8, None, 7, 8),
        (16, Sampling(), 7, 4),
        (2, Sampling(), 7, 2),
        (1, Sampling(), 7, 1),
        # Another process would take longer to start than it could save.
        (2, Sampling(), 2, 1),
        (2, Sampling(draws=100), 7, 1),
    ],
)
def test_long_fits_run_side_by_side_even_on_few_cores(monkeypatch, cores, sampling, count, workers):
    monkeypatch.setattr("joblib.cpu_count", lambda: cores)
    assert executor._workers_for([Job("a peel", "{}", sampling)] * count) == workers


@pytest.mark.slow
def test_workers_need_no_main_guard(exact, tmp_path):
    cb.convert(exact.stock, tmp_path / "model")
    script = (
        "import crabbayes as cb\nprint(cb.jitter(cb.load('model'), 3, workers=2).table.starts[1])"
    )
    (tmp_path / "study.py").write_text(script)
    ended = subprocess.run(
        [sys.executable, "study.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert ended.stdout == "4\n", ended.stderr


def test_the_command_prints_the_fixed_keys_and_keeps_every_study(command, folder):
    status, out, _ = command("sensitivity", folder, "--prior", f"{Q}=LogNormal(0.1, 0.2)", "--json")
    (entry,) = (found := json.loads(out))["alternatives"]
    assert status == 0 and {"prior", "method", "pareto_k", "ofl", "abc"} <= set(entry)
    assert {Q, "index.survey"} < {row["component"] for row in found["power_scaling"]}
    priors = ["--prior", f"{Q}=2", "--prior", f"{Q}=LogNormal(0.1, 0.2)"]
    status, out, _ = command("sensitivity", folder, *priors, "--draws", 20)
    assert status == 3 and "NOT CONVERGED" in out
    first, second = sorted(folder.glob("studies/*-sensitivity"))
    assert json.loads((first / "result.json").read_text()) == found
    rows = (second / "alternatives.csv").read_text(encoding="utf-8-sig").splitlines()
    assert ["NOT CONVERGED" in row for row in rows] == [False, False, True, False]
    assert "NOT CONVERGED" not in (second / "power_scaling.csv").read_text(encoding="utf-8-sig")


@pytest.mark.slow
def test_a_study_of_a_model_resumes_in_its_own_folder(command, exact, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cb.convert(exact.stock, tmp_path / "mine")
    first = command("jitter", "mine", "--starts", 1, "--workers", 1, "--json")
    second = command("jitter", "mine", "--starts", 1, "--workers", 1, "--json")
    assert first[:2] == second[:2] and first[0] == 0 and "2 of 2 found saved" in second[2]
    assert (tmp_path / "runs/mine-studies/studies/02-jitter/starts.csv").is_file()


@pytest.mark.slow
def test_reweighting_does_not_import_the_sampler(folder):
    script = (
        "import sys, crabbayes as cb\n"
        f"cb.sensitivity(cb.open(sys.argv[1]), '{Q}=LogNormal(0.1, 0.2)')\n"
        "print({'pymc', 'jax', 'pytensor'} & set(sys.modules))"
    )
    ended = subprocess.run([sys.executable, "-c", script, folder], capture_output=True, text=True)
    assert ended.stdout == "set()\n", ended.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["sensitivity", "--prior", "q.survy=Normal(1, 1)"], "did you mean 'q.survey'"),
        (["sensitivity", "--prior", "Normal(1, 1)"], "expected NAME=DIST"),
        (["sensitivity", "--prior", "q.survey={1, 2"], "braces"),
        (["sensitivity", "--prior", "q.survey=1", "--cross"], "two or more"),
        (["sensitivity", "--set", "indices.survy.weight=2"], "did you mean 'survey'"),
        (["sensitivity", "--set", "m.male=0.3"], "is a parameter"),
        (["sensitivity", "--set", "harvest.reference_years=1990-2008"], "1990"),
        (["sensitivity", "--pstar", "0.7"], "P*"),
        (["retro", "--peels", "7"], "from 1 to 6"),
        (["retro", "--draws", "100"], "applies to the method 'posterior'"),
        (["retro", "--prior", "m.male=0.3"], "--prior needs a MODEL"),
        (["jitter", "--sd", "0"], "sd must be"),
        (["jitter", "--workers", "2", "--cluster", "tcp://127.0.0.1:1"], "not both"),
        (["profile", "f.pot.deviations"], "name one element"),
        (["profile", "m.male", "--values", "-1,0.2"], "bounded by"),
        (["profile", "m.male", "--values", "a,b"], "expected numbers"),
        (["francis"], "no composition"),
        (["calibrate", "--draws", "10"], "99 draws"),
    ],
)
def test_bad_input_gets_one_message(command, folder, arguments, message):
    status, out, error = command(arguments[0], folder, *arguments[1:])
    assert (status, out) == (2, "") and message in error and error.count("\n") == 1
    assert not (folder / "studies").exists()
