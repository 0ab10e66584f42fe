import numpy as np
import pymc as pm
import pytest
from scipy import integrate, stats

import crabbayes as cb
from crabbayes.compiler.lowering import Lowered
from crabbayes.stock.priors import parse_prior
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
        (logp,) = Lowered([], [pm.logp(rv, np.float64(x))], pack=False)(None)
        assert np.exp(logp) == pytest.approx(expected, rel=1e-6)
    draws = rv.owner.op.rng_fn(np.random.default_rng(1), 1.0, (2000,))
    cdf = np.vectorize(lambda x: integrate.quad(kernel, 0.5, x)[0] / total)
    levels = np.array([0.1, 0.5, 0.9])
    np.testing.assert_allclose(cdf(np.quantile(draws, levels)), levels, atol=0.035)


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
