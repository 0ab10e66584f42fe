"""The sums that NUTS follows, against SciPy's densities of each record."""

import numpy as np
import pytensor.tensor as pt
import pytest
from scipy import special, stats

from crabbayes.compiler.lowering import Lowered
from crabbayes.indices import likelihoods as each
from crabbayes.indices.tweedie import Tweedie

GROUP = np.arange(60) % 7
COUNTS = np.random.default_rng(1).negative_binomial(1, 0.2, 60).astype(float)


def total(likelihood, eta, y, dispersion):
    tensors = {name: pt.as_tensor(np.float64(value)) for name, value in dispersion.items()}
    return Lowered([], [likelihood.total(pt.as_tensor(eta), GROUP, y, tensors)], pack=False)(None)[
        0
    ]


def clumped(y, mean, phi, power):
    """A Poisson number of gamma clumps, summed as it is defined."""
    counts = np.arange(1, 400)[:, None]
    expected, scale = (
        mean ** (2 - power) / (phi * (2 - power)),
        phi * (power - 1) * mean ** (power - 1),
    )
    sizes = stats.gamma.logpdf(
        np.where(y > 0, y, 1), counts * (2 - power) / (power - 1), scale=scale
    )
    terms = stats.poisson.logpmf(counts, expected) + sizes
    return np.where(y > 0, special.logsumexp(terms, axis=0), -expected)


@pytest.mark.parametrize(
    ("likelihood", "y"),
    [
        (each.Presence(), 1.0 * (COUNTS > 2)),
        (each.Lognormal(), COUNTS + 0.3),
        (each.Gamma(), COUNTS + 0.3),
        (each.NegativeBinomial(), COUNTS),
        (each.PositiveNegativeBinomial(), COUNTS + 1),
        (each.LinearNegativeBinomial(), COUNTS),
    ],
    ids=lambda one: type(one).__name__,
)
def test_a_total_is_the_sum_over_records_but_for_a_constant(likelihood, y):
    rng, gaps = np.random.default_rng(2), []
    for _ in range(3):
        eta, d = rng.normal(1, 1, 7), {name: rng.lognormal() for name in likelihood.names}
        gaps.append(total(likelihood, eta, y, d) - likelihood.log_density(y, eta[GROUP], d).sum())
    assert np.ptp(gaps) < 1e-9


@pytest.mark.parametrize(
    ("likelihood", "variance"),
    [(each.NegativeBinomial(), 4 + 16 / 3), (each.LinearNegativeBinomial(), 4 * (1 + 3))],
)
def test_the_negative_binomials_have_their_variances(likelihood, variance):
    distribution = likelihood.distribution(np.log(4), {"theta": 3, "phi": 3})
    assert distribution.stats() == pytest.approx((4, variance))


def test_positive_counts_sum_to_one_and_to_their_mean():
    likelihood, y, d = each.PositiveNegativeBinomial(), np.arange(1, 300), {"theta": 0.7}
    chances = np.exp(likelihood.log_density(y, 0.5, d))
    np.testing.assert_allclose(likelihood.cdf(y, 0.5, d), chances.cumsum())
    assert (chances.sum(), chances @ y) == pytest.approx((1, likelihood.mean(0.5, d)))


@pytest.mark.parametrize(
    ("phi", "power", "error"), [(11, 1.5, 1e-9), (2, 1.9, 1e-9), (3, 1.3, 1e-5), (6, 1.15, 0.02)]
)
def test_tweedie_is_a_poisson_number_of_gamma_clumps(phi, power, error):
    rng = np.random.default_rng(3)
    eta, y = rng.normal(2, 1, 7), np.where(COUNTS > 1, rng.lognormal(2, 1.5, 60), 0)
    exact, d = clumped(y, np.exp(eta[GROUP]), phi, power), {"phi": phi, "power": power}
    columns = {name: np.array([[value]]) for name, value in d.items()}
    np.testing.assert_allclose(
        Tweedie().log_density(y, eta[None, GROUP], columns)[0], exact, atol=error
    )
    summed = total(Tweedie(), eta, y, d) - np.log(y[y > 0]).sum()
    assert summed == pytest.approx(exact.sum(), abs=10 * error)


def test_tweedies_distribution_function_is_that_of_simulated_clumps():
    rng, y = np.random.default_rng(4), np.array([0, 1, 5, 20])
    # A mean of 4, φ of 2 and power of 1.5 are two clumps, each exponential with a mean of 2.
    simulated = rng.gamma(rng.poisson(2, 100_000), 2)
    below = Tweedie().cdf(y, np.full(4, np.log(4)), {"phi": 2, "power": 1.5})
    np.testing.assert_allclose(below, (simulated[:, None] <= y).mean(axis=0), atol=0.005)
