"""Whether the model's intervals would have held, had it been run in earlier years."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from xarray import DataTree

from crabbayes.advice.predictive import predictions
from crabbayes.concerns import Concern, concern
from crabbayes.errors import check_count
from crabbayes.formats.netcdf import pooled
from crabbayes.inference.convergence import diagnostics
from crabbayes.inference.settings import Sampling
from crabbayes.result import Result
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.stock.peel import peel, run_on
from crabbayes.studies.checks.extra_error import ExtraError, extra_error
from crabbayes.studies.checks.forecasts import (
    COLUMNS,
    Forecast,
    Mixture,
    forecasts,
    of_indices,
    skill,
)
from crabbayes.studies.subject import (
    ModelFunction,
    described_stock,
    notes_on,
    spread_evenly,
    titled,
)
from crabbayes.studies.workers.executor import Executor
from crabbayes.studies.workers.jobs import Fit, Job, changes_in, parameters_in
from crabbayes.table import Table
from crabbayes.units import conversion

DRAWS = 2000
# Fewer peels cannot be split into those that estimate σ_b and those that try it.
LEAST_TO_SPLIT = 4


@dataclass(frozen=True)
class Peel:
    """The model as it stood in `year`. `log_mmb` has draws of each year up to that one."""

    year: int
    log_mmb: Array
    forecasts: list[Forecast]
    converged: bool

    def later(self, reference: "Peel") -> float:
        """What a later assessment made of this one's last year."""
        return float(np.median(reference.log_mmb[:, self.log_mmb.shape[1] - 1]))

    def error(self, reference: "Peel") -> float:
        return self.later(self) - self.later(reference)

    def holds(self, reference: "Peel", sigma_b: float = 0) -> bool:
        return Mixture(self.log_mmb[:, -1], np.zeros(1)).holds(self.later(reference), sigma_b)


def hindcast(
    subject: Any,
    peels: int = 7,
    *,
    model: ModelFunction | None = None,
    units: str | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    cluster: Any = None,
    checkpoint: str | Path | None = None,
    progress: bool = True,
) -> Result:
    """Sample the stock without its last 1 to `peels` years, and score what each peel foresaw.

    >>> import crabbayes as cb
    >>> study = cb.hindcast(posterior, peels=7)  # doctest: +SKIP
    >>> cb.advise(posterior, sigma_b=study)  # doctest: +SKIP

    `subject` is a stock or a posterior. Each peel's last MMB is set against the full model's, and
    its forecast of the next year's indices and mean sizes against what was then observed. The
    `summary` has `coverage`, `log_score`, `mase`, and `sigma_b` with `sigma_b_interval`.
    `model` is a function from a stock to its graph, for one that was changed in Python.
    """
    stock = described_stock(subject, model, uses_draws=True)
    check_count("peels", peels, 1, len(stock.year_list) - 2)
    factor, unit = conversion(stock.units.biomass, units)
    sampling = Sampling.like(subject, draws=draws, tune=tune, chains=chains, seed=seed)
    executor = Executor(workers, cluster, checkpoint, progress)

    stocks = [stock, *(run_on(stock, years) for years in range(1, peels + 1))]
    jobs = [
        Job.of(
            f"the fit to {stock.last_year - years}",
            one,
            sampling,
            model=model,
            every_parameter=True,
        )
        for years, one in enumerate(stocks)
    ]
    reused = isinstance(subject, DataTree)
    fits = executor.run("Sampling the peels", jobs[reused:])
    if reused:
        mmb, converged = pooled(subject, "mmb"), diagnostics(subject).converged
    else:
        mmb, converged = fits.required()["mmb"], bool(fits.required()["converged"])
    final = Peel(stock.last_year, np.log(mmb), [], converged)
    if all(result is None for result in fits.results[-peels:]):
        fits.required(-1)
    past = [
        _peel(stock, years, stocks[years], result)
        for years, result in enumerate(fits.results[-peels:], 1)
        if result is not None
    ]

    by_peel = Table([_row(one, final, factor) for one in past]).set_index("peel")
    scored = pd.DataFrame([f.scored() for one in past for f in one.forecasts], columns=COLUMNS)
    extra, overall = _extra(past, final), skill(of_indices(scored))
    summary = {
        "coverage": _coverage(past, final),
        "log_score": overall["log_score"],
        "mase": overall["mase"],
        "sigma_b": extra.estimate,
        "sigma_b_interval": {"lower": extra.lower, "upper": extra.upper},
        "effective_peels": extra.effective_peels,
        "bias": float(np.expm1(np.mean([one.error(final) for one in past]))),
        "trial": _trial(past, final),
        "forecasts": scored.to_dict("records"),
        "units": unit,
    }
    history = np.exp(np.quantile(final.log_mmb, [0.5, 0.025, 0.975], axis=0)).T * factor
    return Result(
        "hindcast",
        titled("Hindcast", stock),
        {
            "peels": by_peel.titled(
                f"MMB in each peel's last year ({unit}), and the full model's",
                _verdict(summary, by_peel),
            ),
            "series": _by_series(scored),
        },
        {
            "forecasts": scored,
            "history": pd.DataFrame(history, columns=["mmb", "lower", "upper"]).set_index(
                pd.Index(stock.year_list, name="year")
            ),
        },
        summary | {"warnings": _concerns(summary, by_peel)},
        fits.notes() + notes_on(subject if reused else stock),
        fits.converged and final.converged,
    )


