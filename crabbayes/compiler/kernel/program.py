"""A compiled kernel, which NumPy and JAX can both call."""

import ctypes
import threading
from functools import partial
from typing import Any

import jax
import numpy as np

from crabbayes.compiler.caches import translated
from crabbayes.compiler.kernel.assembly import BUFFERS, assemble
from crabbayes.compiler.kernel.machine import TARGET, MachineCode
from crabbayes.compiler.kernel.memory import Memory
from crabbayes.compiler.kernel.recording import record
from crabbayes.compiler.kernel.sweeps import sweeps
from crabbayes.compiler.kernel.tape import BLOCK, Cells, Tape
from crabbayes.compiler.lowering import Lowered
from crabbayes.compiler.walk import Array


def written(lowered: Lowered, guarded: bool) -> dict[str, Any]:
    """A kernel for any processor: its assembly, its two tables, and the size of its scratch."""
    x, given = (
        Cells.stretch(space, 0, variable.type.shape)
        for space, variable in zip(("x", "given"), lowered.inputs, strict=True)
    )
    (value,) = record(lowered, tape := Tape(), [x, given])
    value = tape.apply("copy", value)
    memory = Memory(sweeps(tape, x, value, guarded), len(tape.makers))
    assembly, addresses = assemble(memory)
    return {
        "assembly": np.frombuffer(assembly.encode(), "uint8"),
        "addresses": addresses,
        "fixed": np.array(tape.literals),
        "scratch": memory.size,
    }


class Kernel:
    """A number and its gradient in the vector x, from a graph whose inputs are x and `given`."""

    def __init__(self, lowered: Lowered, guarded: bool = False) -> None:
        (moving,), (fixed,) = (variable.type.shape for variable in lowered.inputs)
        parts = translated(lowered.key, f"kernel {guarded=}", partial(written, lowered, guarded))
        self._code = MachineCode(parts["assembly"].tobytes().decode())
        self._tables = {name: parts[name] for name in ("addresses", "fixed")}
        for name, table in self._tables.items():
            ctypes.c_void_p.from_address(self._code.address(name)).value = table.ctypes.data
        self.address = self._code.address("run")
        self._run = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(BUFFERS))(self.address)
        self._takes = [((n,), np.dtype("float64")) for n in (lowered.constants.size, moving, fixed)]
        self._gives: list[tuple[int, ...]] = [(), (moving,), (int(parts["scratch"]),)]
        self._threads = threading.local()

    def _check(self, *arrays: Any) -> None:
        # The machine code would read past the end of a short array.
        if (given := [(array.shape, array.dtype) for array in arrays]) != self._takes:
            raise ValueError(f"the kernel takes the arrays {self._takes}, not {given}")

    def __call__(self, constants: Array, x: Array, given: Array) -> tuple[Array, Array]:
        arrays = [np.ascontiguousarray(array, "float64") for array in (constants, x, given)]
        self._check(*arrays)
        if not hasattr(self._threads, "scratch"):
            room = np.empty(self._gives[2][0] + BLOCK)
            self._threads.scratch = room[-room.ctypes.data // room.itemsize % BLOCK :]
        results = np.empty(()), np.empty(self._gives[1])
        self._run(*(array.ctypes.data for array in (*arrays, *results, self._threads.scratch)))
        return results

    def traced(self, address: Any, constants: Any, x: Any, given: Any) -> tuple[Any, Any]:
        """The address is an argument, so that what XLA compiles around it can be kept on disk."""
        self._check(constants, x, given)
        results = [jax.ShapeDtypeStruct(shape, "float64") for shape in self._gives]
        value, gradient, _ = jax.ffi.ffi_call(TARGET, results)(address, constants, x, given)
        return value, gradient
