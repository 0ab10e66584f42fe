"""Long tables whose columns the user names."""

import numpy as np
import pandas as pd
import pytest

import crabbayes as cb
from crabbayes.formats import records
from crabbayes.formats.records import load_records

NAMES = ["year", "Soak days", "pot"]


@pytest.fixture
def read(tmp_path):
    def written(text, names=NAMES, encoding="utf-8"):
        (tmp_path / "pots.csv").write_bytes(text.encode(encoding))
        return load_records(tmp_path / "pots.csv", "the pots", names)

    return written


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("year,other,Soak days,pot\n2017,x,1.5,Pot #10\n2016,y,1200,Pot #9\n", "utf-8"),
        ("Pots\r\n\r\nYEAR;soak_days;Pot\r\n2017/18;1,5;Pot #10\r\n2016/17;1200;Pot #9", "utf-16"),
        (
            '"","year","Soak.days","pot"\n"1",2017.0,1.5,Pot #10\n"2",2016,"1,200",Pot #9',
            "utf-8-sig",
        ),
    ],
)
def test_a_file_is_read_as_spreadsheets_and_r_write_it(read, text, encoding):
    pots = read(text, encoding=encoding)
    assert pots.numbers("Soak days").tolist() == [1.5, 1200]
    years, names = pots.years("year"), pots.factor("pot")
    assert (years.levels, years.codes.tolist()) == ([2016, 2017], [1, 0])
    assert names.levels == ["Pot #9", "Pot #10"]


def test_rows_keep_their_lines_from_one_chunk_to_the_next(read, monkeypatch):
    monkeypatch.setattr(records, "CHUNK", 3)
    pots = read("year,Soak days,pot\n" + "2017,1,a\n\n" * 5 + "2017,2,b\n2017,1x,b\n")
    assert pots.factor("pot").codes.tolist() == [0] * 5 + [1] * 2
    assert pots.is_numeric("Soak days")
    with pytest.raises(cb.InputError, match="line 13: Soak days: expected a finite number"):
        pots.numbers("Soak days")
    monkeypatch.setattr(records, "MAX_RECORDS", 4)
    with pytest.raises(cb.InputError, match="limit of 4 rows"):
        read("year,Soak days,pot\n" + "2017,1,a\n" * 5)


def test_a_row_that_starts_with_a_hash_is_not_dropped_in_silence(read):
    with pytest.warns(cb.InputWarning, match="line 3: rows that start with # are comments"):
        assert len(read("pot,year,Soak days\na,2017,1\n#2,2017,1\n")) == 1


def test_the_exact_name_wins_over_another_case(read):
    assert read("x,X\n1,2\n", ["X"]).numbers("X").tolist() == [2]


def test_a_data_frame_has_the_same_missing_values_and_keeps_its_categories():
    frame = pd.DataFrame(
        {
            "year": pd.Categorical(["Sep", "Aug", "Oct", "Aug"], ["Aug", "Sep", "Oct"]),
            "Soak days": pd.array([1, 2, 3, None], "Int64"),
            "pot": [7.0, "7", "NA", 8],
        }
    )
    notes = []
    with pytest.warns(cb.InputWarning, match="left out 2 of 4 rows for want of Soak days or pot"):
        pots = load_records(frame.set_index("year"), "the pots", NAMES).complete(notes)
    assert (pots.years("year").levels, pots.factor("pot").levels) == (["Aug", "Sep"], ["7"])
    assert len(notes) == 1


@pytest.mark.parametrize("years", [[2017, "Total"], ["2017-06-01", "2018-06-01"], [2017.5, 2018.5]])
def test_what_is_no_year_is_refused(years):
    with pytest.raises(cb.InputError, match="expected a year"):
        load_records(pd.DataFrame({"year": years}), "the pots", ["year"]).years("year")


def test_a_year_may_have_a_thousands_mark_or_a_decimal_comma():
    frame = pd.DataFrame({"year": ["2,000", "2,001", "2002,0"]})
    assert load_records(frame, "the pots", ["year"]).years("year").levels == [2000, 2001, 2002]


def test_infinity_is_refused():
    with pytest.raises(cb.InputError, match="row 2: x: expected a finite number"):
        load_records(pd.DataFrame({"x": [1, np.inf]}), "the pots", ["x"]).numbers("x")
