"""What can be known on any system of kernels for Windows: their code, and the trial before them."""

import platform
import subprocess

import numpy as np
import pytensor.tensor as pt
import pytest
from llvmlite import binding as llvm

import crabbayes as cb
from crabbayes.compiler.energy import Energy
from crabbayes.compiler.kernel import machine, program, trial
from crabbayes.compiler.kernel.elementary import SPECIAL
from crabbayes.compiler.kernel.rules import RULES
from crabbayes.inference.stocks.density import StockDensity
from tests.compiler.test_keys import lowered

cross = pytest.mark.skipif(
    platform.machine() not in ("x86_64", "AMD64"), reason="LLVM may lack the target"
)
LARGE_FRAME = """
declare void @elsewhere(ptr)
define void @run() nounwind {
    %room = alloca [5000 x i8]
    call void @elsewhere(ptr %room)
    ret void
}"""


def imports_on_windows(assembly, processor):
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    # On Windows, llvmlite adds the last part itself.
    target = llvm.Target.from_triple("x86_64-pc-windows-msvc-elf")
    code = machine.object_code(assembly, target.create_target_machine(processor, opt=1, jit=True))
    return set(machine.imports(code))


@cross
def test_a_stock_calls_nothing_of_the_system(smbkc):
    graph = StockDensity(smbkc, cb.build(smbkc)).energy.lowered
    for assembly in (
        program.written(graph, False)["assembly"].tobytes().decode(),
        machine._handler(),
    ):
        for processor in ("x86-64", "haswell", "skylake-avx512"):
            assert imports_on_windows(assembly, processor) <= {f"crabbayes_{n}" for n in SPECIAL}


@cross
def test_a_large_frame_would_be_seen_to_call_the_stack_probe():
    assert imports_on_windows(LARGE_FRAME, "haswell") == {"__chkstk", "elsewhere"}


@pytest.mark.skipif("sys.platform == 'darwin'", reason="its objects are not ELF")
def test_code_that_calls_what_is_not_there_is_refused():
    with pytest.raises(LookupError, match="elsewhere"):
        machine.MachineCode(LARGE_FRAME)


@pytest.fixture
def trials(monkeypatch, tmp_path):
    """As on Windows with an empty cache. Gives the processes that are started."""
    started, run = [], subprocess.run

    def counted(command, **options):
        started.append(command)
        return run(command, **options)

    monkeypatch.setattr(trial.subprocess, "run", counted)
    monkeypatch.setattr(trial, "NEEDED", True)
    monkeypatch.setenv("CRABBAYES_CACHE", str(tmp_path))
    monkeypatch.delenv("CRABBAYES_KERNEL", raising=False)
    yield started
    trial._passes.cache_clear()


def uses_kernel():
    """As a new process would find. The density is right either way."""
    trial._passes.cache_clear()
    energy, x = Energy(lowered(pt.exp)), np.arange(3.0)
    value, gradient = energy(x, np.ones(1))
    assert [value, *gradient] == pytest.approx([np.exp(x).sum(), *np.exp(x)], rel=1e-14)
    return energy.kernel is not None


def test_a_trial_that_passes_is_held_once(trials):
    assert uses_kernel() and uses_kernel()
    assert len(trials) == 1


@pytest.mark.parametrize(
    "script",
    [
        "import os; os.abort()",
        "raise ImportError",
        "pass",
        f"import os; print({trial.PASSED.decode()!r}, flush=True); os._exit(3)",
    ],
)
def test_a_trial_that_fails_leaves_xla_and_is_held_once(trials, script, monkeypatch, tmp_path):
    monkeypatch.setattr(trial, "SCRIPT", script)
    # Any core dump goes there.
    monkeypatch.chdir(tmp_path)
    assert not uses_kernel() and not uses_kernel()
    assert len(trials) == 1


def test_a_trial_that_hangs_leaves_xla_and_is_held_again(trials, monkeypatch):
    monkeypatch.setattr(trial, "SCRIPT", "import time; time.sleep(60)")
    monkeypatch.setattr(trial, "SECONDS", 0.1)
    assert not uses_kernel() and not uses_kernel()
    assert len(trials) == 2


def test_the_trial_notices_a_wrong_kernel(monkeypatch):
    monkeypatch.setenv("CRABBAYES_CACHE", "")
    monkeypatch.setitem(RULES, "log", RULES["log"]._replace(value=lambda x: x))
    with pytest.raises(AssertionError, match="Not equal"):
        trial.attempt()
