"""Each estimated element of a posterior, with how well it mixed."""

import numpy as np
import pandas as pd
from xarray import DataTree

from crabbayes.inference.convergence import element_draws
from crabbayes.inference.mixing import mixing
from crabbayes.report.fitted import remembered


@remembered
def estimates(posterior: DataTree) -> pd.DataFrame:
    """A row for each element, and any OFL that varies: median, interval, SD, R-hat and bulk ESS."""
    columns = element_draws(posterior)
    draws = np.stack(list(columns.values()))
    rhat, ess, _ = mixing(draws)
    lower, median, upper = np.quantile(draws, [0.025, 0.5, 0.975], axis=(1, 2))
    spread = {"median": median, "lower": lower, "upper": upper, "sd": draws.std(axis=(1, 2))}
    return pd.DataFrame(spread | {"rhat": rhat, "ess": ess}, list(columns))
