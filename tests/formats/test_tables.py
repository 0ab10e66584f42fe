"""Tables as people and spreadsheets save them: read rightly, or refused with the reason."""

import csv
import datetime
import io
import warnings
import zipfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

import crabbayes as cb
from crabbayes.formats import sheets, text
from crabbayes.formats.tables import read_by_year, read_rows, table_text
from crabbayes.stock.observations import CatchRow, CompositionRow, IndexRow

pytestmark = pytest.mark.filterwarnings("error::crabbayes.InputWarning")
SHARED = {"fleet": "survey", "season": 1}
CLEAN = "year,index,cv\n2016,6832.5,0.39\n2017,987,0.4\n"
RIGHT = [(2016, 6832.5, 0.39), (2017, 987, 0.4)]


@pytest.fixture
def read(tmp_path):
    def rows(content, kind=IndexRow, name="table.csv", **shared):
        path = tmp_path / name
        file = tmp_path / name.partition("#")[0]
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        return [source.row for source in read_rows(path, kind, SHARED | shared, "series")]

    return rows


def triples(rows):
    return sorted((row.year, row.index, row.cv) for row in rows)


ORDINARY = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": f"Relevé à 5 °C\n{CLEAN}".encode("cp1252"),
    "cr": CLEAN.replace("\n", "\r"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "trailing cells": CLEAN.replace("\n", ",,\n") + ",,,,\n \n",
    "leading cells": ",,year,index,cv\n,,2016,6832.5,0.39\n,,2017,987,0.4",
    "aligned with spaces": "year   index    cv\n2016  6832.5  0.39\n2017     987   0.4 \n",
    "decimal commas": "year;index;cv\n2016;6832,5;0,39\n2017;987;0,4\n",
    "decimal commas in quotes": 'year,index,cv\n2016,"6832,5","0,39"\n2017,987,"0,4"\n',
    "semicolons with points": "sep=;\n" + CLEAN.replace(",", ";"),
    "thousands": CLEAN.replace("6832.5", '"6,832.5"'),
    "thousands by points": "year;index;cv\n2016;6.832,5;0,39\n2017;987,0;0,40\n",
    "thousands by spaces": "year;index;cv\n2016;6\u202f832,5;0,39\n2017;987;0,4\n",
    "header case": CLEAN.replace("year,index,cv", ' Year , "INDEX",CV '),
    "title rows": f'Survey biomass\n"Year, of export",2018\n\n{CLEAN}',
    "a comment on the columns": f"# year,index,cv,season\n{CLEAN}",
    "a title with the columns' names": f"Index and cv by year and season\n{CLEAN}",
    "a commented header": f"# {CLEAN}",
    "comments": CLEAN.replace("0.39", '0.39 # low, see 3\n"# a, b"\n#2015,1,1') + "# end",
    "column order": "cv,year,index\n0.4,2017,987\n0.39,2016,6832.5\n",
    "crab years": CLEAN.replace("2016", "2016/17").replace("2017,", "2017–2018,"),
    "other notation": "year,index,cv\n2016.0,6.8325E+03,39%\n2017,+987.,.4\n",
    "row names from R": '"","year","index","cv"\n"1",2016,6832.5,0.39\n"2",2017,987,0.4\n',
    "notes": 'year,notes,index,cv\n2016,"tow #3,\nlate",6832.5,0.39\n2017,,987,0.4\n',
}


@pytest.mark.parametrize("form", ORDINARY)
def test_an_ordinary_table_reads_as_the_clean_one(read, form):
    assert triples(read(ORDINARY[form])) == RIGHT


@pytest.mark.parametrize(
    ("content", "value"),
    [
        ('year,index,cv\n2016,"1,234",1', 1234),
        ("year,index,cv\n2016,1.234,1", 1.234),
        ("year\tindex\tcv\n2016\t1.234\t1", 1.234),
        ("year;index;cv\n2016;1,234;0,5", 1.234),
        ("year;index;cv\n2016;1.234;0,5", 1234),
        ("year;index;cv\n2016;1,234;0.5", 1234),
        ("year;index;cv\n2016;0,234;1", 0.234),
        ("year;index;cv\n2016;1,2340;1", 1.234),
        ("year;index;cv\n2016;1.234.567;1", 1234567),
    ],
)
def test_the_table_as_a_whole_settles_a_separator(read, content, value):
    assert read(content)[0].index == value


