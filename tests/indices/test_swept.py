"""Area-swept estimates, against St. Matthew's published series and against sums by hand."""

import numpy as np
import pandas as pd
import pytest

import crabbayes as cb
from tests.conftest import shared

COLUMNS = {"density": "t", "year": "year", "stratum": "bank", "area": "area"}


@pytest.fixture
def hauls():
    rows = [(1, "a", 4, 0, 0.5), (2, "a", 4, 2, 0.25), (3, "b", 3, 1, 1), (4, "b", 3, 3, 1)]
    return pd.DataFrame(rows, columns=["haul", "bank", "area", "t", "swept"]).assign(year=2020)


@pytest.fixture(scope="module")
def st_matthew():
    folder = shared("records") / "smbkc-trawl"
    with pytest.warns(cb.InputWarning, match="no haul in stratum St. Matthew MTCA in 1976, 1978"):
        return folder, cb.indices.area_swept(
            folder / "hauls.csv", density="CRAB_CPUEWGT_MT", year="SURVEY_YEAR",
            stratum="STRATUM_NAME", area="TOTAL_AREA", specimens=folder / "specimens.csv",
            haul="HAULJOIN", size="LENGTH", breaks="smbkc", swept="AREA_SWEPT_VARIABLE",
            sampling_factor="SAMPLING_FACTOR", where={"SEX": 1},
        )  # fmt: skip


def test_st_matthews_index_is_the_published_one(st_matthew):
    folder, survey = st_matthew
    published = pd.read_csv(folder / "published_area_swept.csv", index_col="year").loc[:2018]
    assert len(published) == 41
    ours = survey.table.loc[published.index]
    np.testing.assert_allclose(ours["index"], published["biomass_t"], rtol=1e-5)
    np.testing.assert_allclose(ours["cv"], published["cv"], atol=0.001)


def test_st_matthews_sizes_are_the_published_ones(st_matthew):
    folder, survey = st_matthew
    published = pd.read_csv(folder / "published_sizes.csv", index_col="year").loc[:2016]
    ours = survey["sizes"].loc[published.index]
    np.testing.assert_allclose(ours.iloc[:, 1:], published.iloc[:, 1:], atol=5.01e-5)
    assert "none of these crab, in 2017, 2018" in survey.notes[-1]


def test_a_model_reads_both_tables_as_they_are(st_matthew, smbkc, tmp_path, recwarn):
    survey = st_matthew[1]
    cb.convert(smbkc, tmp_path)
    survey.table.loc[1978:].to_csv(tmp_path / "swept.csv")
    survey["sizes"].loc[1978:].to_csv(tmp_path / "sizes.csv")
    with open(tmp_path / "model.toml", "a", encoding="utf-8") as model:
        keys = '\n[{}.again]\nfleet = "nmfs"\nseason = 1\ntable = "{}.csv"\n'
        model.write(keys.format("indices", "swept") + "analytic_q = true\n")
        model.write(keys.format("compositions", "sizes") + 'likelihood = "multinomial"\n')
    stock = cb.load(tmp_path)
    assert stock.indices["again"].rows[0].index == pytest.approx(6832.819, rel=1e-5)
    assert stock.compositions["again"].parts[0].rows[0].values[0] == pytest.approx(0.3865, abs=1e-4)
    assert not [one for one in recwarn if "column" in str(one.message)]


def test_a_stratum_with_one_haul_is_named_and_has_a_cv_of_one(hauls):
    with pytest.warns(cb.InputWarning, match="only one haul in stratum b in 2020"):
        survey = cb.indices.area_swept(hauls[:3], **COLUMNS)
    assert survey.table.loc[2020].tolist() == pytest.approx([7, (16 + 9) ** 0.5 / 7])


def test_a_year_without_catch_is_named_and_has_no_row(hauls):
    with pytest.warns(cb.InputWarning, match="Nothing was caught in 2021"):
        survey = cb.indices.area_swept(pd.concat([hauls, hauls.assign(year=2021, t=0)]), **COLUMNS)
    assert survey.table.index.tolist() == [2020]
    assert survey["strata"].loc[2021, "index"].tolist() == [0, 0]


def test_a_missing_density_is_not_taken_for_zero(hauls):
    more = pd.concat([hauls, hauls[:1].assign(t=np.nan)])
    with pytest.warns(cb.InputWarning, match="left out 1 of 5 rows for want of t, .* row 5"):
        assert cb.indices.area_swept(more, **COLUMNS).table.loc[2020].tolist() == [10, 0.5]


def test_crab_count_by_sampling_factor_area_swept_and_stratum(hauls):
    rows = [(2, 95, 2, 1), (2, 80, 1, 1), (3, 105, 1, 1), (4, 170, 3, 1), (4, 99, 1, 2)]
    crab = pd.DataFrame([*rows, (1, None, None, None)], columns=["haul", "mm", "factor", "sex"])
    survey = cb.indices.area_swept(
        hauls, **COLUMNS, specimens=crab, haul="haul", size="mm", breaks=[90, 105, 120, 135],
        swept="swept", sampling_factor="factor", where={"sex": 1},
    )  # fmt: skip
    numbers = np.array([2 / 0.25 * 4 / 2, 3 / 2, 3 * 3 / 2])
    assert survey["sizes"].loc[2020].tolist() == pytest.approx([3, *numbers / numbers.sum()])


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"t": [0, -2, 1, 3]}, {}, "row 2: t: expected a number of 0 or more, found '-2'"),
        ({"area": [4, 4, 3, 5]}, {}, "row 4: area: expected the same area"),
        ({"t": 0}, {}, "no haul caught anything"),
        ({}, {"density": "tt"}, "unknown column 'tt'; did you mean 't'"),
        ({}, {"area": {"a": 1}}, "none is given for b"),
        ({}, {"area": -1}, "area must be a number above 0"),
        ({}, {"size": "mm"}, "size is for size compositions, which also need specimens"),
        (
            {},
            {"specimens": "none.csv", "haul": "bank", "size": "mm", "breaks": [1, 2]},
            "row 2: an earlier haul has the same bank",
        ),
    ],
)
def test_bad_hauls_are_refused(hauls, change, options, message):
    with pytest.raises(cb.InputError, match=message):
        cb.indices.area_swept(hauls.assign(**change), **COLUMNS | options)


def test_the_command_writes_the_table_and_a_page_and_keeps_an_earlier_one(hauls, command, tmp_path):
    hauls.replace({"a": "=<b>"}).to_csv(tmp_path / "hauls.csv")
    arguments = [
        "index", "area-swept", tmp_path / "hauls.csv", "--density", "t", "--year", "year",
        "--stratum", "bank", "--area", "=<b>=4", "--area", "b=3", "--out", tmp_path / "survey",
    ]  # fmt: skip
    assert command(*arguments)[0] == 0
    assert (tmp_path / "survey" / "index.csv").read_text() == "year,index,cv\n2020,10.0,0.5\n"
    assert "'=<b>" in (tmp_path / "survey" / "strata.csv").read_text()
    assert "=&lt;b&gt;" in (tmp_path / "survey" / "report.html").read_text(encoding="utf-8")
    status, _, errors = command(*arguments)
    assert status == 2 and "pass --overwrite" in errors
