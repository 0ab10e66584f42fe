"""One fit, which can be sent to another process and is named by its content."""

from __future__ import annotations

import hashlib
import json
import warnings
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from threading import Lock

import numpy as np
from arviz_stats.base import array_stats
from xarray import DataTree

from crabbayes import __version__
from crabbayes.errors import ConvergenceWarning, InputError
from crabbayes.formats.netcdf import pooled
from crabbayes.inference.settings import Sampling
from crabbayes.inference.stocks.changes import Changes, changes_of, sampled_values
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.stock.elements import Elements
from crabbayes.studies.holding import HOLDABLE, TERM, holding
from crabbayes.studies.subject import ModelFunction

Fit = dict[str, Array]
RESULTS = (
    "ofl",
    "ofl_retained",
    "bmsy",
    "status",
    "mmb_projected",
    "mmb",
    "recruits",
    "fofl",
    "fmsy",
)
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
    model: ModelFunction | None = None
    # Whether a posterior's yearly deviations are wanted too.
    every_parameter: bool = False
    # For a mode: a result that is held at a value, in the stock's own unit.
    held: tuple[str, float] | None = None
    version: str = __version__

    @classmethod
    def of(
        cls,
        label: str,
        stock: Stock,
        sampling: Sampling | None = None,
        scored_as: Stock | None = None,
        model: ModelFunction | None = None,
        every_parameter: bool = False,
    ) -> Job:
        scored = None if scored_as is None else json.dumps(scored_as.to_dict())
        return cls(label, json.dumps(stock.to_dict()), sampling, scored, model, every_parameter)

    @cached_property
    def key(self) -> str:
        """Tells apart the jobs of one study, which all have the same `model`."""
        content = asdict(replace(self, label="", model=None)) | {"model": self.model is not None}
        return _digest(json.dumps(content, default=int))

    def saved_as(self) -> str | None:
        """A name that tells graphs apart too, unless `model` fails to give one."""
        if self.model is None:
            return self.key
        from crabbayes.inference.stocks.graphs import graph_fingerprint, graph_of

        try:
            stocks = [self.parsed(text) for text in (self.stock, self.scored_as) if text]
            graphs = [graph_fingerprint(graph_of(stock, self.model)) for stock in stocks]
        except Exception:
            # The fit will meet the same error, and report it.
            return None
        return _digest(self.key + "".join(graphs))

    def parsed(self, description: str) -> Stock:
        return Stock.from_dict(json.loads(description), self.label)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def attempt(job: Job, progress: bool = False) -> Fit | str:
    """The fit or, in words, why it failed."""
    if job.version != __version__:
        return f"the worker has crabbayes {__version__}, and the study has {job.version}"
    try:
        with _ONE_AT_A_TIME, warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            return _posterior(job, job.sampling, progress) if job.sampling else _mode(job)
    except Exception as error:
        return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def _mode(job: Job) -> Fit:
    from crabbayes.inference.stocks.estimate import fit

    stock, errors = job.parsed(job.stock), not (job.scored_as or job.held)
    model = holding(stock, job.model, *job.held) if job.held else job.model
    estimate = fit(stock, model=model, standard_errors=errors, progress=False)
    values = {name: one.value for name, one in estimate.stock.elements.items() if one.value.size}
    parts = {name: part for name, part in estimate.components.items() if name != TERM}
    if job.scored_as:
        other = at_values(job.parsed(job.scored_as), values)
        parts = _scored(other, job.model, estimate.graph_values)
    assert estimate.parameters is not None
    return {
        "converged": np.array(bool(estimate.converged)),
        "objective": np.array(sum(parts.values())),
        **{name: np.asarray(estimate.results[name]) for name in RESULTS},
        **{f"component {name}": np.array(part) for name, part in parts.items()},
        **{f"value {name}": value for name, value in values.items()},
        **{f"graph {name}": value for name, value in estimate.graph_values.items()},
        **{f"se {name}": estimate.standard_errors[name] for name in HOLDABLE},
        "changes": np.array((estimate.changes or Changes()).to_json()),
        "elements": np.array(estimate.parameters.index, str),
        "se": estimate.parameters["se"].to_numpy(float),
    }


def _scored(stock: Stock, model: ModelFunction | None, added: Fit) -> dict[str, float]:
    """The objective's components at the stock's own values."""
    from crabbayes.inference.stocks.draws import own_values
    from crabbayes.inference.stocks.estimate import evaluate
    from crabbayes.inference.stocks.graphs import at_draws, graph_of
    from crabbayes.inference.stocks.objective import components

    if model is None:
        return evaluate(stock).components
    graph, values = graph_of(stock, model), added | own_values(stock)
    return components(stock, at_draws(graph, {rv.name: values[rv.name] for rv in graph.free_RVs}))


def _posterior(job: Job, sampling: Sampling, progress: bool) -> Fit:
    from crabbayes.inference.convergence import diagnostics
    from crabbayes.inference.stocks.sample import sample

    stock = job.parsed(job.stock)
    posterior = sample(stock, model=job.model, **asdict(sampling), progress=progress)
    checks, values = diagnostics(posterior), every_value(posterior)
    values = values if job.every_parameter else leading(stock, values)
    return {
        "converged": np.array(checks.converged),
        "rhat": np.array(checks.rhat_max),
        "ess": np.array(min(checks.ess_bulk_min, checks.ess_tail_min)),
        "divergences": np.array(checks.divergences),
        **{name: pooled(posterior, name) for name in RESULTS},
        **{f"value {name}": draws for name, draws in values.items()},
        "changes": np.array(changes_of(posterior).to_json()),
        "ofl_ess": np.array(effective_draws(posterior)),
    }


def every_value(posterior: DataTree) -> Fit:
    """The draws of the stock's parameters as the graph had them, and of those that it added."""
    added = {name: pooled(posterior, name) for name in changes_of(posterior).added}
    return sampled_values(posterior) | added


def effective_draws(posterior: DataTree) -> float:
    """The OFL's bulk ESS, but no more than the number of draws."""
    ofl = posterior["posterior_predictive"]["ofl"].values
    with np.errstate(all="ignore"):
        ess = array_stats.ess(ofl, method="bulk") if ofl.shape[1] >= 8 else np.nan
    return float(min(ess, ofl.size)) if np.isfinite(ess) else float(ofl.size)


def changes_in(result: Fit) -> Changes:
    return Changes.from_json(str(result["changes"]))


def parameters_in(result: Fit, stock: Stock) -> Fit:
    """A mode as one draw, or a posterior's draws, with the parameters as the graph had them."""
    from crabbayes.inference.stocks.draws import one_draw

    changes_in(result).require_dynamics()
    if "rhat" in result:
        return prefixed(result, "value")
    return one_draw(at_values(stock, prefixed(result, "value")), prefixed(result, "graph"))


def leading(stock: Stock, values: Fit) -> Fit:
    """Without the yearly deviations."""
    own = stock.estimated
    return {k: v for k, v in values.items() if not (k in own and is_deviations(own[k]))}


def is_deviations(elements: Elements) -> bool:
    """A vector by year, whose elements are of no interest one by one."""
    return elements.is_vector and elements.slot.additive


def prefixed(result: Fit, kind: str) -> Fit:
    """A result's entries of one kind, `value`, `graph` or `component`, by name."""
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
