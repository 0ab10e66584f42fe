"""Whole processes, timed with a cold cache unless they are given another."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch


@dataclass(frozen=True)
class Process:
    seconds: float
    gigabytes: float
    # Each line of output, with the time at which it came.
    lines: list[tuple[float, str]]
    status: int
    # For a program with one thread, this is its time on an idle machine.
    processor_seconds: float


def measure(
    command: Sequence[str | Path], folder: Path, limit: float | None = None, **environment: str
) -> Process:
    """Run a command in `folder`, for at most `limit` seconds of processor time. POSIX only."""
    import resource

    def restrain() -> None:
        if limit is not None:
            resource.setrlimit(resource.RLIMIT_CPU, (int(limit), int(limit)))
            # GMACS 2.20.32 can size an array from uninitialised memory.
            resource.setrlimit(resource.RLIMIT_AS, (8 * 2**30, 8 * 2**30))

    with tempfile.TemporaryDirectory() as cache:
        began = time.perf_counter()
        process = subprocess.Popen(
            command,
            cwd=folder,
            env=os.environ | {"CRABBAYES_CACHE": cache} | environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            preexec_fn=restrain,
        )
        lines = [(time.perf_counter() - began, line.strip()) for line in process.stdout or ()]
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - began
    peak = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    busy = usage.ru_utime + usage.ru_stime
    return Process(seconds, peak, lines, os.waitstatus_to_exitcode(status), busy)


def crabbayes(folder: Path, *arguments: str | Path, **environment: str) -> Process:
    process = measure([sys.executable, "-m", "crabbayes", *arguments], folder, None, **environment)
    if process.status not in (0, 3):
        sys.exit("\n".join(line for _, line in process.lines))
    return process


def gradient_seconds(stock: object, kernel: bool = True) -> float:
    """The median time of one objective with its gradient, once compiled, by a kernel or by XLA."""
    import numpy as np

    import crabbayes as cb
    from crabbayes.inference.stocks.density import StockDensity

    with patch.dict(os.environ, CRABBAYES_KERNEL=str(int(kernel))):
        density = StockDensity(stock, cb.build(stock))
    times = []
    for _ in range(1000):
        began = time.perf_counter()
        density(density.start)
        times.append(time.perf_counter() - began)
    return float(np.median(times))
