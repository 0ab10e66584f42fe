"""`convert` keeps scenarios, and `new` writes a model that runs."""

import json

import pytest

import crabbayes as cb
from crabbayes.formats.load import locate
from crabbayes.formats.native import scenarios
from tests.conftest import FIXTURES
from tests.stocks import simple


def assert_same_scenarios(source, converted):
    assert scenarios(converted) == scenarios(locate(source)) != {}
    for name in scenarios(converted):
        ours, theirs = cb.load(converted, scenario=name), cb.load(source, scenario=name)
        assert ours == theirs
        assert list(ours.parameters) == list(theirs.parameters)


@pytest.mark.parametrize("name", ["smbkc", "eag"])
def test_bundled_scenarios_are_kept(name, tmp_path):
    assert_same_scenarios(name, cb.convert(cb.load(name), tmp_path))


def test_a_scenario_shares_the_tables_that_it_leaves_be(smbkc, tmp_path):
    text = cb.convert(smbkc, tmp_path).read_text().partition("[scenarios.fit_surveys]")[2]
    assert "precision = 4" in text
    assert ".csv" not in text.partition("[scenarios")[0]
    assert (tmp_path / "index_nmfs_vast.csv").is_file()


def test_the_order_of_changes_survives(tmp_path, command):
    changes = {
        "m.male.a": {"years": 2003, "value": 0.5},
        "m.male.b": {"years": 2003, "effect": "add", "value": 0.1},
    }
    path = cb.convert(simple(parameters=changes), tmp_path / "first")
    path.write_text(
        path.read_text()
        + """[scenarios."a/b"]
remove = ["parameters.m.male.a", "indices.survey", "parameters.q.survey"]
parameters."m.male.a" = { years = 2003, value = 0.5 }
fleets.pot.selectivity = { form = "all" }
[scenarios.broken]
harvest.tier = 5
"""
    )
    status, _, said = command("convert", path, tmp_path / "second", "--prior", "m.male=0.3")
    assert status == 0
    assert "the scenario broken is left out" in said
    ours = cb.load(tmp_path / "second", scenario="a/b")
    assert ours == cb.load(path, scenario="a/b").with_priors({"m.male": 0.3})
    assert list(ours.parameters)[-2:] == ["m.male.b", "m.male.a"]


def test_what_cannot_be_kept_is_said(tmp_path, command):
    assert "[with_data]" in command("convert", "eag", tmp_path / "eag")[2]
    assert "keep them all" in command("convert", "smbkc", tmp_path / "v", "--scenario", "vast")[2]
    path = cb.convert(cb.load(FIXTURES / "format1"), tmp_path / "gone")
    stock = cb.load(path)
    path.unlink()
    with pytest.warns(cb.InputWarning, match="scenarios are left out"):
        assert cb.load(cb.convert(stock, tmp_path / "again")) == stock


def test_the_starter_is_quiet_converges_and_overwrites_nothing(tmp_path, command):
    assert command("new", tmp_path / "mine")[0] == 0
    status, printed, said = command("check", tmp_path / "mine", "--json")
    assert (status, json.loads(printed)["warnings"], said) == (0, [], "")
    posterior = cb.sample(cb.load(tmp_path / "mine"), seed=1, progress=False)
    advice = cb.advise(posterior).attrs["summary"]
    assert (advice["converged"], advice["warnings"]) == (True, [])
    (tmp_path / "mine" / "catch.csv").write_text("my own")
    assert command("new", tmp_path / "mine")[0] == 2
    assert (tmp_path / "mine" / "catch.csv").read_text() == "my own"
