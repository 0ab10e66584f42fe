"""Priors that depend on other parameters: hyperparameters, AR(1) and joint normal priors."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import integrate, stats

import crabbayes as cb
from crabbayes.compiler.batches import in_batches
from crabbayes.compiler.lowering import Lowered
from crabbayes.inference.convergence import diagnostics
from crabbayes.inference.stocks.density import StockDensity
from crabbayes.inference.stocks.draws import own_values
from crabbayes.parameters.priors import log_density
from crabbayes.parameters.stated import draw_priors, log_priors, marginal_density
from crabbayes.parameters.values import Values
from crabbayes.stock.late_start import late_start
from crabbayes.stock.peel import peel
from tests.parameters.densities import logp
from tests.stocks import compute, rows, simple

DRIFT, SD = "m.male.drift", "m.male.drift_sd"
WALK = {"years": "2003-2008", "varies": "walk", "effect": "exp", "prior": "Normal(0, 0.1)"}
FIXED_WALK = simple(parameters={DRIFT: WALK})
WALKING = FIXED_WALK.with_priors({DRIFT: f"Normal(0, {SD})", SD: "HalfNormal(0.1)"})
MEAN, COVARIANCE = np.log([0.9, 0.2]), np.array([[0.04, -0.036], [-0.036, 0.09]])
JOINT = simple(parameters={"m.male": {"bounds": [0.15, 0.4]}}).with_priors(
    {("log q.survey", "log m.male"): pm.MvNormal.dist(MEAN, COVARIANCE)}
)
# Each prior, and SciPy's distribution for the parameters a and b.
CONDITIONAL = {
    "Normal(a, b)": stats.norm,
    "Normal(a, tau=b)": lambda a, b: stats.norm(a, b**-0.5),
    "Normal(a, b) on log": lambda a, b: stats.lognorm(b, scale=np.exp(a)),
    "TruncatedNormal(a, b, lower=0.1)": stats.norm,
    "LogNormal(a, b)": lambda a, b: stats.lognorm(b, scale=np.exp(a)),
    "LogitNormal(a, b)": lambda a, b: stats.johnsonsb(-a / b, 1 / b),
    "HalfNormal(b) + 0.1": lambda a, b: stats.halfnorm(0.1, b),
    "StudentT(3, a, b)": lambda a, b: stats.t(3, a, b),
    "HalfStudentT(3, b)": lambda a, b: stats.t(3, 0, b),
    "Cauchy(a, b)": stats.cauchy,
    "HalfCauchy(b)": lambda a, b: stats.halfcauchy(0, b),
    "Laplace(a, b)": stats.laplace,
    "Logistic(a, b)": stats.logistic,
    "Exponential(scale=b)": lambda a, b: stats.expon(0, b),
}


def with_entry(entry):
    """A stock with one more parameter, and the two that its prior may name."""
    hyper = {"a": "Normal(0, 1)", "b": "Gamma(2, 2)", "unused.both": "Normal(a, b)"}
    return simple(parameters=hyper | {"unused.x": entry})


@pytest.mark.parametrize("text", CONDITIONAL)
def test_bounds_renormalise_a_prior_for_each_value_of_its_arguments(text):
    bounds = [(0.2, 0.9), (0.0, 0.7), (0.25, np.inf)]
    stock = with_entry({"prior": text, "bounds": bounds, "value": [0.3, 0.5, 0.6]})
    elements = stock.elements["unused.x"]
    # The location is within the bounds, on one, and far out on each side.
    a, b = np.array([0.4, 0.2, -3.0, 2.5]), np.array([0.3, 2.0, 0.4, 0.2])
    expected = np.zeros(4)
    for n, given in enumerate(map(CONDITIONAL[text], a, b)):
        for x, low, high in zip(elements.value, elements.lower, elements.upper, strict=True):
            tail = given.sf if given.cdf(low) > 0.5 else given.cdf
            mass = abs(tail(high) - tail(low))
            expected[n] += given.logpdf(x) - np.log(mass)
    inputs = {"a": pt.scalar(), "b": pt.scalar()}
    density = log_density(elements, pt.as_tensor(elements.value), inputs, of_value=True).sum()
    for n in range(4):
        aliases = dict(zip(inputs.values(), map(pt.as_tensor, (a[n], b[n])), strict=True))
        assert Lowered([], [density], aliases, pack=False)(None)[0] == pytest.approx(
            expected[n], abs=1e-7
        )
    draws = {name: np.repeat(x, 4, axis=0) for name, x in own_values(stock).items()}
    assert log_priors(stock, draws | {"a": a, "b": b})["unused.x"] == pytest.approx(expected)


def test_a_walks_density_is_pymcs_hierarchy():
    model, steps = cb.build(WALKING), np.linspace(-0.2, 0.1, 6)
    assert logp(model[DRIFT], steps, {model[SD]: 0.07}) == pytest.approx(
        stats.norm(0, 0.07).logpdf(steps)
    )
    assert model[DRIFT].owner.op.name == "normal" and model[SD].owner.op.name == "halfnormal"
    shares = with_entry("Beta(mu=0.3, nu=b)")
    model = cb.build(shares.with_priors({"m.male": "Gamma(mu=0.2, sigma=b)"}))
    for name, given in [("unused.x", stats.beta(0.6, 1.4)), ("m.male", stats.gamma(0.01, 0, 20))]:
        assert logp(model[name], 0.4, {model["b"]: 2}) == pytest.approx(given.logpdf(0.4))


def test_pymc_and_scipy_draw_a_bounded_hierarchy_alike():
    stock = WALKING.with_changes({"parameters": {DRIFT: {"bounds": [-0.05, 1]}}})
    model = cb.build(stock)
    drawn = pm.draw([model[SD], model[DRIFT]], 150, random_seed=1, mode="FAST_COMPILE")
    own = draw_priors(stock, 2000, np.random.default_rng(1))
    for sd, steps in (drawn, (own[SD], own[DRIFT])):
        levels = stats.truncnorm(-0.05 / sd, 1 / sd, 0, sd).cdf(steps.T)
        assert stats.kstest(levels.ravel(), "uniform").pvalue > 0.01


def test_the_non_centred_coordinates_keep_the_density():
    """The stated Jacobian is the map's own determinant, up to a constant."""
    annual = {"years": "2003-2005", "varies": "annual"}
    stock = WALKING.with_changes(
        {
            "parameters": {
                DRIFT: {"bounds": [-0.5, 1], "value": 0.1},
                "q.survey.years": annual | {"prior": f"Normal(q.survey, {SD})"},
                "handling.pot.years": annual | {"prior": f"LogitNormal(-1, {SD})"},
                "extra_cv.survey": {"prior": f"Normal(-3, {SD}) on log", "value": 0.05},
                "recruitment.deviations": "ZeroSumNormal(recruitment.sigma)",
                "recruitment.sigma": "LogNormal(-1, 0.3)",
                "m.male.swing": WALK
                | {"years": "2001-2004, 2006-2008", "varies": "ar1", "prior": f"Normal(0, {SD})"},
                "m.male.swing.autocorrelation": "Beta(4, 2)",
            }
        }
    )
    density = StockDensity(stock, cb.build(stock))
    assert (len(density.coordinates.scaled), len(density.coordinates.lagged)) == (6, 1)
    size, rng = density.start.size, np.random.default_rng(0)
    u, log_jacobian = density.coordinates.forward(z := density.vector())
    steps = 1e-6 * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
    gaps = []
    for point in density.start + rng.normal(0, 0.7, (3, size)):
        moved, stated = in_batches(Lowered([z], [u, log_jacobian]), [point + steps])
        slopes = (moved[1 : size + 1] - moved[size + 1 :]) / 2e-6
        np.testing.assert_allclose(density.coordinates.inverse(moved[0]), point, atol=1e-7)
        gaps.append(stated[0] - np.linalg.slogdet(slopes)[1])
    assert np.ptp(gaps) < 1e-5


