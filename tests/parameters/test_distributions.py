"""Distributions of other libraries as priors, against those libraries' own densities."""

import subprocess
import sys

import matplotlib.style
import numpy as np
import pymc as pm
import pytest
from scipy import stats

import crabbayes as cb
from crabbayes.parameters.priors import random_variable
from crabbayes.parameters.stated import log_priors
from crabbayes.stock.distributions import as_priors
from crabbayes.stock.priors import parse_prior
from tests.parameters.densities import logp
from tests.stocks import simple

# PyMC and PreliZ share these names and keywords.
SHARED = [
    ("Normal", {"mu": 0.9, "sigma": 0.3}),
    ("Normal", {"mu": 1, "tau": 3}),
    ("TruncatedNormal", {"mu": 0.2, "sigma": 0.3, "lower": 0.1, "upper": 2}),
    ("HalfNormal", {"tau": 2.5}),
    ("LogNormal", {"mu": -0.3, "sigma": 0.4}),
    ("LogitNormal", {"mu": 0.3, "tau": 2}),
    ("SkewNormal", {"alpha": -3, "mu": 0.8, "sigma": 0.4}),
    ("StudentT", {"nu": 3, "mu": 0.5, "lam": 7}),
    ("HalfStudentT", {"nu": 4, "sigma": 0.6}),
    ("Cauchy", {"alpha": -0.2, "beta": 0.3}),
    ("HalfCauchy", {"beta": 0.7}),
    ("Laplace", {"mu": 0.5, "b": 0.2}),
    ("Logistic", {"mu": 0.4, "s": 0.3}),
    ("Gumbel", {"mu": 0.4, "beta": 0.3}),
    ("Exponential", {"lam": 3}),
    ("Exponential", {"scale": 0.7}),
    ("Gamma", {"alpha": 2, "beta": 3}),
    ("Gamma", {"mu": 0.6, "sigma": 0.25}),
    ("InverseGamma", {"alpha": 3, "beta": 2}),
    ("InverseGamma", {"mu": 0.6, "sigma": 0.25}),
    ("ChiSquared", {"nu": 3}),
    ("Weibull", {"alpha": 2.5, "beta": 0.7}),
    ("Wald", {"mu": 0.7, "phi": 3}),
    ("Pareto", {"alpha": 1.5, "m": 0.2}),
    ("Beta", {"alpha": 2, "beta": 3}),
    ("Beta", {"mu": 0.6, "sigma": 0.15}),
    ("Beta", {"mu": 0.6, "nu": 12}),
    ("Triangular", {"lower": 0.1, "c": 0.5, "upper": 1.4}),
    ("Uniform", {"lower": 0.1, "upper": 1.2}),
]
SCIPY = [
    stats.norm(0.9, 0.3),
    stats.norm(),
    stats.truncnorm(-2, np.inf, loc=0.6, scale=0.2),
    stats.skewnorm(3, 0.2, scale=0.5),
    stats.t(df=3, loc=0.5, scale=0.2),
    stats.uniform(0.1, 0.9),
    stats.loguniform(0.1, 2, scale=1.5),
    stats.beta(2, 3, 0.1, 1.5),
    stats.triang(0.25, 0.1, 1.2),
    *(getattr(stats, name)(0.1, 0.6) for name in ("cauchy", "laplace", "logistic", "gumbel_r")),
    *(getattr(stats, name)(0.1, 0.6) for name in ("halfnorm", "halfcauchy", "expon")),
    *(
        getattr(stats, name)(1.7, loc, 0.15)
        for name in ("lognorm", "gamma", "chi2", "invgamma", "weibull_min", "invgauss", "pareto")
        for loc in (0, -0.2)
    ),
]
POINTS, BOUNDS = np.array([0.35, 0.55, 0.8]), (0.3, 0.9)
STOCK = simple()


@pytest.fixture(scope="module")
def pz():
    with pytest.MonkeyPatch.context() as patch:
        # PreliZ's last release for Python 3.11 looks for a module that Matplotlib has dropped.
        patch.setattr(matplotlib.style, "core", matplotlib.style, raising=False)
        import preliz

    return preliz


