"""Residuals and cross-validation of an index model."""

import warnings
from collections.abc import Callable

import numpy as np
from arviz_stats.base import array_stats
from scipy import special, stats
from xarray import DataTree

from crabbayes.formats.records import Factor, Records
from crabbayes.indices.families import Draws, Family
from crabbayes.indices.fitting import draws_of, evenly, generator, some
from crabbayes.stock.base import Array
from crabbayes.table import Table

# Each part's η by draw, for some of the records.
Predictor = Callable[[Draws, Array], list[Array]]
# More records than this are checked on a random sample of so many.
MOST_RECORDS = 20_000
# Above this Pareto k, importance sampling cannot leave a record out.
MAX_K = 0.7


def chosen_records(count: int) -> Array:
    return np.sort(np.random.default_rng(0).permutation(count)[:MOST_RECORDS])


def residuals(
    family: Family, predictor: Predictor, posterior: DataTree, records: Records, years: Factor
) -> tuple[Table, Table]:
    """Randomised quantile residuals, and a table of checks on them.

    They are standard normal at one draw of the right model. At the posterior's mean they would not
    be, where there are random effects.
    """
    draws, rng = draws_of(posterior), generator(posterior)
    rows, last = chosen_records(len(family.y)), some(draws, slice(-1, None))
    y, etas = family.y[rows], predictor(last, rows)
    upper = family.cdf(y, etas, last)[0]
    lower = family.cdf(y - 1, etas, last)[0] if family.is_counts else np.where(y > 0, upper, 0)
    residual = special.ndtri(
        np.clip(rng.uniform(0, 1, len(y)) * (upper - lower) + lower, 1e-9, 1 - 1e-9)
    )
    few = evenly(draws, 50)
    fitted = family.mean(predictor(few, rows), few).mean(axis=0)
    by_record = Table(
        {
            "year": np.array(years.levels)[years.codes[rows]],
            "observed": y,
            "fitted": fitted,
            "residual": residual,
        }
    )
    checks = {
        "Mean of the residuals": (residual.mean(), 0),
        "SD of the residuals": (residual.std(), 1),
        "Share of residuals beyond ±3": (np.mean(np.abs(residual) > 3), 2 * special.ndtr(-3)),
        "Share of zero catches": (np.mean(y == 0), family.cdf(0 * y, etas, last).mean()),
        "Mean catch": (y.mean(), fitted.mean()),
    }
    table = Table.from_dict(checks, "index", columns=["observed", "expected"]).rename_axis("check")
    test = stats.kstest(residual, "norm")
    notes = [
        f"The residuals' Kolmogorov-Smirnov distance from the normal is {test.statistic:.3f} "
        f"(p = {test.pvalue:.2g}), over {len(rows):,} of {len(family.y):,} records."
    ]
    return by_record.set_axis(records.lines[rows]).rename_axis("row"), Table(table).titled(
        "Checks", notes
    )


def left_out(family: Family, predictor: Predictor, draws: Draws) -> tuple[Array, Array]:
    """The log density of each chosen record when it is left out, by PSIS, and its Pareto k."""
    rows, few = chosen_records(len(family.y)), evenly(draws, 1000)
    scores, tails = [], []
    for batch in np.array_split(rows, -(-len(rows) // 2000)):
        logs = family.log_density(family.y[batch], predictor(few, batch), few).T
        weights, k = -logs, np.full(len(batch), np.inf)
        if logs.shape[1] >= 50:
            with warnings.catch_warnings(action="ignore"):
                weights, k = array_stats.psislw(logs)
        scores.append(
            special.logsumexp(weights + logs, axis=1) - special.logsumexp(weights, axis=1)
        )
        tails.append(k)
    return np.concatenate(scores), np.concatenate(tails)


def ranking(scores: dict[str, tuple[Array, Array]], count: int) -> Table:
    """The formulas, best first, from `left_out` on the same sample of `count` records."""
    best = max((own for own, _ in scores.values()), key=np.sum)
    rows = {
        formula: {
            "elpd": count * own.mean(),
            "difference": count * (own - best).mean(),
            "se": count * (own - best).std() / np.sqrt(len(own)),
            "unreliable": int((~(k <= MAX_K)).sum()),
        }
        for formula, (own, k) in scores.items()
    }
    table = Table(Table.from_dict(rows, "index")).sort_values("elpd", ascending=False)
    note = (
        "elpd is the expected log density of records that are left out, and higher is better. "
        "se is that of the difference from the best. "
        f"The unreliable records have a Pareto k above {MAX_K}."
    )
    return table.rename_axis("formula").titled("Candidate formulas", [note])