@pytest.mark.parametrize("rho", [0.0, 0.8, -0.6])
def test_ar1_follows_its_recursion_and_starts_each_range_at_its_stationary_variance(rho):
    steps = np.array([0.3, -0.1, 0.2, 0.4, -0.3, 0.1, 0.2])
    entry = WALK | {"years": "2001-2005, 2007-2008", "varies": "ar1"}
    stock = simple(parameters={DRIFT: entry, f"{DRIFT}.autocorrelation": rho})
    m = Values(stock, {DRIFT: pt.as_tensor(steps)})["m.male"].modelled()[:, 0]
    expected = []
    for n, step in enumerate(steps):
        expected.append(step / np.sqrt(1 - rho**2) if n in (0, 5) else rho * expected[-1] + step)
    expected.insert(5, 0)
    np.testing.assert_allclose(Lowered([], [m], pack=False)(None)[0], 0.2 * np.exp(expected))


def test_hyperparameters_come_and_go_with_what_needs_them(tmp_path):
    ar1 = WALKING.with_changes({"parameters": {DRIFT: {"varies": "ar1"}}})
    assert set(ar1.estimated) - set(FIXED_WALK.estimated) == {SD, f"{DRIFT}.autocorrelation"}
    assert list(ar1.estimated).index(SD) < list(ar1.estimated).index(DRIFT)
    ar1 = ar1.with_priors({f"{DRIFT}.autocorrelation": "Uniform(0, 1)"})
    assert cb.load(cb.convert(ar1, tmp_path / "saved")) == ar1
    assert SD not in WALKING.with_priors({DRIFT: "Normal(0, 0.1)"}).elements
    assert ar1.with_changes({"parameters": {DRIFT: None}}) == simple()
    late = ar1.with_changes({"parameters": {DRIFT: {"years": "2007-2008", "value": None}}})
    assert set(peel(late, 3).elements) == set(simple().elements)
    early = ar1.with_changes({"parameters": {DRIFT: {"years": "2001-2002", "value": None}}})
    assert set(late_start(early, 3).elements) == set(simple().elements)
    assert WALKING.with_priors({SD: "Normal(0, 1)"}).elements[SD].lower == 0


