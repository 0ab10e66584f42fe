"""CPUE standardisation, against glmmTMB, MASS, least squares and simulated truth."""

import json

import numpy as np
import pandas as pd
import pytest

import crabbayes as cb
from crabbayes.formats.records import load_records
from crabbayes.indices.cpue import Candidate
from crabbayes.indices.families import Family
from crabbayes.indices.fitting import mode_of
from crabbayes.indices.formula import Formula
from tests.conftest import shared

pytestmark = pytest.mark.filterwarnings("ignore::crabbayes.InputWarning")
# From R's MASS, with g <- function(x) x / exp(mean(log(x))) and the year as a factor.
# fit <- glm.nb(legal_males ~ year + area, pots); g(exp(c(0, coef(fit)[2:32])))
MAIN = [
    0.534, 0.525, 0.253, 0.368, 0.651, 0.506, 0.844, 1.017, 0.731, 0.909, 1.025, 0.908, 1.154,
    1.237, 1.578, 1.314, 1.267, 1.071, 1.060, 1.106, 1.367, 1.398, 1.246, 2.122, 1.914, 0.935,
    0.724, 1.525, 0.932, 1.183, 1.478, 2.859,
]  # fmt: skip
# The standard errors of those years' effects about their mean, from vcov(fit).
MAIN_SE = [
    0.089, 0.069, 0.070, 0.054, 0.109, 0.053, 0.052, 0.058, 0.045, 0.050, 0.049, 0.045, 0.049,
    0.062, 0.078, 0.070, 0.104, 0.066, 0.090, 0.100, 0.122, 0.093, 0.139, 0.158, 0.152, 0.047,
    0.106, 0.100, 0.131, 0.207, 0.188, 0.896,
]  # fmt: skip
# glm.nb(legal_males ~ 0 + cell, pots), with a cell for each year and area. The gaps are predicted
# by lm(coefficient ~ year + area) on the cells with a catch. Then g of the yearly sums.
CELLS = [
    0.537, 0.457, 0.263, 0.384, 0.712, 0.680, 0.868, 0.764, 0.663, 0.672, 0.898, 0.729, 1.443,
    1.492, 1.764, 1.603, 1.465, 1.451, 1.473, 1.289, 1.554, 2.080, 1.087, 2.822, 1.454, 0.902,
    0.675, 1.646, 0.587, 0.484, 1.363, 3.135,
]  # fmt: skip
# glm.nb(legal_males ~ year * area) on these areas and years, and g of its weighted predictions.
CORE = {"56.0N162W": 1, "56.0N163W": 2, "56.5N162W": 3, "56.5N163W": 4}
CORE_YEARS = [1990, 1991, 1993, *range(1997, 2005)]
CORE_INDEX = [0.684, 0.729, 0.527, 0.691, 1.320, 1.271, 0.676, 1.578, 1.309, 1.317, 1.785]


def scaled(index):
    return np.asarray(index) / np.exp(np.log(index).mean())


def at_mode(frame, text, family="negative_binomial", area=None):
    formula, records = Formula(text, "year"), load_records(frame, "the pots", frame.columns)
    y = records.numbers(formula.response.value)
    candidate = Candidate(formula, records, Family(family, y, records, "y"), area, True)
    return candidate.standard.at(mode_of(candidate.regression.model))


@pytest.fixture(scope="module")
def pots():
    return pd.read_csv(shared("records") / "bbrkc-pots" / "pots.csv")


@pytest.fixture
def trips():
    """Better vessels fish in later years, which hides a decline."""
    rng, year = np.random.default_rng(1), np.arange(900) % 4
    vessel = np.clip(3 * year + rng.integers(-4, 7, 900), 0, 11)
    soak, lifts = rng.uniform(1, 5, 900), rng.integers(1, 6, 900)
    rate = np.exp(1 - 0.3 * year + 0.12 * vessel + 0.6 * np.log(soak))
    crab = rng.negative_binomial(3, 3 / (3 + rate * lifts))
    columns = {"year": 2000 + year, "vessel": [f"V{n}" for n in vessel], "soak days": soak}
    return pd.DataFrame(
        columns | {"lifts": lifts, "crab": crab, "block": rng.choice(["e", "w"], 900)}
    )


