"""Kernels give what NumPy, PyTensor and XLA give for the same graph."""

from collections import OrderedDict
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import crabbayes as cb
from crabbayes.compiler import caches, xla
from crabbayes.compiler.energy import Energy
from crabbayes.compiler.kernel import recording
from crabbayes.compiler.kernel.lanes import function
from crabbayes.compiler.kernel.program import Kernel
from crabbayes.compiler.kernel.rules import RULES
from crabbayes.compiler.kernel.trial import kernels_run
from crabbayes.compiler.lowering import Lowered
from crabbayes.inference.posterior import Derived
from crabbayes.inference.stocks.density import StockDensity
from crabbayes.inference.straightened import Straightened
from crabbayes.tensors import loop
from tests.conftest import FIXTURES
from tests.gmacs_variants import VARIANTS, write
from tests.stocks import simple

pytestmark = pytest.mark.filterwarnings("ignore::crabbayes.InputWarning")


@pytest.fixture(autouse=True)
def kernels(monkeypatch):
    monkeypatch.delenv("CRABBAYES_KERNEL", raising=False)
    assert kernels_run(), "this JAX or SciPy does not work with kernels"


def by_kernel(formula, x, given=(0.0,)):
    inputs = [pt.tensor(shape=np.shape(vector)) for vector in (x, given)]
    lowered = Lowered(inputs, [formula(*inputs)])
    kernel = Kernel(lowered)
    kernel(lowered.constants, x, given)
    # Nothing may depend on what was in memory before.
    kernel._threads.scratch[:] = np.nan
    return kernel(lowered.constants, x, given)


def assert_as_in_pytensor(formula, point):
    x = pt.tensor(shape=point.shape)
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        mode = pytensor.Mode("py", None)
        value = formula(x)
        expected = pytensor.function([x], [value, pt.grad(value, x)], mode=mode)(point)
    value, gradient = by_kernel(lambda x, _: formula(x), point)
    assert value == pytest.approx(expected[0], rel=1e-11, abs=1e-12)
    assert gradient == pytest.approx(expected[1], rel=1e-9, abs=1e-12 * np.abs(gradient).max())
    assert np.isfinite(value) and expected[1].any()


EDGES = [0, 1, -1, 5e-324, 1e-310, 709.78, 709.79, -708.5, -745, -746, 1.7e308, -1.7e308]


@pytest.mark.parametrize("name", ["exp", "expm1", "log", "log1p"])
@pytest.mark.parametrize("count", [5, 20_001])
def test_elementary_functions_are_right_to_the_last_places(name, count):
    rng = np.random.default_rng(0)
    sizes = np.exp(np.append(rng.uniform(-740, 709, count), rng.uniform(-8, 7, count)))
    given = np.concatenate([sizes, -sizes, 1 + sizes, EDGES, [np.inf, -np.inf, np.nan]])
    _, found = by_kernel(
        lambda x, given: (x * getattr(pt, name)(given)).sum(), np.ones(given.size), given
    )
    with np.errstate(all="ignore"):
        expected = getattr(np, name)(given.astype(np.longdouble)).astype(float)
    finite = np.isfinite(expected)
    np.testing.assert_array_equal(found[~finite], expected[~finite])
    np.testing.assert_array_max_ulp(found[finite], expected[finite], 2)


