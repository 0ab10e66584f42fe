"""One fit, as plain values that can be sent to another process and named by their content."""

from __future__ import annotations

import hashlib
import json
import warnings
from dataclasses import asdict, dataclass
from functools import cached_property
from threading import Lock

import numpy as np

from crabbayes import __version__
from crabbayes.errors import ConvergenceWarning, InputError
from crabbayes.formats.netcdf import pooled
from crabbayes.inference.settings import Sampling
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.stock.elements import Elements

Fit = dict[str, Array]
RESULTS = ("ofl", "ofl_retained", "bmsy", "status", "mmb_projected", "mmb", "recruits")
# PyTensor's settings and Python's warning filters belong to the process, not to a thread.
_ONE_AT_A_TIME = Lock()


@dataclass(frozen=True)
class Job:
    """The mode of a stock or, with `sampling`, its posterior."""

    label: str
    stock: str
    sampling: Sampling | None = None
    # A stock with the same parameters, whose objective is reported at the mode of this one.
    scored_as: str | None = None
    version: str = __version__

    @classmethod
    def of(
        cls,
        label: str,
        stock: Stock,
        sampling: Sampling | None = None,
        scored_as: Stock | None = None,
    ) -> Job:
        scored = None if scored_as is None else json.dumps(scored_as.to_dict())
        return cls(label, json.dumps(stock.to_dict()), sampling, scored)

    @cached_property
    def key(self) -> str:
        content = json.dumps(asdict(self) | {"label": None}, default=int)
        return hashlib.sha256(content.encode()).hexdigest()[:32]


def attempt(job: Job, progress: bool = False) -> Fit | str:
    """The fit or, in words, why it failed."""
    if job.version != __version__:
        return f"the worker has crabbayes {__version__}, and the study has {job.version}"
    try:
        with _ONE_AT_A_TIME, warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            stock = Stock.from_dict(json.loads(job.stock), job.label)
            if job.sampling:
                return _posterior(stock, job.sampling, progress)
            return _mode(stock, job.scored_as)
    except Exception as error:
        return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def _mode(stock: Stock, scored_as: str | None) -> Fit:
    from crabbayes.inference.stocks.estimate import evaluate, fit

    estimate = fit(stock, standard_errors=scored_as is None, progress=False)
    values = {name: one.value for name, one in estimate.stock.elements.items() if one.value.size}
    parts = estimate.components
    if scored_as:
        other = Stock.from_dict(json.loads(scored_as), stock.name)
        parts = evaluate(at_values(other, values)).components
    assert estimate.parameters is not None
    return {
        "converged": np.array(bool(estimate.converged)),
        "objective": np.array(sum(parts.values())),
        **{name: np.asarray(estimate.results[name]) for name in RESULTS},
        **{f"component {name}": np.array(part) for name, part in parts.items()},
        **{f"value {name}": value for name, value in values.items()},
        "elements": np.array(estimate.parameters.index, str),
        "se": estimate.parameters["se"].to_numpy(float),
    }


def _posterior(stock: Stock, sampling: Sampling, progress: bool) -> Fit:
    from crabbayes.inference.convergence import diagnostics
    from crabbayes.inference.stocks.sample import sample

    posterior = sample(stock, **asdict(sampling), progress=progress)
    checks = diagnostics(posterior)
    leading = [name for name, one in stock.estimated.items() if not is_deviations(one)]
    return {
        "converged": np.array(checks.converged),
        "rhat": np.array(checks.rhat_max),
        "ess": np.array(min(checks.ess_bulk_min, checks.ess_tail_min)),
        "divergences": np.array(checks.divergences),
        **{name: pooled(posterior, name) for name in RESULTS},
        **{f"value {name}": pooled(posterior, name) for name in leading},
    }


def is_deviations(elements: Elements) -> bool:
    """A vector by year, whose elements are of no interest one by one."""
    return elements.is_vector and elements.slot.additive


def prefixed(result: Fit, kind: str) -> Fit:
    """A result's entries of one kind, `value` or `component`, by name."""
    start = f"{kind} "
    return {k.removeprefix(start): v for k, v in result.items() if k.startswith(start)}


def at_values(stock: Stock, values: Fit) -> Stock:
    """`Stock.with_values`, for only those that differ from the stock's own."""
    own = stock.elements
    return stock.with_values(
        {name: v for name, v in values.items() if not np.array_equal(v, own[name].value)}
    )


def shortcomings(result: Fit) -> str:
    """Why a fit has not converged."""
    if "rhat" not in result:
        return "the optimiser stopped short of a mode"
    return (
        f"R-hat {result['rhat']:.3f}, least ESS {result['ess']:.0f}, "
        f"{result['divergences']} of {len(result['ofl'])} draws divergent"
    )
