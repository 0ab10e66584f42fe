"""What users add to a model. Each takes three numbers near zero, which are its parameters.

Far from zero, many of these have arguments that PyMC's checks refuse.
"""

import numpy as np
import pymc as pm
import pytensor
import pytensor.sparse
import pytensor.tensor as pt
from pytensor.compile.ops import wrap_py
from pytensor.graph.op import Op
from pytensor.ifelse import ifelse
from pytensor.scan.utils import until
from scipy import sparse

SHARES, COUNTS = np.array([0.3, 0.55, 0.8]), np.array([0, 1, 3])
SERIES = np.array([0.2, -0.4, 0.1, 0.9, 0.6])
COVARIANCE = np.array([[2, 0.5, 0], [0.5, 1, 0.2], [0, 0.2, 1]])
NEIGHBOURS = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]])

# The arguments of each family, from a real number m and two, a and b, that are near 1.5.
CONTINUOUS = {
    "AsymmetricLaplace": lambda m, a, b: {"kappa": a, "mu": m, "b": b},
    "Beta": lambda m, a, b: {"alpha": a, "beta": b},
    "Cauchy": lambda m, a, b: {"alpha": m, "beta": b},
    "ChiSquared": lambda m, a, b: {"nu": a},
    "ExGaussian": lambda m, a, b: {"mu": m, "sigma": a, "nu": b},
    "Exponential": lambda m, a, b: {"lam": a},
    "Flat": lambda m, a, b: {},
    "Gamma": lambda m, a, b: {"mu": a, "sigma": b},
    "Gumbel": lambda m, a, b: {"mu": m, "beta": b},
    "HalfCauchy": lambda m, a, b: {"beta": b},
    "HalfFlat": lambda m, a, b: {},
    "HalfNormal": lambda m, a, b: {"tau": a},
    "HalfStudentT": lambda m, a, b: {"nu": a, "sigma": b},
    "Interpolated": lambda m, a, b: {"x_points": np.arange(4.0), "pdf_points": SERIES[1:] + 1},
    "InverseGamma": lambda m, a, b: {"alpha": a, "beta": b},
    "Kumaraswamy": lambda m, a, b: {"a": a, "b": b},
    "Laplace": lambda m, a, b: {"mu": m, "b": b},
    "LogNormal": lambda m, a, b: {"mu": m, "sigma": a},
    "Logistic": lambda m, a, b: {"mu": m, "s": a},
    "LogitNormal": lambda m, a, b: {"mu": m, "sigma": a},
    "Moyal": lambda m, a, b: {"mu": m, "sigma": a},
    "Normal": lambda m, a, b: {"mu": m, "sigma": a},
    "Pareto": lambda m, a, b: {"alpha": a, "m": b / 10},
    "Rice": lambda m, a, b: {"nu": a, "sigma": b},
    "SkewNormal": lambda m, a, b: {"mu": m, "sigma": a, "alpha": b},
    "SkewStudentT": lambda m, a, b: {"mu": m, "sigma": a, "a": b, "b": a + b},
    "StudentT": lambda m, a, b: {"nu": b, "mu": m, "sigma": a},
    "Triangular": lambda m, a, b: {"lower": -a, "c": m, "upper": b},
    "TruncatedNormal": lambda m, a, b: {"mu": m, "sigma": a, "lower": -a, "upper": b},
    "Uniform": lambda m, a, b: {"lower": -a, "upper": b},
    "VonMises": lambda m, a, b: {"mu": m, "kappa": a},
    "Wald": lambda m, a, b: {"mu": a, "lam": b},
    "Weibull": lambda m, a, b: {"alpha": a, "beta": b},
}
DISCRETE = {
    "Bernoulli": lambda m, a, b: {"p": a / 3, "observed": [0, 1, 1]},
    "BetaBinomial": lambda m, a, b: {"n": 4, "alpha": a, "beta": b},
    "Binomial": lambda m, a, b: {"n": [3, 3, 3], "p": a / 3},
    "Categorical": lambda m, a, b: {"p": pt.stack([a, b, 1, 2]) / (a + b + 3)},
    "DiracDelta": lambda m, a, b: {"c": COUNTS},
    "DiscreteUniform": lambda m, a, b: {"lower": 0, "upper": pt.ceil(a + 2)},
    "DiscreteWeibull": lambda m, a, b: {"q": a / 3, "beta": b},
    "Geometric": lambda m, a, b: {"p": a / 3, "observed": COUNTS + 1},
    "HyperGeometric": lambda m, a, b: {"N": 20, "k": pt.ceil(a + 4), "n": 6},
    "NegativeBinomial": lambda m, a, b: {"mu": a, "alpha": b},
    "Poisson": lambda m, a, b: {"mu": a},
    "OrderedLogistic": lambda m, a, b: {"eta": m, "cutpoints": pt.stack([-a, 0, b])},
    "OrderedProbit": lambda m, a, b: {"eta": m, "cutpoints": pt.stack([-a, 0, b])},
    "Multinomial": lambda m, a, b: {"n": 4, "p": pt.stack([a, b, 1]) / (a + b + 1)},
    "DirichletMultinomial": lambda m, a, b: {"n": 4, "a": pt.stack([a, b, 1])},
    "OrderedMultinomial": lambda m, a, b: {"eta": m, "cutpoints": pt.stack([-a, b]), "n": 4},
    "ZeroInflatedBinomial": lambda m, a, b: {"psi": a / 3, "n": 4, "p": b / 3},
    "ZeroInflatedNegativeBinomial": lambda m, a, b: {"psi": a / 3, "mu": b, "alpha": a},
    "ZeroInflatedPoisson": lambda m, a, b: {"psi": a / 3, "mu": b},
    "HurdlePoisson": lambda m, a, b: {"psi": a / 3, "mu": b},
    "HurdleNegativeBinomial": lambda m, a, b: {"psi": a / 3, "mu": b, "alpha": a},
    "HurdleGamma": lambda m, a, b: {"psi": a / 3, "alpha": b, "beta": a},
    "HurdleLogNormal": lambda m, a, b: {"psi": a / 3, "mu": m, "sigma": b},
}