ELEMENTWISE = {
    "Add": lambda a, b: pt.add(a, b, a),
    "Sub": pt.sub,
    "Mul": lambda a, b: pt.mul(a, b, a) * ((a > 0) * (b > 1)),
    "TrueDiv": pt.true_div,
    "Neg": lambda a, b: -a,
    "Abs": lambda a, b: abs(a),
    "Sqr": lambda a, b: pt.sqr(a),
    "Sqrt": lambda a, b: pt.sqrt(b),
    "Reciprocal": lambda a, b: pt.reciprocal(a),
    "Pow": lambda a, b: a**3 + a**-2 + b**0.5 + b**-0.5 + a**1 + a**11 + b**a + b**0.3,
    "Floor": lambda a, b: pt.floor(3 * a) * b,
    "Log1mexp": lambda a, b: pt.log1mexp(-b) + pt.log1mexp(-40 * b),
    "Exp": lambda a, b: pt.exp(a),
    "Expm1": lambda a, b: pt.expm1(a),
    "Log": lambda a, b: pt.log(b),
    "Log1p": lambda a, b: pt.log1p(b),
    "Log10": lambda a, b: pt.log10(b),
    "Sigmoid": lambda a, b: pt.sigmoid(900 * a) + pt.sigmoid(a),
    "Softplus": lambda a, b: pt.softplus(900 * a) + pt.softplus(a),
    "GammaLn": lambda a, b: pt.gammaln(a) + pt.gammaln(40 * b),
    "Erf": lambda a, b: pt.erf(a),
    "Erfc": lambda a, b: pt.erfc(a),
    "Erfcx": lambda a, b: pt.erfcx(a),
    "Maximum": pt.maximum,
    "Minimum": pt.minimum,
    "Clip": lambda a, b: pt.clip(a, -0.5 * b, 0.5 * b),
    "Cast": lambda a, b: (a > 0).astype("float64") * b,
    "Second": lambda a, b: pt.second(a, b[0]),
    "Sign": lambda a, b: pt.sign(a) * b + pt.sign(a - a),
    "Switch": lambda a, b: pt.where(np.arange(11) % 3 == 0, a, b) * pt.where(a > 0, b > 1, b < 1),
    "LT": lambda a, b: a * (a < b) + b * (a < a),
    "LE": lambda a, b: a * (a <= b) + b * (a <= a),
    "GT": lambda a, b: a * (a > b) + b * (a > a),
    "GE": lambda a, b: a * (a >= b) + b * (a >= a),
    "EQ": lambda a, b: a * pt.eq(a, abs(a)),
    "NEQ": lambda a, b: a * pt.neq(a, abs(a)),
    "AND": lambda a, b: a * ((a > 0) & (b > 1)),
    "OR": lambda a, b: a * ((a > 0) | (b > 1)),
    "Invert": lambda a, b: a * ~(a > 0),
    "IsNan": lambda a, b: pt.where(pt.isnan(pt.log(a)), a, b),
    "IsInf": lambda a, b: pt.where(pt.isinf(pt.where(a > 0, -np.inf, a)), a, b),
}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", recording._REAL | recording._LOGICAL)
def test_an_elementwise_operation_and_its_adjoint(name):
    rng = np.random.default_rng(1)
    point, weights = np.append(rng.normal(size=11), rng.uniform(0.2, 2, 11)), rng.normal(size=11)
    assert_as_in_pytensor(lambda x: (ELEMENTWISE[name](x[:11], x[11:]) * weights).sum(), point)


def tangle(x, seed):
    """Tables that are cut, joined, looked up, summed and combined at random."""
    rng = np.random.default_rng(seed)
    rows, columns = rng.choice([1, 2, 3, 5, 8, 13, 20, 27], 2)
    shape = (rows, columns)
    tables = [x[rng.integers(60, size=shape)], pt.broadcast_to(x[:columns], shape)]
    for _ in range(25):
        a, b = (tables[n] for n in rng.integers(max(len(tables) - 6, 0), len(tables), 2))
        cut, numbers = int(rng.integers(columns)), rng.normal(size=shape)
        options = [
            a * b,
            a - 0.5 * b,
            pt.sigmoid(a + numbers),
            pt.log1p(pt.sqr(a)) / (1 + pt.exp(b)),
            pt.where(a > numbers, a, b),
            a[rng.integers(rows, size=rows)],
            a[:, ::-1],
            a.T.reshape(shape),
            pt.concatenate([a[:, cut:], b[:, :cut]], axis=1),
            pt.concatenate([pt.as_tensor(numbers[:1]), a[1:]]),
            pt.set_subtensor(a[:, cut], b[0, 0]),
            a.sum(axis=0) / rows + b,
            a.sum(axis=1, keepdims=True) / columns * b,
            a.sum() / numbers.size - b,
            (a + numbers).max(axis=1, keepdims=True) - pt.cumsum(b[0]) / columns,
            pt.sigmoid(a @ b.T) @ a / rows,
        ]
        tables.append(options[rng.integers(len(options))])
    return sum((table * rng.normal(size=shape)).sum() for table in tables[::3])


