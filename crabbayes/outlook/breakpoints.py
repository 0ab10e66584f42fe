"""Whether and when the stock's productivity changed, and what that does to B_MSY and the OFL."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import softmax

from crabbayes.advice.pstar import summary
from crabbayes.errors import InputError, check_count
from crabbayes.harvest.future import year_numbers
from crabbayes.outlook.periods import consequences
from crabbayes.outlook.productivity import NAMES, Broods
from crabbayes.outlook.run import Run
from crabbayes.progress import progress as show_progress
from crabbayes.result import Result, readable, spreads
from crabbayes.stock.base import Array, within
from crabbayes.table import figure


def candidates(broods: Broods, shortest: int) -> list[int]:
    """The brood years that could start a second regime."""
    count = len(broods.years)
    if count < 2 * shortest:
        raise InputError(
            f"two regimes of {shortest} years need {2 * shortest} broods, and there are {count}"
        )
    return broods.years[shortest : count - shortest + 1].tolist()


def break_probabilities(
    broods: Broods,
    form: str,
    years: Sequence[int],
    prior_none: float = 0.5,
    advance: Callable[[], None] = lambda: None,
) -> Array:
    """[draw, model]: the chance of no break, then of one in each of `years`, given that draw."""
    evidence = [broods.log_evidence(form) + np.log(prior_none)]
    for year in years:
        evidence.append(broods.log_evidence(form, year) + np.log((1 - prior_none) / len(years)))
        advance()
    return softmax(np.stack(evidence, axis=1), axis=1)


def breakpoints(
    posterior: xr.DataTree,
    *,
    lag: int | None = None,
    years: str | None = None,
    shortest: int = 5,
    prior_none: float = 0.5,
    draws: int | None = 500,
    units: str | None = None,
    progress: bool = True,
) -> Result:
    """The chance that a second stock-recruit regime began in each brood year, and that none did.

    >>> import crabbayes as cb
    >>> cb.breakpoints(cb.open("runs/smbkc")).summary["ricker"]  # doctest: +SKIP

    Ricker and Beverton-Holt curves are fitted to each draw, and the chances averaged. `years` are
    those of the recruits, and `shortest` is the least length of a regime. Each break is also
    given the B_MSY and the OFL that follow if the reference years start with its first recruits.
    """
    check_count("the shortest regime", shortest, 3, 500)
    if not 0 < prior_none < 1:
        raise InputError(
            f"the prior chance of no break must be between 0 and 1, not {prior_none:g}"
        )
    run = Run.of(posterior, draws, units, progress)
    stock = run.stock
    given = {"lag": lag, "recruitment_years": years}
    chosen = stock.with_changes({"projection": {k: v for k, v in given.items() if v is not None}})
    spans = years is not None and chosen.projection.recruitment_years
    spans = spans or stock.recruitment.deviation_years or stock.years
    lag = chosen.projection.lag or 0
    broods = Broods.of(stock, run.saved["mmb"], run.saved["recruits"].sum(axis=2), lag, spans)
    breaks = candidates(broods, shortest)
    with show_progress("Fitting curves", len(NAMES) * len(breaks), progress) as advance:
        chances = {
            form: break_probabilities(broods, form, breaks, prior_none, advance) for form in NAMES
        }

    # A period ends with the reference years, unless that leaves it shorter than a regime.
    starts = np.array([broods.years[0], *breaks]) + lag
    last = stock.year_list[year_numbers(stock, stock.harvest.reference_years)[-1]]
    ends = np.maximum(last, starts + shortest - 1)
    periods = [within(((a, b),), stock.year_list) for a, b in zip(starts, ends, strict=True)]
    outcome = consequences(run, np.array(periods, float))

    labels = pd.Index(["none", *map(str, breaks)], name="brood_year")
    means = {form: values.mean(axis=0) for form, values in chances.items()}
    table = pd.DataFrame(
        {
            **{f"p_{form}": mean for form, mean in means.items()},
            "reference_years": [f"{a}-{b}" for a, b in zip(starts, ends, strict=True)],
            **spreads(outcome),
        },
        labels,
    )
    assessed = {name: summary(run.saved[name] * run.factor) for name in ("bmsy", "ofl")}
    verdicts = {
        form: {
            "p_none": mean[0],
            "brood_year": breaks[mean[1:].argmax()],
            "p_brood_year": mean[1:].max(),
            # Averaged over the breaks, by their chances.
            **{k: summary(outcome[k].ravel(), chances[form].ravel()) for k in ("bmsy", "ofl")},
        }
        for form, mean in means.items()
    }
    headings = {f"p_{form}": f"P ({name})" for form, name in NAMES.items()}
    headings |= {"reference_years": "Reference years", "bmsy": "B_MSY", "ofl": "OFL"}
    variables = outcome | {f"p_{form}": values for form, values in chances.items()}
    return run.outlook(
        "breakpoints",
        "recruitment breakpoints",
        table=table,
        shown=[readable(table, headings).titled(f"Medians and 95% intervals, in {run.units}")],
        summary={"lag": lag, "prior_none": prior_none, "assessed": assessed, **verdicts},
        draws=xr.Dataset(
            {name: (("draw", "brood_year"), values) for name, values in variables.items()}
            | {
                "mmb": (("draw", "brood"), broods.mmb * run.factor),
                "recruits": (("draw", "brood"), broods.recruits),
            },
            {"brood_year": labels, "brood": broods.years},
        ),
        notes=[
            f"Broods of {broods.years[0]}-{broods.years[-1]}, with a lag of {lag}, in {len(run)} "
            f"draws. The prior chance of no break is {prior_none:g}; the breaks share the rest.",
            f"As assessed, B_MSY is {figure(assessed['bmsy']['median'])} and the OFL "
            f"{figure(assessed['ofl']['median'])} {run.units}.",
        ],
    )
