"""`cb.plot`: each function returns a Matplotlib figure, which displays in a notebook.

>>> import crabbayes as cb
>>> cb.plot.mmb({"base": base, "higher M": other}).savefig("mmb.pdf")  # doctest: +SKIP
"""

from importlib import import_module
from typing import Any

# Each plot, and the module that has it. It is imported on first use, since some need JAX.
# A module must not share a plot's name, which it would hide.
_PLOTS: dict[str, str] = {
    # Studies
    # Projections
}
__all__ = sorted(_PLOTS)


def __getattr__(name: str) -> Any:
    if name not in _PLOTS:
        raise AttributeError(f"crabbayes.plot has no plot {name!r}; it has {', '.join(__all__)}")
    return getattr(import_module(f"{__name__}.{_PLOTS[name]}"), name)


def __dir__() -> list[str]:
    return __all__
