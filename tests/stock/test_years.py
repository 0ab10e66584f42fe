"""Years that follow the model's last, and those that stay behind."""

import pickle

import numpy as np
import pytest

import crabbayes as cb
from crabbayes.stock.late_start import late_start
from crabbayes.stock.next_year import next_year_rows, year_rows
from crabbayes.stock.peel import peel
from crabbayes.stock.review import review
from crabbayes.stock.windows import following
from tests.stocks import simple

pytestmark = pytest.mark.filterwarnings("ignore::crabbayes.InputWarning")


def a_year_on(stock, **changes):
    rows = stock.to_dict()["catch"]["pot"]["rows"]
    catch = {"pot": {"rows": [*rows, rows[-1] | {"year": 2009}]}}
    return stock.with_changes({"years": "2001-2009", "catch": catch, **changes})


def stale(stock):
    return [one for one in review(stock) if one["kind"] == "stale_years"]


@pytest.mark.parametrize(
    ("given", "kept", "now", "later"),
    [
        ("last", "last", (2008, 2008), (2009, 2009)),
        ("last-4", "last-4", (2004, 2004), (2005, 2005)),
        ("2003-last", "2003-last", (2003, 2008), (2003, 2009)),
        ("2003-last-1", "2003 to last-1", (2003, 2007), (2003, 2008)),
        ("last-4 to last", "last-4 to last", (2004, 2008), (2005, 2009)),
        ("last - 4-last - 1", "last-4 to last-1", (2004, 2007), (2005, 2008)),
        ("2003 to 2005", "2003-2005", (2003, 2005), (2003, 2005)),
    ],
)
def test_years_are_counted_from_the_last(given, kept, now, later, tmp_path):
    stock = simple(harvest={"f_years": given})
    for one in (stock, cb.load(cb.convert(stock, tmp_path)), pickle.loads(pickle.dumps(stock))):
        assert one.harvest.f_years == (now,)
        assert one.to_dict()["harvest"]["f_years"] == kept
    assert a_year_on(stock).harvest.f_years == (later,)


@pytest.mark.parametrize(
    ("key", "given", "cause"),
    [
        ("f_years", "last 4", "expected years such as"),
        ("f_years", "last-20 to last", "1988 is outside 2001-2008"),
        ("f_years", "last+1", "2009 is outside"),
        ("f_years", "last to last-2", "end before they start"),
        ("f_years", "last-2005", "end before they start"),
        ("growth_year", "2003-last", "expected a year"),
        ("growth_year", "last-9", "1999 is outside"),
    ],
)
def test_bad_years_are_named(key, given, cause):
    with pytest.raises(cb.InputError, match=rf"harvest\.{key}: .*{cause}"):
        simple(harvest={key: given})


def test_following_years_give_the_ofl_of_the_years_that_they_come_to():
    changed = {"m.male.late": {"years": "2006-2007", "value": 0.5}}
    ofls = [
        cb.evaluate(simple(harvest=harvest, parameters=changed)).results["ofl"]
        for harvest in (
            {"reference_years": "2002 to last-1", "m_years": "last-2 to last"},
            {"reference_years": "2002-2007", "m_years": "2006-2008"},
            {},
        )
    ]
    assert ofls[0] == ofls[1] != ofls[2]


def test_a_peel_keeps_them_as_written():
    harvest = {"reference_years": "2002 to last-1", "f_years": "last-4 to last"}
    harvest |= {"m_years": "2003-", "season_years": "2007-last", "growth_year": "last-1"}
    ahead = {"recruitment_years": "2002-last", "last_year": "last+10"}
    stock = simple(harvest=harvest, projection=ahead, recruitment={"deviation_years": "2001-last"})
    assert harvest.items() <= peel(stock, 1).to_dict()["harvest"].items()
    assert peel(stock, 1).to_dict()["projection"] == ahead
    assert peel(stock, 1).projection.last_year == 2017
    short = peel(stock, 5).harvest
    assert (short.f_years, short.season_years) == (((2001, 2003),), ((2003, 2003),))
    assert (short.reference_years, short.growth_year) == (((2002, 2002),), 2002)
    assert late_start(stock, 4).harvest.f_years == ((2005, 2008),)


