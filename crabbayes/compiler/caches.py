"""Compiled functions, kept for as long as the process lives and on disk between runs."""

import os
import zlib
from collections import OrderedDict
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from importlib.metadata import version
from io import BytesIO
from pathlib import Path
from threading import Lock
from typing import Any

import jax
import numpy as np
import pytensor
from platformdirs import user_cache_path

from crabbayes.compiler.walk import Array

# These graphs are thousands of small operations, and XLA's defaults suit a few large ones.
TUNING = {
    # The older emitters compile in half the time.
    "xla_cpu_use_fusion_emitters": False,
    # Calling a matrix library, sharing out work and summing in stages cost more than they save.
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_multi_thread_eigen": False,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,tree_reduction_rewriter",
}
HASTY = {"xla_backend_optimization_level": 0}
# These are read once, when JAX first computes.
BACKEND = {
    # Every loop becomes one kernel: that over years, and NUTS's with the whole gradient in it.
    "xla_cpu_small_while_loop_byte_threshold": 10**11,
    # A short loop over size classes would be unrolled where it could have been vectorised.
    "xla_cpu_disable_loop_unrolling": 1,
}
KEPT = 32
LIBRARIES = ("jax", "jaxlib", "llvmlite", "numpy", "pymc", "pytensor", "scipy")
# Read now, since the files may be edited while this process runs the code that they had.
SOURCE = sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
).hexdigest()

_made: OrderedDict[Hashable, Any] = OrderedDict()
_lock = Lock()

# Chains run in threads, so each call has to run in the thread that makes it.
jax.config.update("jax_cpu_enable_async_dispatch", False)
if "xla_backend_extra_options" not in os.environ.get("XLA_FLAGS", ""):
    _flag = "--xla_backend_extra_options=" + ",".join(f"{k}={v}" for k, v in BACKEND.items())
    os.environ["XLA_FLAGS"] = f"{os.environ.get('XLA_FLAGS', '')} {_flag}".strip()


@cache
def _options() -> dict[str, Any]:
    """The tuning options that this version of XLA has."""
    known = {}
    for name, value in TUNING.items():
        with suppress(jax.errors.JaxRuntimeError):
            jax.jit(abs).lower(1.0).compile({name: value})
            known[name] = value
    return known


def _folder() -> str:
    """`CRABBAYES_CACHE` names the folder, and turns the cache off if it is empty."""
    return os.environ.get("CRABBAYES_CACHE", str(user_cache_path("crabbayes") / "compiled"))


def _use_disk_cache() -> None:
    if _folder() and jax.config.jax_compilation_cache_dir is None:
        jax.config.update("jax_compilation_cache_dir", _folder())
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


def stored(key: str, make: Callable[[], bytes]) -> bytes:
    """What `make` gives, or what any process stored for the same key, if that is still whole."""
    if not _folder():
        return make()
    name = sha256(key.encode()).hexdigest()
    path = Path(_folder(), "programs", name)

    def sealed(content: bytes) -> bytes:
        return sha256(name.encode() + content).digest() + content

    with suppress(OSError):
        kept = path.read_bytes()
        if kept == sealed(content := kept[sha256().digest_size :]):
            return zlib.decompress(content)
    content = make()
    # A file that is half written fails its checksum, and a folder that is read-only is no fault.
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(sealed(zlib.compress(content, 1)))
    return content


def toolchain() -> str:
    """All that decides what is made of a graph: this compiler's source, and the libraries."""
    return repr((SOURCE, _versions(), pytensor.config.floatX, jax.config.jax_enable_x64))


@cache
def _versions() -> list[str]:
    return [version(name) for name in LIBRARIES]


def translated(
    graph: Hashable, purpose: str, make: Callable[[], dict[str, Any]]
) -> dict[str, Array]:
    """The arrays that `make` gives for the graph with this key. If that is text, they are kept."""

    def packed() -> bytes:
        np.savez(file := BytesIO(), **make())
        return file.getvalue()

    content = stored(repr((toolchain(), graph, purpose)), packed) if is_kept(graph) else packed()
    return dict(np.load(BytesIO(content), allow_pickle=False))


def is_kept(graph: Hashable) -> bool:
    return isinstance(graph, str) and bool(_folder())


def remembered(key: Hashable, make: Callable[[], Any]) -> Any:
    """What `make` gives, or what was made earlier for the same key."""
    with _lock:
        if key not in _made:
            _made[key] = make()
            if len(_made) > KEPT:
                _made.popitem(last=False)
        _made.move_to_end(key)
        return _made[key]


def compiled(
    key: Hashable, function: Callable[..., Any], hasty: bool = False
) -> Callable[..., Any]:
    """`function` under `jax.jit`, or the function that was given earlier with the same key.

    A `hasty` one is compiled in as little as a quarter of the time, and runs a few times slower.
    """

    def make() -> Callable[..., Any]:
        _use_disk_cache()
        return jax.jit(function, compiler_options=_options() | (HASTY if hasty else {}))

    return remembered((key, hasty), make)