def test_hilsas_coefficients_are_those_of_glmmtmb():
    folder = shared("records") / "hilsa"
    result = cb.indices.standardise(
        folder / "trips.csv", "Catch ~ Area + Month + Nlength + TripDays", year="Month",
        family="negative_binomial_1", progress=False,
    )  # fmt: skip
    published = pd.read_csv(folder / "published_coefficients.csv")
    names = ["intercept", "Area[LowerMeghna]", "Area[LowerPadma]", "Month[9]", "Month[10]"]
    ours = result["coefficients"].loc[[*names, "Nlength", "TripDays"]].reset_index()
    assert result.converged
    assert (abs(ours["estimate"] - published["estimate"]) < published["se"] / 3).all()
    np.testing.assert_allclose(ours["sd"], published["se"], rtol=0.1)
    months = scaled(np.exp([0, *published["estimate"][3:5]]))
    np.testing.assert_allclose(result.table["index"], months, rtol=0.02)


def test_the_modes_of_the_pots_are_those_of_mass(pots):
    assert (
        abs(np.log(at_mode(pots, "legal_males ~ year + area") / MAIN)) < np.divide(MAIN_SE, 10)
    ).all()
    np.testing.assert_allclose(at_mode(pots, "legal_males ~ year:area"), CELLS, rtol=0.06)
    core = pots[pots["area"].isin(CORE) & pots["year"].isin(CORE_YEARS)]
    np.testing.assert_allclose(
        at_mode(core, "legal_males ~ year * area", area=CORE), CORE_INDEX, rtol=0.005
    )


@pytest.mark.slow
@pytest.mark.parametrize(("terms", "expected"), [("year + area", MAIN), ("year * area", CELLS)])
def test_the_posteriors_of_the_pots_agree_with_mass(pots, terms, expected):
    result = cb.indices.standardise(pots, f"legal_males ~ {terms}", year="year", progress=False)
    errors = np.sqrt(np.log1p(result.table["cv"] ** 2))
    assert result.converged
    assert (abs(np.log(result.table["index"] / expected)) < errors / 2).all()
    if expected is MAIN:
        np.testing.assert_allclose(errors, MAIN_SE, rtol=0.2)


def test_a_lognormal_mode_is_least_squares_whatever_is_redundant(trips):
    trips = trips.assign(crab=trips["crab"] + 0.5, gear="one", captain="C" + trips["vessel"])
    slopes = pd.get_dummies(trips["block"]).mul(trips["soak days"], axis=0)
    x = np.column_stack([*(pd.get_dummies(trips[n]) for n in ("year", "vessel")), slopes])
    effects = np.linalg.lstsq(x.astype(float), np.log(trips["crab"] / trips["lifts"]))[0]
    text = "crab ~ year + vessel + captain + gear + block:soak_days + offset(log(lifts))"
    index = at_mode(trips.rename(columns={"soak days": "soak_days"}), text, "lognormal")
    np.testing.assert_allclose(index, scaled(np.exp(effects[:4])), rtol=3e-3)


def test_a_factor_is_the_same_in_a_fixed_and_a_random_term(trips):
    """One block is far richer, and doubles in the last year."""
    rich, last = trips["block"] == "e", trips["year"] == 2003
    trips["crab"] = np.where(rich, 20 + 20 * last, 1) * np.random.default_rng(2).lognormal(
        0, 0.05, 900
    )
    for terms in ("year + block + (1|year:block)", "block + year:factor(block)"):
        index = at_mode(trips, f"crab ~ {terms}", "lognormal", {"e": 1, "w": 4})
        np.testing.assert_allclose(index, scaled([24, 24, 24, 44]), rtol=0.02)


