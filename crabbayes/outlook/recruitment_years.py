"""The years whose recruits are known well enough to set B_MSY."""

import numpy as np
import pandas as pd
import xarray as xr

from crabbayes.advice.pstar import summary
from crabbayes.errors import InputError
from crabbayes.outlook.periods import consequences
from crabbayes.outlook.run import Run
from crabbayes.result import Result, readable, spreads
from crabbayes.stock.base import spans_of_numbers, within
from crabbayes.table import Table


def recruitment_years(
    posterior: xr.DataTree,
    *,
    years: str | None = None,
    quantile: float | None = None,
    most_sd: float | None = None,
    draws: int | None = 1000,
    units: str | None = None,
    progress: bool = True,
) -> Result:
    """Reference years chosen by the SD of their log recruitment, with their B_MSY and OFL.

    >>> import crabbayes as cb
    >>> cb.recruitment_years(cb.open("runs/eag"), years="1985-2019")  # doctest: +SKIP

    Of `years`, those are kept whose SD is at most `most_sd`, or else at most the `quantile` (0.9)
    of all their SDs. The SDs are from every draw, and `draws` of them give the OFL.
    """
    if quantile is not None and most_sd is not None:
        raise InputError("give quantile or most_sd, not both")
    if quantile is not None and not 0 < quantile <= 1:
        raise InputError(f"the quantile must be above 0 and at most 1, as in 0.9, not {quantile:g}")
    run = Run.of(posterior, None, units, progress)
    stock = run.stock
    if stock.harvest.tier != 3:
        raise InputError("in Tier 4, B_MSY is mean MMB, and rests on no years of recruitment")
    # A year without a deviation has a small SD although nothing is known of it.
    candidates = within(stock.recruitment.deviation_years or stock.years, stock.year_list)
    if years is not None:
        asked = stock.with_changes({"harvest": {"reference_years": years}}).harvest
        candidates &= within(asked.reference_years, stock.year_list)
    if not candidates.any():
        raise InputError(f"none of the years {years} has a recruitment deviation")
    logs = np.log(run.saved["recruits"].sum(axis=2))
    sd = logs.std(axis=0)
    if most_sd is None:
        most_sd = float(np.quantile(sd[candidates], quantile or 0.9, method="inverted_cdf"))
    chosen = candidates & (sd <= most_sd)
    if not chosen.any():
        raise InputError(
            f"no year has an SD of {most_sd:g} or less; the least is {sd[candidates].min():.3g}"
        )

    periods = np.array([within(stock.harvest.reference_years, stock.year_list), chosen])
    outcome = consequences(run.thinned(draws), periods.astype(float))
    labels = [spans_of_numbers(stock.year_list[period]) for period in periods]
    compared = pd.DataFrame({"years": labels, **spreads(outcome)}, ["As assessed", "Chosen"])
    headings = {"years": "Reference years", "bmsy": "B_MSY", "ofl": "OFL", "status": "Status"}
    index = pd.Index(stock.year_list, name="year")
    table = pd.DataFrame({"sd": sd, "chosen": chosen}, index)[candidates]
    return run.outlook(
        "recruitment_years",
        "reference years by the SD of recruitment",
        table=table,
        shown=[
            readable(compared, headings).titled(f"Medians and 95% intervals, in {run.units}"),
            Table(table.loc[~table["chosen"], ["sd"]]).titled("The years left out"),
        ],
        summary={
            "reference_years": labels[1],
            "most_sd": most_sd,
            **{name: summary(values[:, 1]) for name, values in outcome.items()},
        },
        draws=xr.Dataset({name: ("draw", values[:, 1]) for name, values in outcome.items()}),
        notes=[
            f"Years are kept whose log recruitment has an SD of at most {most_sd:.3g}. To advise "
            f'with them, set reference_years = "{labels[1]}" under [harvest].'
        ],
    )
