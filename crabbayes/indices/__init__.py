"""`cb.indices`: from hauls and pot lifts to the tables that a stock's model fits."""

from importlib import import_module
from typing import Any

# Each call, and the module that has it. It is imported on first use, since the models need PyMC.
_CALLS = {"area_swept": "swept", "standardise": "cpue", "spatial": "spatiotemporal"}
__all__ = sorted(_CALLS)


def __getattr__(name: str) -> Any:
    if name not in _CALLS:
        raise AttributeError(f"crabbayes.indices has no {name!r}; it has {', '.join(__all__)}")
    return getattr(import_module(f"{__name__}.{_CALLS[name]}"), name)


def __dir__() -> list[str]:
    return __all__
