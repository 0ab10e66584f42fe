"""Where kernels have not been tested, another process tries one first, and takes any crash."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import jax
import numpy as np
import pytensor.tensor as pt
from scipy import special

from crabbayes.compiler.caches import stored, toolchain
from crabbayes.compiler.kernel.assembly import INLINED
from crabbayes.compiler.kernel.machine import host, xla_handler
from crabbayes.compiler.kernel.program import Kernel
from crabbayes.compiler.lowering import Lowered

NEEDED = sys.platform == "win32"
SCRIPT = f"from {__name__} import attempt; attempt()"
PASSED, SECONDS = b"the kernel is right", 180


def kernels_run() -> bool:
    return (not NEEDED or _passes()) and xla_handler() is not None


@cache
def _passes() -> bool:
    try:
        return stored(repr((SCRIPT, toolchain(), host(), sys.version)), _elsewhere) == PASSED
    except (OSError, RuntimeError, subprocess.SubprocessError):
        # The trial could not be held, which is no verdict to keep.
        return False


def _elsewhere() -> bytes:
    ended = subprocess.run(
        [sys.executable or "", "-P", "-c", SCRIPT],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        timeout=SECONDS,
        check=False,
    )
    return PASSED if ended.returncode == 0 and PASSED in ended.stdout else b"failed"


def attempt() -> None:
    """Hold a kernel to a closed form, called from Python, and through XLA in another thread."""
    if xla_handler() is None:
        return
    # Long enough for loops with their own exp and log. The short slice calls the shared ones.
    point, weights = np.linspace(0.5, 3, INLINED + 3), np.linspace(1, 2, INLINED + 3)
    x, given = pt.tensor(shape=point.shape), pt.tensor(shape=weights.shape)
    total = (given * pt.exp(x) + 0.3 * pt.gammaln(x)).sum() + pt.log(x[:5]).sum()
    value = (weights * np.exp(point) + 0.3 * special.gammaln(point)).sum() + np.log(point[:5]).sum()
    gradient = weights * np.exp(point) + 0.3 * special.psi(point)
    gradient[:5] += 1 / point[:5]

    kernel = Kernel(lowered := Lowered([x, given], [total]))
    arrays = lowered.constants, point, weights
    with ThreadPoolExecutor(1) as pool:
        by_xla = pool.submit(jax.jit(kernel.traced), np.uint64(kernel.address), *arrays).result()
    for results in (kernel(*arrays), by_xla):
        np.testing.assert_allclose(np.hstack(results), np.hstack([value, gradient]), rtol=1e-11)
    print(PASSED.decode())
