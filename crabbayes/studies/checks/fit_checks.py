"""How well the indices and compositions fit: residuals, and predictive checks."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from xarray import DataTree

from crabbayes.advice.predictive import (
    Predictions,
    discrepancies,
    effective_sizes,
    p_value,
    predictions,
)
from crabbayes.inference.convergence import diagnostics
from crabbayes.inference.stocks.changes import Changes
from crabbayes.result import Result
from crabbayes.stock import Stock
from crabbayes.studies.checks import residuals as r
from crabbayes.studies.subject import (
    changes_to,
    check_seed,
    draws_in,
    notes_on,
    spread_evenly,
    stock_in,
    titled,
)
from crabbayes.table import Table

# The report uses the same draws, so that its residuals are the study's.
DRAWS = 1000
Checked = tuple[dict[str, Any], dict[str, pd.DataFrame]]


def residuals(subject: Any, *, seed: int = 0, progress: bool = True) -> Result:
    """Residuals, their summaries and predictive checks, for each index and composition.

    >>> import crabbayes as cb
    >>> cb.residuals(cb.open("runs/smbkc"))["compositions"]["francis"]  # doctest: +SKIP

    `subject` is a posterior, what `fit` or `evaluate` returned, or a stock, whose mode is found.
    Residuals are from the mean prediction. `seed` fixes the simulated data and the randomisation.
    """
    from crabbayes.inference.stocks.estimate import fit

    check_seed(seed)
    if isinstance(subject, Stock):
        subject = fit(subject, standard_errors=False, progress=progress)
    stock, notes, draws = stock_in(subject), notes_on(subject), draws_in(subject)
    if isinstance(subject, DataTree):
        chosen = spread_evenly(subject["posterior_predictive"]["ofl"].size, DRAWS)
        draws = {name: values[chosen] for name, values in draws.items()}
        converged = diagnostics(subject).converged
    else:
        converged = subject.converged is not False
        notes.append("At one set of values: the predictive checks leave out their uncertainty.")
        if not converged:
            notes.insert(0, "NOT CONVERGED: the optimiser did not reach a mode.")
    changed = (changes_to(subject) or Changes()).terms
    tables, details = fit_tables(stock, predictions(stock, draws, changed), seed)
    return Result(
        "residuals", titled("Fit to the data", stock), tables, details, {}, notes, converged
    )


def fit_tables(
    stock: Stock, series: Mapping[str, Any], seed: int = 0
) -> tuple[dict[str, Table], dict[str, pd.DataFrame]]:
    """The summaries, and the residuals behind them. Each series has the fields of `Predictions`."""
    rows: dict[str, dict[str, Any]] = {"index": {}, "size": {}, "gmacs": {}}
    frames: dict[str, list[pd.DataFrame]] = {}
    for key, given in series.items():
        kind, _, name = key.partition(".")
        if kind not in ("index", "size"):
            continue
        one = Predictions(given.likelihood, given.predicted, given.dispersion)
        rng = np.random.default_rng([seed, *key.encode()])
        rows[kind][name], details = (_index if kind == "index" else _size)(stock, one, rng)
        for detail, frame in details.items():
            frames.setdefault(detail, []).append(frame.assign(series=name)[["series", *frame]])
        if kind == "size":
            means = one.predicted.mean(axis=0), one.dispersion.mean(axis=0)
            observed = one.likelihood.observed
            rows["gmacs"][name] = r.as_gmacs(stock, stock.compositions[name], observed, *means)

    def table(kind: str, title: str, note: str) -> Table:
        listing = Table.from_dict(rows[kind], orient="index").rename_axis("series")
        return listing.titled(title, [note])

    checks = (
        "covered is the share within the 95% predictive interval, and p_value the probability "
        "that simulated data fit worse."
    )
    tables = {
        "indices": table(
            "index", "Indices", f"A good fit has an SDNR near 1 and a MAR near 0.67. {checks}"
        ),
        "compositions": table(
            "size",
            "Size compositions",
            "n is the mean effective sample size, implied_n the harmonic mean of what the misfit "
            f"implies, and francis the multiplier of n that mean size asks for. {checks}",
        ),
        "gmacs": table(
            "gmacs",
            "Size compositions, by GMACS's conventions",
            "As in Gmacsall.out, whose Francis weight multiplies the stated sample sizes.",
        ),
    }
    return tables, {name: pd.concat(each, ignore_index=True) for name, each in frames.items()}


def _in_intervals(rows: Any, observed: Any, predicted: Any, simulated: Any) -> pd.DataFrame:
    lower, upper = np.quantile(simulated, [0.025, 0.975], axis=0)
    when = {"year": [row.year for row in rows], "sex": [row.sex for row in rows]}
    values = {"observed": observed, "predicted": predicted, "lower": lower, "upper": upper}
    return pd.DataFrame(when | values)


def _covered(frame: pd.DataFrame) -> float:
    return float(frame["observed"].between(frame["lower"], frame["upper"]).mean())


def _index(stock: Stock, one: Predictions, rng: np.random.Generator) -> Checked:
    observed, centre = one.likelihood.observed, np.exp(np.log(one.predicted).mean(axis=0))
    logs = np.log(observed / centre)
    standardised = logs * np.sqrt(one.weight) / one.dispersion.mean(axis=0)
    replicates = one.replicates(rng)
    frame = _in_intervals(one.likelihood.rows, observed, centre, replicates[0])
    summary = {
        "weight": float(one.likelihood.weight),
        "rows": len(observed),
        "rmse": float(np.sqrt(np.mean(logs**2))),
        "sdnr": r.sdnr(standardised),
        "mar": r.mar(standardised),
        "covered": _covered(frame),
        "p_value": p_value(*discrepancies(stock, one, replicates)),
    }
    return summary, {"index_residuals": frame.assign(log_residual=logs, residual=standardised)}


def _size(stock: Stock, one: Predictions, rng: np.random.Generator) -> Checked:
    series = stock.compositions[one.likelihood.name.partition(".")[2]]
    observed, rows, sizes = (
        one.likelihood.observed,
        one.likelihood.rows,
        r.class_sizes(stock, series),
    )
    centre, dispersion = one.predicted.mean(axis=0), one.dispersion.mean(axis=0)
    n, implied = (
        effective_sizes(series, dispersion, one.weight),
        r.implied_sizes(observed, centre),
    )
    pearson = r.pearson(observed, centre, n)
    ahead = r.one_step_ahead(series, observed, centre, dispersion, one.weight, rng)

    replicates = one.replicates(rng)
    means = _in_intervals(rows, observed @ sizes, centre @ sizes, replicates[0] @ sizes)
    summary = {
        "weight": float(one.likelihood.weight),
        "rows": len(observed),
        "sdnr": r.sdnr(pearson),
        "mar": r.mar(pearson),
        "osa_sdnr": r.sdnr(ahead),
        "n": float(n.mean()),
        "implied_n": float(1 / np.mean(1 / implied)),
        "francis": r.francis_multiplier(observed, centre, n, sizes),
        "covered": _covered(means),
        "p_value": p_value(*discrepancies(stock, one, replicates)),
    }
    widths = [len(part.rows[0].values) for part in series.parts]
    cells = {
        "year": np.array([row.year for row in rows])[:, None],
        "part": np.repeat(np.arange(1, len(widths) + 1), widths),
        "size": sizes,
        "observed": observed,
        "predicted": centre,
        "pearson": pearson,
        "osa": ahead,
    }
    long = pd.DataFrame({k: np.broadcast_to(v, observed.shape).ravel() for k, v in cells.items()})
    return summary, {"size_residuals": long, "mean_sizes": means.assign(n=n, implied_n=implied)}
