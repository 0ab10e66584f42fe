"""What runs the stock again uses the parameters as a changed graph had them, or is refused."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import crabbayes as cb
from crabbayes.inference.stocks.changes import changes_of
from crabbayes.inference.stocks.draws import own_values
from crabbayes.inference.stocks.graphs import at_draws, compared
from crabbayes.report import tables
from crabbayes.report.fitted import fitted
from crabbayes.report.plots.named import runs_of
from crabbayes.studies.subject import draws_in
from tests.stocks import simple

pytestmark = pytest.mark.filterwarnings(
    "ignore::crabbayes.ConvergenceWarning", "ignore:Intervention expression"
)
QUICK = {"draws": 20, "tune": 100, "chains": 2, "seed": 1, "progress": False}


def much_changed(stock):
    with cb.build(stock) as model:
        scale = pm.LogNormal("scale", 0.4, 0.1)
        pm.Normal("seen", model["mmb"][-1], 200, observed=700)
    pm.set_data({"extra_cv.survey": 0.3}, model)
    changes = {"m.male": scale * model["m.male"], "q.survey": 0.7, "recruitment.sigma": 0.6}
    return pm.do(model, changes)


def described(values):
    """The plain stock that is the same as the graph at one draw of its free variables."""
    fixed = {"m.male": 0.2 * float(values["scale"]), "q.survey": 0.7, "extra_cv.survey": 0.3}
    own = {name: x for name, x in values.items() if name != "scale"}
    return simple().with_priors(fixed | {"recruitment.sigma": 0.6}).with_values(own)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    path = tmp_path_factory.mktemp("changed") / "posterior.nc"
    cb.save(cb.sample(simple(), model=much_changed, **QUICK), path)
    return cb.open(path)


def test_every_replacement_is_found(run):
    changes = changes_of(run)
    assert set(changes.replaced) == {"m.male", "q.survey", "recruitment.sigma", "extra_cv.survey"}
    assert (changes.priors, changes.terms, changes.rewired) == (["q.survey"], [], False)
    assert {"m.male", "mmb"} == set(changes.reads)


def test_fits_give_the_likelihood_that_was_sampled(run):
    fits, observed = fitted(run), run["observed_data"]["index.survey"].values
    sd = np.sqrt(np.log1p(0.15**2) + np.log1p(0.3**2))
    density = stats.lognorm.logpdf(observed, sd, scale=fits.series["index.survey"].predicted)
    np.testing.assert_allclose(density, run["log_likelihood"]["index.survey"].values.reshape(40, 8))
    np.testing.assert_allclose(fits.base_m, 0.2 * run["posterior"]["scale"].values.ravel())
    (named,) = runs_of(run)
    assert tables.fixed_parameters(named).loc["m.male", "Value"] == "changed in Python"


def test_a_projection_starts_from_the_ofl_that_was_sampled(run):
    draws = cb.project(run, "ofl", years=2, progress=False).draws
    first = draws["ofl"].isel(year=0).values.ravel()
    np.testing.assert_allclose(first, run["posterior"]["ofl"].values.ravel(), rtol=1e-7)


@pytest.mark.slow
def test_the_report_and_the_residuals_are_whole(run, tmp_path):
    page = cb.write_report(run, tmp_path, progress=False).read_text(encoding="utf-8")
    assert (tmp_path / "figures" / "indices.png").is_file() and "was altered" not in page
    assert cb.residuals(run)["indices"].loc["survey", "rows"] == 8


@pytest.mark.slow
def test_a_mode_is_that_of_the_stock_with_the_same_values():
    estimate = cb.fit(simple(), model=much_changed, progress=False)
    free = {name: x[0] for name, x in draws_in(estimate).items() if name in simple().estimated}
    free.pop("q.survey")
    scale = estimate.parameters.loc["scale", "estimate"]
    plain = cb.evaluate(described(free | {"scale": scale}))
    assert estimate.results["ofl"] == pytest.approx(plain.results["ofl"])
    added = stats.norm.logpdf(700, plain.results["mmb"][-1], 200)
    assert estimate.components["seen"] == pytest.approx(-added)
    for name in ("catch.pot", "index.survey", "recruitment"):
        assert estimate.components[name] == pytest.approx(plain.components[name])
    ours, theirs = (cb.residuals(one)["indices"]["sdnr"].item() for one in (estimate, plain))
    assert ours == pytest.approx(theirs)


@pytest.mark.slow
def test_an_unchanged_graph_has_the_stocks_own_objective():
    stock = simple(
        parameters={"q.survey": "Normal(-0.1, 0.1) on log", "recruitment.autocorrelation": 0.3},
        penalties={"smooth": {"form": "smooth", "on": "f.pot.deviations", "sd": 1}},
    )
    ours, plain = (cb.fit(stock, model=model, progress=False) for model in (cb.build, None))
    assert ours.components == pytest.approx(plain.components)
    assert ours.standard_errors["ofl"] == pytest.approx(plain.standard_errors["ofl"])


def other_prior(stock):
    return cb.build(stock.with_priors({"q.survey": "Normal(0.8, 0.025)"}))


def other_data(stock):
    return cb.build(stock.with_changes({"indices": {"survey": {"precision": 1.001}}}))


def other_dynamics(stock):
    return cb.build(stock.with_changes({"sex": {"male": {"weight": [1, 2.001]}}}))


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (other_prior, (["q.survey"], [], False)),
        (other_data, ([], ["index.survey"], False)),
        (other_dynamics, ([], ["catch.pot", "index.survey"], True)),
    ],
)
def test_changes_that_keep_every_name_are_found_too(model, expected):
    graph = model(simple())
    changes, _ = compared(simple(), graph, at_draws(graph, own_values(simple())))
    assert (changes.priors, changes.terms, changes.rewired) == expected


def test_only_rewired_dynamics_are_refused(run):
    rewired = run.copy()
    rewired.attrs = run.attrs | {"altered": 1}
    with pytest.raises(cb.InputError, match="dynamics of this graph were altered"):
        cb.project(rewired, "ofl", years=2)
