"""`model.toml`: where its faults are said to be, and what survives a round trip."""

import copy
import datetime
import random
import shutil
import tomllib
import warnings

import pytest
import tomli_w
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import crabbayes as cb
from crabbayes.formats import convert
from crabbayes.formats.load import bundled
from tests.conftest import FIXTURES

TOY = FIXTURES / "gmacs"
pytestmark = pytest.mark.filterwarnings("error::crabbayes.InputWarning")
FILES = {
    "model.toml": '''format = 1
name = "Crabe d’été"
notes = ["""
[catch.retained]
cv = 0 # only text""",
]
years = "2001-2003"
size_breaks = [90, 105, 120]

[seasons]
m_shares = "m.csv"
growth = 2
recruitment = 2
mmb = 2

[sex.male]
weight = [
  0.0007,
  0.0012,
]
mature = [0, 1]
growth = { form = "matrix", matrix = [[0.2, 0.8], [0, 1]] }

[initial]
form = "unfished"

[fleets]
pot = { selectivity = { form = "all" }, retention = { form = "table", table = [0, 1] } }
survey.selectivity = { form = "logistic" }

[catch.retained]
season = 1
cv = 0.03
table = "tables/catch.csv"

[indices.survey]
fleet = "survey"
season = 2
rows = [
  { year = 2001, index = 50, cv = 0.2 },
  { year = 2002, index = 60, cv = 0.3 },
]

[compositions.survey]
fleet = 'survey'
season = 1
likelihood = "robust"
table = "size.csv"

[harvest]
tier = 4
directed = ["pot"]
reference_years = "2001-2003"

[parameters]
"recruitment.log_mean" = "Normal(14, 2)"
"recruitment.sigma" = 0.6
"m.male" = 0.18
"selectivity.survey.l50" = { prior = "Normal(110, 10)", bounds = [80, 140], value = 100 }
"selectivity.survey.width" = 5
"handling.pot" = 0.2
"f.pot.log_mean" = "Normal(-2, 1)"
"f.pot.deviations" = "Normal(0, 1)"
"q.survey" = 1

[scenarios.other]
remove = ["compositions.survey"]
harvest.pstar = 0.4
''',
    "m.csv": "year,season_1,season_2\n2001,0.4,0.6\n2002,0.3,0.7\n2003,0.5,0.5\n",
    "tables/catch.csv": "year,fleet,catch\n2001,pot,10\n2002,pot,12\n2003,pot,9\n",
    "size.csv": "year,sample_size,class_1,class_2\n2001,50,0.3,0.7\n2003,40,0.4,0.6\n",
}
CATCH, TOML = "tables/catch.csv", "model.toml"


def written(folder, **changed):
    (folder / "tables").mkdir(exist_ok=True)
    for name, content in (FILES | changed).items():
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return cb.load(written(tmp_path_factory.mktemp("clean")))


def test_the_model_is_read(clean):
    assert [(row.year, row.catch, row.cv) for row in clean.catch["retained"].rows] == [
        (2001, 10, 0.03),
        (2002, 12, 0.03),
        (2003, 9, 0.03),
    ]
    assert clean.seasons.m_shares[2002] == (0.3, 0.7)
    assert [(row.fleet, row.index) for row in clean.indices["survey"].rows] == [
        ("survey", 50),
        ("survey", 60),
    ]


@pytest.mark.parametrize(
    "content",
    [
        FILES[TOML].encode("utf-8-sig"),
        FILES[TOML].encode("utf-16"),
        FILES[TOML].replace("\n", "\r"),
        FILES[TOML].replace("tier = 4", "tier\u00a0=\t4\t"),
        FILES[TOML].replace("tables/catch", "Tables\\\\CATCH"),
        FILES[TOML].replace("tables/catch", ".\\tables/catch"),
    ],
    ids=range(6),
)
def test_the_file_as_editors_save_it_gives_the_same_stock(tmp_path, clean, content):
    assert cb.load(written(tmp_path, **{TOML: content})) == clean


def test_a_legacy_code_page_is_read_and_said_to_be_a_guess(tmp_path, clean):
    with pytest.warns(cb.InputWarning, match="read as Windows-1252"):
        assert cb.load(written(tmp_path, **{TOML: FILES[TOML].encode("cp1252")})) == clean


