import numpy as np
import pytest
from scipy import integrate, stats

import crabbayes as cb
from crabbayes.stock.priors import parse_prior
from tests.parameters.densities import draws, logp
from tests.stocks import simple

# Each prior with bounds, and its density up to a constant.
PRIORS = {
    "Normal(0.9, 0.3)": stats.norm(0.9, 0.3).pdf,
    "LogNormal(-0.2, 0.4)": stats.lognorm(0.4, scale=np.exp(-0.2)).pdf,
    "Normal(-0.2, 0.4) on log": stats.lognorm(0.4, scale=np.exp(-0.2)).pdf,
    "Gamma(4, 5)": stats.gamma(4, scale=0.2).pdf,
    "Beta(2, 3, 0.2, 2)": stats.beta(2, 3, 0.2, 1.8).pdf,
    "StudentT(3, 1, 0.2)": stats.t(3, 1, 0.2).pdf,
    "HalfNormal(1)": stats.halfnorm().pdf,
    "Exponential(2)": stats.expon(scale=0.5).pdf,
    "Uniform(0.1, 3) / x": lambda x: 1 / x,
    "Normal(1, 0.5) / x": lambda x: stats.norm(1, 0.5).pdf(x) / x,
    "Flat": lambda x: 1 + 0 * x,
    "Truncated(Gamma(2, 3) + 0.2, 0.3, inf)": stats.gamma(2, 0.2, 1 / 3).pdf,
    "HalfStudentT(4, 0.5)": stats.t(4, 0, 0.5).pdf,
    "Triangular(lower=0, upper=2, c=2)": lambda x: x,
    "Cauchy(0, 0.3) on log": lambda x: stats.cauchy(0, 0.3).pdf(np.log(x)) / x,
}


@pytest.fixture(scope="module")
def model():
    entries = {
        f"unused.p{n}": {"prior": text, "bounds": [0.5, 1.5]} for n, text in enumerate(PRIORS)
    }
    return cb.build(simple(parameters=entries))


@pytest.mark.parametrize(("number", "text"), list(enumerate(PRIORS)))
def test_a_bounded_prior_has_scipys_density_and_draws(model, number, text):
    rv, kernel = model[f"unused.p{number}"], PRIORS[text]
    total = integrate.quad(kernel, 0.5, 1.5)[0]
    for x, expected in [(0.6, kernel(0.6) / total), (1.3, kernel(1.3) / total), (1.6, 0)]:
        assert np.exp(logp(rv, x)) == pytest.approx(expected, rel=1e-6)
    cdf = np.vectorize(lambda x: integrate.quad(kernel, 0.5, x)[0] / total)
    levels = np.array([0.1, 0.5, 0.9])
    np.testing.assert_allclose(cdf(np.quantile(draws(rv, 2000), levels)), levels, atol=0.035)


def test_priors_take_keywords_and_print_as_they_parse():
    assert parse_prior("normal(sigma=0.05, mu=0.896)") == parse_prior("Normal(0.896, 0.05)")
    for text in PRIORS:
        assert str(parse_prior(text)) == text


@pytest.mark.parametrize(
    ("prior", "cause"),
    [
        ("Nromal(1, 1)", "did you mean 'Normal'"),
        ("Normal(1)", "lacks sigma"),
        ("Normal(1, -1)", "sigma must be above 0"),
        ("Normal(1, 1, 1)", "too many numbers"),
        ("Uniform(2, 1)", "lower must be below upper"),
        ("Uniform(-2, -1)", "allows no value"),
        ("Normal(1, sigma=1, tau=1)", "sigma does not fit"),
        ("Gamma(alpha=1, sigma=1)", "sigma does not fit"),
        ("Gamma(mu=-1, sigma=1)", "mu must be above 0"),
        ("Gamma(mu=1, sigma=1e-200)", "too extreme"),
        ("Beta(mu=0.5, sigma=0.6)", "sigma must be below 0.5"),
        ("Triangular(0, 0.5, 1)", "c must be from lower to upper"),
        ("Normal(1, 2 * 3)", "sigma must be a number or a parameter"),
        ("Normal([1, 2], [1, 2, 3])", "differ in length"),
        ("Normal([1, 2], 1)", "expected 1 element, not 2"),
        ("Truncated(Gamma(2, 3), -2, -1)", "allows no value"),
        ("Truncated(Process, 0, 1)", "cannot be truncated"),
        ("MvNormal([0, 0], [[1, 0], [0, 1]])", "correlation"),
        ("__import__('os').getcwd()", "expected a prior"),
    ],
)
def test_a_bad_prior_is_refused_with_its_cause(prior, cause):
    with pytest.raises(cb.InputError, match=cause):
        simple().with_priors({"q.survey": prior})


def test_with_priors_frees_fixes_and_leaves_the_original():
    stock = simple()
    changed = stock.with_priors({"m.male": "LogNormal(-1.6, 0.1)", "q.survey": 1})
    assert "m.male" in changed.estimated and "q.survey" not in changed.estimated
    assert changed.elements["q.survey"].value == 1
    assert stock == simple()
    wider = stock.with_priors({"q.survey": "Uniform(0.1, 2)"}).elements["q.survey"]
    assert (wider.lower, wider.upper) == (0.1, 2)
    with pytest.raises(cb.InputError, match=r"did you mean 'q\.survey'"):
        stock.with_priors({"q.surveys": "Normal(1, 1)"})


def test_the_graph_prints_a_priors_arguments_and_not_its_start():
    priors = {
        "m.male": "Gamma(9, 45)",
        "handling.pot": "Beta(2, 8)",
        "extra_cv.survey": "HalfCauchy(sd)",
    }
    stock = simple().with_priors(priors | {"sd": "Exponential(3)"}).with_values({"q.survey": 0.777})
    lines = {" ".join(line.split()) for line in cb.build(stock).str_repr().splitlines()}
    assert {
        "q.survey ~ TruncatedNormal(0.896, 0.025, 0.5, 1)",
        "m.male ~ Gamma(9, 45)",
        "handling.pot ~ Beta(2, 8, 0, 1)",
        "sd ~ Exponential(3)",
        "extra_cv.survey ~ HalfCauchy(sd)",
    } <= lines
