"""Bayesian stock assessment for Alaska's king crab.

>>> import crabbayes as cb
>>> posterior = cb.sample(cb.load("smbkc"), seed=1)  # doctest: +SKIP
>>> cb.advise(posterior, pstar=0.49)  # doctest: +SKIP
"""

from importlib import import_module
from typing import Any

__version__ = "0.2.0"

# The public surface. Each name is imported on first use, so that `--help` does not wait for JAX.
_PUBLIC = {
    "ConvergenceWarning": "errors:ConvergenceWarning",
    "InputError": "errors:InputError",
    "InputWarning": "errors:InputWarning",
    "Stock": "stock:Stock",
    "advise": "advice.abc:advise",
    "breakpoints": "outlook.breakpoints:breakpoints",
    "bridge": "studies.bridge.study:bridge",
    "build": "graph:build",
    "calibrate": "studies.checks.calibration:calibrate",
    "compare": "studies.checks.comparison:compare",
    "convert": "formats.convert:convert",
    "decision_table": "outlook.decision:decision_table",
    "dynamic_b0": "outlook.dynamic_b0:dynamic_b0",
    "evaluate": "inference.stocks.estimate:evaluate",
    "fallback": "advice.fallback:fallback",
    "fit": "inference.stocks.estimate:fit",
    "francis": "studies.checks.francis:francis",
    "indices": "indices",
    "hindcast": "studies.checks.hindcast:hindcast",
    "jitter": "studies.checks.jitter:jitter",
    "load": "formats.load:load",
    "open": "formats.netcdf:open_posterior",
    "per_recruit": "outlook.per_recruit:per_recruit",
    "plot": "report.plots",
    "prior_predictive": "studies.priors.prior_checks:prior_predictive",
    "profile": "studies.checks.profile:profile",
    "project": "outlook.project:project",
    "rebuild": "outlook.rebuilding:rebuild",
    "recruitment_years": "outlook.recruitment_years:recruitment_years",
    "residuals": "studies.checks.fit_checks:residuals",
    "retro": "studies.checks.retrospective:retro",
    "sample": "inference.stocks.sample:sample",
    "save": "formats.netcdf:save",
    "self_test": "studies.checks.self_test:self_test",
    "sensitivity": "studies.priors.sensitivity:sensitivity",
    "stock_of": "formats.netcdf:stock_of",
    "tac": "outlook.tac:tac",
    "verify": "studies.checks.verification:verify",
    "write_index": "report.index_page:write_index",
    "write_report": "report.page:write_report",
}
__all__ = sorted(_PUBLIC.keys() - {"open"})


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module 'crabbayes' has no attribute {name!r}")
    module, _, attribute = _PUBLIC[name].partition(":")
    source = import_module(f"crabbayes.{module}")
    return getattr(source, attribute) if attribute else source


def __dir__() -> list[str]:
    return sorted(_PUBLIC)
