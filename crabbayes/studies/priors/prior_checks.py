"""What the priors say before the data, and how far the data moved them."""

from typing import Any

import numpy as np
import pandas as pd
from xarray import DataTree

from crabbayes.errors import InputError, check_count
from crabbayes.formats.netcdf import pooled
from crabbayes.inference.convergence import diagnostics
from crabbayes.inference.stocks.changes import by_element
from crabbayes.result import Result
from crabbayes.stock.base import Array
from crabbayes.studies.subject import ModelFunction, check_seed, described_stock, notes_on, titled
from crabbayes.studies.workers.jobs import every_value, leading
from crabbayes.table import Table
from crabbayes.units import BIOMASS, conversion

LEVELS = {"lower": 0.025, "median": 0.5, "upper": 0.975}


def _ends(source: str, draws: Array) -> dict[str, Any]:
    return {f"{source}_{name}": np.quantile(draws, level, axis=0) for name, level in LEVELS.items()}


def _row(prior: Array, posterior: Array | None) -> dict[str, float]:
    if posterior is None:
        return _ends("prior", prior)
    # Widths between quantiles, since a wide prior's variance is all in its tail.
    before, after = (np.ptp(np.quantile(draws, [0.16, 0.84])) for draws in (prior, posterior))
    moved = {
        "width_ratio": after / before if before else np.nan,
        "prior_below": float(np.mean(prior < np.median(posterior))),
    }
    return _ends("prior", prior) | _ends("posterior", posterior) | moved


def prior_predictive(
    subject: Any,
    draws: int = 2000,
    *,
    model: ModelFunction | None = None,
    seed: int = 0,
    units: str | None = None,
    progress: bool = True,
) -> Result:
    """MMB, the OFL and each parameter under the prior alone, beside the posterior if one is given.

    >>> import crabbayes as cb
    >>> cb.prior_predictive(cb.open("runs/smbkc"))["parameters"]  # doctest: +SKIP
    """
    from crabbayes.inference.stocks.draws import evaluate_draws
    from crabbayes.studies.priors.prior_draws import prior_draws

    stock, fitted = described_stock(subject, model, uses_draws=True), isinstance(subject, DataTree)
    check_count("draws", draws, 100, 100_000)
    check_seed(seed)
    factor, unit = conversion(stock.units.biomass, units)
    prior = prior_draws(stock, draws, seed, progress, model)
    names = ("ofl", "mmb", "bmsy", "status")
    every = prior.results or evaluate_draws(
        stock, prior.values, lambda one: {name: one.results[name] for name in names}
    )
    drawn = {name: every[name] for name in names}
    finite = np.all([np.isfinite(x.reshape(draws, -1)).all(axis=1) for x in drawn.values()], axis=0)
    notes = [*notes_on(subject), prior.note]
    if not finite.any():
        raise InputError(f"{stock.name}: no draw of the prior gives a finite MMB and OFL")
    if not finite.all():
        notes.append(
            f"In {(~finite).sum()} of {draws} draws the prior is so extreme that MMB or the OFL "
            "is not a number. They are left out of the results, though not of the parameters."
        )
    sources = {"prior": {name: values[finite] for name, values in drawn.items()}}
    sources |= {"posterior": {name: pooled(subject, name) for name in names}} if fitted else {}
    for source in sources.values():
        source.update({name: factor * source[name] for name in names if name in BIOMASS})

    def last(source: str, name: str) -> Array:
        return sources[source][name][:, -1] if name == "mmb" else sources[source][name]

    results = {n: _row(last("prior", n), last("posterior", n) if fitted else None) for n in names}
    after = by_element(stock, every_value(subject)) if fitted else {}
    rows = {k: _row(v, after.get(k)) for k, v in by_element(stock, prior.values).items()}
    main = {label: rows.pop(label) for label in by_element(stock, leading(stock, prior.values))}

    def table(given: dict[str, Any], index: str) -> Table:
        return Table.from_dict(given, orient="index").rename_axis(index)

    key = (
        "width_ratio is the posterior's 68% interval over the prior's: near 1, the data said "
        "little. prior_below is the prior's probability below the posterior median: near 0 or 1, "
        "the data pulled it into the prior's tail."
    )
    history = {k: v for name, one in sources.items() for k, v in _ends(name, one["mmb"]).items()}
    ofl = [pd.DataFrame({"source": name, "ofl": one["ofl"]}) for name, one in sources.items()]
    return Result(
        "prior_predictive",
        titled("The prior and the posterior" if fitted else "The prior", stock),
        {
            "results": table(results, "quantity").titled(
                f"Medians and 95% intervals ({unit}; MMB in {stock.last_year})", [key] * fitted
            ),
            "parameters": table(main, "parameter").titled("Parameters"),
        },
        {
            "deviations": table(rows, "parameter"),
            "mmb": pd.DataFrame({"year": stock.year_list, **history}),
            "ofl": pd.concat(ofl, ignore_index=True),
        },
        {"units": unit, "seed": seed},
        notes,
        prior.converged and (not fitted or diagnostics(subject).converged),
    )