def _peel(stock: Stock, years: int, seen: Stock, result: Fit) -> Peel:
    longer, chosen = peel(stock, years - 1), spread_evenly(len(result["mmb"]), DRAWS)
    draws = {name: values[chosen] for name, values in parameters_in(result, seen).items()}
    series = predictions(longer, draws, changes_in(result).terms)
    ahead = list(forecasts(longer, seen, series))
    log_mmb = np.log(result["mmb"][:, :-1])
    return Peel(stock.last_year - years, log_mmb, ahead, bool(result["converged"]))


def _row(one: Peel, final: Peel, factor: float) -> dict[str, Any]:
    ends = factor * np.exp(np.quantile(one.log_mmb[:, -1], [0.5, 0.025, 0.975]))
    return {
        "peel": final.year - one.year,
        "last_year": one.year,
        **dict(zip(("mmb", "lower", "upper"), ends, strict=True)),
        "final": factor * np.exp(one.later(final)),
        "error": np.expm1(one.error(final)),
        "inside": one.holds(final),
        "converged": one.converged,
    }


def _extra(past: list[Peel], reference: Peel) -> ExtraError:
    errors = np.array([one.error(reference) for one in past])
    return extra_error(errors, np.array([one.log_mmb[:, -1].std() for one in past]))


def _coverage(past: list[Peel], final: Peel, sigma_b: float = 0) -> dict[str, float]:
    indices = [f for one in past for f in one.forecasts if f.is_index]
    held = [f.expected.holds(f.observed, sigma_b) for f in indices]
    return {
        "mmb": float(np.mean([one.holds(final, sigma_b) for one in past])),
        "index": float(np.mean(held)) if held else np.nan,
    }


def _trial(past: list[Peel], final: Peel) -> dict[str, Any] | None:
    """σ_b as it could have been estimated halfway through the peels, tried on those from then on.

    The earlier peels are measured against the first of the later ones, since the full model was
    not yet known.
    """
    if len(past) < LEAST_TO_SPLIT:
        return None
    later, earlier = past[: len(past) // 2], past[len(past) // 2 :]
    sigma_b = _extra(earlier, later[-1]).estimate
    return {
        "year": later[-1].year,
        "sigma_b": sigma_b,
        "peels": len(later),
        "forecasts": sum(f.is_index for one in later for f in one.forecasts),
        "coverage_without": _coverage(later, final),
        "coverage_with": _coverage(later, final, sigma_b),
    }


def _by_series(scored: pd.DataFrame) -> Table:
    rows = {name: skill(own) for name, own in scored.groupby("series")}
    key = (
        "coverage is the share within the 95% intervals. A higher log score is better, and a MASE "
        "below 1 beats repeating the last observation. A size series is scored by its mean size."
    )
    table = Table.from_dict(rows, orient="index").rename_axis("series")
    return table.titled("Forecasts one year ahead", [key])


def _held(by_peel: Table) -> str:
    return (
        f"{by_peel['inside'].sum()} of {len(by_peel)} peels' 95% intervals held the final "
        "estimate of MMB"
    )


def _verdict(summary: dict[str, Any], by_peel: Table) -> list[str]:
    interval = summary["sigma_b_interval"]
    lines = [f"{_held(by_peel)}. On average their medians were {summary['bias']:+.0%} from it."]
    lines.append(
        f"The extra error σ_b is {summary['sigma_b']:.2f}, with a 95% interval of "
        f"{interval['lower']:.2f} to {interval['upper']:.2f}."
        if interval["upper"]
        else "They were revised far less than their intervals allowed, so σ_b is 0."
    )
    if np.isnan(summary["log_score"]):
        lines.append("No fitted index has a value in these years, so none could be forecast.")
    if trial := summary["trial"]:
        before, after = (trial[key]["mmb"] for key in ("coverage_without", "coverage_with"))
        lines.append(
            f"As estimated in {trial['year']} it was {trial['sigma_b']:.2f}. With that, "
            f"{after:.0%} of the {trial['peels']} peels from then on held it, against {before:.0%}."
        )
    return lines


def _concerns(summary: dict[str, Any], by_peel: Table) -> list[Concern]:
    if not summary["sigma_b_interval"]["lower"]:
        return []
    text = (
        f"The intervals have been too narrow: in a hindcast, {_held(by_peel)}. The peels call for "
        f"a σ_b of {summary['sigma_b']:.2f}, which `advise --sigma-b hindcast` applies."
    )
    return [concern("hindcast", "mmb", text)]
