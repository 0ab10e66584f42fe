"""Coordinates in which F moves together with selectivity.

Catch is known to a few percent, so F times the selected biomass is all but fixed. As selectivity
changes, log F must follow a thin, curved ridge, which no linear metric fits. Here log F is
measured from the log of the biomass that the curves would select from each year's population at the
mode. A catch that is known more sharply still pins F to the whole population.
"""

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt

from crabbayes.compiler.walk import in_order
from crabbayes.observation.available import caught_share
from crabbayes.observation.catch import catch_fits
from crabbayes.parameters.values import Values
from crabbayes.population.dynamics import Population, weights
from crabbayes.population.selectivity import Curves
from crabbayes.stock.base import Array
from crabbayes.stock.observations import CatchRow
from crabbayes.tensors import Tensor, take

# A catch with a smaller CV than this, once weighted, is worth a second pass through the years.
SHARP = 0.01


def _log_selected(curves: Curves, typical: Tensor, row: CatchRow) -> Tensor:
    """For every year, in the terms of one row of catch."""
    stock, total = curves.stock, 1e-12 * typical.sum()
    for sex in stock.sexes_of(row.sex):
        number = list(stock.sex).index(sex)
        worth = weights(stock)[-1, number, 0]
        worth = worth / worth.max() if row.units == "biomass" and worth.any() else 1.0
        curve = caught_share(curves, row.fleet, sex, row.type)
        by_year = take(pt.abs(curve.values) * worth, curve.period[:-1])
        total = total + (by_year * typical[:, number]).sum(axis=1)
    return pt.log(total)


def f_shifts(values: Values, slices: dict[str, slice], typical: Tensor) -> dict[str, Tensor]:
    """What is added to the coordinates of each F parameter. Each fleet's surest catch sets it."""
    stock, curves = values.stock, Curves(values)
    rows = [row for one in stock.catch.values() if one.weight for row in one.rows if row.catch]
    shifts: dict[str, Tensor] = {}

    def at(by_year: Tensor, events: Sequence[tuple[int, int]], like: CatchRow) -> Tensor:
        """An F with no catch to follow goes with the rest."""
        kind = like.fleet, like.sex == "female"
        caught = {(r.year, r.season) for r in rows if (r.fleet, r.sex == "female") == kind}
        follows = np.array([event in caught for event in events], float)
        own = take(by_year, [year - stock.first_year for year, _ in events]) * follows
        return own + own.sum() * (1 - follows) / follows.sum()

    for fleet, events in stock.fishing.items():
        own = sorted((row for row in rows if row.fleet == fleet), key=lambda row: row.cv)
        male, female = (
            next((r for r in own if (r.sex == "female") == f), None) for f in (False, True)
        )
        if male:
            shift = at(selected := _log_selected(curves, typical, male), events, male)
            shifts |= {f"f.{fleet}.deviations": shift, f"f.{fleet}.log_mean": shift.mean()[None]}
        if male and female:
            ratio = _log_selected(curves, typical, female) - selected
            ratio = at(ratio, stock.female_fishing[fleet], female)
            shifts[f"f.{fleet}.log_female_ratio"] = ratio.mean()[None]
            shifts[f"f.{fleet}.female_deviations"] = ratio - ratio.mean()
    sizes = {name: own.stop - own.start for name, own in slices.items()}
    shifts = {name: one for name, one in shifts.items() if sizes.get(name) == one.type.shape[0]}
    # A curve that mirrors an F parameter would make the map circular.
    graph = in_order(list(shifts.values()), list(values.free.values()))
    used = {rv for variable in graph if variable.owner for rv in variable.owner.inputs}
    is_circular = any(rv in used for name, rv in values.free.items() if name.startswith("f."))
    return {} if is_circular else shifts


def f_pins(values: Values, slices: dict[str, slice]) -> tuple[Array, Tensor]:
    """The coordinate of each F that a sharp catch sets, and the log of its fit to that catch."""
    stock = values.stock
    rows = [(name, n, row) for name, one in stock.catch.items() for n, row in enumerate(one.rows)]
    sharpest: dict[int, tuple[float, str, int]] = {}
    for name, number, row in rows:
        female, weight = row.sex == "female", stock.catch[name].weight
        if not row.catch or row.cv**2 >= SHARP**2 * weight:
            continue
        events = (stock.female_fishing if female else stock.fishing)[row.fleet]
        own = slices.get(f"f.{row.fleet}.{'female_' * female}deviations")
        if own and own.stop - own.start == len(events):
            place, mark = own.start + events.index((row.year, row.season)), row.cv**2 / weight
            sharpest[place] = min(sharpest.get(place, (mark, name, number)), (mark, name, number))
    if not sharpest:
        return np.zeros(0, int), None
    fits = catch_fits(Population(values))
    predicted = pt.concatenate([fit.predicted for fit in fits.values()])
    position = {(name, number): n for n, (name, number, _) in enumerate(rows)}
    chosen = [position[name, number] for _, name, number in sharpest.values()]
    caught = np.array([rows[n][2].catch * rows[n][2].multiplier for n in chosen])
    return np.array(list(sharpest)), pt.log(take(predicted, chosen) / caught)
