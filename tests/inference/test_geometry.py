"""The sampler's changes of coordinates and its steps, none of which may change a posterior."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import crabbayes as cb
from crabbayes.inference.leapfrog import Phase, leap
from crabbayes.inference.metric import Metric, refined
from crabbayes.inference.mode import mode_and_axes
from crabbayes.inference.shift import Shift
from crabbayes.inference.stocks.density import StockDensity
from crabbayes.inference.straightened import Straightened
from tests.conftest import FIXTURES
from tests.stocks import simple


def slopes(function, point, step=1e-6):
    moves = step * np.eye(point.size)
    return (function(point + moves) - function(point - moves)).T / (2 * step)


def chain_of_ridges(rng, count, size=8):
    """A skewed coordinate, a second that curves with it, and a third that curves with that."""
    y = rng.normal(size=(count, size))
    y[:, 0] = np.log(rng.gamma(2, size=count))
    y[:, 1] = np.sqrt(y[:, 0] ** 2 + 0.3) + y[:, 1]
    y[:, 2] = np.sqrt(y[:, 1] ** 2 + 0.3) + np.tanh(y[:, 0]) + 0.05 * y[:, 2]

    def energy(y):
        second = y[1] - jnp.sqrt(y[0] ** 2 + 0.3)
        third = (y[2] - jnp.sqrt(y[1] ** 2 + 0.3) - jnp.tanh(y[0])) / 0.05
        return jnp.exp(y[0]) - 2 * y[0] + (second**2 + third**2 + (y[3:] ** 2).sum()) / 2

    return y, np.asarray(jax.vmap(jax.grad(energy))(y)), energy


def test_a_step_that_stands_can_be_retraced():
    potential = jax.value_and_grad(lambda x: jnp.exp(3 * x[0]) - x[0] + (x[1] * x[0]) ** 2)

    @jax.jit
    @jax.vmap
    def there_and_back(position, momentum):
        there, tally = leap(potential, Phase(position, momentum, *potential(position)), 0.8)
        return there, tally, *leap(potential, there, -0.8)

    position, momentum = np.random.default_rng(0).normal(0, 0.7, (2, 400, 2))
    there, tally, back, again = there_and_back(position, momentum)
    stands = np.isfinite(there.potential)
    assert (tally.divided[stands] == 1).sum() > 50 and tally.refused.sum() > 5
    np.testing.assert_array_equal(stands, tally.refused == 0)
    np.testing.assert_array_equal(again.divided[stands], tally.divided[stands])
    np.testing.assert_allclose(back.position[stands], position[stands], atol=1e-8)
    assert np.isfinite(back.potential[stands]).all()
    assert (tally.gradients[tally.divided == 0] == 1).all()


def test_a_fitted_metric_straightens_ridges_and_has_the_jacobian_that_it_claims():
    rng = np.random.default_rng(1)
    draws, gradients, energy = chain_of_ridges(rng, 2000)
    plain = Metric.about(draws.mean(axis=0), np.linalg.cholesky(np.cov(draws.T)))
    metric = refined(refined(plain, draws, gradients), draws, gradients).triangular()
    assert metric.skew.skew.any() and metric.bend.weights.any(axis=(0, 2)).sum() >= 2
    fresh, pulls, _ = chain_of_ridges(rng, 2000)
    w = metric.whiten(fresh)
    np.testing.assert_allclose(metric.restore(w), fresh, atol=1e-8)

    def in_w(w):
        y = metric.restore(w)
        return jax.vmap(energy)(y) + metric.log_slope(y)

    jacobians = [np.linalg.slogdet(slopes(metric.restore, one))[1] for one in w[:5]]
    assert np.ptp(jacobians + metric.log_slope(fresh[:5])) < 1e-6
    pulls_in_w = np.array([slopes(in_w, one) for one in w[:100]])
    found = metric.gradient_in_y(fresh[:100], pulls_in_w)
    np.testing.assert_allclose(found, pulls[:100], atol=1e-4)
    # The ratio of the widest direction to the narrowest, which is 1 for a standard normal.
    straight = np.linalg.norm(np.cov(w.T), 2) * np.linalg.norm(np.cov(pulls_in_w.T), 2)
    assert straight < np.linalg.norm(np.cov((pulls @ plain.axes).T), 2) / 4


def test_noise_is_not_taken_for_a_curve():
    rng = np.random.default_rng(2)
    draws = rng.normal(size=(1500, 60))
    metric = refined(
        Metric.about(np.zeros(60), np.eye(60)), draws, draws + rng.normal(size=draws.shape)
    )
    assert not metric.bend.weights[1:].any() and not metric.skew.skew.any()


@pytest.mark.parametrize(
    "prior, classes",
    [("Uniform(5, 20)", "12"), ("Normal(14, 1)", ""), ("Uniform(13, 20)", "")],
)
def test_first_numbers_are_on_a_shelf_unless_their_prior_holds_them(prior, classes):
    stock = cb.load("smbkc").with_priors({"initial.log_numbers.male": prior})
    density = StockDensity(stock, cb.build(stock))
    mode, _ = mode_and_axes(density, density.start, density.dense, lambda: None)
    places, units = density.shelves(mode)
    # The first year's landings need crab in the third class.
    assert [density.labels[n] for n in places] == [
        f"initial.log_numbers.male[{n}]" for n in classes
    ]
    # The slope of the logistic curve between the bounds.
    logs = density.u_at(mode)[places]
    assert units == pytest.approx(15 / ((logs - 5) * (20 - logs)), rel=1e-4)


def test_a_shelf_stays_short_when_the_metric_is_learnt_without_it():
    draws = np.random.default_rng(4).normal(0, 0.25, (500, 3))
    plain = Metric.about(np.zeros(3), 0.25 * np.eye(3))
    first = plain.shelved(np.array([1]), np.ones(1))
    assert slopes(first.restore, np.zeros(3)) == pytest.approx(plain.axes, abs=1e-6)
    learnt, end = refined(first, draws, draws / 0.25**2), np.array([0, -9.0, 0])
    assert plain.whiten(end)[1] == -36 and -6 < learnt.whiten(end)[1] < -3


def test_a_sharp_catch_pins_f_with_a_jacobian_of_one():
    stock = simple(catch={"pot": {"weight": 2500}})
    density = StockDensity(stock, cb.build(stock))
    shift = Shift(density)
    assert shift.pinned.size == len(stock.year_list)
    mode, axes = mode_and_axes(density, density.start, density.dense, lambda: None)
    shift.settle(mode)
    centre, moves = (
        shift.added(mode),
        np.random.default_rng(3).normal(size=(40, mode.size)) @ axes.T,
    )
    np.testing.assert_allclose(centre - shift(centre), mode, atol=1e-9)
    points = centre + moves @ slopes(shift.added, mode).T
    for point in points[:3]:
        assert np.linalg.det(slopes(lambda y: y - shift(y), point)) == pytest.approx(1, abs=1e-5)
    # Draws from the normal approximation stay on the ridge only if it is straight.
    straight, curved = (
        np.median([density(z)[0] for z in draws]) - density(mode)[0]
        for draws in (points - shift(points), mode + moves)
    )
    assert straight < 2 * mode.size < curved / 20


def test_the_sampler_meets_the_density_under_its_metric():
    stock = cb.load(FIXTURES / "gmacs")
    density, rng = StockDensity(stock, cb.build(stock)), np.random.default_rng(6)
    straightened, size = Straightened(density), density.start.size
    straightened.shift.settle(density.start)
    centre, passes = straightened.shift.added(density.start), straightened.passes
    passes.picks[0, 3], passes.centres[0], passes.heights[0] = 1, centre[3] + 0.5, 0.3
    metric = Metric.about(centre, rng.normal(0, 0.01, (size, size)))
    metric.skew.skew[:], metric.skew.knot[:] = rng.uniform(-0.5, 0.5, size), centre
    metric.skew.width[:] = rng.uniform(0.01, 0.1, size)
    metric.bend.leaders[:2], metric.bend.weights[:, 0, 6:] = (5, 7), 0.001
    metric.bend.weights[:, 1, 8:] = -0.001
    turned, w = metric.triangular(), rng.normal(size=size)
    assert turned.axes @ turned.axes.T == pytest.approx(metric.axes @ metric.axes.T)
    with pytest.raises(ValueError, match="not triangular"):
        straightened.given(metric)
    y = turned.restore(w)
    shift, lowered = straightened.shift(y), passes.lowering(y, np)
    assert size > 32 and shift.any() and lowered > 1
    expected = density(y - shift)[0] + metric.log_slope(y) - lowered
    assert straightened.energy(w, straightened.given(turned))[0] == pytest.approx(expected, 1e-10)
