"""What JAX traces, kept on disk. JAX's own cache is looked up only after tracing and lowering."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from crabbayes.compiler.caches import is_kept, translated


def traced_once(graph: Hashable, function: Callable[..., list[Any]]) -> Callable[..., list[Any]]:
    """`function`, of arrays, which the key `graph` and the compiler's source must settle."""

    def call(*arrays: Any) -> list[Any]:
        takes = [jax.ShapeDtypeStruct(array.shape, array.dtype) for array in arrays]
        shapes = [(one.shape, one.dtype.name) for one in takes]
        purpose = repr((shapes, jax.default_backend(), jax.config.jax_default_matmul_precision))
        parts = translated(graph, purpose, lambda: _exported(function, takes))
        return _imported(parts, takes).call(*arrays) if parts else function(*arrays)

    return call if is_kept(graph) else function


def _exported(function: Callable[..., list[Any]], takes: list[Any]) -> dict[str, Any]:
    try:
        exported = jax.export.export(jax.jit(function))(*takes)
    except (NotImplementedError, ValueError):
        # It calls back into this process, or uses a routine that JAX will not vouch for.
        return {}
    return {
        "module": np.frombuffer(exported.mlir_module_serialized, "uint8"),
        "used": np.array(exported.module_kept_var_idx, int),
        "dtypes": np.array([result.dtype.name for result in exported.out_avals], str),
        **{f"shape {n}": np.array(x.shape, int) for n, x in enumerate(exported.out_avals)},
    }


def _imported(parts: dict[str, Any], takes: list[Any]) -> Any:
    """The module, in the place of a blank one. `Exported.serialize` would need another library."""

    def blank(*_: Any) -> list[Any]:
        dtypes = enumerate(parts["dtypes"].tolist())
        return [jnp.zeros(parts[f"shape {n}"].tolist(), dtype) for n, dtype in dtypes]

    return replace(
        jax.export.export(jax.jit(blank))(*takes),
        mlir_module_serialized=parts["module"].tobytes(),
        module_kept_var_idx=tuple(parts["used"].tolist()),
    )
