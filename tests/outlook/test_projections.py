"""Projections and what is built on them, for an invented Tier 3 stock with two sexes."""

import json

import numpy as np
import pytest

import crabbayes as cb
from crabbayes.formats.netcdf import describe
from crabbayes.outlook.assumptions import own_strategies, settled
from crabbayes.report.plots.style import png
from crabbayes.stock.strategy import Strategy, parse_strategy
from tests.conftest import FIXTURES
from tests.made_up import posterior_around

STATE = {
    "form": "sloping",
    "reference_years": "2011-2020",
    "thresholds": [0.25, 1],
    "rates": [0.05, 0.2],
    "legal_cap": 0.5,
}
FEW = {"draws": 16, "progress": False}


@pytest.fixture(scope="module")
def toy():
    stock = cb.load(FIXTURES / "gmacs")
    return stock.with_changes({"state_strategy": STATE})


@pytest.fixture(scope="module")
def run(toy):
    return posterior_around(toy, draws=1000, chains=2, noise=0.4)


def saved(run, name, draws=16):
    """The values of the draws that a thinned result uses."""
    group = "posterior" if name in ("mmb", "recruits") else "posterior_predictive"
    values = run[group][name].values
    return values.reshape(-1, *values.shape[2:])[:: 2000 // draws]


def changed(run, changes):
    copy = run.copy()
    copy.attrs = run.attrs | describe(cb.stock_of(run).with_changes(changes))
    return copy


@pytest.fixture(scope="module")
def steady(run):
    """Two centuries of mean recruitment."""
    strategies = ["none", "unfished", "F35%", "F40%", "F=0.2", "F=0.1x", "ofl", "F35%+rule"]
    strategies += ["abc", "state", "state+abc", "F=0.01+state", "catch=900,600", "retained=150"]
    return cb.project(run, strategies, years=200, recruitment="mean", **FEW)


def test_a_long_projection_at_f35_settles_at_b35(run, steady):
    mmb, b35 = steady.draws["mmb"].isel(year=-1), saved(run, "bmsy")
    np.testing.assert_allclose(mmb.sel(strategy="F35%"), b35, rtol=1e-5)
    np.testing.assert_allclose(mmb.sel(strategy="F40%"), b35 * 40 / 35, rtol=1e-5)
    np.testing.assert_allclose(mmb.sel(strategy="unfished"), b35 / 0.35, rtol=1e-8)
    assert (mmb.sel(strategy="none") < mmb.sel(strategy="unfished")).all()


def test_the_first_year_under_the_control_rule_gives_the_ofl(run, steady):
    first, status = steady.draws.isel(year=0), saved(run, "status")
    assert status.min() < 1 < status.max(), "the draws should be on both parts of the rule"
    for strategy in ("ofl", "F35%+rule"):
        for name, own in {"catch": "ofl", "retained": "ofl_retained", "status": "status"}.items():
            np.testing.assert_allclose(first[name].sel(strategy=strategy), saved(run, own))
    np.testing.assert_allclose(first["ofl"].sel(strategy="none"), saved(run, "ofl"))


@pytest.mark.slow
def test_the_control_rule_scales_f40_by_the_status_that_it_leaves(run):
    found = cb.project(run, ["F40%+rule", "F40%"], **FEW)
    ruled, full = (found.draws.sel(strategy=name) for name in ("F40%+rule", "F40%"))
    share = np.minimum((ruled["status"] - 0.1) / 0.9, 1)
    assert share.min() < 0.95
    np.testing.assert_allclose(ruled["f"], share * full["f"], rtol=1e-4)


def test_catches_are_taken_as_asked(steady):
    catch, retained, ofl = (steady.draws[name] for name in ("catch", "retained", "ofl"))
    np.testing.assert_allclose(catch.sel(strategy="abc"), 0.8 * ofl.sel(strategy="abc"), rtol=1e-5)
    np.testing.assert_allclose(catch.sel(strategy="catch=900,600")[:, 0], 900, rtol=1e-5)
    np.testing.assert_allclose(catch.sel(strategy="catch=900,600")[:, 1:], 600, rtol=1e-5)
    np.testing.assert_allclose(retained.sel(strategy="retained=150"), 150, rtol=1e-5)
    assert (retained.sel(strategy="none") == 0).all() and (catch.sel(strategy="none") > 0).all()
    assert (catch.sel(strategy="unfished") == 0).all()


def test_levels_of_f(run, steady):
    f = steady.draws["f"].isel(year=3)
    np.testing.assert_allclose(f.sel(strategy="F=0.2"), 0.2)
    recent = run["posterior"]["f"].values.reshape(2000, 10, -1)[::125, 5:, 0].mean(axis=1)
    np.testing.assert_allclose(f.sel(strategy="F=0.1x"), 0.1 * recent)


def test_the_abc_limits_the_state_strategy(steady):
    first = steady.draws.isel(year=0)
    free, abc = first["catch"].sel(strategy="state"), 0.8 * first["ofl"].sel(strategy="state")
    assert (free > abc).any()
    np.testing.assert_allclose(first["f"].sel(strategy="F=0.01+state"), 0.01)
    np.testing.assert_allclose(
        first["catch"].sel(strategy="state+abc"), np.minimum(free, abc), 1e-5
    )


def test_the_table_summarises_the_draws(steady):
    row, draws = steady.table.loc[("F35%", 2021)], steady.draws.sel(strategy="F35%", year=2021)
    assert row["mmb_upper"] == pytest.approx(np.percentile(draws["mmb"], 97.5))
    assert row["p_above_bmsy"] == np.mean(draws["mmb"] >= draws["bmsy"])
    # Below B35%, the full F35% is more than the rule allows.
    assert 0 < row["p_overfishing"] == 1 - row["p_above_bmsy"]
    assert steady.table.loc["ofl", "p_overfishing"].max() == 0
    assert "retained=150" in steady._repr_html_() and png(cb.plot.projection(steady))


def test_the_tac_is_what_the_projection_lands(run, steady):
    found = cb.tac(run, **FEW)
    first = steady.draws.sel(strategy="state", year=2021)
    tac, abc = found.draws["tac"].sel(year=2021), 0.8 * np.median(saved(run, "ofl", 2000))
    np.testing.assert_allclose(tac, first["retained"], rtol=1e-5)
    np.testing.assert_allclose(found.draws["level"][:, :-1].mean("year"), 1)
    assert found.summary["abc"]["buffer"] == pytest.approx(abc)
    assert found.summary["p_tac_above_abc"]["buffer"] == np.mean(tac > abc)
    assert found.summary["p_catch_above_abc"]["buffer"] == np.mean(first["catch"] > abc)
    assert found.summary["p_overfishing"] == np.mean(first["catch"] > first["ofl"])
    assert png(cb.plot.tac(found))


def test_per_recruit_curves_are_the_ends_of_long_projections(steady, run):
    found = cb.per_recruit(run, most_f=0.4, steps=2, **FEW)
    for f, strategy in ((0, "none"), (0.2, "F=0.2")):
        end, curve = steady.draws.sel(strategy=strategy).isel(year=-1), found.draws.sel(f=f)
        for name in ("mmb", "catch", "retained"):
            np.testing.assert_allclose(curve[name] * end["recruits"], end[name], rtol=1e-8)
        np.testing.assert_allclose(curve["spr"], 0.35 * end["status"], rtol=1e-8)
    assert png(cb.plot.per_recruit(found))


def test_dynamic_b0_is_mmb_when_there_was_no_fishing(toy, run):
    fished = cb.dynamic_b0(run, **FEW)
    assert (fished.draws["ratio"] < 0.99).all() and png(cb.plot.dynamic_b0(fished))
    means = [name for name in toy.estimated if name.startswith("f.") and name.endswith("log_mean")]
    idle = {name: {"prior": "Normal(-60, 1)", "value": -60, "bounds": None} for name in means}
    with pytest.warns(cb.ConvergenceWarning):
        found = cb.dynamic_b0(posterior_around(toy.with_changes({"parameters": idle})), **FEW)
    np.testing.assert_allclose(found.draws["b0"][:, :-1], found.draws["mmb"][:, :-1], rtol=1e-12)


def test_the_decision_table(run, steady):
    found = cb.decision_table(run, catches=[900], pstars=[0.3], recruitment="mean", **FEW)
    ofl, row = saved(run, "ofl", 2000), found.table.loc["catch 900"]
    assert found.table.loc["P* 0.3", "catch"] == pytest.approx(np.quantile(ofl, 0.3))
    assert found.table.loc["P* 0.3", "p_overfishing"] == pytest.approx(0.3, abs=1e-3)
    assert row["p_overfishing"] == np.mean(ofl < 900)
    same = steady.draws.sel(strategy="catch=900,600")
    assert row["status"] == pytest.approx(np.median(same["status"][:, 0]))
    assert row["next_status"] == pytest.approx(np.median(same["status_at_ofl"][:, 1]))
    assert row["next_ofl"] == pytest.approx(np.median(same["ofl"][:, 1]))
    assert png(cb.plot.decision_table(found))


def test_a_catch_above_the_stock_is_refused(run):
    with pytest.raises(cb.InputError, match=r"1,000,000 t is more than the stock can give in 2021"):
        cb.decision_table(run, catches=[900, 1e6], recruitment="mean", units="t", **FEW)


@pytest.mark.slow
def test_catches_that_cannot_be_met_are_noted(run):
    found = cb.project(run, ["catch=1", "catch=900,1e5"], years=2, **FEW)
    assert "catch=1: in 16 of 16 futures, bycatch alone is more" in repr(found)
    assert "in 16 of 16 futures, the earliest in 2022, the stock cannot give" in repr(found)
    assert found.table["f"].iloc[[0, 1, 3]].tolist() == [0, 0, 5]


@pytest.mark.slow
def test_units_replicates_and_conditions(run):
    settings = {"years": 1, "recruitment": "mean", **FEW}
    base = cb.project(run, ["catch=900", "none"], **settings)
    other = cb.project(run, ["catch=900000", "none"], units="kg", replicates=2, **settings)
    np.testing.assert_allclose(other.draws["mmb"][::2], 1000 * base.draws["mmb"], rtol=1e-6)
    np.testing.assert_allclose(other.draws["status"][1::2], base.draws["status"], rtol=1e-6)
    harsh = cb.project(run, ["catch=900", "none"], m_years="2015", bycatch=False, **settings)
    assert "m_years 2015, unlike the harvest rule" in repr(harsh)
    assert harsh.table.loc[("none", 2021), "catch_upper"] == 0
    assert not np.allclose(harsh.draws["ofl"], base.draws["ofl"], rtol=1e-3)


def test_rebuilding(run):
    depleted = changed(run, {"projection": {"bmsy": 1.7 * float(np.median(saved(run, "bmsy")))}})
    found = cb.rebuild(depleted, "Fmsy", years=30, **FEW)
    chances = found.table.loc["unfished", "p_above_bmsy"]
    t_min, rebuilt = found.summary["t_min"], found.summary["rebuilt"]
    assert chances[2020 + t_min] >= 0.5 > chances.loc[: 2019 + t_min].max()
    assert rebuilt["unfished"]["year"] == 2020 + t_min and rebuilt["Fmsy"]["year"] is None
    assert "after 2050" in repr(found) and "fixed B_MSY" in repr(found)
    # Each future repeats years of its own draw, and both strategies meet the same ones.
    recruits, past = found.draws["recruits"].values, saved(run, "recruits")[:, :9].sum(axis=2)
    matches = np.isclose(recruits[:, 0, :, None], past[:, None], rtol=1e-12)
    assert matches.any(axis=2).all() and matches.any(axis=(0, 1)).all()
    np.testing.assert_array_equal(recruits[:, 0], recruits[:, 1])
    assert png(cb.plot.rebuilding(found))
    t_max, generation = found.summary["t_max"], found.summary["generation_time"]
    assert t_max == (10 if t_min <= 10 else t_min + generation)
    assert rebuilt["unfished"]["p_at_t_max"] == chances[2020 + int(t_max)]


@pytest.mark.slow
@pytest.mark.parametrize("form", ["ricker", "beverton_holt"])
def test_recruits_follow_a_curve_of_the_mmb_of_lag_years_before(run, form):
    found = cb.project(run, ["none", "F=1"], years=8, recruitment=form, lag=3, sigma_r=0, **FEW)
    recruits, mmb = found.draws["recruits"].values, found.draws["mmb"].values
    np.testing.assert_array_equal(recruits[:, 0, :3], recruits[:, 1, :3])
    for draw, past in enumerate(saved(run, "mmb")):
        parents = np.concatenate([past[-3:], mmb[draw, 0, :-3], past[-3:], mmb[draw, 1, :-3]])
        per_spawner = recruits[draw].ravel() / parents
        # Each curve is a straight line, on its own scale.
        y = np.log(per_spawner) if form == "ricker" else 1 / per_spawner
        line = np.polynomial.Polynomial.fit(parents, y, 1)
        np.testing.assert_allclose(line(parents), y, atol=1e-9)
        assert per_spawner[parents.argmin()] > per_spawner[parents.argmax()]


def test_the_command_saves_its_result_and_marks_an_unconverged_one(run, command, tmp_path):
    cb.save(run, tmp_path / "posterior.nc")
    status, out, _ = command("dynamic-b0", tmp_path, "--json", "--units", "kg", "--draws", 16)
    result = json.loads(out)
    assert status == 0 and result["converged"] and result["units"] == "kg"
    assert result["table"][0]["mmb"] == pytest.approx(1000 * np.median(saved(run, "mmb")[:, 0]))
    assert json.loads(next(tmp_path.glob("studies/*/result.json")).read_text()) == result
    assert len(list(tmp_path.glob("studies/*/*.png"))) == 1

    cb.save(run.isel(draw=slice(10)), tmp_path / "posterior.nc", overwrite=True)
    status, out, _ = command("dynamic-b0", tmp_path, "--no-save")
    assert status == 3 and "NOT CONVERGED" in out
    assert len(list(tmp_path.glob("studies/*"))) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["project", "--recruitment-years", "1990-2000"], "1990 is outside 2011-2020"),
        (["project", "--last-year", "2019"], "last_year must be a whole number from 2021"),
        (["project", "--years", "0"], "years must be a whole number from 1"),
        (["project", "--years", "5", "--last-year", "2030"], "not both"),
        (["project", "--years", "500", "--replicates", "100"], "the limit is 10,000,000"),
        (["project", "--strategy", "F35"], "the strategy 'F35': expected none"),
        (["project", "--strategy", "catch=1,2,3", "--years", "2"], "3 catches for 2 years"),
        (["project", "--recruitment", "riker"], "did you mean 'ricker'"),
        (["project", "--sigma-r", "0.5"], "sigma_r has no part in 'resample' recruitment"),
        (["project", "--recruitment", "ricker", "--lag", "0"], "needs a lag of at least 1"),
        (["project", "--recruitment", "ricker", "--lag", "7"], "needs 5 years of recruits"),
        (["project", "--buffer", "20"], "the buffer must be"),
        (["decide", "--catch", "-1"], "not negative"),
        (["decide", "--pstar", "0.7"], "P* must be"),
        (["rebuild", "--probability", "50"], "between 0 and 1"),
        (["rebuild", "--generation-time", "0"], "the generation time must be above 0"),
        (["project", "--sex-ratio", "mean_of_ratios"], "sex_ratio has no part in 'resample'"),
        (["recruitment-years", "--quantile", "90"], "the quantile must be above 0 and at most 1"),
        (["recruitment-years", "--quantile", "0.9", "--most-sd", "1"], "not both"),
        (["recruitment-years", "--most-sd", "0.01"], "no year has an SD of 0.01 or less"),
        (["recruitment-years", "--years", "1990-2000"], "1990 is outside 2011-2020"),
        (["tac", "--state-strategy", FIXTURES / "format1"], "there is no [state_strategy]"),
        (["tac", "--state-strategy", "bbrkc"], "state_strategy.m"),
        (["breakpoints", "--lag", "2"], "need 10 broods, and there are 8"),
        (["per-recruit", "--most-f", "0"], "the largest F must be above 0"),
        (["dynamic-b0", "--draws", "0"], "draws must be a whole number"),
    ],
)
def test_impossible_requests_get_one_clear_message(run, command, monkeypatch, arguments, message):
    monkeypatch.setattr(cb, "open", lambda _: run, raising=False)
    status, out, error = command(arguments[0], "run", *arguments[1:])
    assert (status, out, error.count("\n")) == (2, "", 1)
    assert message in error


