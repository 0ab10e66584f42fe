"""Compiled code and checkpoints are shared by the same graph, and by no other."""

import gc
import os
import subprocess
import sys

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile.ops import wrap_py
from scipy import sparse

from crabbayes.compiler import caches
from crabbayes.compiler.energy import Energy
from crabbayes.compiler.kernel.program import Kernel
from crabbayes.compiler.lowering import Lowered
from crabbayes.inference.density import Density
from crabbayes.inference.sampler import fingerprint
from tests.compiler.additions import Cube, halved_until_small, scanned
from tests.conftest import ROOT


def lowered(formula, size=3):
    x, given = pt.tensor(shape=(size,)), pt.tensor(shape=(1,))
    return Lowered([x, given], [formula(x).sum()])


FORMULAS = [
    pt.sin,
    pt.cos,
    lambda x: x[0],
    lambda x: x[1],
    lambda x: x[:1],
    lambda x: x[1:],
    lambda x: x[0] - x[1],
    lambda x: x[1] - x[0],
    lambda x: x * 2,
    lambda x: x * 3,
    lambda x: x * 2.1,
    lambda x: x * 3.1,
    lambda x: x.astype("int8"),
    lambda x: x.astype("int64"),
    pt.cumsum,
    pt.cumprod,
    lambda x: pt.set_subtensor(x[0], 1),
    lambda x: pt.inc_subtensor(x[0], 1),
    lambda x: scanned(lambda y: y * 2.1, outputs_info=[x], n_steps=2),
    lambda x: scanned(lambda y: y * 3.1, outputs_info=[x], n_steps=2),
    halved_until_small,
    lambda x: halved_until_small(x, 0.2),
    lambda x: pytensor.sparse.structured_dot(sparse.csr_matrix(np.eye(3)), x[:, None]),
    lambda x: pytensor.sparse.structured_dot(sparse.csr_matrix(2 * np.eye(3)), x[:, None]),
    Cube(),
]


def fingerprints():
    with pm.Model() as model:
        pm.GaussianRandomWalk("walk", 0, pm.HalfNormal("sd"), init_dist=pm.Normal.dist(), steps=3)
    return [*(lowered(one).fingerprint for one in FORMULAS), fingerprint(Density(model), [])]


def test_fingerprints_differ_by_graph():
    assert len(set(first := fingerprints())) == len(first)
    assert fingerprints() == first


@pytest.mark.slow
def test_fingerprints_are_the_same_in_another_process():
    code = "from tests.compiler.test_keys import fingerprints; print(*fingerprints())"
    there = subprocess.check_output(
        [sys.executable, "-c", code], cwd=ROOT, env=os.environ | {"PYTHONHASHSEED": "7"}, text=True
    )
    assert there.split() == fingerprints()


def test_operations_that_differ_only_inside_have_other_checkpoints():
    def of(power):
        with pm.Model() as model:
            box = wrap_py([pt.dscalar], [pt.dscalar])(lambda x: np.array(-(x**power)))
            pm.Potential("box", box(pm.Normal("x")))
        return fingerprint(Density(model), [])

    assert of(2) == of(2) != of(4)


def test_operations_that_wrongly_claim_to_be_equal_share_no_code():
    class Scaled(Cube):
        __props__ = ()

        def __init__(self, factor):
            self.factor = factor

        def perform(self, node, inputs, outputs):
            outputs[0][0] = inputs[0] * self.factor

    assert [Energy(lowered(Scaled(n)))(np.ones(3), np.ones(1))[0] for n in (1, 2)] == [3, 6]


def test_kernels_in_reference_cycles_are_collected():
    graph = lowered(pt.sqr)
    for _ in range(10):
        kernel = Kernel(graph)
        kernel.itself = kernel
        assert kernel(graph.constants, np.arange(3), np.ones(1))[0] == 5
        del kernel
        assert gc.collect(1)


def test_a_large_graph_is_left_to_xla():
    energy = Energy(lowered(lambda x: pt.outer(x, x), 2000))
    assert energy.kernel is None
    assert energy(np.ones(2000), np.ones(1))[0] == 2000**2


def test_code_on_disk_is_used_only_if_it_is_whole(tmp_path, monkeypatch):
    monkeypatch.setenv("CRABBAYES_CACHE", str(tmp_path))
    assert caches.stored("one", lambda: b"first") == b"first"
    assert caches.stored("one", lambda: b"second") == b"first"
    (path,) = tmp_path.glob("programs/*")
    path.write_bytes(path.read_bytes()[:-1])
    assert caches.stored("one", lambda: b"third") == b"third"
    assert caches.stored("other", lambda: b"fourth") == b"fourth"
    monkeypatch.setenv("CRABBAYES_CACHE", "")
    assert caches.stored("one", lambda: b"fifth") == b"fifth"