def test_the_order_of_rows_changes_nothing(tmp_path, clean):
    turned = {}
    for name in FILES.keys() - {TOML}:
        header, *rows = FILES[name].splitlines()
        turned[name] = "\n".join([header, *reversed(rows)])
    assert repr(cb.load(written(tmp_path, **turned)).to_dict()) == repr(clean.to_dict())


FAULTS = [
    (TOML, "format = 1", "format = 3", "not 3; it is from a newer crabbayes"),
    (TOML, "format = 1", "format = true", "reads formats 1 to 2, not True"),
    (TOML, "size_breaks", "size_brakes", "unknown key 'size_brakes'; did you mean 'size_breaks'?"),
    (TOML, "[initial]", "[intial]", "did you mean 'initial'?"),
    (TOML, '"2001-2003"', "2001-2003", 'put years in quotes, as in "1980-1984"'),
    (TOML, '"2001-2003"', '"1-2003"', "2003 years are more than the limit of 1000"),
    (TOML, "[90, 105, 120]", str(list(range(300))), "299 size classes are more than the limit"),
    (TOML, "[90, 105, 120]", "90", "size_breaks: expected a list, not 90"),
    (TOML, "mmb = 2", "mmb = 3", "seasons.mmb: season 3 is beyond the year's 2"),
    (TOML, "mmb = 2", "mmb = true", "mmb cannot be true"),
    (TOML, "mmb = 2", "growth = 2", "this key is given twice"),
    (TOML, "0.0012", "-0.0012", "sex.male.weight[2]: Input should be greater than or equal to 0"),
    (TOML, "0.0012", "nan", "sex.male.weight[2]: Input should be a finite number"),
    (TOML, '"unfished"', "“unfished”", "use straight quotes"),
    (TOML, '"logistic"', '"logistik"', "did you mean 'logistic'?"),
    (TOML, "cv = 0.03", "cv = -0.03", "catch.retained.cv: Input should be greater than 0"),
    (TOML, "cv = 0.03", "cv = 0,03", "write numbers with a decimal point"),
    (TOML, "cv = 0.03", "cvs = 0.03", "did you mean 'cv'?"),
    (TOML, "cv = 0.03", 'fleet = "survey"\ncv = 0.03', "catch.csv has other values in a column"),
    (TOML, "season = 1", "season = 4", "catch.retained.season: season 4 is beyond"),
    (TOML, "tables/catch", "tables/catches", "no such file; did you mean 'catch.csv'?"),
    (TOML, "tables/catch", "tables\\catch", "write a path with /"),
    (TOML, '"tables/catch.csv"', "5", "catch.retained.table: expected a file's name, not 5"),
    (TOML, "index = 60", "index = 0", "indices.survey.rows[2].index: an index of 0 has"),
    (TOML, "'survey'", "'survy'", "compositions.survey.fleet: unknown fleet 'survy'; did you"),
    (TOML, '"robust"', '"robustt"', "likelihood: Input should be 'multinomial', 'robust'"),
    (TOML, "tier = 4", "pstar = 0.6\ntier = 4", "harvest.pstar: Input should be less than or"),
    (TOML, '["pot"]', '["pots"]', "harvest.directed: unknown fleet 'pots'; did you mean 'pot'?"),
    (TOML, '"m.male"', '"m.mail"', "unknown parameter 'm.mail'; did you mean 'm.male'?"),
    (TOML, '"m.male"', "m.male", 'put the whole name in quotes, as in "m.male"'),
    (TOML, "Normal(14", "Normel(14", "unknown distribution 'Normel'; did you mean 'Normal'?"),
    (TOML, "value = 100", "value = 150", "the value 150 is outside [80, 140]"),
    (TOML, "pstar = 0.4", "pstar = 0", "harvest.pstar: Input should be greater than 0"),
    (TOML, '["compositions.survey"]', '"compositions"', "remove: expected a list of texts"),
    (TOML, 'compositions.survey"]', 'compositions.survy"]', "did you mean 'survey'?"),
    (CATCH, "2002,pot", "2002,pots", "fleet: unknown fleet 'pots'; did you mean 'pot'?"),
    (CATCH, "2003,pot,9", "2001,pot,11", "the row appears twice; "),
    (CATCH, "2003,pot,9", "2001,pot,10", "(see line 2)"),
    (CATCH, "2002", "2020", "year: 2020 is outside 2001-2003"),
    ("m.csv", "0.3,0.7", "0.3,0.8", "the shares of M for 2002 sum to 1.1, not 1"),
]


