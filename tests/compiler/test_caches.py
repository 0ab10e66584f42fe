"""What one process leaves on disk serves the same graph in another, and no other graph."""

import os
import subprocess
import sys
from collections import OrderedDict
from itertools import combinations

import numpy as np
import pytensor.scalar.basic as ps
import pytensor.tensor as pt
import pytest
from pymc.logprob.utils import CheckParameterValue
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import wrap_py
from pytensor.raise_op import Assert
from pytensor.tensor.elemwise import Elemwise

import crabbayes as cb
from crabbayes.compiler import batches, caches, keys, xla
from crabbayes.compiler.batches import in_batches
from crabbayes.compiler.energy import Energy
from crabbayes.compiler.interpreter import interpreted
from crabbayes.compiler.kernel import program
from crabbayes.compiler.lowering import Lowered
from crabbayes.inference.density import Density
from crabbayes.inference.posterior import Derived
from crabbayes.inference.stocks.density import StockDensity
from tests.compiler.additions import IDIOMS, Cube, halved_until_small, scanned
from tests.compiler.test_against_pymc import model_of
from tests.compiler.test_keys import lowered
from tests.conftest import ROOT

X, GIVEN, WEIGHTS = np.array([0.3, 1.7, 2.9]), np.ones(1), np.array([1.0, 10, 100])
LONG = np.zeros(3000, int)


def square(x):
    return x[:, None] * pt.exp(x)[None]


def added_to(x):
    return pt.inc_subtensor(x[0], 7.0)


def inside(formula):
    return lambda x: OpFromGraph([y := x.type()], [formula(y)])(x)


def lagged(taps):
    return lambda x: scanned(
        lambda a, b: a - 2 * b, outputs_info=[{"initial": x, "taps": taps}], n_steps=3
    )


# Each has another value than the rest, and differs from a neighbour in one thing alone.
NEIGHBOURS = [
    pt.exp,
    pt.log,
    lambda x: x**2.5,
    lambda x: x ** np.nextafter(2.5, 3, dtype="float32"),
    lambda x: x[0] / x[1],
    lambda x: x[1] / x[0],
    lambda x: x[:1],
    lambda x: x[1:],
    lambda x: x[::2],
    lambda x: x[LONG],
    # NumPy prints both arrays alike.
    lambda x: x[LONG + (np.arange(3000) == 1500)],
    lambda x: square(x).sum(axis=0) * WEIGHTS,
    lambda x: square(x).sum(axis=1) * WEIGHTS,
    lambda x: square(x).max(axis=1) * WEIGHTS,
    lambda x: square(x).dimshuffle(0, 1)[0],
    lambda x: square(x).dimshuffle(1, 0)[0],
    lambda x: pt.set_subtensor(x[0], 7.0),
    added_to,
    pt.cumsum,
    pt.cumprod,
    lambda x: pt.linalg.solve(square(x) + np.eye(3), x[:, None]),
    inside(lambda y: y * 2.1),
    inside(lambda y: y * 3.1),
    lambda x: scanned(lambda y: y * 2.1, outputs_info=[x], n_steps=2),
    lambda x: scanned(lambda y: y * 3.1, outputs_info=[x], n_steps=2),
    lambda x: scanned(lambda y: y * 3.1, outputs_info=[x], n_steps=3),
    lagged([-3, -1]),
    lagged([-3, -2]),
]


@pytest.fixture
def restart(monkeypatch, tmp_path):
    """An empty folder. Calling this forgets all but the folder, as a new process would."""
    monkeypatch.setenv("CRABBAYES_CACHE", str(tmp_path))
    monkeypatch.delenv("CRABBAYES_KERNEL", raising=False)

    def forget(may_translate=True):
        monkeypatch.setattr(caches, "_made", OrderedDict())
        if not may_translate:
            monkeypatch.setattr(program, "written", lambda *_: pytest.fail("recorded again"))
            monkeypatch.setattr(xla, "evaluate", lambda *_: pytest.fail("traced again"))

    forget()
    return forget


def test_neighbouring_graphs_each_get_their_own_code_from_disk(restart):
    expected = [float(interpreted(lowered(one), [X, GIVEN])[0]) for one in NEIGHBOURS]
    assert len(set(expected)) == len(expected)
    for may_translate in (True, False):
        restart(may_translate)
        for formula, value in zip(NEIGHBOURS, expected, strict=True):
            graph = lowered(formula)
            assert in_batches(graph, [X[None], GIVEN[None]])[0] == pytest.approx(value, rel=1e-12)
            if formula not in (added_to, pt.cumprod):
                kernel = program.Kernel(graph)
                assert kernel(graph.constants, X, GIVEN)[0] == pytest.approx(value, rel=1e-12)