def both(family, *arguments, observed=SHARES, **keys):
    """As a prior, and as a likelihood."""
    family("free", *arguments, shape=np.shape(observed), **keys)
    if family not in (pm.Flat, pm.HalfFlat):
        family("seen", *arguments, observed=observed, **keys)


def normal(*arguments, **keys):
    return pm.Normal.dist(*arguments, **keys)


def covariance(m, a, b):
    return COVARIANCE * a + pt.eye(3) * (b - 1.5)


def cholesky(m, a, b):
    factor, *_ = pm.LKJCholeskyCov("spread", n=3, eta=2, sd_dist=pm.Exponential.dist(a))
    pm.MvNormal("seen", m, chol=factor, observed=[SHARES, -SHARES])


def walk_by_scan(m, a, b):
    def series(m, a, size):
        def step(before, last, m, a):
            new = pm.Normal.dist(m * last - 0.25 * before, a)
            return new, pm.pytensorf.collect_default_updates([new])

        start = [{"initial": pt.zeros(2), "taps": [-2, -1]}]
        return pytensor.scan(step, outputs_info=start, non_sequences=[m, a], n_steps=5)[0]

    both(pm.CustomDist, m, a, dist=series, observed=SERIES)


def gaussian_process(m, a, b):
    kernel, x = b**2 * pm.gp.cov.Matern52(1, ls=a**2), np.arange(5.0)[:, None]
    pm.gp.Marginal(cov_func=kernel).marginal_likelihood("seen", x, SERIES, sigma=0.5)
    pm.gp.HSGP(m=[4], c=2, cov_func=kernel).prior("field", x)


def downstream(m, a, b):
    first = pm.Poisson("first", a, observed=pm.Data("counts", COUNTS))
    pm.Normal("second", m + first / 2, b, observed=pm.Data("shares", SHARES) * 2)


def gaps(values):
    return np.ma.masked_array(values, np.arange(np.size(values)).reshape(np.shape(values)) % 4 == 1)