def test_a_short_open_window_keeps_its_length_in_a_peel():
    peeled = peel(simple(harvest={"f_years": "2006-"}), 3)
    assert (peeled.last_year, peeled.to_dict()["harvest"]["f_years"]) == (2005, "2003-")


def test_following_changes_nothing_until_a_year_is_added():
    blocks = {
        "m.male.late": {"years": "2005-2008", "value": 0.3},
        "m.male.spike": {"years": 2008, "value": 0.4},
        "m.male.drift": {"years": "2006-2008", "varies": "walk", "effect": "exp", "value": 0},
    }
    harvest = {"reference_years": "2001-2007", "f_years": "2006-2008", "m_years": "2002-2004"}
    stock = simple(harvest=harvest, parameters=blocks)
    moving = following(stock)
    assert dict(moving.harvest) == dict(stock.harvest)
    assert moving.elements["m.male.drift"].slot.labels == (2006, 2007, 2008)
    later = a_year_on(moving)
    assert later.harvest.reference_years == ((2001, 2008),)
    assert (later.harvest.f_years, later.harvest.m_years) == (((2007, 2009),), ((2002, 2004),))
    assert later.to_dict()["parameters"]["m.male.late"]["years"] == "2005-"
    assert later.to_dict()["parameters"]["m.male.spike"]["years"] == "2008"


def test_a_block_that_a_later_survey_would_enter_is_not_opened(smbkc):
    block = {"years": "2000-2017", "value": 0.8}
    stock = smbkc.with_changes({"parameters": {"q.nmfs.late": block}})
    assert following(stock).parameters["q.nmfs.late"].years == ((2000, 2017),)


def test_years_that_stay_behind_are_named():
    stock = simple(
        recruitment={"deviation_years": "2001-2008"},
        harvest={"f_years": "last-2 to last", "m_years": 2001},
        parameters={"m.male.late": {"years": "2005-2008", "value": 0.3}},
        years_set_for=2008,
    )
    assert stale(stock) == []
    (warning,) = stale(a_year_on(stock, years_set_for=2008))
    assert warning["about"] == "harvest.reference_years"
    assert "recruitment.deviation_years (2001-2008)" in warning["text"]
    assert "m.male.late" in warning["text"]
    assert "f_years" not in warning["text"]
    assert "m_years" not in warning["text"]
    assert stale(a_year_on(stock, years_set_for=2009)) == []
    assert stale(a_year_on(following(stock), years_set_for=2008)) == []


def test_a_model_without_that_key_is_judged_by_its_mean_f():
    assert len(stale(a_year_on(simple(harvest={"f_years": "2004-2008"})))) == 1
    assert stale(simple(harvest={"reference_years": "2001-2007"})) == []
    assert stale(simple(harvest={"reference_years": "2001-2007", "f_years": "last-1"})) == []


def test_only_starting_values_are_extended_to_a_new_year():
    starts = np.linspace(-0.3, 0.4, 8).tolist()
    stock = simple().with_values({"f.pot.deviations": starts})
    later = a_year_on(stock, years_set_for=2008)
    assert later.elements["f.pot.deviations"].value.tolist() == [*starts, 0.4]
    with pytest.raises(cb.InputError, match="expected 9 values, found 8"):
        a_year_on(stock)
    with pytest.raises(cb.InputError, match="expected 9 values, found 8"):
        a_year_on(simple(parameters={"f.pot.deviations": starts}), years_set_for=2008)


def test_the_needs_of_next_year_are_listed(smbkc):
    stock = smbkc.with_values({"recruitment.deviations": np.linspace(-1, 1, 40)})
    rows = {row["table"]: row for row in next_year_rows(stock, {"catch.retained": "mine.csv"})}
    assert rows["mine.csv"]["covers"].startswith("1978-1998, 2009-2012, 2014-")
    assert rows["indices.nmfs"]["needs"].startswith("a row for 2019")
    assert rows["seasons.m_shares"]["needs"].startswith("a row for 2019, or else")
    assert rows["parameters.recruitment.deviations"]["needs"].startswith("one more value")
    years = {row["setting"]: (row["years"], row["next_year"]) for row in year_rows(simple())}
    assert years["harvest.reference_years"] == ("2001-2008", "stays")
    assert years["harvest.growth_year"] == ("2008", "follows")