def assert_density(given, log_density):
    """Whole and within bounds, in the graph and in SciPy, after a trip through text."""
    nodes, weights = np.polynomial.legendre.leggauss(200)
    every = log_density(np.append(POINTS, 0.6 + 0.3 * nodes))
    mass = 0.3 * weights @ np.exp(every[3:])
    entry = {"prior": str(as_priors(given)), "value": [0.5] * 3}
    entries = {"unused.whole": entry, "unused.cut": entry | {"bounds": BOUNDS}}
    stock = STOCK.with_changes({"parameters": entries})
    draws = {name: one.value[None] for name, one in stock.estimated.items()}
    in_scipy = log_priors(stock, draws | dict.fromkeys(entries, POINTS[None]))
    for name, expected in zip(entries, (every[:3], every[:3] - np.log(mass)), strict=True):
        with pm.Model():
            rv = random_variable(stock.elements[name], None, {})
        # The quadrature is least precise across a corner.
        tolerance = 1e-4 if name == "unused.cut" else 2e-6
        np.testing.assert_allclose(logp(rv, POINTS), expected, atol=tolerance)
        np.testing.assert_allclose(in_scipy[name], expected.sum(), atol=3 * tolerance)


@pytest.mark.parametrize(("family", "arguments"), SHARED)
def test_pymc_and_its_keywords_in_text_give_pymcs_density(family, arguments):
    floats = {name: np.float64(number) for name, number in arguments.items()}
    exact = getattr(pm, family).dist(**floats)
    text = f"{family}({', '.join(f'{name}={x}' for name, x in arguments.items())})"
    assert_density(text, lambda x: logp(exact, x))
    read, written = as_priors(getattr(pm, family).dist(**arguments)), parse_prior(text)
    written = parse_prior("Gamma(1.5, 0.5)") if family == "ChiSquared" else written
    assert read.family == written.family
    assert read.arguments == pytest.approx(written.arguments, rel=1e-6)


def test_preliz_gives_the_same_priors_and_its_own_density(pz):
    for family, arguments in SHARED:
        read = as_priors(getattr(pz, family)(**arguments))
        written = parse_prior(f"{family}({', '.join(f'{k}={x}' for k, x in arguments.items())})")
        assert (read.family, read.arguments) == (family, pytest.approx(written.arguments))
    gamma = stats.gamma(2, scale=1 / 3)
    cut = pz.Truncated(pz.Gamma(2, 3), lower=0.2)
    assert_density(cut, lambda x: gamma.logpdf(x) - gamma.logsf(0.2))
    assert str(as_priors(pz.BetaScaled(2, 3, 0.1, 4))) == "Beta(2, 3, 0.1, 4)"
    for given, cause in [(pz.Gamma(), "not been given"), (pz.Poisson(2), "Poisson cannot")]:
        with pytest.raises(cb.InputError, match=cause):
            STOCK.with_priors({"m.male": given})
    joint = STOCK.with_priors({("m.male", "q.survey"): pz.MvNormal([0.2, 0.9], [[4, 1], [1, 1]])})
    assert joint.parameters["q.survey"].correlation == {"m.male": 0.5}


@pytest.mark.slow
@pytest.mark.parametrize(("family", "arguments"), SHARED)
def test_prelizs_own_densities(pz, family, arguments):
    given = getattr(pz, family)(**arguments)
    assert_density(given, given.logpdf)


@pytest.mark.parametrize("given", SCIPY, ids=lambda given: given.dist.name)
def test_scipy_gives_its_own_density(given):
    assert_density(given, given.logpdf)


@pytest.mark.parametrize(
    "given",
    [
        lambda: pm.Truncated.dist(pm.Gamma.dist(2.2, 3.1), lower=0.2),
        lambda: pm.Truncated.dist(pm.Weibull.dist(2.2, 0.7), 0.1, 1.1),
        lambda: pm.Truncated.dist(pm.Normal.dist(0.3, 0.7), upper=1.1),
        lambda: pm.Truncated.dist(pm.HalfCauchy.dist(0.7), upper=1.1),
        lambda: pm.Wald.dist(0.7, 2.1, alpha=0.1),
    ],
)
def test_pymcs_truncation_and_shift(given):
    assert_density(given(), lambda x: logp(given(), x))


