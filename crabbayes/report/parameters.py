"""Each estimated element of a posterior, with how well it mixed."""

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from xarray import DataTree

from crabbayes.inference.convergence import element_draws, rhats
from crabbayes.report.fitted import remembered


@remembered
def estimates(posterior: DataTree) -> pd.DataFrame:
    """A row for the OFL and for each element: its median, interval, SD, R-hat and bulk ESS."""
    columns = element_draws(posterior)
    draws = np.stack(list(columns.values()))
    count, _, length = draws.shape
    rhat = ess = np.full(count, np.nan)
    if length >= 8:
        with np.errstate(all="ignore"):
            rhat = rhats(draws)
            ess = array_stats.ess(draws, method="bulk")
    lower, median, upper = np.quantile(draws, [0.025, 0.5, 0.975], axis=(1, 2))
    spread = {"median": median, "lower": lower, "upper": upper, "sd": draws.std(axis=(1, 2))}
    return pd.DataFrame(spread | {"rhat": rhat, "ess": ess}, list(columns))