def test_no_result_of_the_graph_can_be_a_hyperparameters_name():
    model = cb.build(simple())
    for name in {*model.named_vars, *model.coords} - set(simple().elements):
        with pytest.raises(cb.InputError, match="its own use for this name"):
            FIXED_WALK.with_priors({DRIFT: f"Normal(0, {name})", name: "HalfNormal(1)"})


def test_a_mode_is_refused_for_an_estimated_sd_and_found_for_a_fixed_one():
    with pytest.raises(cb.InputError, match=f"{SD} sets the spread of {DRIFT}"):
        cb.fit(WALKING, progress=False)
    values = {DRIFT: np.linspace(-0.2, 0.1, 6)}
    named, plain = (one.with_values(values) for one in (WALKING.with_priors({SD: 0.1}), FIXED_WALK))
    assert cb.evaluate(named).objective == pytest.approx(cb.evaluate(plain).objective)


@pytest.mark.parametrize(
    ("priors", "cause"),
    [
        ({DRIFT: f"Normal(0, {SD})"}, f"unknown parameter '{SD}'"),
        ({SD: "HalfNormal(1)"}, "a prior that names it"),
        ({DRIFT: "Normal(0, s)", "s": "HalfNormal(t)", "t": "HalfNormal(s)"}, "depends on itself"),
        ({DRIFT: "Normal(0, s)", "s": 0}, "sigma must be above 0"),
        ({DRIFT: "Normal(0, f.pot.deviations)"}, "that is one number"),
        ({DRIFT: "Normal(0, f.pot.log_mean)"}, "needs bounds within"),
        ({DRIFT: "Uniform(0, m.male)"}, "upper of Uniform.* must be a number"),
        ({"q.survey": "Gamma(2, m.male)"}, "cannot be cut off"),
        ({"q.survey": "Normal(1, m.male) / x"}, "must be numbers"),
        ({("q.survey", "m.male"): stats.norm()}, "take an MvNormal"),
        ({("q.survey", "m.male"): stats.multivariate_normal(np.zeros(3))}, "of 2 different"),
        ({("q.survey", DRIFT): stats.multivariate_normal(cov=COVARIANCE)}, "must be one number"),
    ],
)
def test_a_bad_dependence_is_refused_with_its_cause(priors, cause):
    with pytest.raises(cb.InputError, match=cause):
        FIXED_WALK.with_priors(priors)


def test_correlations_must_be_possible():
    entries = {f"unused.{name}": {"prior": "Normal(0, 1)"} for name in "abc"}
    entries["unused.c"]["correlation"] = {"unused.a": 0.9, "unused.b": 0.9}
    with pytest.raises(cb.InputError, match="cannot all hold"):
        simple(parameters=entries)
    entries["unused.a"]["correlation"] = {"unused.c": 0.1}
    with pytest.raises(cb.InputError, match="states it already"):
        simple(parameters=entries)


