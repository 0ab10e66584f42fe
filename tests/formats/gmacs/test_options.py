"""Options that no real folder uses, against what GMACS 2.20.32 printed for the same files."""

import json

import numpy as np
import pytest

import crabbayes as cb
from tests.conftest import FIXTURES
from tests.gmacs_variants import VARIANTS, write

PRINTED = json.loads((FIXTURES / "gmacs_variants.json").read_text())
QUICK = ("likelihoods_priors_and_beverton_holt", "walks_links_and_relative_blocks")


@pytest.mark.filterwarnings("ignore::crabbayes.InputWarning")
@pytest.mark.parametrize(
    "name",
    [name if name in QUICK else pytest.param(name, marks=pytest.mark.slow) for name in VARIANTS],
)
def test_a_variant_gives_gmacs_numbers(gmacs, tmp_path, name):
    found = cb.evaluate(cb.load(write(name, gmacs, tmp_path))).to_dict()
    for key, value in found["components"].items():
        assert np.sum(value) == pytest.approx(PRINTED[name][key], rel=1e-6, abs=1e-4), key
    for key in ("bmsy", "status", "ofl"):
        assert found[key] == pytest.approx(PRINTED[name][key], rel=1e-3), key
