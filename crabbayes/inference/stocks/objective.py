"""The objective of a changed graph, by the components that `fit` gives for a stock."""

import numpy as np

from crabbayes.graph import DEVIATIONS, build
from crabbayes.inference.stocks.draws import evaluate_draws, own_values
from crabbayes.inference.stocks.graphs import TERMS, Quantities, at_draws
from crabbayes.stock import Stock


def _component(stock: Stock, group: str, name: str) -> str:
    """A term that the user added is a component of its own, unless it is a prior."""
    if group == "log_prior":
        process = name == DEVIATIONS and stock.elements[name].priors[0].family == "Process"
        return "recruitment" if process or name == "recruitment.logit_male" else "priors"
    kind, _, series = name.partition(".")
    if name == "recruitment.process":
        return "recruitment"
    return {"penalty": "penalties", "effort": f"catch.{series}"}.get(kind, name)


def _summed(stock: Stock, quantities: Quantities) -> dict[str, float]:
    parts: dict[str, float] = {}
    for (group, name), term in quantities.items():
        if group not in TERMS:
            continue
        total = term[0].sum()
        if group == "log_prior" and name in stock.estimated:
            # The objective has a prior on the log as it was stated, without its Jacobian.
            on_log = [prior.measure != "x" for prior in stock.estimated[name].free_priors]
            total += np.log(np.ravel(quantities["posterior", name][0])[on_log]).sum()
        component = _component(stock, group, name)
        parts[component] = parts.get(component, 0) - float(total)
    return parts


def components(stock: Stock, quantities: Quantities) -> dict[str, float]:
    """At the first draw, and with GMACS's constants, so that an unchanged graph has the stock's."""
    start = own_values(stock)
    stated = evaluate_draws(stock, start, lambda assessment: assessment.components)
    own, parts = _summed(stock, at_draws(build(stock), start)), _summed(stock, quantities)
    constants = {name: float(value[0]) - own.get(name, 0) for name, value in stated.items()}
    kept = {name: x for name, x in constants.items() if np.isfinite(x)}
    # A series that was dropped has no constant either.
    kept = {name: x * (name in parts or name not in own) for name, x in kept.items()}
    return {name: parts.get(name, 0) + kept.get(name, 0) for name in constants | parts}