def test_a_hurdle_of_years_alone_gives_the_yearly_means(trips):
    trips["crab"] *= np.random.default_rng(2).random(900) < 0.9 - 0.2 * (trips["year"] - 2000)
    means = scaled(trips.groupby("year")["crab"].mean())
    np.testing.assert_allclose(at_mode(trips, "crab ~ year", "hurdle_gamma"), means, rtol=0.01)


@pytest.mark.filterwarnings("ignore::crabbayes.ConvergenceWarning")
def test_the_command_finds_a_hidden_decline_and_marks_a_short_run(trips, command, tmp_path):
    trips.to_csv(tmp_path / "trips.csv")
    plain = "crab ~ year + offset(log(lifts))"
    status, output, _ = command(
        "index", "standardise", tmp_path / "trips.csv", f"{plain} + (1|vessel) + ns(soak days, 3)",
        "--year", "year", "--compare", plain, "--draws", 100, "--tune", 100, "--chains", 2,
        "--seed", 1, "--out", tmp_path / "cpue", "--json",
    )  # fmt: skip
    printed, written = json.loads(output), pd.read_csv(tmp_path / "cpue" / "index.csv")
    assert (status, printed["converged"], set(written["warning"])) == (3, False, {"NOT CONVERGED"})
    np.testing.assert_allclose(written["index"], scaled(np.exp(-0.3 * np.arange(4))), rtol=0.15)
    steps = pd.read_csv(tmp_path / "cpue" / "steps.csv")
    assert steps.columns[1:5].tolist() == ["nominal", "year_alone", "1_vessel", "ns_soak_days_3"]
    assert steps["nominal"].iloc[-1] > 0.85 > steps["1_vessel"].iloc[-1]
    worse = printed["comparison"][1]
    assert (worse["formula"], worse["difference"] < -4 * worse["se"]) == (plain, True)
    assert printed["checks"][1]["observed"] == pytest.approx(1, abs=0.08)
    assert "NOT CONVERGED" in (tmp_path / "cpue" / "report.html").read_text(encoding="utf-8")
    posterior = cb.open(tmp_path / "cpue")
    np.testing.assert_allclose(
        posterior["posterior"]["index"].median(["chain", "draw"]), written["index"]
    )
    with pytest.raises(cb.InputError, match="posterior of an index model"):
        cb.advise(posterior)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("crab ~ vessel + (1|year)", {}, "needs year as a term"),
        ("crab ~ year + era", {}, "cannot tell the years apart from era"),
        ("crab ~ year:era", {}, "some years share no stratum"),
        ("crab ~ year + vesel", {}, "did you mean 'vessel'"),
        ("crab ~ year + log(crab)", {}, r"row \d+: log\(crab\) is not a finite number"),
        ("crab ~ year + slip", {}, r"row 3: slip: expected a finite .* write factor\(slip\)"),
        ("crab / lifts ~ year", {}, "not a whole number"),
        ("log(crab) ~ year", {"family": "lognormal"}, "the catch, not its log"),
        ("crab ~ year", {"family": "lognormal"}, "crab is 0, .* use the family hurdle"),
        ("crab ~ year", {"family": "negative_binomal"}, "did you mean 'negative_binomial'"),
        ("crab ~ year + block", {"area": "lifts"}, "the formula has none"),
        ("crab ~ year:block", {"area": "lifts"}, "expected one area for each stratum"),
        ("crab ~ year:block", {"area": {"e": 1}}, "none is given for w"),
        ("crab ~ year", {"compare": "lifts ~ year"}, "only formulas for crab"),
    ],
)
def test_what_has_no_index_is_refused(trips, formula, options, message):
    trips["era"] = np.where(trips["year"] < 2002, "before", "after")
    trips["slip"] = ["1", "2", "3o", *["4"] * 897]
    with pytest.raises(cb.InputError, match=message):
        cb.indices.standardise(trips, formula, year="year", **options)
