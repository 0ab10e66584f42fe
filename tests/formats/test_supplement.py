"""`--data`, on an invented model and the invented GMACS folder."""

import shutil
from pathlib import Path

import pytest

import crabbayes as cb
from crabbayes.errors import InputError
from tests.conftest import FIXTURES

TOY = FIXTURES / "gmacs"
MODEL = """
format = 1
name = "Toy"
units = { numbers = "thousands" }
notes = ["Reduced."]
years = "2009-2017"
size_breaks = [75, 90, 105, 120, 135, 150]
seasons = { m_shares = [0.5, 0, 0.5], growth = 3, recruitment = 3, mmb = 3 }
initial = { form = "unfished" }
harvest = { tier = 4, directed = ["crab"], reference_years = "2009-2017" }
catch.landings = { table = "landings.csv", fleet = "crab", season = 2, cv = 0.03 }

[sex.male]
weight = [1, 2, 3, 4, 5]
mature = [0, 0, 1, 1, 1]
growth = { form = "normal", increment = "linear" }

[sex.female]
weight = [1, 2, 3, 4, 5]
mature = [0, 1, 1, 1, 1]
growth = { form = "normal", increment = "linear" }

[fleets]
crab = { selectivity = { form = "all" }, retention = { form = "all" } }
other = { selectivity = { form = "all" } }
net = { selectivity = { form = "logistic" } }

[parameters]
"recruitment.log_mean" = 7
"recruitment.sigma" = 0.5
"m.male" = 0.2
"m.female" = 0.2
"growth.male.intercept" = 15
"growth.male.decline" = 0
"growth.male.scale" = 4
"growth.female.intercept" = 10
"growth.female.decline" = 0
"growth.female.scale" = 4
"handling.crab" = 0.2
"f.crab.log_mean" = -2
"f.crab.deviations" = "Normal(0, 1)"
"selectivity.net.l50" = { prior = "Normal(90, 1)", bounds = [70, 130] }
"selectivity.net.width" = 5

[with_data]
notes = []
folder.fleets = { Pot = "crab", Trawl = "other", Survey = "net" }
folder.seasons = [1, 2, 3, 3]
folder.m_shares = true
parameters = { "q.males" = 1, "selectivity.net.l50" = { prior = "Flat" } }
catch.discards = { from_folder = { fleet = "crab", sex = "male", type = "discarded" }, cv = 0.5 }
indices.males = { from_folder = { fleet = "net", sex = "male", years = "2013-" } }

[with_data.compositions.pots]
from_folder = { fleet = ["crab", "other"] }
table = "sizes.csv"
likelihood = "multinomial"

[with_data.compositions.survey]
parts = [
    { from_folder = { fleet = "net", sex = "male" } },
    { from_folder = { fleet = "net", sex = "female" } },
]
likelihood = "robust"

[scenarios.narrow]
parameters."selectivity.net.l50" = { prior = "Normal(100, 2)" }
"""


def replace(path: Path, old: str, new: str) -> None:
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


@pytest.fixture
def model(tmp_path):
    (tmp_path / "landings.csv").write_text("year,catch\n2011,283\n2012,300\n2013,397\n")
    sizes = "".join(f"{year},{year - 2000}\n" for year in range(2011, 2018))
    (tmp_path / "sizes.csv").write_text("year,sample_size\n" + sizes)
    (tmp_path / "model.toml").write_text(MODEL)
    return tmp_path / "model.toml"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(TOY, tmp_path / "folder")


def test_without_a_folder_the_model_is_the_reduced_one(model):
    stock = cb.load(model)
    assert stock.notes == ("Reduced.",)
    assert list(stock.catch) == ["landings"]
    assert not stock.indices and not stock.compositions
    assert stock.parameters["selectivity.net.l50"].prior == "Normal(90, 1)"


def test_a_folder_restores_priors_and_replaces_the_caveat(model, folder):
    stock = cb.load(model, data=folder)
    assert stock.notes == ("The series that the model lacks come from toy.dat.",)
    assert stock.parameters["selectivity.net.l50"].prior == "Flat"
    assert stock.parameters["selectivity.net.l50"].bounds == (70, 130)
    assert stock.catch["landings"] == cb.load(model).catch["landings"]


