"""A function of one vector with its gradient: by a kernel where there can be one, or by XLA."""

import os
from functools import partial
from typing import Any

import jax
import numpy as np

from crabbayes.compiler.caches import compiled, remembered
from crabbayes.compiler.kernel.program import Kernel
from crabbayes.compiler.kernel.trial import kernels_run
from crabbayes.compiler.lowering import Lowered
from crabbayes.compiler.walk import Array


def _kernel(lowered: Lowered, guarded: bool) -> Kernel | None:
    try:
        return Kernel(lowered, guarded)
    except Exception:
        # Most say `Unsupported`, but an operation that nobody foresaw can fail in any way.
        return None


class Energy:
    """`lowered` takes a vector x and a vector of numbers that are given, and has one result.

    A `guarded` gradient is a little slower, and ignores the NaN of a branch that is not taken.
    """

    def __init__(self, lowered: Lowered, by_kernel: bool = True, guarded: bool = False) -> None:
        self.lowered, self.kernel, self._guarded = lowered, None, guarded
        if by_kernel and os.environ.get("CRABBAYES_KERNEL") != "0" and kernels_run():
            make = partial(_kernel, lowered, guarded)
            self.kernel = remembered(("kernel", lowered.key, guarded), make)
        self.key = (lowered.key, self.kernel is None, guarded)
        # All that distinguishes two energies with the same key.
        address = np.uint64(self.kernel.address) if self.kernel else None
        self.numbers = jax.device_put((address, lowered.constants))
        if self.kernel is None:
            self._gradient = compiled(("gradient", self.key), jax.value_and_grad(self.traced))

    def __call__(self, x: Array, given: Array) -> tuple[float, Array]:
        if self.kernel:
            value, gradient = self.kernel(self.lowered.constants, x, given)
        else:
            value, gradient = self._gradient(x, given, self.numbers)
        return float(value), np.asarray(gradient)

    def traced(self, x: Any, given: Any, numbers: Any) -> Any:
        """The value, as a function that JAX can differentiate in x."""
        if (kernel := self.kernel) is None:
            return self.lowered(numbers[1], x, given, guarded=self._guarded)[0]

        def both(x: Any, given: Any, numbers: Any) -> tuple[Any, Any]:
            return kernel.traced(*numbers, x, given)

        value = jax.custom_vjp(lambda *arguments: both(*arguments)[0])
        value.defvjp(both, lambda gradient, seed: (seed * gradient, None, None))
        return value(x, given, numbers)