@pytest.mark.parametrize("missing", ["NA", "n/a", "#N/A", "NaN", "-", ""])
def test_a_year_without_an_observation_is_left_out_and_said_to_be(read, missing):
    content = f"index,year,cv\n6832.5,2016,0.39\n{missing},2015,{missing}\n987,2017,0.4"
    with pytest.warns(cb.InputWarning, match=r"line 3: leaving out 1 row .* \(2015\)"):
        assert triples(read(content)) == RIGHT


def test_a_missing_catch_with_effort_is_kept(read):
    rows = read("year,catch,effort\n2016,NA,12\n2017,5,\n", CatchRow, cv=0.1)
    assert [(row.catch, row.effort) for row in rows] == [(0, 12), (5, 0)]


def test_a_key_of_the_series_fills_the_gaps_of_its_column(read):
    assert [row.cv for row in read(CLEAN.replace("0.39", "NA"), cv=0.2)] == [0.2, 0.4]


def test_another_column_is_ignored_with_a_warning(read):
    with pytest.warns(cb.InputWarning, match="ignoring the column vessel"):
        assert triples(read("year,vessel,index,cv\n2016,A,6832.5,0.39\n2017,B,987,0.4")) == RIGHT


REFUSED = [
    ("notes,year,index,cv\n#3 tow,2016,1,1\n,2017,1,1", 2, "could belong to the column notes"),
    ("year;index;cv\n2016;1,234;1", 2, "'1,234' could be 1.234 or 1234; write 1,2340"),
    ("year;index;cv\n2016;1.234;1", 2, "could be 1.234 or 1234"),
    ("year\tindex\tcv\n2016\t1,234\t1", 2, "could be 1.234 or 1234"),
    ("year;index;cv\n2016;12,5;1\n2017;1.234;1", 3, "could be 1.234 or 1234"),
    ("year;index;cv\n2016;12,5;1\n2017;11.5;1", 3, "decimal point, but '12,5' at line 2"),
    (CLEAN.replace("6832", "6,832"), 2, "a number with a comma in it needs quotes"),
    ("year,index,cv,\n2016,6,832,0.39\n2017,987,0.4,", 2, "more cells than the header"),
    ("year,index,cv,notes\n2016,6,832,0.39,\n2017,987,0.4,", 2, "more cells than the header"),
    (CLEAN.replace("987,", ""), 3, "expected 3 cells, found 2"),
    (CLEAN + "Source: the survey", 4, "start a comment with #"),
    (CLEAN + "Total,7819.5,", 4, "year: expected a year such as 2017 or 2017/18, found 'Total'"),
    (CLEAN.replace("2016", "2016/18"), 2, "does not span two adjacent years"),
    (CLEAN.replace("2016", "Feb-01"), 2, "turned it into a date"),
    (CLEAN.replace("2016", "2016.5"), 2, "expected a year"),
    (CLEAN.replace("987", "-987"), 3, "index: Input should be greater than 0, not -987"),
    (CLEAN.replace("987", "inf"), 3, "index: expected a finite number, found 'inf'"),
    (CLEAN.replace("987", "1e999"), 3, "expected a finite number"),
    (CLEAN.replace("987", "987²"), 3, "expected a finite number"),
    (CLEAN.replace("987", "9_87"), 3, "expected a finite number"),
    (CLEAN.replace("987", '"9,87.0"'), 3, "expected a finite number"),
    ("index,year,cv\n1,2016,1\n#DIV/0!,2017,1", 3, "found '#DIV/0!'"),
    ("index,year,cv\n1,2016,1\n#####,2017,1", 3, "found '#####'"),
    (CLEAN.replace("0.4", "NA"), 3, "cv: expected a value, found none"),
    ("year,sex,index,cv\n2016,Female,1,1\n2017,,1,1", 3, "sex: expected a value, found none"),
    ("year,sex,index,cv\n2016,F,1,1", 2, "sex: Input should be 'male', 'female' or 'both'"),
    ("year,index,cv,multipler\n2016,1,1,1000", 1, "did you mean 'multiplier'?"),
    ("year,Index (kt),cv\n2016,1,1", 1, "did you mean 'index'?"),
    ("year,index,cv,CV\n2016,1,1,2", 1, "the column cv appears twice"),
    ("year,index\n2016,1", 1, "the column cv is missing, and the series has no such key"),
    ("year,index,cv\n", 1, "there are no rows below the header"),
    ("year,index,cv\n2016,NA,NA", 1, "no row has an observation"),
    ("2016,6832.5,0.39\n", 1, "expected a header with some of the columns year, "),
    (f"2015,1,1\n{CLEAN}", 1, "a row of numbers is above the header"),
    ('year,index,cv,notes\n2016,1,1,"late\n2017,1,1,\n', 2, "a quote is left open"),
]