@pytest.mark.parametrize(("name", "old", "new", "cause"), FAULTS, ids=range(len(FAULTS)))
def test_a_fault_names_its_file_line_and_cause(tmp_path, name, old, new, cause):
    before, found, after = FILES[name].partition(old)
    assert found
    scenario = "other" if "[scenarios" in before else None
    with pytest.raises(cb.InputError) as caught:
        cb.load(written(tmp_path, **{name: before + new + after}), scenario=scenario)
    line = before.count("\n") + 1
    assert str(caught.value).startswith(f"{tmp_path / name}, line {line}: ")
    assert cause in str(caught.value)


def test_a_part_of_a_composition_is_found_under_its_own_heading(tmp_path):
    parts = '[[compositions.survey.parts]]\ntable = "size.csv"\n' * 2 + "tail_share = 2"
    content = FILES[TOML].replace('table = "size.csv"', parts)
    line = content.split("\n").index("tail_share = 2") + 1
    with pytest.raises(cb.InputError, match=rf"line {line}: .*parts\[2\].tail_share"):
        cb.load(written(tmp_path, **{TOML: content}))


def test_joined_parts_name_the_row_that_has_no_partner(tmp_path):
    parts = 'parts = [{ table = "size.csv" }, { table = "more.csv" }]'
    changed = {
        TOML: FILES[TOML].replace('table = "size.csv"', parts),
        "more.csv": FILES["size.csv"] + "2002,10,1,0",
    }
    with pytest.raises(cb.InputError, match=r"more.csv, line 4: year: its parts cover different"):
        cb.load(written(tmp_path, **changed))


@pytest.mark.parametrize(
    ("old", "new", "year"), [("2002,", "2000,", 2002), ("5\n", "5\n2005,1,0", 2004)]
)
def test_a_year_that_a_table_lacks_names_the_table(tmp_path, old, new, year):
    with pytest.raises(cb.InputError, match=f"m.csv: seasons.m_shares: there is no row for {year}"):
        cb.load(written(tmp_path, **{"m.csv": FILES["m.csv"].replace(old, new)}))


def test_a_zero_catch_is_not_silently_an_unknown_one(tmp_path):
    with pytest.warns(cb.InputWarning, match="pot has neither catch nor effort in 2002"):
        cb.load(written(tmp_path, **{CATCH: FILES[CATCH].replace("12", "0")}))


def test_joined_counts_are_not_silently_weighted_twice(tmp_path):
    parts = 'parts = [{ table = "size.csv" }, { table = "more.csv" }]'
    changed = {
        TOML: FILES[TOML].replace('table = "size.csv"', parts),
        "more.csv": "year,sample_size,class_1,class_2\n2001,20,0.25,0.75\n2003,20,5,15",
    }
    with pytest.warns(cb.InputWarning, match="joins counts with different sample sizes in 2003"):
        cb.load(written(tmp_path, **changed))


def test_a_folder_with_two_models_or_a_hidden_ending_says_so(tmp_path):
    shutil.copy(TOY / "gmacs.dat", written(tmp_path))
    with pytest.raises(cb.InputError, match="the folder has two models"):
        cb.load(tmp_path)
    (tmp_path / "gmacs.dat").unlink()
    (tmp_path / TOML).rename(tmp_path / "model.toml.txt")
    with pytest.raises(cb.InputError, match=r"remove the \.txt"):
        cb.load(tmp_path)


def test_a_fault_is_one_message_and_status_2(tmp_path, command):
    written(tmp_path, **{CATCH: FILES[CATCH].replace("12", "-12")})
    assert command("check", tmp_path) == (
        2,
        "",
        f"Error: {tmp_path / CATCH}, line 3: catch: "
        "Input should be greater than or equal to 0, not -12.0\n",
    )


def places(value, path=()):
    items = value.items() if isinstance(value, dict) else enumerate(value)
    for key, item in items:
        yield (*path, key)
        if isinstance(item, dict | list):
            yield from places(item, (*path, key))