ORDERED = pm.distributions.transforms.ordered
WRAPPED = {
    "Censored": lambda m, a, b: pm.Censored("seen", normal(m, a), 0.3, 0.8, observed=SHARES),
    "censored in part": lambda m, a, b: pm.Censored(
        "seen", pm.Weibull.dist(a, b), None, [0.3, np.inf, 1], observed=SHARES
    ),
    "censored counts": lambda m, a, b: pm.Censored(
        "seen", pm.Poisson.dist(a), None, 3, observed=COUNTS
    ),
    "Truncated": lambda m, a, b: both(pm.Truncated, pm.Gamma.dist(a, b), 0.1, 3),
    "truncated t": lambda m, a, b: both(pm.Truncated, pm.StudentT.dist(a + 2, mu=m), lower=-1),
    "Mixture": lambda m, a, b: both(
        pm.Mixture, pm.Dirichlet("w", [1, 2]), [normal(m, a), pm.Laplace.dist(1, b)]
    ),
    "NormalMixture": lambda m, a, b: pm.NormalMixture(
        "seen", [0.25, 0.75], pt.stack([m, 1]), a, observed=[0, 90]
    ),
    "large logits": lambda m, a, b: pm.Bernoulli(
        "seen", logit_p=m + SERIES * 100, observed=[0, 1, 0, 0, 1]
    ),
    "large softmax": lambda m, a, b: pm.Categorical(
        "seen", logit_p=pt.stack([m, a, 900, b]), observed=COUNTS
    ),
    "CustomDist": lambda m, a, b: both(
        pm.CustomDist, m, a, dist=lambda m, a, size: pt.exp(normal(m, a, size=size))
    ),
    "shifted": lambda m, a, b: both(
        pm.CustomDist, m, a, dist=lambda m, a, size: m + a * pm.StudentT.dist(4, size=size)
    ),
    "own logp": lambda m, a, b: both(pm.DensityDist, m, logp=lambda value, m: -((value - m) ** 2)),
    "potential": lambda m, a, b: pm.Potential("tail", pm.logcdf(normal(m, a), SERIES * 60)),
    "missing": lambda m, a, b: pm.LogNormal("seen", m, a, observed=gaps(SHARES)),
    "missing in rows": lambda m, a, b: pm.MvNormal(
        "seen", m, covariance(m, a, b), observed=gaps([SHARES, SHARES])
    ),
    "downstream": downstream,
    "total_size": lambda m, a, b: pm.Normal("seen", m, a, observed=SHARES, total_size=30),
    "no rows": lambda m, a, b: pm.Normal("seen", m + np.zeros(0), a, observed=np.zeros(0)),
    "ordered": lambda m, a, b: pm.Normal("free", m, a, shape=3, transform=ORDERED, initval=SHARES),
    "ordered and positive": lambda m, a, b: pm.Gamma(
        "free", a, b, shape=3, transform=ORDERED, initval=SHARES
    ),
    "Dirichlet": lambda m, a, b: both(pm.Dirichlet, pt.stack([a, b, 2]), observed=SHARES / 1.65),
    "StickBreakingWeights": lambda m, a, b: pm.StickBreakingWeights("free", a, 3),
    "ZeroSumNormal": lambda m, a, b: pm.ZeroSumNormal("free", a, n_zerosum_axes=2, shape=(3, 2)),
    "MvNormal": lambda m, a, b: both(pm.MvNormal, m, covariance(m, a, b)),
    "precision": lambda m, a, b: both(pm.MvNormal, m, tau=covariance(m, a, b)),
    "MvStudentT": lambda m, a, b: both(pm.MvStudentT, b, mu=m, scale=COVARIANCE * a),
    "MatrixNormal": lambda m, a, b: both(
        pm.MatrixNormal, m, rowcov=COVARIANCE * a, colcov=np.eye(2), observed=np.ones((3, 2))
    ),
    "KroneckerNormal": lambda m, a, b: both(
        pm.KroneckerNormal,
        m * np.ones(6),
        covs=[COVARIANCE * a**2, np.eye(2)],
        sigma=b,
        observed=np.arange(6.0),
    ),
    "LKJCholeskyCov": cholesky,
    "LKJCorr": lambda m, a, b: pm.LKJCorr("free", n=3, eta=2),
    "CAR": lambda m, a, b: both(pm.CAR, m * np.ones(3), NEIGHBOURS, a / 3, b),
    "ICAR": lambda m, a, b: pm.ICAR("free", NEIGHBOURS, a),
    "Gaussian processes": gaussian_process,
    "AR": lambda m, a, b: both(
        pm.AR, pt.stack([m, 0.5, -0.25]), a, constant=True, init_dist=normal(0, b), observed=SERIES
    ),
    "GaussianRandomWalk": lambda m, a, b: both(
        pm.GaussianRandomWalk, m, a, init_dist=normal(0, b), observed=SERIES
    ),
    "RandomWalk": lambda m, a, b: both(
        pm.RandomWalk,
        init_dist=normal(m),
        innovation_dist=pm.StudentT.dist(b, sigma=a),
        observed=SERIES,
    ),
    "MvGaussianRandomWalk": lambda m, a, b: both(
        pm.MvGaussianRandomWalk,
        m * np.ones(3),
        cov=COVARIANCE * a,
        init_dist=pm.MvNormal.dist(0, COVARIANCE),
        observed=COVARIANCE,
    ),
    "MvStudentTRandomWalk": lambda m, a, b: both(
        pm.MvStudentTRandomWalk,
        nu=b,
        mu=m * np.ones(3),
        scale=COVARIANCE,
        init_dist=pm.MvNormal.dist(0, COVARIANCE),
        observed=COVARIANCE,
    ),
    "GARCH11": lambda m, a, b: both(pm.GARCH11, a, b / 5, 0.25, 1, observed=SERIES),
    "EulerMaruyama": lambda m, a, b: both(
        pm.EulerMaruyama,
        0.5,
        lambda x, m, a: (m * x, a),
        (m, a),
        init_dist=normal(),
        observed=SERIES,
    ),
    "a walk by scan": walk_by_scan,
}


