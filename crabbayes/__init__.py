"""Bayesian stock assessment for Alaska's king crab.

>>> import crabbayes as cb
>>> posterior = cb.sample(cb.load("smbkc"), seed=1)  # doctest: +SKIP
>>> cb.advise(posterior, pstar=0.49)  # doctest: +SKIP
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# The public surface. Each name is imported on first use, so that `--help` does not wait for JAX.
_PUBLIC = {
    "ConvergenceWarning": "errors:ConvergenceWarning",
    "InputError": "errors:InputError",
    "InputWarning": "errors:InputWarning",
    "Stock": "stock:Stock",
    "advise": "advice.abc:advise",
    "breakpoints": "studies.breakpoints:breakpoints",
    "build": "graph:build",
    "calibrate": "studies.calibration:calibrate",
    "compare": "studies.comparison:compare",
    "convert": "formats.convert:convert",
    "decision_table": "advice.decision:decision_table",
    "dynamic_b0": "advice.dynamic_b0:dynamic_b0",
    "evaluate": "inference.estimate:evaluate",
    "fit": "inference.estimate:fit",
    "francis": "studies.francis:francis",
    "jitter": "studies.jitter:jitter",
    "load": "formats.load:load",
    "open": "formats.netcdf:open_posterior",
    "per_recruit": "advice.per_recruit:per_recruit",
    "plot": "report.plots",
    "prior_predictive": "studies.prior_checks:prior_predictive",
    "profile": "studies.profile:profile",
    "project": "advice.projections:project",
    "rebuild": "advice.rebuilding:rebuild",
    "residuals": "studies.fit_checks:residuals",
    "retro": "studies.retrospective:retro",
    "sample": "inference.sample:sample",
    "save": "formats.netcdf:save",
    "self_test": "studies.self_test:self_test",
    "sensitivity": "studies.sensitivity:sensitivity",
    "stock_of": "formats.netcdf:stock_of",
    "tac": "advice.tac:tac",
    "write_report": "report.page:write_report",
}
__all__ = sorted(_PUBLIC.keys() - {"open"})


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module 'crabbayes' has no attribute {name!r}")
    module, _, attribute = _PUBLIC[name].partition(":")
    found = import_module(f"crabbayes.{module}")
    return getattr(found, attribute) if attribute else found


def __dir__() -> list[str]:
    return sorted(_PUBLIC)