@pytest.mark.parametrize(("content", "line", "cause"), REFUSED)
def test_a_refusal_names_the_line_and_the_cause(read, content, line, cause):
    with pytest.raises(cb.InputError, match=f"table.csv, line {line}: ") as caught:
        read(content)
    assert cause in str(caught.value)


def test_catch_under_another_heading_is_not_taken_as_none(read):
    with pytest.warns(cb.InputWarning), pytest.raises(cb.InputError, match="catch is missing"):
        read("year,landings\n2016,5", CatchRow, cv=0.1)


def test_classes_go_by_their_numbers(read):
    names = [f"Class {number}" for number in range(11, 0, -1)]
    content = f"Sample size,{','.join(names)},year\n50,11,10,9,8,7,6,5,4,3,2,1,2016"
    assert read(content, CompositionRow)[0].values == tuple(range(1, 12))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("year,class_1,class_3\n2016,1,2", "line 1: the column class_2 is missing"),
        ("year,class_0,class_1\n2016,1,2", "line 1: the column class_2 is missing"),
        (
            "year,class_1,clas_2\n2016,1,2",
            "line 1: unknown column 'clas_2'; did you mean 'class_2'",
        ),
        ("year,class_1,class_2\n2016,1,", "line 2: class_2: expected a number, found none"),
        ("year,class_1,class_2\n2016,1,-2", "line 2: class_2: Input should be greater than or"),
        ("year,class_1\n2016,1\n2016/17,2", r"line 3: 2016 appears twice \(see line 2\)"),
    ],
)
def test_a_table_by_year_is_checked_too(tmp_path, content, cause):
    (tmp_path / "weight.csv").write_text(content)
    with pytest.raises(cb.InputError, match=cause):
        read_by_year(tmp_path / "weight.csv", "class")


def workbook(**contents):
    book, file = Workbook(), io.BytesIO()
    for title, rows in contents.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def rewritten(raw, old, new):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(raw)) as source, zipfile.ZipFile(file, "w") as target:
        assert any(old in source.read(name) for name in source.namelist())
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))
    return file.getvalue()


SHEET = [["Survey"], [], ["Year", "Index", "CV"], ["2016/17", 6832.5, "0.39"], [2017, 987, 0.4]]


def test_a_workbook_reads_as_the_clean_table(read):
    assert triples(read(workbook(Survey=SHEET), name="a.xlsx")) == RIGHT
    assert triples(read(workbook(Notes=[["year"]], Survey=SHEET), name="a.xlsx")) == RIGHT
    assert triples(read(workbook(Old=SHEET[:4], Survey=SHEET), name="a.xlsx#survey")) == RIGHT
    understated = rewritten(workbook(Survey=SHEET), b'ref="A1:C5"', b'ref="A1:C4"')
    assert triples(read(understated, name="a.xlsx")) == RIGHT


def test_a_formula_gives_its_saved_result_or_is_refused(read):
    raw = workbook(Survey=[*SHEET[:4], [2017, "=900+87", 0.4]])
    with pytest.raises(cb.InputError, match="row 5: the formula in B5 has no saved result"):
        read(raw, name="a.xlsx")
    saved = rewritten(raw, b"900+87</f><v />", b"900+87</f><v>987</v>")
    assert triples(read(saved, name="a.xlsx")) == RIGHT


