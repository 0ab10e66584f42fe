"""`cb.plot`: each function returns a Matplotlib figure, which displays in a notebook.

>>> import crabbayes as cb
>>> cb.plot.mmb({"base": base, "higher M": other}).savefig("mmb.pdf")  # doctest: +SKIP
"""

from importlib import import_module
from typing import Any

# Each plot, and the module that has it. It is imported on first use, since some need JAX.
# A module must not share a plot's name, which it would hide.
_PLOTS: dict[str, str] = {
    "ofl": "catch_advice",
    "buffer": "catch_advice",
    "mmb": "history",
    "recruitment": "history",
    "natural_mortality": "history",
    "fishing_mortality": "history",
    "control_rule": "history",
    "kobe": "history",
    "historical": "earlier",
    "selectivity": "by_size",
    "retention": "by_size",
    "molt": "by_size",
    "growth": "by_size",
    "data_coverage": "fits",
    "catch": "fits",
    "indices": "fits",
    "tags": "fits",
    "compositions": "size_fits",
    "mean_size": "size_fits",
    "residuals_by_year": "misfits",
    "bubbles": "misfits",
    "qq": "misfits",
    "diagnostics": "sampler",
    "trace": "sampler",
    "parameters": "sampler",
    # Studies
    "power_scaling": "studies_sensitivity",
    "tornado": "studies_sensitivity",
    "ofl_densities": "studies_sensitivity",
    "loo": "studies_sensitivity",
    "prior_predictive": "studies_sensitivity",
    "residuals": "studies",
    "one_step_ahead": "studies",
    "francis": "studies",
    "retro": "studies",
    "hindcast": "studies",
    "jitter": "studies",
    "profile": "studies",
    "self_test": "studies",
    "calibration": "studies",
    "bridge": "update",
    "fallback": "update",
    # Indices
    "index_series": "index_models",
    "index_steps": "index_models",
    "index_residuals": "index_models",
    "density_maps": "index_models",
    # Projections
    "projection": "outlook",
    "rebuilding": "outlook",
    "decision_table": "outlook",
    "tac": "outlook",
    "dynamic_b0": "outlook_productivity",
    "per_recruit": "outlook_productivity",
    "breakpoints": "outlook_productivity",
    "recruitment_years": "outlook_productivity",
}
__all__ = sorted(_PLOTS)


def __getattr__(name: str) -> Any:
    if name not in _PLOTS:
        raise AttributeError(f"crabbayes.plot has no plot {name!r}; it has {', '.join(__all__)}")
    return getattr(import_module(f"{__name__}.{_PLOTS[name]}"), name)


def __dir__() -> list[str]:
    return __all__
