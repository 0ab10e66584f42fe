"""The prior that is proposed for a parameter that has not mixed."""

import json

import numpy as np
import pytest

from crabbayes.inference.stocks.complaints import complaints
from tests.made_up import posterior_around
from tests.stocks import simple


@pytest.mark.parametrize(
    ("name", "start", "prior", "median", "proposed"),
    [
        ("m.male.late", 0, "Uniform(-1, 10)", 0.1, "Normal(0, 0.55)"),
        ("m.male.late", 0, "Uniform(-1, 10)", 2.6, "Normal(0, 2.6)"),
        ("m.male.late", 6, "Uniform(-1, 10)", 2.6, "Normal(6, 3.4)"),
        ("m.male", 1, "Uniform(0, 20)", 1.1, "LogNormal(0, 0.5)"),
        ("m.male", 1, "Uniform(0, 20)", np.exp(-2), "LogNormal(0, 2)"),
    ],
)
def test_a_proposed_prior_does_not_overrule_the_draws(name, start, prior, median, proposed):
    block = {"years": "2005-2008", "effect": "exp"} if name.endswith("late") else {}
    stock = simple(parameters={name: {"value": start, "prior": prior, **block}})
    posterior = posterior_around(stock, draws=100, chains=4)
    # Each chain stays in a place of its own.
    posterior["posterior"][name].values[:] = median + np.linspace(-0.01, 0.01, 400).reshape(4, 100)
    posterior.attrs["parameters"] = json.dumps([name])
    assert complaints(posterior)[-1].endswith(f"try --prior '{name}={proposed}'.")
    stock.with_priors({name: proposed})
