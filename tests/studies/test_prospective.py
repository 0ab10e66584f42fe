"""Models that start later, and the revision of recruits over peels."""

import numpy as np
import pandas as pd
import pytest

import crabbayes as cb
from crabbayes.stock.late_start import late_start
from crabbayes.studies.checks.recruit_revisions import recruit_revisions
from tests.stocks import compute, simple


def test_a_later_start_from_the_same_numbers_goes_on_the_same():
    rng = np.random.default_rng(0)
    walk = {"years": "2005-2008", "varies": "walk", "effect": "exp", "prior": "Normal(0, 1)"}
    annual = walk | {"years": "2002-2006", "varies": "annual"}
    early = {"years": "2001-2002", "effect": "exp", "prior": "Normal(0, 1)"}
    stock = simple(parameters={"m.male.walk": walk, "m.male.each": annual, "m.male.early": early})
    vectors = ("recruitment.deviations", "f.pot.deviations", "m.male.walk", "m.male.each")
    stock = stock.with_values(
        {k: rng.normal(0, 0.3, stock.elements[k].value.size) for k in vectors}
    )
    whole = compute(stock, lambda a: {"numbers": a.population.numbers, "mmb": a.population.mmb})
    later = late_start(stock, 3)
    later = later.with_values({"initial.log_numbers.male": np.log(whole["numbers"][3])})
    np.testing.assert_allclose(cb.evaluate(later).results["mmb"], whole["mmb"][3:])
    assert "m.male.early" not in later.parameters
    assert later.harvest.reference_years == ((2004, 2008),)
    assert later.indices["survey"].rows == stock.indices["survey"].rows[3:]


@pytest.mark.parametrize("name", ["smbkc", "nsrkc", "bbrkc"])
def test_bundled_models_can_start_later(name):
    stock = cb.load(name)
    later = late_start(stock, 17)
    assert later.elements["recruitment.deviations"].slot.labels[0] == stock.first_year + 17
    assert later.specifications == stock.specifications


def test_a_start_in_equilibrium_is_refused():
    with pytest.raises(cb.InputError, match="needs its first numbers to be estimated"):
        cb.retro(cb.load("eag"), 2, prospective=True)


def test_a_prospective_analysis_compares_the_last_year():
    study = cb.retro(simple(), 1, prospective=True, workers=1, progress=False)
    table = study.table
    assert table["first_year"].tolist() == [2001, 2002] and study.converged
    assert study.summary["rho"]["mmb"] == pytest.approx(table["mmb"][1] / table["mmb"][0] - 1)
    assert study["histories"].groupby("peel")["year"].agg(["min", "max"]).loc[1].tolist() == [
        2002,
        2008,
    ]


def test_revisions_are_by_the_years_that_a_peel_has_seen():
    recruits = {0: [10, 10, 20, 40], 1: [10, 11, 40], 2: [9, 5]}
    table = recruit_revisions({k: pd.DataFrame({"recruits": v}) for k, v in recruits.items()})
    assert table["mean_ratio"].to_dict() == pytest.approx({1: (2 + 0.5) / 2, 2: (1.1 + 0.9) / 2})
    assert table["sd"].to_dict() == pytest.approx({1: 1.5 / 2**0.5, 2: 0.2 / 2**0.5})
