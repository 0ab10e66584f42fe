"""Earlier specifications and assessments: from their tables to the status table and the plot."""

import json

import numpy as np
import pandas as pd
import pytest

import crabbayes as cb
from crabbayes.formats.netcdf import describe
from crabbayes.report import tables
from crabbayes.report.plots.named import NothingToPlot, runs_of
from crabbayes.report.record import with_record
from crabbayes.stock.peel import peel
from tests.made_up import posterior_around
from tests.stocks import simple

# The invented crab weigh tonnes.
pytestmark = pytest.mark.filterwarnings("ignore::crabbayes.InputWarning")

SET = [
    {"year": 2002, "mmb": 0.7, "tac": 0.1, "total_catch": 0.12, "ofl": 0.12},
    {"year": 2007, "msst": 0.3, "retained_catch": 0.07, "total_catch": 0.09, "ofl": 0.08},
    {"year": 2008, "tac": 0, "ofl": 0.2, "abc": 0.16},
]
ESTIMATED = [
    {"assessment_year": made, "year": year, "mmb": made - year + 0.5}
    for made in (2008, 2005)
    for year in (made - 1, made)
]
RECORD = {
    "specifications": {"rows": SET, "units": "kt"},
    "earlier_assessments": {"rows": ESTIMATED, "units": "kt"},
}
OWN = pd.DataFrame(
    {"MSST": np.nan, "MMB": 500.0, "Retained catch": 95.0, "Total catch": 100.0, "OFL": np.nan},
    range(2001, 2010),
)


@pytest.fixture(scope="module")
def stock():
    return simple(**RECORD)


def test_the_table_has_what_was_set_and_says_whether_overfishing_occurred(stock):
    table, notes = with_record(OWN, stock, "t")
    assert list(table.index[[0, -1]]) == ["2002/03", "2009/10"]
    assert table["MMB"].tolist() == [700, *[500] * 7]
    assert table.loc["2008/09", ["TAC", "Adopted OFL", "Adopted ABC"]].tolist() == [0, 200, 160]
    # A catch equal to the OFL is within it. Where no catch was reported, the run's own is used.
    assert table["Overfishing"].tolist() == ["no", "", "", "", "", "yes", "no", ""]
    assert "MSST (2007), MMB (2002)" in notes[0] and "did not occur in 2008/09" in notes[1]


def test_a_retained_ofl_limits_the_landings(stock):
    stock = peel(stock, 1).with_changes({"specifications": {"ofl_of": "retained_catch"}})
    table, notes = with_record(OWN.loc[:2008], stock, "t")
    assert table.loc["2007/08", "Overfishing"] == "no" and "retained catch was within" in notes[1]


def test_an_area_is_not_mixed_with_its_whole_stock(stock):
    stock = stock.with_changes({"specifications": {"whole_stock": True}})
    table, notes = with_record(OWN, stock, "t")
    assert table.loc["2007/08", "Total catch"] == 100
    assert table["Overfishing"].tolist() == ["no", "yes", *[""] * 7]
    assert "Overfishing occurred in 2007/08, whole stock" in notes[1]


def test_the_record_is_converted_saved_and_peeled(stock, tmp_path):
    assert cb.load(cb.convert(stock, tmp_path)) == stock
    assert (tmp_path / "specifications.csv").is_file()
    assert cb.Stock.from_dict(json.loads(describe(stock)["stock"]), "saved") == stock
    earlier = peel(stock, 2)
    assert [row.year for row in earlier.specifications.rows] == [2002]
    assert {row.assessment_year for row in earlier.earlier_assessments.rows} == {2005}


def test_a_run_shows_its_record(stock):
    posterior = posterior_around(stock, draws=40, noise=0.4)
    lines = cb.plot.historical([posterior, posterior]).axes[0].lines
    drawn = {line.get_label(): line.get_xydata().tolist() for line in lines[2:]}
    assert drawn == {f"Assessment for {y}": [[y - 1, 1500], [y, 500]] for y in (2005, 2008)}
    summary = {"year": 2009, "units": "t", "abc": {"pstar": 1, "buffer": 1}}
    summary["settings"] = {"pstar": 0.4, "buffer": 0.2, "sigma_b": 0}
    table = tables.specifications(runs_of(posterior)[0], None, summary, "kg")
    assert table.loc["2007/08", ["MSST", "Overfishing"]].tolist() == [300_000, "yes"]
    assert table.loc["2008/09", "Overfishing"] == ""

    posterior.attrs |= describe(simple())
    with pytest.raises(NothingToPlot, match="earlier_assessments"):
        cb.plot.historical(posterior)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("specifications", "year,ofl\n2007/08,1\n2009/10,1", "line 3: year: 2009 is not a comp"),
        ("specifications", "year,ofl\n2007,1\n2007,2", r"line 3: the row appears twice \(see"),
        ("specifications", "year,ofl\n2007,-1", "line 2: ofl: "),
        ("specifications", "year,ofl\n2007,TBD", "line 2: ofl: "),
        ("earlier_assessments", "assessment_year,year,mmb\n2010,2005,1", "2010 is later than"),
        ("earlier_assessments", "assessment_year,year,mmb\n2004,2005,1", "cannot have estimated"),
    ],
)
def test_a_bad_table_is_refused_at_its_line(stock, tmp_path, name, text, message):
    path = cb.convert(stock, tmp_path)
    (tmp_path / f"{name}.csv").write_text(text)
    with pytest.raises(cb.InputError, match=f"{name}.csv, .*{message}"):
        cb.load(path)


def test_an_unknown_unit_is_refused(stock):
    with pytest.raises(cb.InputError, match=r"specifications.units: unknown unit 'stone'"):
        stock.with_changes({"specifications": {"units": "stone"}})
