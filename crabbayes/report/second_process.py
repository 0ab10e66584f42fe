"""A second process for work that holds Python's lock, such as rendering figures.

It only saves time: whatever it has not begun, or has failed at, is done in this process.
`multiprocessing` would import the main script again, and its workers outlive a killed parent.
"""

import gc
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from importlib import import_module
from typing import Any, TypeVar

Result = TypeVar("Result")
# A whole figure fits in the pipe, so that neither process waits for the other to read.
PIPE_BYTES = 2**20
# Anything larger stays here, since its copies would take too much memory.
MOST_BYTES = 2**28

_send: ContextVar[Callable[[bytes], Future] | None] = ContextVar("send", default=None)


def hand_over(function: Callable[..., Result], *arguments: Any) -> Callable[[], Result]:
    """Start a call in the second process, if there is one. What is returned gives its result.

    The call must pickle. Ask for results last first, and the two processes work towards each other.
    """
    call = partial(function, *arguments)
    if (send := _send.get()) is None or len(packed := pickle.dumps(call, 5)) > MOST_BYTES:
        return call
    future = send(packed)
    return lambda: call() if future.cancel() or future.exception() else future.result()


@contextmanager
def second_process(*modules: str) -> Iterator[None]:
    """It imports any of `modules` while it waits for work. A single core gets none."""
    with ExitStack() as stack:
        if process := _started(modules):
            line = ThreadPoolExecutor(1)
            stack.callback(_stop, process, line)
            token = _send.set(lambda call: line.submit(_exchange, process, call))
            stack.callback(_send.reset, token)
        yield


def _cores() -> int:
    """Without joblib, whose import would delay the start."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _started(modules: tuple[str, ...]) -> subprocess.Popen | None:
    if _cores() < 2:
        return None
    try:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, *modules],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OMP_NUM_THREADS": "1"},
            bufsize=PIPE_BYTES,
            pipesize=PIPE_BYTES,
        )
    except OSError:
        return None


def _exchange(process: Any, call: bytes) -> Any:
    try:
        process.stdin.write(call)
        process.stdin.flush()
        return pickle.load(process.stdout)
    except Exception:
        # A later answer could be taken for another call's.
        process.kill()
        process.stdout.close()
        raise


def _stop(process: Any, line: ThreadPoolExecutor) -> None:
    process.kill()
    line.shutdown(cancel_futures=True)
    with suppress(OSError):
        process.stdin.close()
    process.stdout.close()
    process.wait()


def _serve(modules: list[str]) -> None:
    """Any error ends it, and so does the end of its input when the parent is gone."""
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    gc.disable()
    for module in modules:
        with suppress(ImportError):
            import_module(module)
    gc.freeze()
    while True:
        pickle.dump(pickle.load(sys.stdin.buffer)(), answers, 5)
        answers.flush()
        gc.collect()


if __name__ == "__main__":
    _serve(sys.argv[1:])