def test_rows_end_with_the_model_but_for_the_survey_that_opens_the_next_year(model, folder):
    stock = cb.load(model, data=folder)
    assert [row.year for row in stock.catch["discards"].rows] == list(range(2011, 2018))
    assert [row.year for row in stock.indices["males"].rows] == list(range(2013, 2019))
    assert stock.compositions["pots"].parts[0].rows[-1].year == 2017
    parts = stock.compositions["survey"].parts
    assert [(part.rows[-1].year, part.rows[-1].sex) for part in parts] == [
        (2018, "male"),
        (2018, "female"),
    ]


def test_rows_take_the_models_names_keys_and_columns(model, folder):
    stock = cb.load(model, data=folder)
    first = stock.catch["discards"].rows[0]
    assert (first.fleet, first.season, first.catch, first.cv) == ("crab", 2, 348.8, 0.5)
    sizes = stock.compositions["pots"].parts[0].rows
    assert [row.sample_size for row in sizes] == list(range(11, 18))
    assert sizes[0].values == (0.04, 0.1, 0.15, 0.31, 0.4)


def test_shares_of_m_are_pooled_by_season_in_the_folders_years(model, folder):
    shares = cb.load(model, data=folder).seasons.m_shares
    assert shares[2010] == (0.5, 0, 0.5)
    assert shares[2011] == pytest.approx((0.3, 0, 0.7))


def test_a_scenario_applies_after_the_folder(model, folder):
    stock = cb.load(model, scenario="narrow", data=folder)
    assert stock.parameters["selectivity.net.l50"].prior == "Normal(100, 2)"
    assert "survey" in stock.compositions


def test_only_the_data_file_is_needed(model, folder):
    whole = cb.load(model, data=folder)
    (folder / "toy.ctl").unlink()
    assert cb.load(model, data=folder / "gmacs.dat") == whole


def test_a_folder_that_ends_early_is_noted(model, folder):
    replace(model, 'years = "2009-2017"\n', 'years = "2009-2022"\n')
    replace(model, 'table = "sizes.csv"\n', "")
    assert "ends in 2020, and the model in 2022" in cb.load(model, data=folder).notes[0]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("Pot Trawl Survey", "Pot Longline Survey", "its fleets are pot, longline, survey"),
        ("75 90 105", "75 95 105", "size break 2 is 95, and the model's is 90"),
        (" 1 1 1 0 0.2", " 1 1 2204.6 0 0.2", "another stock, or a unit other than t"),
        (" 0.15 2 1 1 0 0.2", " 0.15 0 1 1 0 0.2", "no rows for the model's series catch.discards"),
    ],
)
def test_a_folder_that_does_not_fit_is_refused(model, folder, old, new, cause):
    replace(folder / "toy.dat", old, new)
    with pytest.raises(InputError, match=f"toy.dat does not fit Toy: .*{cause}"):
        cb.load(model, data=folder)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("[1, 2, 3, 3]", "[1, 2, 3]", "it has 4 seasons, and the model expects 3"),
        ("[1, 2, 3, 3]", "[1, 2, 3, 4]", "with_data.folder.seasons: .* 1 to 3"),
        ("[sex.female]", "[sex.female]\nclasses = 4", "5 female, and the model's .* 4 female"),
        ('Survey = "net"', 'Survey = "nets"', "with_data.folder.fleets: unknown fleet 'nets'"),
        ('["crab", "other"]', '["crabs"]', "from_folder.fleet: unknown fleet 'crabs'"),
        ('years = "2013-"', 'year = "2013-"', "unknown key 'year'"),
        ("cv = 0.5 }", "cv = -1 }", "catch.discards.*cv"),
        ('"2009-2017"\nsize', '"2009-2018"\nsize', "a row for 2018, and sizes.csv has none"),
    ],
)
def test_a_faulty_declaration_is_named(model, folder, old, new, cause):
    replace(model, old, new)
    with pytest.raises(InputError, match=cause):
        cb.load(model, data=folder)


def test_data_is_refused_where_it_has_no_meaning(model, folder, tmp_path):
    with pytest.raises(InputError, match="there is no gmacs"):
        cb.load(model, data=tmp_path / "nowhere")
    with pytest.raises(InputError, match="takes no data from a GMACS folder"):
        cb.load("smbkc", data=folder)
    replace(model, 'table = "landings.csv"', "from_folder = {}")
    with pytest.raises(InputError, match="give one with --data"):
        cb.load(model)


def test_the_command_line_refuses_another_stocks_folder(command):
    status, output, error = command("check", "bbrkc", "--data", TOY)
    assert (status, output) == (2, "")
    assert "its fleets are pot, trawl, survey" in " ".join(error.split())
