"""The fallback against two published assessments, a Kalman filter and the rule's own algebra."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import crabbayes as cb
from crabbayes.advice.fallback_inputs import survey_of
from crabbayes.formats.netcdf import pooled
from tests.conftest import shared

PRIBILOF = {"m": 0.18, "reference_years": "1980-1984, 1990-1997", "index": "mmb_t"}
PRIBILOF |= {"catch_column": "male_deaths_t", "to_fishery": 3 / 12, "to_mating": 4 / 12}
QUIET = {"seed": 1, "progress": False}
TABLE = pd.DataFrame(
    {"year": range(2001, 2007), "index": [900, 1100, 1000, 700, 500, 450], "cv": 0.3}
)


@pytest.fixture(scope="module")
def rockfish():
    survey = pd.read_csv(shared("records") / "shortraker" / "survey.csv")
    survey["cv"] = np.sqrt(np.expm1(survey["sd_log"] ** 2))
    return survey, cb.fallback(survey, 0.03, index="biomass_t", ofl_year=2013, **QUIET)


@pytest.fixture(scope="module")
def fished():
    catch = pd.DataFrame({"year": [2001, 2001, 2002], "catch": [50, 30, 60]})
    timing = {"to_fishery": 0.25, "to_mating": 0.5}
    return cb.fallback(TABLE, 0.2, "2001-2003", catch=catch, gamma=1.5, **timing, **QUIET)


def test_shortraker_is_within_half_a_standard_error(rockfish):
    published = pd.read_csv(shared("records") / "shortraker" / "published.csv")
    biomass = rockfish[1]["posterior"]["biomass"].median(("chain", "draw"))
    assert biomass["year"].values.tolist() == published["year"].tolist()
    errors = np.abs(np.log(biomass.values / published["biomass_t"])) / published["sd_log"]
    assert errors.max() < 0.5


def test_the_process_error_is_that_of_a_kalman_filter(rockfish):
    survey, posterior = rockfish
    sd = np.linspace(0.0005, 2, 2000)
    logs, variances = np.log(survey["biomass_t"].to_numpy()), survey["sd_log"].to_numpy() ** 2
    mean, variance, density = logs[0], variances[0], stats.halfnorm.pdf(sd)
    for gap, seen, error in zip(np.diff(survey["year"]), logs[1:], variances[1:], strict=True):
        variance = variance + gap * sd**2
        density *= stats.norm.pdf(seen, mean, np.sqrt(variance + error))
        gain = variance / (variance + error)
        mean, variance = mean + gain * (seen - mean), (1 - gain) * variance
    levels = np.array([0.05, 0.5, 0.95])
    exact = np.interp(levels, density.cumsum() / density.sum(), sd)
    below = (pooled(posterior, "process_sd")[:, None] < exact).mean(axis=0)
    assert below == pytest.approx(levels, abs=0.03)
    last = np.log(pooled(posterior, "biomass")[:, 2010 - 1980])
    assert last.mean() == pytest.approx(np.average(mean, weights=density), abs=0.02)


def pribilof(**options):
    folder = shared("records") / "pribilof-blue"
    catch = folder / "catch.csv"
    return cb.fallback(folder / "survey.csv", catch=catch, **PRIBILOF, **options, **QUIET)


def test_pribilof_has_its_published_bmsy_and_falls_through_the_zeros():
    advice = cb.advise(posterior := pribilof()).attrs["summary"]
    assert advice["bmsy"]["median"] == pytest.approx(4195.7, rel=0.1)
    assert (advice["converged"], advice["year"], advice["ofl"]["upper"]) == (True, 2024, 0)
    assert "index of 0 in 2023 and 2024" in " ".join(advice["notes"])
    # Without them, the last published estimate of 200.6 t would carry forward.
    assert 0 < np.median(pooled(posterior, "biomass")[:, -1]) < 200.6 / 2
    assert cb.plot.ofl(posterior).axes
    assert cb.plot.fallback(posterior).axes


@pytest.mark.slow
def test_pribilof_has_its_published_biomass_on_the_surveys_to_2022():
    published = pd.read_csv(shared("records") / "pribilof-blue" / "published.csv")[:-1]
    mmb = np.median(pooled(pribilof(ofl_year=2022), "mmb"), axis=0)
    assert mmb == pytest.approx(published["mmb_at_mating"].to_numpy(), rel=0.1)


def test_every_draw_obeys_the_control_rule(fished):
    biomass, f = pooled(fished, "biomass") * np.exp(-0.05), pooled(fished, "fofl")[:, 0]
    bmsy = (biomass[:, :3] - [80, 60, 0]).mean(axis=1) * np.exp(-0.1)
    status = biomass[:, -1] * np.exp(-f - 0.1) / bmsy
    is_open = biomass[:, -1] * np.exp(-0.1) / bmsy > 0.25
    assert f == pytest.approx(0.3 * np.clip((status - 0.1) / 0.9, 0, 1) * is_open, abs=1e-5)
    assert (f == 0).any()
    assert np.isclose(f, 0.3).any()
    assert pooled(fished, "bmsy") == pytest.approx(bmsy)
    assert pooled(fished, "status") == pytest.approx(status)
    assert pooled(fished, "ofl") == pytest.approx(biomass[:, -1] * -np.expm1(-f))


def test_it_is_saved_and_advised_as_a_stock_is(fished, tmp_path, command):
    cb.save(fished, tmp_path / "posterior.nc")
    status, printed, _ = command("advise", tmp_path, "--pstar", 0.3, "--units", "kg", "--json")
    advice = json.loads(printed)
    assert status == 0
    assert advice["abc"]["pstar"] == pytest.approx(1000 * np.quantile(pooled(fished, "ofl"), 0.3))
    assert "no row for 2003" in " ".join(advice["notes"])
    for name in ("retro", "project", "report"):
        status, _, said = command(name, tmp_path)
        assert (status, "no population model" in said) == (2, True)


@pytest.mark.parametrize(
    ("draws", "expected"), [([], (0, "Converged")), (["--draws", 20], (3, "NOT CONVERGED"))]
)
def test_the_last_line_says_whether_it_converged(draws, expected, tmp_path, command):
    TABLE.to_csv(table := tmp_path / "survey.csv", index=False)
    status, printed, _ = command("fallback", table, "--m", 0.2, "--seed", 1, "--no-save", *draws)
    assert (status, printed.splitlines()[-1].partition(":")[0]) == expected


def test_a_model_gives_its_males_in_biomass(smbkc):
    table = survey_of(smbkc, [], None, [])
    rows = smbkc.indices["nmfs"].rows
    assert table.to_numpy().tolist() == [[row.index, row.cv] for row in rows]
    bbrkc, notes = cb.load("bbrkc"), []
    table = survey_of(bbrkc, [], None, notes)
    males = [
        row.index * row.multiplier for row in bbrkc.indices["nmfs"].rows if row.sex != "female"
    ]
    assert table["index"].tolist() == males
    assert (table["cv"] == bbrkc.elements["extra_cv.nmfs"].value[0]).all()
    assert "only its starting value" in notes[0]


@pytest.mark.parametrize(
    ("table", "options", "cause"),
    [
        (TABLE, {"m": None}, "give m"),
        (TABLE, {"m": -1}, "m must be a number above 0"),
        (TABLE, {"to_fishery": 3}, "share of a year"),
        (TABLE, {"reference_years": "1990-2003"}, "not within the survey's 2001-2006"),
        (TABLE, {"alpha": 2}, "alpha"),
        (TABLE, {"ofl_year": 2002}, "in 3 years or more"),
        (TABLE, {"index": "biomass"}, "unknown column 'biomass'"),
        (TABLE.assign(cv=0), {}, "a CV above 0"),
        (TABLE.assign(index=-1), {}, "0 or more"),
        (TABLE.assign(year=2001), {}, "2001 has two rows"),
        ("smbkc", {"index": "adfg"}, "adfg is not of the biomass of males"),
        ("smbkc", {"index": "nmsf"}, "did you mean 'nmfs'"),
    ],
)
def test_bad_input_is_named(table, options, cause, smbkc):
    with pytest.raises(cb.InputError, match=cause):
        cb.fallback(smbkc if isinstance(table, str) else table, **{"m": 0.2} | options)
