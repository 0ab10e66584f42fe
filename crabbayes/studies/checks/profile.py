"""The objective along one parameter or result, with all else at its best, by component."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from crabbayes.errors import InputError, check_count, unknown
from crabbayes.result import Result
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.stock.elements import Elements
from crabbayes.studies.holding import HOLDABLE
from crabbayes.studies.subject import ModelFunction, described_stock, titled
from crabbayes.studies.workers.executor import Executor
from crabbayes.studies.workers.jobs import Fit, Job, at_values, changes_in, prefixed
from crabbayes.table import Table
from crabbayes.units import conversion

# Half the 95% quantile of χ² with one degree of freedom.
CUTOFF = 1.9207
# Bounds that no recruitment deviation comes near.
FAR = 50.0
# A result that ends further than this share from where it was held is out of the model's reach.
MOST_MISS = 0.005


def _element(stock: Stock, name: str) -> tuple[Elements, int]:
    elements = stock.elements.get(name.partition("[")[0])
    if elements is None:
        raise InputError(unknown("parameter", name, [*stock.elements, *HOLDABLE]))
    if elements.parameter.mirror:
        raise InputError(f"{name} mirrors {elements.parameter.mirror}: profile that")
    if name == elements.name and elements.is_vector:
        raise InputError(
            f"{name} is a vector: name one element, as in '{elements.element_names[0]}'"
        )
    if name not in elements.element_names:
        raise InputError(unknown("element", name, elements.element_names))
    if elements.priors[0].family == "ZeroSumNormal":
        raise InputError(f"{elements.name} sums to zero, so one of its elements cannot be held")
    if elements.joint:
        members = " and ".join(elements.joint.names)
        raise InputError(f"{members} have a joint prior, which holding {name} would drop")
    return elements, elements.element_names.index(name)


def held(stock: Stock, name: str, value: float) -> Stock:
    """With one element fixed at `value`, and all else as it was."""
    elements, position = _element(stock, name)
    low, high = elements.lower[position], elements.upper[position]
    if not (np.isfinite(value) and low <= value <= high):
        raise InputError(f"{name} cannot be {value:g}: it is bounded by [{low:g}, {high:g}]")
    if not elements.is_vector:
        return stock.with_priors({name: value})
    values, priors = elements.value.tolist(), [str(prior) for prior in elements.priors]
    change: dict[str, Any] = {"with_process": elements.follows_process}
    if priors[0] == "Process":
        priors, change["bounds"] = ["Flat"] * len(priors), (-FAR, FAR)
    values[position], priors[position] = value, "Fixed"
    change |= {"value": tuple(values), "prior": tuple(priors)}
    return stock.with_changes({"parameters": {elements.name: change}})


def _around(elements: Elements, position: int, mode: Fit, points: int) -> Array:
    """Three standard errors each way or, without one, 30% of the value."""
    centre = mode[f"value {elements.name}"][position]
    low, high = elements.lower[position], elements.upper[position]
    errors = dict(zip(mode["elements"], mode["se"], strict=True))
    reach = 3 * errors.get(elements.element_names[position], np.nan)
    reach = reach if np.isfinite(reach) else 0.3 * abs(centre) or 0.3
    # On a bound such as zero, the model may not be defined.
    first = max(centre - reach, low + (centre - low) / 10 if np.isfinite(low) else low)
    last = min(centre + reach, high - (high - centre) / 10 if np.isfinite(high) else high)
    decimals = int(2 - np.floor(np.log10((last - first) / points)))
    return np.clip(np.linspace(first, last, points).round(decimals), low, high)


def _last(result: Fit, name: str) -> float:
    return float(np.ravel(result[name])[-1])


def _around_result(centre: float, error: float, points: int) -> Array:
    """Three standard errors each way in the log, and at most a factor of four."""
    reach = min(3 * error / centre, np.log(4)) if error > 0 else 0.3
    values = centre * np.exp(np.linspace(-reach, reach, points))
    return np.array([float(f"{value:.4g}") for value in values])


def _check_values(stock: Stock, parameter: str, values: Sequence[float] | Array) -> None:
    for value in map(float, values):
        if parameter not in HOLDABLE:
            held(stock, parameter, value)
        elif not 0 < value < np.inf:
            raise InputError(f"{parameter} cannot be {value:g}: it must be above 0")


def interval(values: Array, rise: Array) -> list[float]:
    """Where the profile crosses the cutoff on each side of its least, or NaN if it does not.
    The root of the rise is straight for a normal, so that is what is interpolated."""
    root, best, ends = np.sqrt(rise), int(np.argmin(rise)), []
    for side in (np.arange(best, -1, -1), np.arange(best, len(values))):
        beyond = np.flatnonzero(rise[side] >= CUTOFF)
        pair = side[beyond[0] - 1 : beyond[0] + 1] if beyond.size else None
        ends.append(np.nan if pair is None else np.interp(CUTOFF**0.5, root[pair], values[pair]))
    return [float(end) for end in ends]


def profile(
    subject: Any,
    parameter: str,
    values: Sequence[float] | Array | None = None,
    *,
    model: ModelFunction | None = None,
    points: int | None = None,
    units: str | None = None,
    workers: int | None = None,
    cluster: Any = None,
    checkpoint: str | Path | None = None,
    progress: bool = True,
) -> Result:
    """Hold a parameter at each of `values`, and find the mode of the rest.

    >>> import crabbayes as cb
    >>> cb.profile(cb.load("smbkc"), "m.male", [0.15, 0.18, 0.21]).table  # doctest: +SKIP

    The parameter may be fixed or estimated, or an element such as `selectivity.pot.values[1]`. Its
    own prior still counts. It may also be `"mmb"`, for that of the last year, or `"ofl"`, with
    values in `units`. Without `values`, there are `points` of them (9) around the mode.
    """
    stock = described_stock(subject, model)
    element = None if parameter in HOLDABLE else _element(stock, parameter)
    factor, unit = conversion(stock.units.biomass, units)
    executor = Executor(workers, cluster, checkpoint, progress)
    if values is not None and points is not None:
        raise InputError("give either the values or a number of points, not both")
    count = len(values) if values is not None else 9 if points is None else points
    check_count("the number of values", count, 2, 200)
    _check_values(stock, parameter, () if values is None else values)

    first = executor.run("Finding the mode", [Job.of("the model as it stands", stock, model=model)])
    mode = first.required()
    if element is None:
        centre = factor * _last(mode, parameter)
        usual = _around_result(centre, factor * _last(mode, f"se {parameter}"), count)
    elif changes_in(mode).overrides(name := element[0].name):
        raise InputError(f"model= has its own value or prior for {name}: it cannot be held")
    else:
        centre, usual = float(mode[f"value {name}"][element[1]]), _around(*element, mode, count)
    tried = usual if values is None else np.array(values, float)
    chosen = [
        value for value in np.unique(tried).tolist() if not np.isclose(value, centre, 1e-4, 0)
    ]
    start = at_values(stock, prefixed(mode, "value"))

    def job(value: float) -> Job:
        label = f"{parameter}={value:g}"
        if element is None:
            return replace(Job.of(label, start, model=model), held=(parameter, value / factor))
        return Job.of(label, held(start, parameter, value), scored_as=stock, model=model)

    fits = executor.run("Profiling", [job(value) for value in chosen])
    for number, (value, one) in enumerate(zip(chosen, fits.results, strict=True)):
        nearest = factor * _last(one, parameter) if one and element is None else value
        if not np.isclose(nearest, value, MOST_MISS, 0):
            fits.results[number] = None
            fits.errors[number] = f"the nearest that the model comes is {nearest:.4g}"

    results = dict(sorted(zip([centre, *chosen], [mode, *fits.results], strict=True)))
    reached = {value: one for value, one in results.items() if one is not None}
    parts = {
        v: {k: float(x) for k, x in prefixed(one, "component").items()}
        for v, one in reached.items()
    }
    components = Table.from_dict(parts, orient="index").rename_axis("value")
    total = components.sum(axis=1)
    components = (components - components.loc[total.idxmin()]).loc[
        :, lambda t: t.abs().max() > 1e-9
    ]
    rows = {
        value: (
            total[value],
            total[value] - total.min(),
            factor * one["ofl"],
            factor * one["mmb"][-1],
            one["status"],
        )
        for value, one in reached.items()
    }
    table = Table.from_dict(rows, "index", float, ["objective", "rise", "ofl", "mmb", "status"])
    table = table.reindex(list(results)).rename_axis("value")
    table["converged"] = [one is not None and bool(one["converged"]) for one in results.values()]

    ends = interval(total.index.to_numpy(), (total - total.min()).to_numpy())
    lower, upper = (f"{end:.4g}" if np.isfinite(end) else "beyond these values" for end in ends)
    said = f"Least at {total.idxmin():.4g}. The 95% interval is from {lower} to {upper}."
    if total.idxmin() in total.index[[0, -1]]:
        # The rise is then measured from a point that may not be the best.
        ends = [np.nan, np.nan]
        said = f"Least at {total.idxmin():.4g}, the end of these values: an interval needs more."
    notes = first.notes() + fits.notes() + list(stock.notes)
    if (element is None or element[0].free[element[1]]) and total[centre] - total.min() > 0.01:
        notes.append("The profile went below the model's own mode: try `crabbayes jitter`.")
    return Result(
        "profile",
        titled(f"Profile of {HOLDABLE.get(parameter, parameter)}", stock),
        {
            "profile": table.titled(f"The objective, with OFL and last MMB in {unit}", [said]),
            "components": components.titled("Each component, less its value at the best fit"),
        },
        summary={"parameter": parameter, "interval": ends, "model_value": centre, "units": unit},
        notes=notes,
        converged=first.converged and fits.converged,
    )
