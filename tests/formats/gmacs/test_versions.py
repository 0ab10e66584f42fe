"""Each version of GMACS, on the invented stock: its layout, how it is told, and its arithmetic."""

import re

import numpy as np
import pytensor.tensor as pt
import pytest

import crabbayes as cb
from crabbayes.assessment import Assessment
from crabbayes.formats.gmacs.versions import CHANGES
from crabbayes.parameters.values import Values
from crabbayes.studies.checks.verification import evaluated
from tests.conftest import FIXTURES, ROOT
from tests.formats.gmacs.rewriting import edit, toy_in
from tests.stocks import compute

NUMBERS = (14, 16, 20, 26, 28, 31, 32, 33, 34, 37, 39, 40, 45)
VERSIONS = [*(f"2.20.{number}" for number in NUMBERS), "3.00"]


@pytest.fixture(scope="module")
def toy():
    return cb.load(FIXTURES / "gmacs")


def without(stock, *keys):
    return {key: value for key, value in stock.to_dict().items() if key not in ("source", *keys)}


def name_in_output(folder, version):
    (folder / "Gmacsall.out").write_text(f"## GMACS Version {version}; ** AEP **; Compiled\n")


@pytest.mark.filterwarnings("error::crabbayes.InputWarning")
@pytest.mark.parametrize("version", VERSIONS)
def test_every_version_gives_the_same_stock(tmp_path, toy, version):
    stock = cb.load(toy_in(version, tmp_path / "toy"), gmacs_version=version)
    assert stock.source.endswith(f"stated to be of version {version}")
    differ = {"2.20.14": ["compositions"], "2.20.16": ["compositions"], "3.00": ["quirks"]}
    assert without(stock, *differ.get(version, [])) == without(toy, *differ.get(version, []))


@pytest.mark.filterwarnings("ignore::crabbayes.InputWarning")
@pytest.mark.parametrize(
    ("written", "assumed"),
    [
        (14, 14),
        (16, 21),
        (28, 28),
        (30, 31),
        (32, 32),
        (33, 33),
        (34, 34),
        (38, 37),
        (40, 40),
        (43, 45),
    ],
)
def test_the_layout_tells_the_version_and_an_output_narrows_it(tmp_path, written, assumed):
    folder = toy_in(f"2.20.{written}", tmp_path / "toy")
    assert cb.load(folder).source.endswith(f"from its layout to be of version 2.20.{assumed}")
    name_in_output(folder, f"2.20.{written}")
    assert cb.load(folder).source.endswith(f"Gmacsall.out says is of version 2.20.{written}")


def test_an_output_of_another_layout_is_not_believed(tmp_path):
    name_in_output(folder := toy_in("2.20.31", tmp_path / "toy"), "2.20.17")
    with pytest.warns(cb.InputWarning, match="written by GMACS 2.20.17.*layout of 2.20.31"):
        assert cb.load(folder).source.endswith("2.20.31")


def test_an_assumption_that_changes_the_numbers_is_pointed_out(tmp_path):
    with pytest.warns(cb.InputWarning, match="2.20.21 is assumed.*from 2.20.20, joined"):
        cb.load(toy_in("2.20.16", tmp_path / "toy"))


def test_a_stated_version_must_be_known_and_fit(tmp_path, command):
    folder = toy_in("2.20.20", tmp_path / "toy")
    for version, cause in [
        ("2.20.13", "reads 2.20.14 to 2.20.45 and 3.00"),
        ("2.20.46", "reads 2.20.14 to 2.20.45 and 3.00"),
        ("latest", "reads 2.20.14"),
        ("2.20.37", "layout of GMACS 2.20.21, and not in that of 2.20.37"),
        ("3.00", "layout of GMACS 2.20.21, and not in that of 3.00"),
    ]:
        status, _, error = command("evaluate", folder, "--gmacs-version", version)
        assert (status, cause in error) == (2, True), error
    with pytest.raises(cb.InputError, match="only a GMACS folder"):
        cb.load("smbkc", gmacs_version="2.20.21")


def test_an_older_layout_is_refused_as_such(tmp_path):
    folder = toy_in("2.20.14", tmp_path / "toy")
    edit(folder / "toy.dat", r"^0 +# layout\n", "")
    with pytest.raises(cb.InputError, match=r"older than 2.20.14; crabbayes reads 2.20.14 to"):
        cb.load(folder)


def test_a_fault_is_reported_in_the_layout_that_the_files_have(tmp_path):
    folder = toy_in("2.20.20", tmp_path / "toy")
    edit(folder / "toy.prj", r"^0.25  # beta", "1.25")
    with pytest.raises(cb.InputError, match=r"toy.prj, line \d+: beta must be from 0 to 1"):
        cb.load(folder)


@pytest.mark.filterwarnings("ignore:.*joins counts")
@pytest.mark.parametrize(
    ("version", "males", "females"),
    [("2.20.14", 3, 1), ("2.20.16", 79, 71), ("2.20.20", 3 * 79, 71)],
)
def test_each_version_weighs_joined_compositions_in_its_own_way(tmp_path, version, males, females):
    folder = toy_in(version, tmp_path / "toy")
    edit(folder / "toy.dat", r"^(2012 1 3 1 0 0 0 +79) .*", r"\1 1 1 1 0 0")
    edit(folder / "toy.dat", r"^(2012 1 3 2 0 0 0 +71) .*", r"\1 0.5 0.5 0 0 0")
    stock = cb.load(folder, gmacs_version=version)
    free = {name: pt.as_tensor(one.value[one.free]) for name, one in stock.estimated.items()}
    observed = Assessment(Values(stock, free)).likelihoods["size.survey_total"].observed
    assert observed[1, :5].sum() == pytest.approx(males / (males + females))