def test_code_from_disk_takes_the_numbers_of_the_graph_at_hand(restart):
    for factor, may_translate in ((2.1, True), (3.1, False)):
        restart(may_translate)
        graph = lowered(lambda x, factor=factor: x * factor * WEIGHTS)
        value = factor * X @ WEIGHTS
        assert in_batches(graph, [X[None], GIVEN[None]])[0] == pytest.approx(value)
        assert np.hstack(Energy(graph)(X, GIVEN)) == pytest.approx([value, *factor * WEIGHTS])


def test_results_keep_their_shapes_and_types_and_rows_may_have_other_shapes(restart):
    x = pt.vector()
    for may_translate in (True, False):
        restart(may_translate)
        for row in (X, X[:2]):
            graph = Lowered([x], [x > 1, x.argmax(), x[:, None] * x])
            above, last, table = (result[0] for result in in_batches(graph, [row[None]]))
            assert (above.dtype, last.dtype) == (bool, "int64")
            assert (above.tolist(), last) == ([*(row > 1)], row.size - 1)
            assert table == pytest.approx(np.outer(row, row))


def test_many_rows_give_what_few_do():
    graph, rows = lowered(square), np.random.default_rng(0).normal(size=(batches.FEW + 1, 3))
    for x in (rows[:3], rows):
        (totals,) = in_batches(graph, [x, x[:, :1]])
        assert totals == pytest.approx(x.sum(axis=1) * np.exp(x).sum(axis=1), abs=1e-12)


def test_a_guarded_kernel_is_kept_apart(restart):
    graph = lowered(lambda x: pt.where(x > 1, pt.sqrt(x - 1), 0))
    for guarded in (False, True):
        assert np.isfinite(Energy(graph, guarded=guarded)(X, GIVEN)[1]).all() == guarded


@pytest.mark.parametrize("change", [("SOURCE", "edited"), ("_versions", lambda: ["later"])])
def test_nothing_is_reused_by_another_compiler(restart, monkeypatch, change):
    assert caches.translated("graph", "", lambda: {"n": 1})["n"] == 1
    assert caches.translated("graph", "", lambda: {"n": 2})["n"] == 1
    monkeypatch.setattr(caches, *change)
    assert caches.translated("graph", "", lambda: {"n": 3})["n"] == 3


class Own(ps.UnaryScalarOp):
    def output_types(self, types):
        return types

    def impl(self, x):
        return x


def composite(x):
    return Elemwise(ps.Composite([y := ps.float64()], [y * 2]))(x)


@pytest.mark.parametrize(
    "formula",
    [
        Cube(),
        inside(Cube()),
        lambda x: scanned(Cube(), outputs_info=[x], n_steps=2),
        Elemwise(Own()),
        wrap_py([pt.dvector], [pt.dvector])(lambda x: x),
        composite,
        halved_until_small,
    ],
)
def test_what_cannot_be_seen_into_has_no_key_for_the_disk(formula):
    assert not caches.is_kept(lowered(formula).key)


def test_checks_that_fail_in_other_ways_have_other_keys():
    checks = [Assert("no"), *(CheckParameterValue("no", zero) for zero in (True, False))]
    assert len({lowered(lambda x, op=op: op(x, x[0] > 0)).key for op in checks}) == 3


@pytest.mark.filterwarnings("ignore")
def test_operations_are_described_alike_only_if_pytensor_calls_them_equal(smbkc):
    stock = Derived(StockDensity(smbkc, cb.build(smbkc)))._lowered
    assert isinstance(stock.key, str)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CRABBAYES_KERNEL", "0")
        others = Density(model_of([*IDIOMS, "MvNormal", "NormalMixture"])).energy.lowered
    every = {*stock.operations(), *others.operations()}
    described = [(op, name) for op in every if (name := keys.portable((op,)))]
    assert len(described) > 80
    assert [(a, b) for (a, one), (b, other) in combinations(described, 2) if one == other] == []


def solved():
    graph = lowered(lambda x: pt.linalg.solve(x * np.eye(3), pt.ones((3, 1))))
    return in_batches(graph, [X[None], GIVEN[None]])[0][0], Energy(graph)(X, GIVEN)[0]


@pytest.mark.slow
def test_another_process_translates_nothing_and_can_call_lapack(restart):
    code = (
        "from tests.compiler.test_caches import *; program.written = xla.evaluate = pytest.fail;"
        "print(*solved())"
    )
    here, environment = solved(), os.environ | {"PYTHONHASHSEED": "7"}
    there = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, env=environment)
    assert [*here, *map(float, there.split())] == pytest.approx([(1 / X).sum()] * 4)
