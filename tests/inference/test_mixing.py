"""R-hat and ESS are ArviZ's, and say what they should of draws that do not move."""

import json

import numpy as np
import pytest
import xarray as xr
from arviz_stats.base import array_stats
from scipy import signal

from crabbayes.inference.convergence import diagnostics
from crabbayes.inference.mixing import mixing


def awkward_draws(chains, length):
    rng = np.random.default_rng([chains, length])
    noise = rng.normal(size=(4, chains, length))
    lagged = [signal.lfilter([1], [1, -rho], noise) for rho in (-0.9, -0.3, 0, 0.5, 0.95, 1)]
    offsets = np.arange(chains)[:, None]
    apart, wider, tied = noise + offsets, noise * (1 + offsets), noise.round()
    rejected = np.repeat(noise, 3, axis=-1)[..., :length]
    missing = np.where(np.arange(length) == 3, np.nan, noise)
    others = apart, wider, tied, rejected, noise > 0, 1 / noise, 0 * noise + 2.5, missing
    return np.concatenate([*lagged, *others])


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("chains", [1, 2, 4])
@pytest.mark.parametrize("length", [8, 9, 11, 14, 101, 1000])
def test_the_figures_are_those_of_arviz(chains, length):
    draws = awkward_draws(chains, length)
    halved = draws[..., : length // 2 * 2].reshape(len(draws), 2, -1)
    expected = [
        array_stats.rhat(halved if chains == 1 else draws),
        array_stats.ess(draws, method="bulk"),
        array_stats.ess(draws, method="tail", prob=(0.05, 0.95)),
    ]
    np.testing.assert_allclose(mixing(draws), expected, rtol=1e-9)


def test_too_few_draws_have_no_figures():
    assert np.isnan(mixing(awkward_draws(4, 7))).all()


def tree_of(ofl, q):
    groups = {"posterior": ("q", q), "posterior_predictive": ("ofl", ofl)}
    groups["sample_stats"] = "diverging", np.zeros(q.shape, bool)
    tree = xr.DataTree.from_dict(
        {group: xr.Dataset({name: (("chain", "draw"), x)}) for group, (name, x) in groups.items()}
    )
    tree.attrs["parameters"] = json.dumps(["q"])
    return tree


@pytest.mark.parametrize("ofl", [0.0, 3.7])
def test_a_constant_ofl_passes_but_a_stuck_parameter_fails(ofl):
    moving = np.random.default_rng(0).normal(size=(4, 500))
    constant = np.full(moving.shape, ofl)
    assert diagnostics(tree_of(constant, moving)).converged
    for results in (constant, moving):
        stuck = diagnostics(tree_of(results, constant + 1))
        assert (stuck.converged, stuck.worst[0][:2]) == (False, ("q", np.inf))