def test_a_joint_prior_is_the_multivariate_normal_within_the_bounds(tmp_path):
    normal = stats.multivariate_normal(MEAN, COVARIANCE)
    q, m = np.linspace(0.5, 1, 201), np.linspace(0.15, 0.4, 201)
    grid = np.stack(np.meshgrid(q, m, indexing="ij"), axis=-1)
    density = normal.pdf(np.log(grid)) / grid.prod(axis=-1)
    density /= integrate.simpson(integrate.simpson(density, x=m), x=q)
    model, point = cb.build(JOINT), {"q.survey": q[150], "m.male": m[60]}
    given = {model[name]: x for name, x in point.items()}
    total = sum(logp(model[name], x, given) for name, x in point.items())
    assert total == pytest.approx(np.log(density[150, 60]), abs=1e-4)
    terms = log_priors(JOINT, own_values(JOINT.with_values(point)))
    assert terms["q.survey"] + terms["m.male"] == pytest.approx(total)

    drawn = draw_priors(JOINT, 20_000, np.random.default_rng(1))
    for name, values, other, axis in [("q.survey", q, m, 1), ("m.male", m, q, 0)]:
        margin = integrate.simpson(density, x=other, axis=axis)
        assert drawn[name].mean() == pytest.approx(
            integrate.simpson(margin * values, x=values), 5e-3
        )
        plotted = marginal_density(JOINT, JOINT.elements[name], 0, values)
        np.testing.assert_allclose(plotted, margin, atol=0.03 * margin.max())
    assert cb.load(cb.convert(JOINT, tmp_path / "saved")) == JOINT


def test_a_new_prior_takes_a_parameter_out_of_its_joint_prior():
    for name in ("q.survey", "m.male"):
        with pytest.warns(cb.InputWarning, match="no longer correlated"):
            assert not JOINT.with_priors({name: "Gamma(2, 3)"}).elements["q.survey"].joint


@pytest.mark.slow
def test_without_data_the_sampler_returns_the_hierarchy_and_the_joint_prior():
    walk = {DRIFT: WALK | {"prior": f"Normal(0, {SD})", "varies": "ar1", "bounds": [-0.05, 1]}}
    silent = {"catch": {"pot": {"weight": 0}}, "indices": {"survey": {"weight": 0}}}
    stock = JOINT.with_changes(silent | {"parameters": walk | {SD: "HalfNormal(0.1)"}})
    posterior = cb.sample(stock, seed=1, draws=2000, progress=False)["posterior"]
    exact = draw_priors(stock, 50_000, np.random.default_rng(1))
    levels = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
    for name in (SD, DRIFT, f"{DRIFT}.autocorrelation", "q.survey", "m.male"):
        below = posterior[name].values.ravel()[:, None] < np.quantile(exact[name], levels)
        np.testing.assert_allclose(below.mean(axis=0), levels, atol=0.025)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::crabbayes.ConvergenceWarning")  # The OFL is a constant.
@pytest.mark.parametrize("cv", [0.02, 0.3])
def test_an_sd_has_its_closed_form_posterior_under_strong_and_weak_data(cv):
    """With all else fixed, each year's log residual is normal with variance sd² + σ²."""
    base = simple()
    base = base.with_priors({name: "Fixed" for name in base.estimated})
    mean = compute(base, lambda one: {"x": one.likelihoods["index.survey"].predicted})["x"]
    residuals = np.array([0, 0, 0.5, -0.4, 0.3, -0.1, 0, 0])
    survey = rows("index", mean * np.exp(residuals), season=1, fleet="survey", cv=cv)
    years = {"years": "2003-2006", "varies": "annual", "effect": "exp", "prior": "Normal(0, sd)"}
    parameters = {"q.survey.years": years, "sd": "HalfNormal(1)"}
    stock = base.with_changes({"indices": {"survey": {"rows": survey}}, "parameters": parameters})
    posterior = cb.sample(stock, seed=1, draws=2000, progress=False)
    assert diagnostics(posterior).ess_tail_min > 2000
    grid = np.linspace(0, 5, 5001)
    spread = np.sqrt(grid**2 + np.log1p(cv**2))
    density = stats.norm.pdf(grid) * stats.norm.pdf(residuals[2:6, None], 0, spread).prod(axis=0)
    levels = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
    exact = np.interp(levels, np.cumsum(density) / density.sum(), grid)
    below = posterior["posterior"]["sd"].values.ravel()[:, None] < exact
    np.testing.assert_allclose(below.mean(axis=0), levels, atol=0.025)