@pytest.mark.parametrize(
    "seed", [n if n < 12 else pytest.param(n, marks=pytest.mark.slow) for n in range(60)]
)
def test_a_random_graph(seed):
    assert_as_in_pytensor(lambda x: tangle(x, seed), np.random.default_rng(seed).normal(size=60))


def test_a_loop():
    def formula(x):
        def step(item, state):
            return [pt.sigmoid(state[::-1] * item + x[-1]), pt.sqr(state).sum()]

        states, sums = loop(step, [x[:9]], 5, [x[9:54].reshape((5, 9))])
        return (states[1:] * x[:9]).sum() + (sums * np.arange(5)).sum()

    assert_as_in_pytensor(formula, np.random.default_rng(2).normal(size=55))


def test_linear_systems_that_need_pivots():
    point = np.random.default_rng(3).normal(size=2 * 25 + 10)
    # A first pivot of zero, and a tie for it.
    point[[0, 5, 10, 15, 20, 25]] = [0, 3, -3, 1, 2, 1e-18]

    def formula(x):
        found = pt.linalg.solve(x[:50].reshape((2, 5, 5)), x[50:].reshape((5, 2)), b_ndim=2)
        return (found * np.arange(20).reshape(2, 5, 2)).sum()

    assert_as_in_pytensor(formula, point)


@pytest.mark.parametrize(
    "formula",
    [
        lambda x: pt.sort(x)[:2].sum(),
        lambda x: x[(x[0] > 0).astype("int64")] + x[0],
        lambda x: pt.sin(x[0]) * 0 + x[0] + x[1],
        lambda x: x[0] + x[1] * ((x[0] > 0) + (x[1] < 0)),
        lambda x: pt.inc_subtensor(x[1], x[0])[1],
    ],
)
def test_xla_runs_a_graph_that_kernels_cannot(formula):
    x, given = pt.tensor(shape=(3,)), pt.tensor(shape=(1,))
    energy = Energy(Lowered([x, given], [formula(x)]))
    value, gradient = energy(np.array([2.0, 3, 4]), np.zeros(1))
    assert energy.kernel is None
    assert (value, *gradient) == (5, 1, 1, 0)


def assert_as_in_xla(stock, monkeypatch, model=None):
    model = model or cb.build(stock)
    fast = StockDensity(stock, model)
    monkeypatch.setenv("CRABBAYES_KERNEL", "0")
    plain = StockDensity(stock, model)
    assert fast.energy.kernel and not plain.energy.kernel
    # A call back to PyTensor would be right, and very slow.
    monkeypatch.setattr(xla, "by_pytensor", lambda node, _: pytest.fail(f"JAX lacks {node}"))
    results = Derived(plain)._lowered
    jax.eval_shape(results, results.constants, plain.start)
    for point in fast.start + np.random.default_rng(4).normal(0, 0.05, (3, fast.start.size)):
        (value, gradient), expected = fast(point, 0.5), plain(point, 0.5)
        assert value == pytest.approx(expected[0], rel=1e-11)
        assert gradient == pytest.approx(expected[1], rel=1e-7, abs=1e-11 * np.abs(gradient).max())


@pytest.mark.parametrize(
    "name", ["smbkc", *(pytest.param(n, marks=pytest.mark.slow) for n in ("bbrkc", "eag", "nsrkc"))]
)
def test_a_bundled_stock(name, monkeypatch):
    assert_as_in_xla(cb.load(name), monkeypatch)


def test_a_stock_of_two_sexes(monkeypatch):
    assert_as_in_xla(cb.load(FIXTURES / "gmacs"), monkeypatch)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bbrkc", "eag", "nsrkc", "smbkc", "snow", *VARIANTS])
