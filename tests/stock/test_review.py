"""What `check` queries in a valid model, and what it leaves alone."""

import json

import numpy as np
import pandas as pd
import pytest

import crabbayes as cb
from crabbayes.stock.review import review
from tests.stocks import intricate, simple

SIZES = {"season": 1, "fleet": "survey", "sample_size": 50, "values": [0.4, 0.6]}


def raised(stock):
    return [(one["kind"], one["about"]) for one in review(stock)]


def edited(stock, edit):
    description = json.loads(json.dumps(stock.to_dict()))
    edit(description)
    return cb.Stock.from_dict(description, "edited")


def sizes(years=range(2001, 2009), **changes):
    rows = [SIZES | {"year": year} | changes for year in years]
    return {"likelihood": "multinomial", "parts": [{"rows": rows}]}


def with_curve(compositions, parameters=(), **fleets):
    return simple(
        fleets={"survey": {"selectivity": {"form": "logistic"}}, **fleets},
        compositions=compositions,
        parameters={
            "selectivity.survey.l50": "Normal(110, 5)",
            "selectivity.survey.width": 5,
            **dict(parameters),
        },
    )


@pytest.mark.parametrize("model", ["smbkc", "nsrkc"])
def test_sound_models_stay_quiet(command, model):
    status, out, error = command("check", model, "--json")
    assert (status, json.loads(out)["warnings"], error) == (0, [], "")


def test_the_tanner_fishery_is_found_without_its_compositions(command, gmacs):
    status, out, _ = command("check", gmacs / "bbrkc", "--json")
    found = {(one["kind"], one["about"]) for one in json.loads(out)["warnings"]}
    assert status == 0
    assert {pair for pair in found if pair[0] in ("no_data", "wrong_season")} == {
        ("no_data", "bairdi_fishery_bycatch"),
        ("wrong_season", "size.pot_fishery_total"),
    }


def test_a_curve_needs_a_fitted_composition_of_its_own_or_of_a_fleet_that_uses_it():
    assert raised(with_curve({"survey": sizes()})) == []
    for idle in ({}, {"survey": sizes() | {"weight": 0}}, {"pot": sizes(fleet="pot")}):
        assert raised(with_curve(idle)) == [("no_data", "survey")]
    other = {"other": sizes(fleet="other")}
    mirror = {"selectivity": {"form": "mirror", "fleet": "survey"}}
    assert raised(with_curve(other, other=mirror)) == []
    assert (
        raised(with_curve(other, other={"selectivity": {"form": "all"}, "within": "survey"})) == []
    )
    tied = {"selectivity.other.l50": {"mirror": "selectivity.survey.l50"}}
    tied["selectivity.other.width"] = 5
    assert raised(with_curve(other, tied, other={"selectivity": {"form": "logistic"}})) == []


def test_a_block_needs_data_in_its_own_years():
    late = {"selectivity.survey.l50.late": {"years": "2006-", "prior": "Normal(110, 5)"}}
    assert raised(with_curve({"survey": sizes()}, late)) == []
    early_data, late_data = sizes(range(2001, 2006)), sizes(range(2006, 2009))
    assert raised(with_curve({"s": early_data}, late)) == [("no_data", *late)]
    assert raised(with_curve({"s": late_data}, late)) == [("no_data", "selectivity.survey.l50")]
    beyond = {"m.male.next": {"years": "2009", "prior": "Normal(0.2, 0.05)"}}
    assert raised(simple(parameters=beyond)) == [("no_data", *beyond)]


def test_other_parameters_without_data_are_named():
    assert raised(simple(indices={"survey": {"weight": 0}})) == [("no_data", "q.survey")]
    ratios = {f"f.{fleet}.log_female_ratio": "Normal(0, 1)" for fleet in ("pot", "trawl")}
    assert raised(intricate(1).with_priors(ratios)) == [("no_data", "f.pot.log_female_ratio")]


def test_two_series_of_one_thing_are_found_only_where_they_overlap():
    early, late = sizes(range(2001, 2005)), sizes(range(2005, 2009))
    assert raised(simple(compositions={"a": early, "b": late})) == []
    assert raised(simple(compositions={"a": early, "b": sizes()})) == [("duplicate", "size.b")]
    twice = simple(catch={"again": simple().to_dict()["catch"]["pot"]})
    assert raised(twice) == [("duplicate", "catch.again")]


def test_a_missing_last_catch_is_found(smbkc):
    def drop(name, year):
        def edit(d):
            d["catch"][name]["rows"] = [r for r in d["catch"][name]["rows"] if r["year"] < year]

        return edited(smbkc, edit)

    assert raised(drop("trawl", 2017)) == [("missing_catch", "trawl")]
    assert raised(drop("retained", 2017))[0] == ("missing_catch", "catch.retained")
    assert raised(drop("trawl", 2010)) == []


@pytest.mark.parametrize("factor", [1000, 0.001])
@pytest.mark.parametrize(
    ("section", "about"), [("indices", "index.trawl"), ("catch", "catch.summer")]
)
def test_a_slip_of_a_thousand_is_found_in_any_year(section, about, factor):
    stock, (key, name) = cb.load("nsrkc"), about.split(".")
    count = len(getattr(stock, section)[name].rows)
    for number in [0, count - 1, *np.random.default_rng(1).choice(count, 4)]:

        def edit(d, number=number):
            d[section][name]["rows"][number][key] *= factor

        assert raised(edited(stock, edit)) == [("outlier", about)]


@pytest.mark.parametrize(("model", "name"), [("smbkc", "nmfs"), ("nsrkc", "summer")])
def test_a_row_that_sums_to_seven_is_found(model, name):
    def edit(d):
        d["compositions"][name]["parts"][0]["rows"][3]["values"][1] += 6

    (found,) = review(edited(cb.load(model), edit))
    assert (found["kind"], found["about"]) == ("row_sum", f"size.{name}")
    assert "to 7 in " in found["text"]


def test_a_cv_of_zero_is_found_unless_the_extra_cv_is_all_the_error():
    def exact(count):
        def edit(d):
            for row in d["indices"]["survey"]["rows"][:count]:
                row["cv"] = 0

        return edited(simple(), edit)

    assert raised(exact(1)) == raised(exact(8)) == [("zero_cv", "index.survey")]
    assert raised(exact(8).with_priors({"extra_cv.survey": "HalfNormal(0.3)"})) == []


def zeroed(stock, folder, file, column):
    cb.convert(stock, folder)
    table = pd.read_csv(folder / file)
    table.loc[2, column] = 0
    table.to_csv(folder / file, index=False)
    return folder


def test_an_index_of_zero_is_refused_with_a_remedy(tmp_path):
    with pytest.raises(cb.InputError, match=r"index_survey.csv, line 4: .*half the least index"):
        cb.load(zeroed(simple(), tmp_path, "index_survey.csv", "index"))


def test_a_sample_of_no_crab_is_left_out_with_a_warning(command, smbkc, tmp_path):
    folder = zeroed(smbkc, tmp_path, "size_nmfs.csv", "sample_size")
    with pytest.warns(cb.InputWarning, match="leaving out 1980 of compositions.nmfs"):
        (part,) = cb.load(folder).compositions["nmfs"].parts
    assert [row.year for row in part.rows[:3]] == [1978, 1979, 1981]
    status, out, error = command("check", folder, "--json")
    (found,) = json.loads(out)["warnings"]
    assert (status, found["kind"], found["about"]) == (0, "zero_sample_size", "size.nmfs")
    assert error.count("leaving out") == 1