def test_distributions_are_saved_as_text(tmp_path):
    years = np.arange(8) / 10
    stock = STOCK.with_priors(
        {
            "q.survey": pm.Normal.dist(0.9, 0.05),
            "m.male": pm.Gamma.dist(2, 3),
            "handling.pot": pm.DiracDelta.dist(0.3),
            "extra_cv.survey": pm.Truncated.dist(pm.HalfCauchy.dist(1), upper=2),
            "initial.log_numbers.male": [stats.t(4, 6, 0.5), 5.5],
            "recruitment.deviations": pm.Laplace.dist(years, 0.5),
            "f.pot.deviations": pm.ZeroSumNormal.dist(0.4, shape=8),
        }
    )
    assert {name: one.prior for name, one in stock.parameters.items()} == {
        "q.survey": "Normal(0.9, 0.05)",
        "m.male": "Gamma(2, 3)",
        "handling.pot": None,
        "extra_cv.survey": "Truncated(HalfCauchy(1), -inf, 2)",
        "initial.log_numbers.male": ("StudentT(4, 6, 0.5)", "Fixed"),
        "recruitment.deviations": tuple(f"Laplace({year:g}, 0.5)" for year in years),
        "f.pot.deviations": "ZeroSumNormal(0.4)",
        "f.pot.log_mean": "Normal(-2, 0.3)",
        "recruitment.log_mean": "Normal(5, 0.5)",
        "recruitment.sigma": None,
    }
    assert stock.parameters["q.survey"].bounds == (0.5, 1)
    assert stock.elements["initial.log_numbers.male"].value[1] == 5.5
    assert cb.load(cb.convert(stock, tmp_path / "saved")) == stock


def test_lists_of_arguments_skip_a_vectors_fixed_elements():
    name = "f.pot.deviations"
    anchored = STOCK.with_priors({name: [0.0, *["Normal(0, 1)"] * 7]})
    means = list(range(1, 8))
    for given in (stats.norm(means, 2), f"Normal({means}, 2)"):
        priors = anchored.with_priors({name: given}).parameters[name].prior
        assert priors == ("Fixed", *(f"Normal({mean}, 2)" for mean in means))


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (lambda: pm.VonMises.dist(0, 1), "VonMises cannot be saved"),
        (lambda: pm.Poisson.dist(2), "Poisson cannot be saved"),
        (lambda: pm.Censored.dist(pm.Normal.dist(), 0, 1), "Censored cannot be saved"),
        (lambda: pm.NormalMixture.dist([0.5, 0.5], [0, 1]), "Mixture cannot be saved"),
        (lambda: pm.CustomDist.dist(1, 2, logp=max, class_name="Normal"), "Normal cannot be saved"),
        (lambda: pm.Normal.dist(0, pm.HalfNormal.dist()), "itself random"),
        (lambda: pm.Normal.dist(0, 1) + 1, "expected a distribution"),
        (lambda: pm.Normal.dist(0, -1), "sigma must be above 0"),
        (lambda: pm.Normal.dist(shape=3), "expected 1 element, not 3"),
        (lambda: pm.Normal.dist(shape=(2, 2)), r"shape \(2, 2\)"),
        (lambda: pm.MvNormal.dist([0, 0], np.eye(2)), "name them together"),
        (lambda: pm.Normal, "expected text"),
        (lambda: stats.rayleigh(), "rayleigh cannot be saved"),
        (lambda: stats.poisson(2), "poisson cannot be saved"),
        (lambda: stats.norm, "not been given"),
        (lambda: stats.lognorm(1, scale=0), "scale must be above 0"),
        (lambda: None, "expected text"),
    ],
)
def test_what_cannot_be_saved_is_refused_by_name(given, cause):
    with pytest.raises(cb.InputError, match=f"prior for m.male: .*{cause}"):
        STOCK.with_priors({"m.male": given()})


def test_reading_priors_imports_none_of_the_libraries():
    code = (
        "import sys, crabbayes as cb; cb.load('smbkc').with_priors({'m.male': 'Weibull(2, 1)'});"
        "assert not {'pymc', 'preliz', 'scipy.stats'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
