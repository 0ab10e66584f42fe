"""Posteriors that cost no sampling: a stock's own values, with independent noise."""

import numpy as np
import xarray as xr

from crabbayes.assessment import FORECAST, HISTORY
from crabbayes.formats.netcdf import describe
from crabbayes.inference.stocks.draws import evaluate_draws, own_values


def posterior_around(stock, draws=1, chains=1, noise=0.0):
    """`noise` is the SD added to the deviations of recruitment and F."""
    rng, count = np.random.default_rng(0), chains * draws
    values = {name: np.repeat(one, count, axis=0) for name, one in own_values(stock).items()}
    for name in values:
        if name.endswith(".deviations"):
            values[name] = values[name] + rng.normal(0, noise, values[name].shape)
    values |= evaluate_draws(stock, values, lambda assessment: assessment.results)
    values["fmsy_found"] = values["fmsy_found"].astype(bool)
    values["diverging"] = np.zeros(count, bool)
    groups = {"posterior": {}, "posterior_predictive": {}, "sample_stats": {}}
    for name, array in values.items():
        dims = (HISTORY | FORECAST).get(name, [f"{name}_element"] * (array.ndim - 1))
        group = "posterior_predictive" if name in FORECAST else "posterior"
        groups["sample_stats" if name == "diverging" else group][name] = xr.Variable(
            ("chain", "draw", *dims), array.reshape(chains, draws, *array.shape[1:])
        )
    groups["posterior"]["year"] = stock.year_list
    tree = xr.DataTree.from_dict({name: xr.Dataset(group) for name, group in groups.items()})
    tree.attrs = describe(stock) | {"parameters": "[]", "seconds": 0.0}
    return tree