ODD = [0, -1, 10**30, 1e308, float("nan"), True, "", "x", datetime.date(2020, 1, 1)]
ODD += [[], [[]], [1], ["a"], [{}], {}, {"a": 1}, {"1": []}]


@pytest.mark.parametrize("tries", [2, pytest.param(len(ODD), marks=pytest.mark.slow)])
def test_a_wrong_type_anywhere_is_only_ever_loaded_or_refused(tmp_path, tries):
    rng, document, refused = random.Random(1), tomllib.loads(FILES[TOML]), 0
    written(tmp_path)
    every = list(places(document))
    for *path, key in every:
        for value in rng.sample(ODD, tries):
            parent = changed = copy.deepcopy(document)
            for step in path:
                parent = parent[step]
            parent[key] = value
            (tmp_path / TOML).write_bytes(tomli_w.dumps(changed).encode())
            try:
                with warnings.catch_warnings(action="ignore"):
                    cb.load(tmp_path, scenario="other" if "scenarios" in path else None)
            except cb.InputError as error:
                assert str(error).startswith(str(tmp_path))
                refused += 1
    assert refused > 0.7 * tries * len(every)


@pytest.mark.parametrize("model", [*bundled(), TOY], ids=[*bundled(), "toy"])
def test_a_converted_model_is_the_same_model(tmp_path, model):
    stock = cb.load(model)
    assert cb.load(cb.convert(stock, tmp_path / "é è")) == stock


def test_the_real_folders_survive_conversion(tmp_path, gmacs):
    with warnings.catch_warnings(action="ignore"):
        stocks = [cb.load(path) for path in gmacs.glob("*/gmacs.dat")]
        again = [cb.load(cb.convert(one, tmp_path / str(n))) for n, one in enumerate(stocks)]
    assert (len(stocks), again) == (8, stocks)


NAMES = st.sampled_from(["a", "A", "NA", "-1", "-cmd", "1e5", "007", "a_1", "nan", "true"])
POSITIVE = st.floats(1e-300, 1e300) | st.sampled_from([1.234, 1.0, 1234.0])
ROW = st.fixed_dictionaries(
    {"fleet": NAMES, "index": POSITIVE, "cv": st.floats(0, 5), "season": st.integers(1, 2)},
    optional={"multiplier": POSITIVE, "units": st.just("numbers"), "extra_cv_of": NAMES},
)


@settings(max_examples=40, derandomize=True, deadline=None, database=None, phases=[Phase.generate])
@given(
    name=st.text(st.characters(codec="utf-8")),
    series=st.dictionaries(NAMES, st.lists(ROW, min_size=1, max_size=3), min_size=1, max_size=3),
)
def test_any_names_and_numbers_survive_conversion(tmp_path_factory, clean, name, series):
    changes = {"name": name, "notes": [name], "fleets": {}, "indices": {}}
    for key, rows in series.items():
        for year, row in enumerate(rows, 2001):
            row["year"] = year
            changes["fleets"][row["fleet"]] = {"selectivity": {"form": "all"}}
            row["extra_cv_of"] = key if "extra_cv_of" in row else None
        changes["indices"][key] = {"rows": rows, "analytic_q": True}
    stock = clean.with_changes(changes)
    path = cb.convert(stock, tmp_path_factory.mktemp("round"))
    assert cb.load(path) == stock
    names = [file.name.lower() for file in path.parent.iterdir()]
    assert len(names) == len(set(names))


def test_conversion_overwrites_nothing_and_leaves_no_half(tmp_path, clean, monkeypatch):
    (tmp_path / "mine.txt").write_text("mine")
    with pytest.raises(cb.InputError, match="not an empty folder"):
        cb.convert(clean, tmp_path)
    write = convert.write_whole
    monkeypatch.setattr(
        convert,
        "write_whole",
        lambda path, content: write(
            tmp_path / "mine.txt/x" if path.name == TOML else path, content
        ),
    )
    with pytest.raises(cb.InputError, match="cannot be written"):
        cb.convert(clean, tmp_path / "new")
    assert [path.name for path in tmp_path.rglob("*") if path.is_file()] == ["mine.txt"]
