"""Point estimates: the model at given values, and at its mode with standard errors."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from threadpoolctl import threadpool_limits

from crabbayes.assessment import FORECAST, Assessment
from crabbayes.errors import ConvergenceWarning
from crabbayes.formats.gmacs import with_par
from crabbayes.inference.density import Density
from crabbayes.inference.judge import Judge, blaming_the_model
from crabbayes.inference.mode import Mode, descend_barriers, hessian
from crabbayes.inference.posterior import Derived
from crabbayes.inference.stocks.changes import Changes, by_element
from crabbayes.inference.stocks.density import StockDensity
from crabbayes.inference.stocks.draws import evaluate_draws, not_finite, own_values
from crabbayes.inference.stocks.graphs import RESULTS, compared, graph_of
from crabbayes.inference.stocks.noncentred import require_mode
from crabbayes.inference.stocks.objective import components
from crabbayes.progress import progress as show_progress
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.table import Table
from crabbayes.tensors import Tensor
from crabbayes.units import BIOMASS, conversion

ByName = dict[str, Array]
_RENAMED = {"tags": "tagging", "increments": "growth"}


@dataclass(frozen=True)
class Estimate:
    """A stock at one set of parameter values, which `stock` holds as its own.

    `results` and `standard_errors` have MMB, recruits, F, the reference points and the OFL.
    """

    stock: Stock
    components: dict[str, float]
    results: dict[str, Array]
    standard_errors: dict[str, Array] = field(default_factory=dict)
    # For a mode: each free element with its estimate, its standard error and any bound it is on.
    parameters: pd.DataFrame | None = None
    converged: bool | None = None
    # For a graph that was changed: how, and the values of what it added or replaced.
    changes: Changes | None = None
    graph_values: dict[str, Array] = field(default_factory=dict)

    @property
    def objective(self) -> float:
        return sum(self.components.values())

    @property
    def notes(self) -> list[str]:
        return [*(self.changes.notes() if self.changes else ()), *self.stock.notes]

    def to_dict(self, units: str | None = None) -> dict[str, Any]:
        """What `--json` prints."""
        stock, parts = self.stock, self.components
        factor, unit = conversion(stock.units.biomass, units)

        def plain(results: dict[str, Array]) -> dict[str, Any]:
            scaled = {k: (v * (factor if k in BIOMASS else 1)).tolist() for k, v in results.items()}
            forecast = {name: scaled[name] for name in FORECAST if name != "fmsy_found"}
            return {
                "mmb": dict(zip(map(str, stock.year_list), scaled["mmb"], strict=True)),
                **forecast,
            }

        listed: dict[str, Any] = {"catch": [], "index": [], "size": []}
        for name, value in parts.items():
            if (kind := name.partition(".")[0]) in ("catch", "index", "size"):
                listed[kind].append(value)
            else:
                listed[_RENAMED.get(name, name)] = value
        summary = {
            "objective": self.objective,
            "components": listed,
            "tier": stock.harvest.tier,
            **plain(self.results),
            "fmsy_found": bool(self.results["fmsy_found"]),
            "fleets": list(stock.fleets),
            "units": unit,
            "notes": self.notes,
        }
        if self.parameters is not None:
            summary |= {
                "converged": self.converged,
                "standard_errors": plain(self.standard_errors),
                "parameters": self.parameters.to_dict("index"),
            }
        return summary

    def table(self, units: str | None = None) -> Table:
        factor, unit = conversion(self.stock.units.biomass, units)
        titles = {"ofl": "OFL", "ofl_retained": "Retained OFL", "bmsy": "B_MSY"}
        titles |= {"mmb_projected": "Projected MMB", "status": "Status (MMB / B_MSY)"}
        rows = {"Objective": (self.objective, np.nan, "")}
        for name, title in titles.items():
            scale, label = (factor, unit) if name in BIOMASS else (1, "")
            error = float(self.standard_errors.get(name, np.nan))
            rows[title] = (float(self.results[name]) * scale, error * scale, label)
        table = Table.from_dict(rows, orient="index", columns=["estimate", "se", "unit"])
        notes = self.notes
        if self.converged is False:
            notes.insert(0, "NOT CONVERGED: the optimiser did not reach a mode.")
        if not self.results["fmsy_found"]:
            notes.append("No F reaches the target spawning biomass per recruit.")
        return Table(table.dropna(axis=1, how="all")).titled(self.stock.name, notes)

    def __repr__(self) -> str:
        return repr(self.table())

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()


def _quantities(assessment: Assessment) -> dict[str, Tensor]:
    parts = {f"component {name}": part for name, part in assessment.components.items()}
    return parts | assessment.results


def _estimate(stock: Stock, evaluated: dict[str, Array]) -> Estimate:
    parts = {k.removeprefix("component "): float(v[0]) for k, v in evaluated.items() if " " in k}
    if not np.isfinite(list(parts.values())).all():
        raise not_finite(stock)
    return Estimate(stock, parts, {name: v[0] for name, v in evaluated.items() if " " not in name})


def evaluate(stock: Stock, par: str | Path | None = None) -> Estimate:
    """The model at its own starting values, or at those of a GMACS `.par` or `.pin` file.

    >>> import crabbayes as cb
    >>> cb.evaluate(cb.load("smbkc")).results["mmb"].shape
    (40,)
    """
    stock = stock if par is None else with_par(stock, par)
    return _estimate(stock, evaluate_draws(stock, own_values(stock), _quantities))


def fit(
    stock: Stock,
    *,
    model: pm.Model | Callable[[Stock], pm.Model] | None = None,
    standard_errors: bool = True,
    progress: bool = True,
) -> Estimate:
    """Find the mode of the objective within the bounds, from the stock's starting values.

    >>> import crabbayes as cb
    >>> cb.fit(cb.load("smbkc"), progress=False).converged
    True

    Standard errors come from the Hessian and the delta method. Parameters on a bound are held
    there, and have none. `model` is as in `sample`.
    """
    with show_progress("Finding the mode", show=progress) as advance, threadpool_limits(1):
        density = _density(stock, model)
        density.require_finite_start()
        mode = descend_barriers(density, density.start, advance)
        on_bound = _on_bound(density, mode.point)
        axes = _error_axes(density, mode, on_bound) if standard_errors else None
    converged = mode.shortfall < 1e-3
    if not converged:
        message = f"{stock.name}: the optimiser stopped about {mode.shortfall:.2g} short of a mode"
        warnings.warn(message, ConvergenceWarning, stacklevel=2)

    # Each axis is one standard error long. A short step each way gives the slope along it.
    shifts = np.zeros((0, mode.point.size)) if axes is None else axes.T
    steps = 1e-3 / np.maximum(np.abs(shifts).max(axis=1, initial=0), 1)
    shifts = shifts * steps[:, None]
    around = mode.point + np.vstack([0 * mode.point, shifts, -shifts])
    estimate, points, results = (_of_stock if model is None else _of_graph)(density, around)

    def error(values: Array) -> Array:
        ahead, behind = np.split(values[1:], 2)
        spread = np.sqrt((((ahead - behind).T / (2 * steps)) ** 2).sum(axis=-1)).T
        return spread if axes is not None else np.full_like(spread, np.nan)

    columns = by_element(stock, points)
    names, flat = list(columns), np.stack(list(columns.values()), axis=1)
    held = np.isin(names, np.array(density.labels)[on_bound])
    table = {"estimate": flat[0], "se": np.where(held, np.nan, error(flat)), "on_bound": held}
    errors = {name: error(results[name]) for name in estimate.results}
    return replace(
        estimate,
        standard_errors=errors,
        parameters=pd.DataFrame(table, names),
        converged=converged,
    )


def _density(stock: Stock, model: pm.Model | Callable[[Stock], pm.Model] | None) -> StockDensity:
    graph = graph_of(stock, model)
    require_mode(stock, [rv.name for rv in graph.free_RVs])
    if model is None:
        return StockDensity(stock, graph)
    with blaming_the_model():
        judge = Judge(density := StockDensity(stock, graph))
    judge.before_sampling()
    return density


def _of_stock(density: StockDensity, around: Array) -> tuple[Estimate, ByName, ByName]:
    """The estimate at the first of the points, and the parameters and results at them all."""
    stock, values = density.stock, density.values_at(around)
    points = {name: values[name] for name in stock.estimated}
    evaluated = evaluate_draws(stock, points, _quantities)
    fitted = stock.with_values({name: values[0] for name, values in points.items()})
    return _estimate(fitted, evaluated), points, evaluated


def _of_graph(density: StockDensity, around: Array) -> tuple[Estimate, ByName, ByName]:
    """The same from the graph itself, which may not follow the stock's equations."""
    stock, graph, derived = density.stock, density.model, Derived(density)
    kept = {
        ("posterior" if name in RESULTS else group, name): array[0]
        for (group, name), array in zip(derived.outputs, derived.at(around[None])[1], strict=True)
    }
    points = {rv.name: kept["posterior", rv.name] for rv in graph.free_RVs}
    results = {name: kept["posterior", name] for name in RESULTS}
    at_mode = {key: values[:1] for key, values in kept.items()}
    changes, replaced = compared(stock, graph, at_mode)
    estimate = Estimate(
        stock.with_values({name: x[0] for name, x in points.items() if name in stock.estimated}),
        components(stock, at_mode),
        {name: values[0] for name, values in results.items()},
        changes=changes,
        graph_values={name: points[name][:1] for name in changes.added} | replaced,
    )
    return estimate, points, results


