"""Size compositions against closed forms."""

import shutil

import numpy as np
import pytest

import crabbayes as cb
from tests.conftest import FIXTURES
from tests.stocks import compute


def both_sexes_of_the_pot(stock, **keys):
    """The toy's pot composition of males, joined to the same rows as females."""
    males = stock.to_dict()["compositions"]["pot_total_male"]["parts"][0] | keys
    females = males | {"rows": [row | {"sex": "female"} for row in males["rows"]]}
    return stock.with_changes({"compositions": {"pot_total_male": {"parts": [males, females]}}})


def female_share(stock):
    def quantities(assessment):
        return {
            "shares": assessment.likelihoods["size.pot_total_male"].predicted,
            "f": assessment.population.f["pot"][1],
            **{name: fit.predicted for name, fit in assessment.catch.items()},
        }

    computed = compute(stock, quantities)
    return computed["shares"][:, 5:].sum(axis=1), computed


def test_a_joined_fishery_composition_has_the_sex_ratio_of_the_catch():
    toy = cb.load(FIXTURES / "gmacs").with_changes({"quirks": []})
    catch = {
        sex: {
            "rows": [vars(row) | {"sex": sex, "type": "total", "units": "numbers"} for row in rows]
        }
        for sex in ("male", "female")
        for rows in [toy.catch["pot_retained_male"].rows]
    }
    stock = both_sexes_of_the_pot(toy.with_changes({"catch": catch}))
    stock = stock.with_values({"f.pot.female_deviations": np.linspace(-1, 1, 10)})
    share, computed = female_share(stock)
    assert share == pytest.approx(computed["female"] / (computed["male"] + computed["female"]))

    old, _ = female_share(stock.with_changes({"quirks": ["compositions_ignore_f"]}))
    ratio = computed["f"][:, 1] / computed["f"][:, 0]
    assert share / (1 - share) == pytest.approx(ratio * old / (1 - old))


@pytest.mark.parametrize(("number", "quirks"), [(1, {"compositions_ignore_f"}), (2, set())])
def test_format_1_keeps_ignoring_f(tmp_path, number, quirks):
    model = shutil.copytree(FIXTURES / "format1", tmp_path / "model") / "model.toml"
    text = model.read_text().replace("format = 1", f"format = {number}")
    pot = '{ source = "catch", table = "size_pot_total_male.csv",'
    model.write_text(text.replace(pot, f'{pot} sex = "both",'))
    assert set(cb.load(model).quirks) - set(cb.load(FIXTURES / "format1").quirks) == quirks
