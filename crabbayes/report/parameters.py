"""Each estimated element of a posterior, with how well it mixed."""

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from xarray import DataTree

from crabbayes.inference.convergence import element_draws
from crabbayes.report.fitted import remembered


@remembered
def estimates(posterior: DataTree) -> pd.DataFrame:
    """A row for the OFL and for each element: its median, interval, SD, R-hat and bulk ESS."""
    columns = element_draws(posterior)
    draws = np.stack(list(columns.values()))
    count, chains, length = draws.shape
    rhat = ess = np.full(count, np.nan)
    if length >= 8:
        halves = draws[..., : length // 2 * 2].reshape(count, 2, -1)
        with np.errstate(all="ignore"):
            rhat = array_stats.rhat(draws if chains > 1 else halves)
            ess = array_stats.ess(draws, method="bulk")
    lower, median, upper = np.quantile(draws, [0.025, 0.5, 0.975], axis=(1, 2))
    found = {"median": median, "lower": lower, "upper": upper, "sd": draws.std(axis=(1, 2))}
    return pd.DataFrame(found | {"rhat": rhat, "ess": ess}, list(columns))
