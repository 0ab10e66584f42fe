"""Forecasts of data that a fit did not see, and their scores."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from crabbayes.advice.predictive import Predictions, effective_sizes
from crabbayes.concerns import listed
from crabbayes.errors import InputError
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.studies.checks.residuals import class_sizes
from crabbayes.table import Table

# What tells one forecast from another, and the columns that follow.
KEYS = ["series", "year", "season", "fleet", "sex", "observed"]
COLUMNS = [*KEYS, "forecast", "lower", "upper", "inside", "log_score", "error", "naive_error"]
# A row's naive forecast is the last one seen that agrees with it in these.
ALIKE = ("fleet", "sex", "type", "maturity", "shell", "units")


@dataclass(frozen=True)
class Mixture:
    """A normal distribution for each draw of the posterior."""

    means: Array
    sds: Array

    def level(self, value: float) -> float:
        return float(special.ndtr((value - self.means) / self.sds).mean())

    def quantile(self, level: float) -> float:
        ends = (self.means - 9 * self.sds).min(), (self.means + 9 * self.sds).max()
        return float(optimize.brentq(lambda value: self.level(value) - level, *ends))

    def log_density(self, value: float) -> float:
        each = -0.5 * ((value - self.means) / self.sds) ** 2 - np.log(self.sds * np.sqrt(2 * np.pi))
        return float(special.logsumexp(each) - np.log(each.size))

    def holds(self, value: float, sigma_b: float = 0) -> bool:
        """Whether the central 95% interval does, once widened by `sigma_b`."""
        widened = Mixture(self.means, np.hypot(self.sds, sigma_b) + 1e-12)
        return 0.025 <= widened.level(value) <= 0.975


@dataclass(frozen=True)
class Forecast:
    """Of the log of an index, or of the mean size in a composition."""

    series: str
    sample: Any
    observed: float
    naive: float
    expected: Mixture

    @property
    def is_index(self) -> bool:
        return self.series.startswith("index.")

    def scored(self) -> dict[str, Any]:
        ends = [self.expected.quantile(level) for level in (0.5, 0.025, 0.975)]
        shown = (np.exp if self.is_index else np.array)([self.observed, *ends]).tolist()
        values = (
            *(self.series, *(getattr(self.sample, key) for key in KEYS[1:-1]), *shown),
            self.expected.holds(self.observed),
            self.expected.log_density(self.observed),
            ends[0] - self.observed,
            self.naive - self.observed,
        )
        return dict(zip(COLUMNS, values, strict=True))


def forecasts(stock: Stock, seen: Stock, series: Mapping[str, Predictions]) -> Iterator[Forecast]:
    """For the rows of `stock` that are not in `seen`, from whose posterior `series` is predicted.

    A series that is not fitted, or that begins with those rows, has no forecast.
    """
    for key, one in series.items():
        kind, _, name = key.partition(".")
        if kind == "index":
            known: Sequence[Any] = seen.indices[name].rows
        elif kind == "size" and (parts := seen.compositions[name].parts):
            known = parts[0].rows
        else:
            continue
        rows = one.likelihood.rows
        is_seen = np.array([row in known for row in rows])
        if not (one.likelihood.weight and is_seen.any()):
            continue
        observed, means, sds = (_log_index if kind == "index" else _mean_size)(stock, name, one)
        if kind == "index" and seen.indices[name].analytic_q:
            # That q was fitted to every row, and must not know those to come.
            weights = is_seen / sds**2
            means = means + np.average(observed - means, 1, weights)[:, None]
        for number in np.flatnonzero(~is_seen).tolist():
            row = rows[number]
            alike = [
                n
                for n in np.flatnonzero(is_seen).tolist()
                if all(getattr(rows[n], k, None) == getattr(row, k, None) for k in ALIKE)
            ]
            naive = observed[alike[-1]] if alike else np.nan
            expected = Mixture(means[:, number], sds[:, number])
            yield Forecast(key, row, float(observed[number]), float(naive), expected)


def _log_index(_stock: Stock, _name: str, one: Predictions) -> tuple[Array, Array, Array]:
    sds = one.dispersion / np.sqrt(one.weight)
    return np.log(one.likelihood.observed), np.log(one.predicted), sds


def _mean_size(stock: Stock, name: str, one: Predictions) -> tuple[Array, Array, Array]:
    """The mean of a sample of sizes is close to normal."""
    series = stock.compositions[name]
    sizes, n = class_sizes(stock, series), effective_sizes(series, one.dispersion, one.weight)
    means = one.predicted @ sizes
    variances = np.maximum(one.predicted @ sizes**2 - means**2, 1e-12) / n
    return one.likelihood.observed @ sizes, means, np.sqrt(variances)


def skill(scored: pd.DataFrame) -> dict[str, float]:
    """MASE is the mean absolute error over that of repeating the last observation."""
    paired = scored[["error", "naive_error"]].astype(float).dropna().abs().sum()
    return {
        "forecasts": len(scored),
        "coverage": float(scored["inside"].mean()),
        "log_score": float(scored["log_score"].mean()),
        "mase": float(paired["error"] / (paired["naive_error"] or np.nan)),
    }


def of_indices(scored: pd.DataFrame) -> pd.DataFrame:
    return scored.loc[[name.startswith("index.") for name in scored["series"]]]


def ranking(hindcasts: Mapping[str, Mapping[str, Any]], series: Sequence[str] | None) -> Table:
    """Runs by their log score, best first, over the observations that all of them forecast.

    Each hindcast is as `to_dict` gives it. By default the series are the indices.
    """
    scored = {}
    for name, study in hindcasts.items():
        own = pd.DataFrame(study["forecasts"], columns=COLUMNS)
        own = own[own["series"].isin(series)] if series else of_indices(own)
        own = own.assign(observed=[f"{value:.6g}" for value in own["observed"]]).set_index(KEYS)
        scored[name] = own[~own.index.duplicated()]
    shared = sorted(set.intersection(*(set(own.index) for own in scored.values())))
    if not shared:
        raise InputError("the runs' hindcasts have no forecast of the same observation")
    scored = {name: own.loc[shared] for name, own in scored.items()}
    table = Table.from_dict({name: skill(own) for name, own in scored.items()}, orient="index")
    table = table.sort_values("log_score", ascending=False, kind="stable")
    behind = [
        scored[name]["log_score"] - scored[table.index[0]]["log_score"] for name in table.index
    ]
    table.insert(3, "difference", [one.mean() for one in behind])
    table.insert(4, "difference_se", [one.sem() for one in behind])
    table["sigma_b"] = [hindcasts[name]["sigma_b"] for name in table.index]
    key = (
        f"Over the forecasts of {listed(row[0] for row in shared)} that every run made. A higher "
        "log score is better. Neighbouring years err alike, so difference_se tends to be too small."
    )
    return table.rename_axis("run").titled("Forecast skill, best first", [key])
