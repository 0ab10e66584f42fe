"""Stocks whose data are simulated from known parameter values."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from crabbayes.advice.predictive import stated_sizes
from crabbayes.assessment import Assessment
from crabbayes.errors import InputError
from crabbayes.inference.stocks.changes import Changes
from crabbayes.inference.stocks.draws import evaluate_draws
from crabbayes.observation.likelihood import Likelihood
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.stock.observations import Composition
from crabbayes.studies.workers.jobs import RESULTS
from crabbayes.tensors import Tensor

Rows = list[dict[str, Any]]
SECOND = "-simulated"
# The key of a row that holds its observation.
MEASURED = {"index": "index", "increments": "increment", "maturity": "mature"}


class Simulator:
    """`truth` has MMB, the OFL and the rest for each of the `draws` of the parameters."""

    def __init__(
        self, stock: Stock, draws: Mapping[str, Array], changes: Changes | None = None
    ) -> None:
        self.stock, self._changes = stock, changes
        if changes:
            changes.require_dynamics()
        self._series: dict[str, Likelihood] = {}
        self._growth_periods: dict[Any, Array] = {}
        self._found = evaluate_draws(stock, draws, self._quantities)
        self.truth = {name: self._found[name] for name in RESULTS}
        if changed := [name for name in self._series if changes and name in changes.terms]:
            raise InputError(
                f"model= changes or drops {', '.join(changed)}, and only the stock's own "
                "likelihoods can be simulated"
            )

    def _quantities(self, assessment: Assessment) -> dict[str, Tensor]:
        self._series = {name: one for name, one in assessment.likelihoods.items() if one.weight}
        self._growth_periods = {
            sex: one.period for sex, one in assessment.population.growth.items()
        }
        return {name: assessment.results[name] for name in RESULTS} | {
            f"{part} {name}": getattr(one, part)
            for name, one in self._series.items()
            for part in ("predicted", "dispersion")
        }

    @cached_property
    def tempered(self) -> list[str]:
        """The series whose weighted likelihood is the density of no data that could be simulated.

        Only a lognormal or a multinomial stays one when it is raised to a power, and only for a
        fixed dispersion. The others are simulated without their weight, which keeps the mode
        unbiased, though the fit then takes them to be more or less precise than they are.
        """
        stock = self.stock
        families: dict[str, str] = {
            f"size.{name}": one.likelihood for name, one in stock.compositions.items()
        }
        families |= {"increments": stock.increments.likelihood} if stock.increments else {}
        others = ("dirichlet", "dirichlet_multinomial", "gamma")
        return [
            name
            for name, one in self._series.items()
            if one.weight != 1 and (one.estimates_dispersion or families.get(name) in others)
        ]

    def notes(self) -> list[str]:
        stock, notes = self.stock, []
        robust = [
            n for n, one in stock.compositions.items() if one.likelihood == "robust" and one.weight
        ]
        if robust:
            notes.append(
                f"The robust likelihood ({', '.join(robust)}) is not a density. Multinomial "
                "samples of its effective size are simulated in its place, so the fit is an "
                "approximation even here."
            )
        if analytic := [name for name, one in stock.indices.items() if one.analytic_q]:
            notes.append(f"The analytic q of {', '.join(analytic)} is taken from the real data.")
        if self.tempered:
            notes.append(
                f"The weight of {', '.join(self.tempered)} is left out of the simulation, since "
                "the fit does not take it for a smaller or larger variance."
            )
        if self._changes:
            notes.append("Whatever model= observes itself is not simulated, and stays as it is.")
        return notes

    def observations(self, draw: int, rng: np.random.Generator) -> dict[str, Array]:
        simulated = {}
        for name, one in self._series.items():
            given = [self._found[f"{part} {name}"][draw] for part in ("predicted", "dispersion")]
            if not (np.isfinite(given[0]).all() and (given[0].ndim > 1 or given[0].all())):
                raise InputError(f"the true values leave nothing to observe in {name}")
            weight = 1 if name in self.tempered else one.weight
            if name == "tags":
                # The weight multiplies the counts again when they are fitted.
                simulated[name] = one.simulate(rng, given[0], weight * given[1], 1) / weight
            else:
                simulated[name] = one.simulate(rng, given[0], given[1], weight)
        return simulated

    def stock_with(self, observations: Mapping[str, Array], added: bool = False) -> Stock:
        """The stock with these in place of its data or, if `added`, as well as its data."""
        d = self.stock.to_dict()
        for name, values in observations.items():
            kind, _, own = name.partition(".")
            rows = self._series[name].rows
            if kind == "size":
                new = _composition_rows(self.stock.compositions[own], values)
                each = zip(d["compositions"][own]["parts"], new, strict=True)
                parts = [part | {"rows": more, "by_sample_size": True} for part, more in each]
                # Parts are paired by year, so a second row for a year needs a series of its own.
                copy = own + SECOND * added
                d["compositions"][copy] = d["compositions"][own] | {"parts": parts}
                if added:
                    d["parameters"][f"overdispersion.{copy}"] = {"mirror": f"overdispersion.{own}"}
            elif kind == "catch":
                # Rows without a catch say when the fleet fished, and effort is not simulated.
                old = d["catch"][own]["rows"]
                kept = [row for row in old if added or not row.get("catch")]
                more = _measured_rows(rows, "catch", values)
                no_effort = {"effort": 0, "calibrates_effort": 0} if added else {}
                d["catch"][own]["rows"] = kept + [row | no_effort for row in more]
            elif kind == "tags":
                d["tags"]["rows"] = [*d["tags"]["rows"] * added, *self._tag_rows(rows, values)]
            else:
                series = d["indices"][own] if kind == "index" else d[kind]
                more = _measured_rows(rows, MEASURED[kind], values)
                series["rows"] = [*series["rows"] * added, *more]
        return Stock.from_dict(
            d | {"repeated_rows": added or self.stock.repeated_rows}, "simulated"
        )

    def _tag_rows(self, groups: Any, counts: Array) -> Rows:
        rows = []
        for group, row in zip(groups, counts, strict=True):
            tag = dict(group)
            first = np.argmax(self._growth_periods[tag["sex"]] == tag.pop("growth_period"))
            tag["growth_year"] = self.stock.first_year + int(first)
            rows += [
                tag | {"recapture_class": n, "count": c} for n, c in enumerate(row.tolist(), 1) if c
            ]
        return rows


def _measured_rows(rows: Any, key: str, values: Array) -> Rows:
    each = zip(rows, values.tolist(), strict=True)
    return [row.model_dump() | {key: value / getattr(row, "multiplier", 1)} for row, value in each]


def _composition_rows(series: Composition, shares: Array) -> list[Rows]:
    """For each part. The parts share a row's sample size as they share its crab."""
    ends = np.cumsum([len(part.rows[0].values) for part in series.parts])[:-1]
    parts = []
    for part, own in zip(series.parts, np.split(shares, ends, axis=1), strict=True):
        rows = []
        for row, values, total in zip(part.by_time(), own, stated_sizes(series), strict=True):
            share = values.sum()
            within = tuple((values / (share or 1)).tolist())
            size = float(total * share) if len(series.parts) > 1 else row.sample_size
            rows.append(row.model_dump() | {"sample_size": size, "values": within})
        parts.append(rows)
    return parts
