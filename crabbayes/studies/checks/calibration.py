"""Simulation-based calibration: whether posteriors hold the truth as often as they claim."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from xarray import DataTree

from crabbayes.errors import InputError, check_count
from crabbayes.inference.convergence import diagnostics
from crabbayes.inference.settings import Sampling
from crabbayes.inference.stocks.changes import by_element
from crabbayes.result import Result
from crabbayes.stock import Stock
from crabbayes.stock.base import Array
from crabbayes.studies.subject import (
    ModelFunction,
    changes_to,
    described_stock,
    notes_on,
    spread_evenly,
    titled,
)
from crabbayes.studies.workers.executor import Executor
from crabbayes.studies.workers.jobs import Job, every_value, leading, prefixed
from crabbayes.table import Table

# The truth is ranked among this many draws, which are far enough apart to be nearly independent.
RANKED, BINS = 99, 10
COVERAGES = (0.5, 0.8, 0.95)
# Short chains are enough for a rank. One that fails these has not even that much to give.
MAX_RHAT, MAX_DIVERGENT, MOST_LOST = 1.1, 0.02, 0.1


def _quantities(
    stock: Stock, results: dict[str, Array], values: dict[str, Array]
) -> dict[str, Array]:
    tracked = {name: results[name] for name in ("ofl", "bmsy", "status")}
    tracked["mmb"] = results["mmb"][:, -1]
    return tracked | by_element(stock, leading(stock, values))


def score(truth: float, draws: Array, rng: np.random.Generator) -> dict[str, float]:
    """The truth's rank, with ties broken at random, and which central intervals hold it."""
    few = draws[spread_evenly(len(draws), RANKED)]
    row = {"truth": truth, "median": np.median(draws)}
    row["rank"] = (few < truth).sum() + rng.integers((few == truth).sum() + 1)
    for level in COVERAGES:
        lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2])
        row[f"in_{100 * level:.0f}"] = bool(lower <= truth <= upper)
    return row


def rank_counts(ranks: Any) -> Array:
    return np.bincount(np.asarray(ranks, int) * BINS // (RANKED + 1), minlength=BINS)


def summarise_ranks(scores: pd.DataFrame) -> Table:
    rows = {}
    for name, own in scores.groupby("quantity", sort=False):
        rows[name] = {
            **own.filter(like="in_").mean(),
            "mean_rank": own["rank"].mean(),
            "p_uniform": stats.chisquare(rank_counts(own["rank"])).pvalue,
            "correlation": own["truth"].rank().corr(own["median"].rank()),
        }
    return Table.from_dict(rows, orient="index").rename_axis("quantity")


def calibrate(
    subject: Any,
    replicates: int = 100,
    *,
    model: ModelFunction | None = None,
    draws: int = 300,
    tune: int = 300,
    chains: int = 2,
    seed: int = 0,
    workers: int | None = None,
    cluster: Any = None,
    checkpoint: str | Path | None = None,
    progress: bool = True,
) -> Result:
    """Draw a truth, simulate data, sample their posterior and rank the truth in it, many times.

    >>> import crabbayes as cb
    >>> cb.calibrate(cb.open("runs/smbkc"), replicates=100).table  # doctest: +SKIP

    Given a stock, the truths come from its prior and the simulated data replace the real. Given a
    posterior, they come from that, and are added to the real data: it is then the prior. The second
    tests the region that matters, and is the one to use if the priors allow absurd stocks.

    The data come from the model itself, so this checks the computation and not the model.
    """
    from crabbayes.studies.checks.simulation import Simulator
    from crabbayes.studies.priors.prior_draws import prior_draws

    stock, added = described_stock(subject, model, uses_draws=True), isinstance(subject, DataTree)
    check_count("replicates", replicates, 2, 10_000)
    sampling = Sampling(draws, tune, chains, seed)
    if draws * chains < RANKED:
        raise InputError(f"a rank needs {RANKED} draws or more in all, not {draws * chains}")
    executor, notes = Executor(workers, cluster, checkpoint, progress), notes_on(subject)
    if added:
        total = subject["posterior_predictive"]["ofl"].size
        check_count("replicates", replicates, 2, total)
        # In an order that does not depend on their number, so that more can be added later.
        chosen = np.random.default_rng(seed).permutation(total)[:replicates]
        values = {name: every[chosen] for name, every in every_value(subject).items()}
        sound, changes = diagnostics(subject).converged, changes_to(subject)
        notes.append("The truths are from the posterior, and each fit has the real data as well.")
    else:
        prior = prior_draws(stock, replicates, seed, progress, model, keep_added_data=True)
        values, sound, changes = prior.values, prior.converged, prior.changes
        notes.append(f"The truths are from the prior. {prior.note}")
    simulator = Simulator(stock, values, changes)
    if simulator.tempered:
        raise InputError(
            f"{', '.join(simulator.tempered)} cannot be calibrated with a weight other than 1: "
            "where the dispersion is estimated, or the likelihood is a Dirichlet or a gamma, the "
            "weighted likelihood is the density of no data that could be simulated"
        )
    truths, jobs = _quantities(stock, simulator.truth, values), {}
    for n in range(replicates):
        rng = np.random.default_rng([seed, n])
        try:
            made = simulator.stock_with(simulator.observations(n, rng), added)
        except InputError as error:
            notes.append(f"FAILED: replicate {n + 1}: {error}")
            continue
        seeded = replace(sampling, seed=int(rng.integers(2**31)))
        jobs[n] = Job.of(f"replicate {n + 1}", made, seeded, model=model)
    fits = executor.run("Calibrating", list(jobs.values()))

    rows, poor = [], 0
    for n, result in zip(jobs, fits.results, strict=True):
        if result is None:
            continue
        mixed = (
            result["rhat"] <= MAX_RHAT and result["divergences"] <= MAX_DIVERGENT * draws * chains
        )
        poor, rng = poor + (not mixed), np.random.default_rng([seed, n, 1])
        own = _quantities(stock, result, prefixed(result, "value"))
        rows += [
            {
                "replicate": n + 1,
                "quantity": name,
                **score(truths[name][n], own[name], rng),
                "mixed": mixed,
            }
            for name in own
            if name in truths
        ]
    notes += fits.failures() + simulator.notes()
    if not rows:
        first = next(note for note in notes if note.startswith("FAILED"))
        raise InputError(f"no replicate could be fitted. {first}")
    scores = pd.DataFrame(rows)
    count = scores["replicate"].nunique()
    enough = count - poor >= (1 - MOST_LOST) * replicates
    said = (
        f"{count} of {replicates} replicates were fitted, and all of those are counted. In {poor}, "
        f"R-hat is above {MAX_RHAT} or over {MAX_DIVERGENT:.0%} of the draws diverged."
    )
    notes.append(said if enough else f"NOT CONVERGED: {said}")
    low, high = stats.binom.interval(0.95, count, 0.95)
    key = (
        f"in_95 is the share of 95% intervals that hold the truth: chance gives {low / count:.2f} "
        f"to {high / count:.2f}. Ranks run from 0 to {RANKED}, and p_uniform tests {BINS} bins of "
        "them. correlation is that of medians with truths, which is 0 if the data are ignored."
    )
    return Result(
        "calibration",
        titled("Calibration", stock),
        {"calibration": summarise_ranks(scores).titled("Coverage and ranks", [key])},
        {"ranks": scores},
        {"replicates": replicates, "fitted": count, "poorly_mixed": poor, "seed": seed}
        | {"truths": "posterior" if added else "prior"},
        notes,
        sound and enough,
    )