@pytest.mark.parametrize(
    ("text", "fields"),
    [
        ("f40% + Rule", {"basis": "spr", "level": 0.4, "rule": True}),
        ("F=0.5x+abc+state", {"basis": "recent", "level": 0.5, "abc": True, "state": True}),
        ("F=0.18 each", {"basis": "each", "level": 0.18}),
        ("retained=1e+03,50", {"level": 5, "catches": (1000, 50), "retained": True}),
    ],
)
def test_strategies_are_read(text, fields):
    assert parse_strategy(text) == Strategy(text, **fields)


@pytest.mark.parametrize(
    "text", ["", "F100%", "F=-1", "F=nan", "catch=", "catch=3,000", "catch=5+rule", "abc+cap"]
)
def test_bad_strategies_are_refused(text):
    with pytest.raises(ValueError, match="the strategy"):
        parse_strategy(text)


def test_a_gmacs_projection_file_sets_the_defaults(toy):
    def strategies(stock, **projection):
        return own_strategies(stock.with_changes({"projection": projection}))

    assert strategies(toy) == (["none", "F=0.2"], [])
    assert strategies(toy, f_relative=True)[0] == ["none", "F=0.2x"]
    both = {"capped_at_abc": True, "gmacs_state_rule": [1, 2]}
    assert strategies(toy, **both)[0] == ["none", "F=0.2+abc+state"]
    names, (note,) = strategies(toy.with_changes({"state_strategy": None}), **both)
    assert names == ["none", "F=0.2+abc"] and "gmacs_state_rule is not applied" in note

    # The file's numbers hold for its own form of recruitment, and for no other.
    curve = toy.with_changes({"projection": {"recruitment": "ricker"}})
    assert settled(curve, {"recruitment": "beverton-holt"}).sigma_r == 0.5
    assert settled(toy, {"recruitment": "ricker"}).sigma_r is None
    assert settled(toy, {"recruitment": "mean"}).mean_recruitment is None
