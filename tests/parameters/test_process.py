"""A prior on the recruitment deviations replaces their process."""

import numpy as np
import pytest
from scipy import stats

import crabbayes as cb
from tests.stocks import compute, simple

pytestmark = pytest.mark.filterwarnings("ignore::crabbayes.InputWarning")
NAME = "recruitment.deviations"
VALUES = np.linspace(-1, 1, 8)


def objective(stock):
    stock = stock.with_values({NAME: VALUES})
    return compute(stock, lambda one: {"all": sum(one.components.values())})["all"]


def test_a_prior_replaces_the_process_unless_both_are_asked_for():
    process, wide = (-stats.norm(0, sd).logpdf(VALUES).sum() for sd in (0.4, 5))
    rest = objective(simple()) - process
    both = simple(parameters={NAME: {"prior": "Normal(0, 5)", "with_process": True}})
    assert objective(both) == pytest.approx(rest + process + wide)
    assert [term.name for term in cb.build(both).potentials] == ["recruitment.process"]
    replaced = both.with_priors({NAME: "Normal(0, 5)"})
    assert objective(replaced) == pytest.approx(rest + wide)
    assert not cb.build(replaced).potentials
    for stock in (
        simple().with_priors({NAME: "Normal(0, 5)"}),
        both.with_changes({"parameters": {NAME: "Normal(0, 5)"}}),
    ):
        assert not stock.elements[NAME].follows_process


def test_fixed_deviations_still_inform_the_process():
    assert simple().with_priors({NAME: 0}).elements[NAME].follows_process


def test_format_1_keeps_both(tmp_path):
    path = cb.convert(simple().with_priors({NAME: "Normal(0, 5)"}), tmp_path / "model")
    assert not cb.load(path).elements[NAME].follows_process
    path.write_text(path.read_text().replace("format = 2", "format = 1"))
    assert cb.load(path).elements[NAME].follows_process
    assert not cb.load(path).with_priors({NAME: "Normal(0, 4)"}).elements[NAME].follows_process


def test_a_process_parameter_that_is_left_without_a_use_is_named():
    stock = simple().with_priors({"recruitment.sigma": "HalfNormal(1)"})
    with pytest.warns(cb.InputWarning, match=r"no use of recruitment\.sigma"):
        stock.with_priors({NAME: "Normal(0, 5)"})
    with pytest.raises(cb.InputError, match="with_process is for"):
        simple(parameters={"m.male": {"with_process": True}})


def test_a_penalty_that_stays_beside_a_new_prior_is_named():
    stock = simple(penalties={"steady": {"form": "smooth", "on": NAME}})
    with pytest.warns(cb.InputWarning, match="the penalty steady applies"):
        stock.with_priors({NAME: "Normal(0, 5)"})
