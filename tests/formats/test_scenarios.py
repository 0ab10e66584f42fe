"""Scenarios that build on others, end earlier, or fit only some years of a series."""

import pytest

import crabbayes as cb
from crabbayes.stock.peel import peel
from tests.stocks import simple

# The invented crab weigh tonnes.
pytestmark = pytest.mark.filterwarnings("ignore::crabbayes.InputWarning")


@pytest.fixture
def load(tmp_path):
    path = cb.convert(simple(), tmp_path / "model")
    text = path.read_text()

    def loaded(scenarios, name="a"):
        path.write_text(f"{text}\n{scenarios}")
        return cb.load(path, scenario=name)

    return loaded


def test_bases_apply_once_each_and_in_order(load):
    stock = load(
        """[scenarios]
        a = { based_on = ["b", "c"], harvest.gamma = 0.5 }
        b = { based_on = "d", harvest = { gamma = 0.6, buffer = 0.3, alpha = 0.01 } }
        c = { based_on = "d", harvest.buffer = 0.4 }
        d = { remove = ["indices.survey", "parameters.q.survey"], harvest.alpha = 0.02 }
        """
    )
    assert (stock.harvest.gamma, stock.harvest.buffer, stock.harvest.alpha) == (0.5, 0.4, 0.01)
    assert stock.scenario == "a" and not stock.indices


def test_a_series_takes_only_its_years(load):
    stock = load('[scenarios.a]\nindices.survey.years = "2002-2003, 2007-"')
    assert [row.year for row in stock.indices["survey"].rows] == [2002, 2003, 2007, 2008]


def test_a_scenario_can_be_a_peel(load):
    assert load("[scenarios.a]\npeel = 2") == peel(simple(scenario="a"), 2)


def test_changes_that_need_data_are_noted_without_it(load):
    stock = load("[scenarios.a]\nwith_data.harvest.gamma = 0.5")
    assert stock.harvest.gamma == 1
    assert stock.notes == (
        "All of the changes of the scenario a need --data, and are not made here.",
    )


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ('based_on = "a"', r"line \d+: scenarios.a.based_on: the scenario is based on itself"),
        ('based_on = "z"', r"line \d+: scenarios.a.based_on: unknown scenario 'z'"),
        ("based_on = 3", "based_on: expected a list of texts"),
        ("peel = -1", r"line \d+: peel: expected years, not -1"),
        ("peel = 7", "7 peels would leave fewer than two years"),
        ('catch.pot.years = "1990"', r"line \d+: catch.pot.years: the series has no row in"),
        ('catch.pot.years = "late"', "catch.pot.years: expected a number or a range"),
    ],
)
def test_bad_scenarios_are_refused(load, scenario, message):
    with pytest.raises(cb.InputError, match=message):
        load(f"[scenarios.a]\n{scenario}")
