"""A stock's graph in which a result, which is no parameter, is held at a value."""

from typing import Any

import numpy as np

from crabbayes.stock import Stock
from crabbayes.studies.subject import ModelFunction

# What can be held, and its name in a title.
HOLDABLE = {"mmb": "the last year's MMB", "ofl": "the OFL"}
TERM = "held"
# The SD of the log around the value. The mode is the best fit for whatever value it then has, and
# that misses the one asked for by this squared times the profile's slope.
SLACK = 0.003


def holding(stock: Stock, model: ModelFunction | None, name: str, value: float) -> Any:
    import pymc as pm
    import pytensor.tensor as pt

    from crabbayes.inference.stocks.graphs import graph_of

    with graph_of(stock, model) as graph:
        result = graph[name][-1] if name == "mmb" else graph[name]
        pm.Potential(TERM, -pt.sqr((pt.log(result) - np.log(value)) / np.float64(SLACK)) / 2)
    return graph