class Cube(Op):
    """A user's own operation, which has a gradient and no JAX."""

    itypes, otypes = [pt.dvector], [pt.dvector]

    def perform(self, node, inputs, outputs):
        outputs[0][0] = inputs[0] ** 3

    def grad(self, inputs, adjoints):
        return [3 * inputs[0] ** 2 * adjoints[0]]


@wrap_py([pt.dvector], [pt.dvector])
def black_box(x):
    return np.sin(x) * x[0]


def scanned(step, **keys):
    return pytensor.scan(step, return_updates=False, **keys)


def halved_until_small(x, small=0.1):
    def step(y):
        return y / 2, until(y < small)

    return scanned(step, outputs_info=[x[0] ** 2 + 1.1], n_steps=30)[-1]


# Tensors made from the three parameters x, and from constants k of each type.
IDIOMS = {
    "start a walk": lambda x, k: pt.concatenate([[0], x]).cumsum(),
    "concatenate": lambda x, k: pt.concatenate([k, x, k[:1]]),
    "join columns": lambda x, k: pt.concatenate([x[:, None], k[:, None]], axis=-1),
    "stack": lambda x, k: pt.stack([k[0], x[1], k[2], 2]) + pt.stack([k, x]).ravel()[1:5],
    "set": lambda x, k: pt.set_subtensor(x[1:], k[:2]) * pt.set_subtensor(x[[2, 0]], k[2]),
    "set into constants": lambda x, k: pt.set_subtensor(
        pt.as_tensor(k * 1.0).astype(float)[0], x[0]
    ),
    "set columns": lambda x, k: pt.set_subtensor(pt.zeros((3, 3))[:, [0, 2]], (x * k)[:, None]),
    "triangle": lambda x, k: pt.zeros((2, 2))[np.tril_indices(2)].set(x + k),
    "increment": lambda x, k: pt.inc_subtensor(x[[0, 0, 2]], k) + pt.inc_subtensor(x[:2], x[1:]),
    "switch": lambda x, k: pt.switch(x > 0, k, x) + pt.switch(k, x, 2) * pt.switch(x < 0, 1, k),
    "masked log": lambda x, k: pt.switch(k > 0, pt.log(k * (x**2 + 1)), 0),
    "divide": lambda x, k: k / (x + 9) + x / (k + 2) + (x * 7 // (k + 2)) + (x * 7) % (k + 2),
    "powers": lambda x, k: x ** k.astype(int) + (k + 1) ** x + (x**2 + 1) ** 0.3 + 2**x + x**11,
    "casts": lambda x, k: (x * 9).astype("int32") * k + x * (x * 9).astype(bool) + pt.round(x * 5),
    "whole numbers": lambda x, k: x * pt.log((x > 0).sum() + 2) + (x > 0).astype("int8") / (k + 2),
    "truth": lambda x, k: x * ((x > 0) * k) + x * (x > 0).any() + x * ((x > 0) ^ (k > 0)),
    "bounds": lambda x, k: pt.clip(x, 0, k) + pt.maximum(x, k) * pt.minimum(x, 0),
    "look up": lambda x, k: x[k.astype(int)] + x[k > 0].sum() + pt.as_tensor(k)[x.argmax()],
    "dot": lambda x, k: pt.dot(np.outer(k, k), x) + pt.dot(x, k) + (x[:, None] * k).sum(axis=-1),
    "einsum": lambda x, k: pt.einsum("ij,j->i", (x[:, None] * k), x) + pt.tensordot(x, x, 1),
    "reduce": lambda x, k: pt.stack([(x + k).max(), x.min(), (x + k).prod(), x.mean(), x.std()]),
    "running": lambda x, k: pt.cumsum(x * k) + pt.cumprod(x + k) + pt.diff(x + k).sum(),
    "repeat": lambda x, k: pt.repeat(x, 2) * pt.tile(x * k, 2) + pt.roll(x.repeat([1, 2, 3]), 1),
    "pad": lambda x, k: pt.pad(x, 1, constant_values=k[2]) + pt.pad(x, 1, mode="edge"),
    "fill": lambda x, k: pt.full((2, 3), x[0]) * k + pt.ones_like(x) + pt.zeros_like(x, int),
    "shapes": lambda x, k: (x[:, None] + k).reshape((x.shape[0] * 3, -1))[:, 0] / x.size,
    "sort": lambda x, k: pt.sort(x + k) + x[pt.argsort(x)],
    "links": lambda x, k: pm.math.invlogit(x + k) + pm.math.invprobit(x) + pt.tanh(x * k),
    "log sums": lambda x, k: pt.logsumexp(x + k * 500.0) + pt.logaddexp(x - 800, x * k - 801),
    "softmax": lambda x, k: pt.special.softmax(x + k, axis=-1) + pt.special.log_softmax(x, axis=0),
    "seasons": lambda x, k: pt.sin(x * k) + pt.cos(2 * np.pi * x / 12) + pt.arctan2(x, k + 1),
    "diagonal": lambda x, k: pt.diag(x) + pt.diag(x[:, None] * k) + pt.tril(k[:, None] * x),
    "matrices": lambda x, k: (
        pt.linalg.solve(COVARIANCE + pt.diag(x**2), x + k)
        * pt.linalg.det(COVARIANCE + pt.diag(x**2))
    ),
    "ifelse": lambda x, k: ifelse(x[0] > 0, x * k, x) + ifelse(pt.as_tensor(k)[2] > 0, 1.0, 2.0),
    "scan": lambda x, k: scanned(
        lambda a, b, y: y * a + b, sequences=[x, pt.as_tensor(k)], outputs_info=[x[0]]
    ),
    "scan a counter": lambda x, k: scanned(
        lambda i, x: x[i] * i, sequences=[pt.arange(3)], non_sequences=[x * k]
    ),
    "scan with lags": lambda x, k: scanned(
        lambda a, b: a * b + 1, outputs_info=[{"initial": x + k, "taps": [-3, -1]}], n_steps=4
    ),
}
# JAX cannot do these.
FOREIGN = {
    "own operation": lambda x, k: Cube()(x + k),
    "black box": lambda x, k: black_box(x + k),
    "in a loop": lambda x, k: scanned(lambda y: Cube()(y) / 30, outputs_info=[x + k], n_steps=2),
    "mask": lambda x, k: (x[x > 0] ** 2).sum() + x,
    "slice by a parameter": lambda x, k: (x + k)[: x.argmax() + 1].sum(),
    "while": lambda x, k: halved_until_small(x),
    "special functions": lambda x, k: (
        pt.owens_t(x, 0.5) + pt.iv(1, x**2 + 1) + pt.erfcinv(0.5 + pt.sigmoid(x))
    ),
    "sparse": lambda x, k: pytensor.sparse.structured_dot(
        sparse.csr_matrix(COVARIANCE), (x + k)[:, None]
    ),
    "interpolate": lambda x, k: pt.interp(x, np.array([-9, 0.5, 9]), x[0] + k),
}
CONSTANTS = [np.array([0, 1, 2], dtype) for dtype in ("int8", "int64", "float32")]


def _arguments(make):
    return lambda x: make(x[0], 1.5 + x[1], 1.5 + x[2])


def _continuous(name):
    return _arguments(lambda *numbers: both(getattr(pm, name), **CONTINUOUS[name](*numbers)))


def _discrete(name):
    def add(*numbers):
        getattr(pm, name)("seen", **{"observed": COUNTS} | DISCRETE[name](*numbers))

    return _arguments(add)


def _idiom(make, constants):
    def add(x):
        for k in constants:
            made = pm.Deterministic(f"with {k.dtype}", make(x, k)).ravel()
            pm.Potential(f"of {k.dtype}", made * pt.cos(pt.arange(made.size) + 1))

    return add


ADDITIONS = {name: _continuous(name) for name in CONTINUOUS}
ADDITIONS |= {name: _discrete(name) for name in DISCRETE}
ADDITIONS |= {name: _arguments(make) for name, make in WRAPPED.items()}
ADDITIONS |= {name: _idiom(make, [*CONSTANTS, CONSTANTS[0] > 0]) for name, make in IDIOMS.items()}
ADDITIONS |= {name: _idiom(make, CONSTANTS[1:2]) for name, make in FOREIGN.items()}