def test_3_00_has_the_catch_equation_of_the_fit_in_its_ofl(tmp_path, toy):
    stock = cb.load(toy_in("3.00", tmp_path / "toy"))
    assert stock.source.endswith("3.00")
    assert set(toy.quirks) - set(stock.quirks) == {"swapped_rates_in_future_catch"}
    # GMACS 2.20.32 gives this for the same model.
    assert evaluated(stock)["objective"] == pytest.approx(236.75614415, abs=1e-6)


def test_mey_and_a_management_strategy_are_skipped_with_a_warning(tmp_path):
    folder = toy_in("3.00", tmp_path / "toy")
    edit(folder / "gmacs.dat", "^0 none", "1 toy.mse")
    edit(folder / "toy.prj", "^0  # compute MEY", "1")
    edit(folder / "toy.prj", r"^1000 +# most draws", r"1 1 1 1 1\n1 1 1\n9 9 9\n3\n\g<0>")
    with pytest.warns(cb.InputWarning) as caught:
        cb.load(folder)
    assert [
        bool(re.search("strategy.*skipped|economic.*skipped", str(w.message))) for w in caught
    ] == [True] * 2


def test_growth_is_copied_and_both_sexes_count(tmp_path):
    folder = toy_in("2.20.34", tmp_path / "toy")
    edit(folder / "toy.ctl", "^0  # copy growth", "1")
    edit(folder / "toy.ctl", "^1 +# male share", "-1 #")
    stock = cb.load(folder)
    assert [sex.mmb_share for sex in stock.sex.values()] == [1, 1]
    assert not [name for name in stock.elements if name.startswith("growth.female")]
    growth = compute(stock, lambda a: {s: one.values for s, one in a.population.growth.items()})
    assert growth["female"] == pytest.approx(growth["male"])
    cb.convert(stock, tmp_path / "native")
    assert cb.load(tmp_path / "native") == stock


def test_a_peel_leaves_out_the_last_years(tmp_path):
    folder = toy_in("2.20.32", tmp_path / "toy")
    edit(folder / "gmacs.dat", "^0 +# retro", "2 #")
    stock = cb.load(folder)
    assert (stock.last_year, stock.harvest.reference_years) == (2018, ((2011, 2017),))
    assert max(row.year for row in stock.indices["survey"].rows) == 2019


def test_a_link_before_the_treatments_takes_its_series_as_it_stands(tmp_path):
    folder = toy_in("2.20.31", tmp_path / "toy")
    edit(folder / "toy.dat", r"^0  # series\n9999", "1\n2015 2016\n1 2015 2\n1 2016 -1\n9999")
    edit(folder / "toy.ctl", "^0 0 0 0 0 1 1 0 0 0 0 0.3", "0 0 0 0 0 0 1 3 1 0 1 0.3")
    stock = cb.load(folder).with_values({"m.male.environment": 0.5})
    m = compute(stock, lambda a: {"m": a.values["m.male"].modelled()})["m"][:, 0]
    assert m[3:7] == pytest.approx(0.18 * np.exp([0, 1, -0.5, 0]))


@pytest.mark.parametrize(("version", "weight"), [("2.20.21", 0), ("2.20.22", 3), ("2.20.24", 1)])
def test_each_version_weighs_increments_in_its_own_way(tmp_path, version, weight):
    folder = toy_in(version, tmp_path / "toy")
    edit(folder / "toy.dat", r"^0  # type\n0  # rows", "1 1\n100 1 15 0.1")
    edit(folder / "toy.ctl", "^1 +# tags", "3")
    assert cb.load(folder, gmacs_version=version).increments.weight == weight


def test_season_type_3_takes_future_deaths_from_the_mean_curves(tmp_path):
    folder = toy_in("2.20.39", tmp_path / "toy")
    edit(folder / "toy.dat", "^1 0 1 1 ", "1 3 1 1 ")
    stock = cb.load(folder)
    changes = {
        "harvest": {"selectivity_years": "2011-2020"},
        "parameters": {
            "selectivity.pot.l50.early": {"years": "2011-2015", "value": 90},
            "handling.pot": {"by_year": dict.fromkeys(range(2011, 2016), 0.9)},
        },
    }

    def gear(assessment):
        future = assessment.future
        year = future.year(future.mean_f, assessment.population.recruits[0])
        return vars(next(one.gear for one in year.fishing if one.fleet == "pot"))

    mean = compute(stock.with_changes(changes), gear)
    handling = (0.9 + stock.parameters["handling.pot"].value) / 2
    killed = mean["retention"] + (1 - mean["retention"]) * handling
    assert mean["deadliness"] == pytest.approx(mean["selectivity"] * killed)


def test_before_2_20_18_each_directed_fleet_has_all_of_tier_4s_f(tmp_path):
    fmsy = {}
    for version in ("2.20.17", "2.20.18"):
        folder = toy_in(version, tmp_path / version)
        edit(folder / "toy.prj", "^0 1 1 ", "0 0 1 ")
        edit(folder / "toy.prj", r"^3( +# tier)", r"4\1")
        results = evaluated(cb.load(folder, gmacs_version=version), with_advice=True)
        fmsy[version] = results["fmsy.pot"] + results["fmsy.trawl"]
    assert fmsy == pytest.approx({"2.20.17": 2 * 0.18, "2.20.18": 0.18})


def test_the_manual_has_every_version_at_which_something_changed():
    page = (ROOT / "docs" / "gmacs.md").read_text(encoding="utf-8")
    rows = {
        version
        for line in page.split("\n")
        if line.startswith("| ")
        for version in line.split("|")[1].replace(",", " ").split()
    }
    assert {change.since for change in CHANGES.values()} - rows == {"2.20.00", "2.20.12"}
