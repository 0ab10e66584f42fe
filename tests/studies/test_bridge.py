"""The steps between two models are whole models, and end at the new one."""

import json

import numpy as np
import pytest

import crabbayes as cb
from crabbayes.formats.load import locate
from crabbayes.formats.native import scenarios
from crabbayes.stock.peel import peel
from crabbayes.studies.bridge.steps import plan
from tests.conftest import shared
from tests.stocks import simple

pytestmark = pytest.mark.filterwarnings("ignore::crabbayes.InputWarning")


def changes(old, new):
    _, steps = plan(old, new)
    assert steps[0].stock is old
    assert steps[-1].stock is new
    return [step.change for step in steps[1:]]


def revised(stock):
    rows = stock.to_dict()["indices"]["survey"]["rows"]
    rows[2]["index"] *= 0.5
    return stock.with_changes({"indices": {"survey": {"rows": rows}}})


def test_revisions_come_first_then_years_then_settings():
    base = simple(harvest={"reference_years": "2001-last"})
    new = revised(base).with_changes({"parameters": {"m.male": 0.25}, "name": "Next"})
    every, steps = plan(peel(base, 2), new)
    assert [step.change for step in steps[1:]] == [
        "index.survey: 2003 revised",
        "2007 added, with its catch",
        "index.survey: 2007 added",
        "2008 added, with its catch",
        "index.survey: 2008 added",
        "m.male: 0.2 → 0.25",
    ]
    for step, expected in ((1, peel(revised(base), 2)), (3, peel(revised(base), 1))):
        assert steps[step].stock.with_changes({"repeated_rows": None}) == expected
    assert (every[-1].what, every[-1].kind) == ("name", "no bearing")


@pytest.mark.parametrize(
    ("written", "listed"), [("last-2 to last", []), ("last-1 to last", ["2006-2008 → 2007-2008"])]
)
def test_projection_years_differ_only_if_they_come_to_other_years(written, listed):
    old, new = (simple(projection={"f_years": years}) for years in ("2006-2008", written))
    every, steps = plan(old, new)
    assert [(one.detail, one.kind) for one in every] == [(one, "no bearing") for one in listed]
    assert [step.change for step in steps[1:]] == ["Nothing that bears on the advice"]


def test_what_needs_each_other_is_one_step():
    old = simple()
    rows = [row | {"fleet": "dive"} for row in old.to_dict()["indices"]["survey"]["rows"]]
    new = simple(
        fleets={"dive": {"selectivity": {"form": "logistic"}}},
        indices={"dive": {"rows": rows}},
        harvest={"gamma": 0.8, "buffer": 0.3},
        parameters={"q.dive": 1, "selectivity.dive.l50": 110, "selectivity.dive.width": 5},
    )
    assert changes(old, new) == [
        "fleets.dive: added",
        "indices.dive: added",
        "harvest.gamma: 1 → 0.8",
    ]
    assert changes(new, old) == [
        "fleets.dive: removed and indices.dive: removed",
        "harvest.gamma: 0.8 → 1",
    ]


def test_lists_by_year_and_time_blocks_go_on_with_the_year():
    def model(last):
        block = {f"m.male.to_{last}": {"years": f"2004-{last}", "prior": "LogNormal(-1.6, 0.2)"}}
        stock = peel(simple(harvest={"reference_years": "2001-2005"}), 2008 - last)
        return stock.with_changes(
            {
                "harvest": {"reference_years": "2001-2005"},
                "recruitment": {"deviation_years": f"2001-{last}"},
                "parameters": block | {"f.pot.deviations": np.arange(last - 2000).tolist()},
            }
        )

    assert changes(model(2007), model(2008)) == [
        "2008 added, with its catch",
        "index.survey: 2008 added",
    ]
    middle = plan(model(2007), model(2008))[1][1].stock
    assert middle.parameters["m.male.to_2007"].years == ((2004, 2008),)
    assert middle.elements["f.pot.deviations"].value.tolist() == list(range(8))
    assert middle.elements["recruitment.deviations"].slot.labels[-1] == 2008


def test_alike_shorter_and_restarted_models():
    stock = simple()
    assert changes(stock, simple()) == ["Nothing that bears on the advice"]
    assert changes(stock, stock.with_values({"q.survey": 0.7})) == ["Starting values"]
    assert changes(stock, peel(stock, 2)) == ["2007-2008 removed, with their data"]


@pytest.mark.parametrize("name", ["smbkc", "eag"])
def test_no_scenario_leaves_anything_unexplained(name):
    base = cb.load(name)
    for scenario in scenarios(locate(name)):
        assert "All else" not in changes(base, cb.load(name, scenario=scenario))


def test_two_published_years_of_bristol_bay():
    old, new = (cb.load(shared("published") / f"bbrkc-2.20.{n}") for n in (30, 37))
    steps = changes(old, new)
    assert "2024 added, with its catch" in steps
    assert any(step.startswith("index.nmfs_trawl: 2025 added") for step in steps)
    assert "All else" not in steps


def test_the_ends_are_the_fits_of_the_two_models(tmp_path, command):
    old = simple()
    new = revised(old).with_changes({"harvest": {"gamma": 0.5}})
    paths = [cb.convert(one, tmp_path / name) for name, one in (("old", old), ("new", new))]
    options = ("--out", tmp_path / "run", "--units", "kg", "--workers", 1, "--json")
    status, printed, _ = command("bridge", *paths, *options)
    steps = json.loads(printed)["steps"]
    assert status == 0
    for step, stock in zip(steps, (old, revised(old), new), strict=True):
        results = cb.fit(stock, standard_errors=False, progress=False).results
        assert step["ofl"] == pytest.approx(1000 * results["ofl"])
        assert step["bmsy"] == pytest.approx(1000 * results["bmsy"])
        assert step["mmb"] == pytest.approx(1000 * results["mmb"][-1])
        assert step["status"] == pytest.approx(results["status"])
    assert (tmp_path / "run" / "studies" / "01-bridge" / "bridge.png").is_file()


def test_years_left_behind_are_noted():
    old = peel(simple(), 1)
    study = cb.bridge(old, simple(harvest={"reference_years": "2001-2007"}), method="list")
    assert "harvest.reference_years (2001-2007)" in study.notes[0]
    assert study.table.index.tolist() == ["years", "catch.pot", "index.survey"]
