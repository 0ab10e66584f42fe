"""Both compilers give PyMC's log density, whatever is in the model. No judge steps in here."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

from crabbayes.compiler.energy import Energy
from crabbayes.compiler.lowering import Lowered
from crabbayes.compiler.python_mode import IN_PYTHON, in_python
from crabbayes.inference.density import Density
from crabbayes.inference.posterior import Derived
from tests.compiler.additions import ADDITIONS

pytestmark = pytest.mark.filterwarnings("ignore")

QUICK = [
    ["Bernoulli", "Weibull", "NegativeBinomial", "large logits", "NormalMixture", "no rows"],
    ["CustomDist", "GaussianRandomWalk", "missing", "downstream", "ordered", "censored in part"],
    ["start a walk", "concatenate", "stack", "set", "scan with lags"],
    ["own operation", "black box", "mask", "while"],
]
REST = [name for name in ADDITIONS if not any(name in batch for batch in QUICK)]
SLOW = [pytest.param(REST[n : n + 6], marks=pytest.mark.slow) for n in range(0, len(REST), 6)]
# These would be several times slower if they fell to XLA.
BY_KERNEL = {
    "Bernoulli", "Beta", "Binomial", "concatenate", "CustomDist", "Gamma", "GaussianRandomWalk",
    "large logits", "NegativeBinomial", "Normal", "NormalMixture", "Pareto", "Poisson",
    "set", "stack", "start a walk", "StudentT", "TruncatedNormal", "Weibull",
}  # fmt: skip


def model_of(names):
    with pm.Model() as model:
        for name in names:
            with pm.Model(name):
                ADDITIONS[name](pm.Normal("x", shape=3))
    return model


def rejected(logp):
    return np.where(np.isnan(logp), -np.inf, logp)


def disagreements(names):
    """What differs from PyMC near the start, along a short step from there, and far from it."""
    model = model_of(names)
    density, rng = Density(model), np.random.default_rng(0)
    density.guarded, size = True, density.start.size
    points = density.start + rng.normal(size=(6, size)) * np.c_[[0.1, 0.1, 2, 2, 2, 2]]
    step = rng.normal(size=size) * 1e-6
    points = np.vstack([points, points[0] + step, points[0] - step])

    variables = model.basic_RVs + model.potentials
    graphs = [term.sum() for term in model.logp(variables, sum=False)]
    graphs += model.replace_rvs_by_values(model.deterministics)
    values = density.values_at(points)
    with in_python():
        pymc = model.compile_fn(
            graphs, inputs=model.value_vars, mode=IN_PYTHON, on_unused_input="ignore"
        )
        rows = [pymc({name: x[n] for name, x in values.items()}) for n in range(len(points))]
    names_in_pymc = [variable.name for variable in variables + model.deterministics]
    expected = dict(zip(names_in_pymc, map(np.array, zip(*rows, strict=True)), strict=True))

    def same(ours, theirs):
        return np.allclose(ours, theirs, rtol=1e-6, atol=1e-6, equal_nan=True)

    def same_slope(gradient, logp):
        return np.isclose(gradient @ step * 2e6, (logp[-2] - logp[-1]) * 1e6, 1e-4, 1e-4)

    derived = Derived(density)
    by_xla = dict(zip(derived.outputs, (x[0] for x in derived.at(points[None])[1]), strict=True))
    wrong = [
        x.name
        for x in model.deterministics
        if not same(by_xla["posterior", x.name], expected[x.name])
    ]
    z, given = density.vector(), pt.tensor(shape=(1,))
    aliases, total = density.graph(z)[1], 0
    for name in names:
        keys = [key for key in density.terms if key[1].startswith(f"{name}::")]
        logp = rejected(sum(expected[x.name] for x in variables if x.name.startswith(f"{name}::")))
        if not np.isfinite(logp[:2]).all():
            wrong.append(f"{name}: nothing to compare")
        total += logp
        if not same(rejected(sum(by_xla[key].reshape(8, -1).sum(1) for key in keys)), logp):
            wrong.append(f"{name}: XLA's value")
        own = pt.add(*(density.terms[key].sum() for key in keys))
        energy = Energy(Lowered([z, given], [own], aliases), guarded=True)
        if energy.kernel:
            ours, gradients = zip(*(energy(point, np.ones(1)) for point in points), strict=True)
            if not (same(rejected(ours), logp) and same_slope(gradients[0], logp)):
                wrong.append(f"{name}: the kernel")
        elif name in BY_KERNEL:
            wrong.append(f"{name}: no kernel")
    density.by_kernel = False
    density.recompile()
    if not same_slope(-density(points[0])[1], total):
        wrong.append("XLA's gradient")
    return wrong


@pytest.mark.parametrize("names", [*QUICK, *SLOW], ids=", ".join)
def test_terms_results_and_gradients_are_those_of_pymc(names):
    assert not disagreements(names)


def test_every_distribution_of_pymc_is_tried():
    families = {name for name in pm.distributions.__all__ if hasattr(getattr(pm, name), "dist")}
    # Bases and other names; then those that PyMC cannot sample by NUTS or without another package.
    families -= {"Continuous", "Discrete", "Distribution", "DensityDist", "Lognormal"}
    assert families - set(ADDITIONS) == {"PolyaGamma", "Simulator", "Wishart"}