@pytest.mark.parametrize(
    ("raw", "name", "cause"),
    [
        (workbook(A=SHEET, B=SHEET), "a.xlsx", 'name one, as in "a.xlsx#A"'),
        (workbook(Survey=SHEET), "a.xlsx#Survy", "did you mean 'Survey'"),
        (workbook(A=[*SHEET, [datetime.date(2001, 2, 1), 1, 1]]), "a.xlsx", "row 6: .* a date"),
        (workbook(A=[*SHEET, [2018, True, 1]]), "a.xlsx", "row 6: index: expected a finite"),
        (workbook(A=SHEET)[:900], "a.xlsx", "damaged, or not an .xlsx workbook"),
        (text.OLD_OFFICE + bytes(99), "a.xls", "save it as .xlsx or CSV"),
        (b"", "a.csv", "the table is empty"),
    ],
    ids=range(7),
)
def test_a_file_that_cannot_be_read_says_why(read, raw, name, cause):
    with pytest.raises(cb.InputError, match=cause):
        read(raw, name=name)


def test_limits_are_kept(read, monkeypatch):
    with pytest.raises(cb.InputError, match="larger than the limit of 8 MB"):
        read(bytes(text.MAX_BYTES + 1))
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("sheet.xml", bytes(65 * 2**20))
    with pytest.raises(cb.InputError, match="unpacks to more than 64 MB"):
        read(file.getvalue(), name="a.xlsx")
    with pytest.raises(cb.InputError, match="20003 columns are more than the limit"):
        read(CLEAN.replace("cv", "cv" + ",x" * 20_000))
    monkeypatch.setattr(sheets, "MAX_ROWS", 2)
    for content in (CLEAN, CLEAN.replace("0.39", "0.39" + "\n#" * 200)):
        with pytest.raises(cb.InputError, match="more than the limit of 2 rows"):
            read(content)


def test_a_name_that_looks_like_a_formula_stays_text(read):
    content = table_text([{"year": 2016, "fleet": "-A1", "index": 1.0, "cv": 0.1}])
    assert content.split("\n")[1] == "2016,'-A1,1.0,0.1"
    assert read(content, fleet="-A1")[0].fleet == "-A1"


@settings(max_examples=120, derandomize=True, deadline=None, database=None)
@given(
    thousandths=st.lists(st.integers(1, 10**10) | st.integers(1, 10**6), min_size=1, max_size=4),
    decimals=st.sampled_from([0, 1, 3]),
    separator=st.sampled_from(",;\t"),
    marks=st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", " "), (".", "'")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    order=st.permutations(range(3)),
)
def test_any_locale_gives_the_numbers_that_were_saved(
    tmp_path_factory, thousandths, decimals, separator, marks, encoding, ending, order
):
    def shown(number, places):
        return f"{number:,.{places}f}".translate({ord("."): marks[0], ord(","): marks[1]})

    numbers = [round(1 + value / 1000, decimals) for value in thousandths]
    rows = [[2000 + n, shown(number, decimals), shown(0.25, 2)] for n, number in enumerate(numbers)]
    content = io.StringIO()
    writer = csv.writer(content, delimiter=separator, lineterminator=ending)
    writer.writerows([row[n] for n in order] for row in [["year", "index", "cv"], *rows])
    path = tmp_path_factory.getbasetemp() / "locale.csv"
    path.write_bytes(content.getvalue().encode(encoding))
    assert [source.row.index for source in read_rows(path, IndexRow, SHARED, "")] == numbers


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(at=st.integers(0, len(CLEAN)), junk=st.text(',;\t\n"#.%e-/ 019\0é', min_size=1, max_size=6))
def test_a_mangled_table_is_only_ever_read_or_refused(tmp_path_factory, at, junk):
    path = tmp_path_factory.getbasetemp() / "mangled.csv"
    path.write_bytes((CLEAN[:at] + junk + CLEAN[at:]).encode())
    try:
        with warnings.catch_warnings(action="ignore"):
            found = triples(source.row for source in read_rows(path, IndexRow, SHARED, ""))
    except cb.InputError as error:
        assert str(error).startswith(str(path))
    else:
        # The junk is in one row, so the other has to come through.
        assert set(found) & set(RIGHT)