def _on_bound(density: Density, point: Array) -> Array:
    """The elements that are still being drawn to a bound as the barrier gives way."""
    box = density.coordinates
    u = density.u_at(point)
    room, width = np.minimum(u - box.lower, box.upper - u), box.upper - box.lower
    near = room < 1e-4 * np.where(np.isfinite(width), width, 1)
    if not near.any():
        return near
    # Within reach of zero, a positive parameter may be small and yet well determined.
    return near & (np.abs(np.diag(hessian(lambda z: density(z, 0.0), point))) < 1e-3)


def _error_axes(density: Density, mode: Mode, on_bound: Array) -> Array:
    """Columns whose outer products sum to the covariance of the coordinates."""
    inside = np.flatnonzero(~on_bound)
    curvature = hessian(lambda z: density(z, 0.0), mode.point, central=True)[np.ix_(inside, inside)]
    scale = 1 / np.sqrt(np.maximum(np.abs(np.diag(curvature)), 1e-12))
    values, vectors = np.linalg.eigh(curvature * np.outer(scale, scale))
    # A direction without curvature gets a very large error, not a missing one.
    axes = np.zeros((mode.point.size, inside.size))
    axes[inside] = scale[:, None] * vectors / np.sqrt(np.maximum(values, 1e-12))
    return axes