def test_a_gmacs_folder(gmacs, tmp_path, name, monkeypatch):
    folder = write(name, gmacs, tmp_path) if name in VARIANTS else gmacs / name
    assert_as_in_xla(cb.load(folder), monkeypatch)


@pytest.fixture(scope="module")
def density(smbkc):
    return StockDensity(smbkc, cb.build(smbkc))


def test_jax_and_other_threads_get_the_same_numbers(density):
    points = density.start + np.random.default_rng(5).normal(0, 0.1, (400, density.start.size))
    expected = [density(point)[1] for point in points]
    energy = density.energy
    traced = jax.jit(jax.grad(lambda x: 2 * energy.traced(x, np.ones(1), energy.numbers)))
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal([g for _, g in pool.map(density, points)], expected)
        np.testing.assert_array_equal(list(pool.map(traced, points)), 2 * np.array(expected))


def test_an_array_of_the_wrong_length_is_refused(density):
    with pytest.raises(ValueError, match="the kernel takes"):
        density(density.start[:-1])


def test_other_numbers_share_a_kernel(smbkc):
    stock = smbkc.with_priors({"q.nmfs": "Normal(0.9, 0.1)"})
    one = StockDensity(stock, cb.build(stock))
    stock = smbkc.with_priors({"q.nmfs": "Normal(0.896, 0.025)"})
    other = StockDensity(stock, cb.build(stock))
    assert one.energy.kernel is other.energy.kernel
    assert Straightened(one).energy.kernel is Straightened(other).energy.kernel
    assert one(one.start)[0] != other(one.start)[0]


def test_a_hierarchy_that_a_user_adds(monkeypatch):
    with cb.build(stock := simple()) as model:
        level = pm.AR("level", [0.5], init_dist=pm.Normal.dist(), steps=7)
        spread = pm.Uniform("spread", 0, model["q.survey"]) + pm.Gamma("more", 2, 9)
        pm.TruncatedNormal("q.other", model["q.survey"], 0.1, lower=0.5, upper=1)
        mean = pt.log(model["mmb"]) + level + pm.ZeroSumNormal("bias", shape=8)
        pm.StudentT("guess", nu=pm.Exponential("nu", 0.1), mu=mean, sigma=spread, observed=[6] * 8)
    assert_as_in_xla(stock, monkeypatch, model)


@pytest.mark.filterwarnings("ignore::crabbayes.ConvergenceWarning")
def test_draws_from_a_wrong_kernel_are_made_again_by_xla(monkeypatch):
    monkeypatch.setattr(caches, "_made", OrderedDict())
    monkeypatch.setenv("CRABBAYES_CACHE", "")
    wrong = RULES["exp"]._replace(value=lambda x: function("exp", x) * 1.001)
    monkeypatch.setitem(RULES, "exp", wrong)
    settings = {"draws": 20, "tune": 20, "chains": 1, "seed": 1, "progress": False}
    with pytest.warns(RuntimeWarning, match="XLA takes over"):
        posterior = cb.sample(simple(), **settings)
    monkeypatch.setenv("CRABBAYES_KERNEL", "0")
    assert posterior.attrs["compiler"] == "xla"
    assert posterior["posterior"].equals(cb.sample(simple(), **settings)["posterior"])


@pytest.mark.filterwarnings("ignore::crabbayes.ConvergenceWarning")
def test_a_model_that_only_xla_can_run_has_the_same_posterior():
    stock = simple()
    with cb.build(stock) as model:
        pm.Potential("nothing", 0 * pt.sort(model["mmb"])[-1])
    assert StockDensity(stock, model).energy.kernel is None
    settings = {"draws": 1000, "tune": 300, "chains": 2, "seed": 1, "progress": False}
    fast, plain = (
        cb.sample(stock, model=one, **settings)["posterior_predictive"]["ofl"].values
        for one in (None, model)
    )
    assert fast.mean() == pytest.approx(plain.mean(), abs=0.15 * plain.std())
    assert fast.std() == pytest.approx(plain.std(), rel=0.15)
