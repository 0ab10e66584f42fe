"""Residuals, peels, alternatives and simulated data, on the real models."""

import re

import numpy as np
import pytest
from scipy import integrate, stats

import crabbayes as cb
from crabbayes.advice.predictive import effective_sizes
from crabbayes.inference.stocks.draws import own_values
from crabbayes.parameters.bounded import Bounded
from crabbayes.report.plots.style import png
from crabbayes.stock.observations import Composition
from crabbayes.stock.priors import parse_prior
from crabbayes.studies.checks import residuals as r
from crabbayes.studies.checks.jitter import jittered
from crabbayes.studies.checks.profile import held
from crabbayes.studies.checks.simulation import SECOND, Simulator
from crabbayes.studies.peel import peel
from crabbayes.studies.priors.alternatives import alternatives, usual
from crabbayes.studies.priors.importance import obstacle, smoothed

BUNDLED = ["smbkc", "nsrkc", "bbrkc", "eag", "wag"]


def slow(*names):
    return [pytest.param(name, marks=pytest.mark.slow) for name in names]


def printed(folder, label):
    text = (folder / "expected" / "Gmacsall.out").read_text()
    block = re.search(rf"^{label}:.*\n(?:index .*\n)?((?:.*\d.*\n)+)", text, re.MULTILINE)[1]
    return [line.split() for line in block.splitlines()]


@pytest.mark.parametrize("name", ["smbkc", *slow("bbrkc", "eag", "wag", "nsrkc", "snow")])
def test_residual_summaries_match_gmacs(gmacs, name):
    folder = gmacs / name
    study = cb.residuals(cb.evaluate(cb.load(folder), folder / "expected" / "optimum.par"))
    summaries = np.array(printed(folder, "sdnr_MAR_lf"), float)
    francis = np.array(printed(folder, "Francis_weights")[0], float)
    theirs = np.column_stack([summaries, francis])
    mine, theirs = study["gmacs"].to_numpy(), theirs[summaries[:, 0] != 0]
    # Where GMACS's SDNR is not a number, its MAR is from wherever its sort left those residuals.
    theirs[np.isnan(theirs[:, 0]), 1] = np.nan
    assert mine == pytest.approx(theirs, abs=1e-4, rel=1e-4, nan_ok=True)
    # GMACS prints zeros for the indices' SDNR, but its predictions give their residuals.
    logs = [np.log(float(row[7]) / float(row[-1])) for row in printed(folder, "Index_fit_summary")]
    found = study["index_residuals"]["log_residual"]
    assert np.sort(found) == pytest.approx(np.sort(logs), abs=5e-4)
    for plot in (cb.plot.residuals, cb.plot.one_step_ahead):
        assert png(plot(study)).startswith(b"\x89PNG")


def simulated_series(likelihood, rows=1500):
    """Shares from NumPy's own samplers: 60 crab a row, and a dispersion of 30."""
    rng = np.random.default_rng(0)
    shares = np.array([0.02, 0.3, 0.4, 0.2, 0.08])
    mixed = rng.dirichlet(30 * shares, rows)
    observed = {
        "multinomial": rng.multinomial(30, shares, rows) / 30,
        "dirichlet": mixed,
        "dirichlet_multinomial": rng.multinomial(60, mixed) / 60,
    }[likelihood]
    row = {"year": 2000, "season": 1, "fleet": "pot", "sample_size": 60, "values": shares.tolist()}
    series = Composition(parts=[{"rows": [row] * rows}], likelihood=likelihood)
    return series, observed, np.tile(shares, (rows, 1)), np.full(rows, 30.0)


@pytest.mark.parametrize("likelihood", ["multinomial", "dirichlet", "dirichlet_multinomial"])
def test_residuals_of_data_from_the_model_are_standard(likelihood):
    series, observed, predicted, dispersion = simulated_series(likelihood)
    rng, n = np.random.default_rng(1), effective_sizes(series, dispersion, 1)
    ahead = r.one_step_ahead(series, observed, predicted, dispersion, 1, rng)
    assert np.isnan(ahead[:, -1]).all()
    assert stats.kstest(ahead[np.isfinite(ahead)], "norm").pvalue > 0.01
    pearson = r.pearson(observed, predicted, n)
    assert abs(np.corrcoef(ahead[:, 1:3].T)[0, 1]) < 0.07 < -np.corrcoef(pearson[:, 1:3].T)[0, 1]
    assert r.sdnr(pearson) == pytest.approx(1, abs=0.04)
    assert stats.hmean(r.implied_sizes(observed, predicted)) == pytest.approx(n[0], rel=0.08)
    # Sample sizes that claim four times too much are found out.
    assert r.francis_multiplier(observed, predicted, 4 * n, np.arange(5)) == pytest.approx(
        0.25, rel=0.1
    )
    assert r.sdnr(r.one_step_ahead(series, observed, predicted, dispersion, 4, rng)) > 1.5


@pytest.mark.slow
def test_predictive_checks_tell_a_good_fit_from_a_bad_one(smbkc):
    simulator = Simulator(smbkc, own_values(smbkc))
    data = simulator.observations(0, np.random.default_rng(0))
    data["index.adfg"] = data["index.adfg"] * np.resize([2, 0.5], data["index.adfg"].size)
    data["size.pot"] = data["size.pot"][:, ::-1]
    study = cb.residuals(cb.evaluate(simulator.stock_with(data)))
    for table, bad in (("indices", "adfg"), ("compositions", "pot")):
        good = study[table].loc["nmfs"]
        assert (
            0.01 < good["p_value"] < 0.99 and good["covered"] > 0.85 and 0.75 < good["sdnr"] < 1.25
        )
        assert study[table].loc[bad, "p_value"] < 0.01 and study[table].loc[bad, "sdnr"] > 2


@pytest.mark.parametrize("name", slow("smbkc", "nsrkc", "bbrkc", "eag", "snow"))
def test_simulated_data_are_what_the_new_stock_observes(request, name):
    stock = cb.load(name if name == "smbkc" else request.getfixturevalue("gmacs") / name)
    simulator = Simulator(stock, own_values(stock))
    data = simulator.observations(0, np.random.default_rng(0))

    def likelihoods(made):
        return Simulator(made, own_values(made))._series

    replaced, added = (likelihoods(simulator.stock_with(data, more)) for more in (False, True))
    for series, values in data.items():
        found = replaced[series].observed
        # Increments of crab of one size are sorted by their values.
        order = np.sort if series == "increments" else np.asarray
        assert order(found) == pytest.approx(order(values))
        both = [one.observed for key, one in added.items() if key in (series, series + SECOND)]
        real = simulator._series[series].observed
        assert np.concatenate(both).sum(axis=0) == pytest.approx((real + values).sum(axis=0))


@pytest.mark.slow
def test_francis_weights_settle(smbkc):
    study = cb.francis(smbkc, progress=False)
    asked = cb.residuals(study.stock, progress=False)["compositions"]["francis"]
    assert study.converged and asked.to_numpy() == pytest.approx(1, abs=0.021)
    assert len(study["rounds"]) > 1 and png(cb.plot.francis(study))
    with pytest.warns(cb.ConvergenceWarning):
        assert not cb.francis(smbkc, rounds=1, tolerance=1e-6, progress=False).converged


def test_a_peel_cuts_data_windows_blocks_and_walks(smbkc):
    walk = {"years": "2000-", "varies": "walk", "effect": "exp", "prior": "Normal(0, 0.1)"}
    changes = {
        "parameters": {"m.male.walk": walk | {"value": (np.arange(19) / 100).tolist()}},
        "harvest": {"reference_years": "1978-2016", "m_years": "2013-2017", "growth_year": 1990},
    }
    stock = smbkc.with_changes(changes)
    cut, block = peel(stock, 10), "selectivity.pot.values.since_2009"
    assert max(row.year for one in cut.catch.values() for row in one.rows) == cut.last_year == 2007
    assert max(row.year for row in cut.indices["nmfs"].rows) == 2008
    assert max(row.year for row in cut.compositions["nmfs"].parts[0].rows) == 2008
    assert cut.elements["m.male.walk"].value == pytest.approx(np.arange(9) / 100)
    assert block not in cut.elements and block in peel(stock, 8).elements
    harvest = cut.harvest
    assert (harvest.reference_years, harvest.m_years) == (((1978, 2006),), ((2003, 2007),))
    assert (harvest.f_years, harvest.growth_year) == (((1991, 2007),), 1990)
    # The bycatch fleets start in 1991, and the pot survey in 1995.
    early = peel(smbkc, 28)
    assert list(early.fishing) == ["pot"] and not early.indices["adfg"].rows


@pytest.mark.parametrize(
    "name", [*BUNDLED[:3], *slow(*BUNDLED[3:], *(f"gmacs {n}" for n in (*BUNDLED, "snow")))]
)
def test_every_model_can_be_peeled_jittered_and_varied(request, name):
    folder = request.getfixturevalue("gmacs") / name[6:] if " " in name else name
    stock = cb.load(folder)
    moved = jittered(stock, 0.3, np.random.default_rng(0))
    for key, found in stock.elements.items():
        assert ((moved.elements[key].value != found.value) == found.free).all(), key
    for years in (1, 7, 21):
        for key, found in peel(moved, years).elements.items():
            if all(prior.family != "ZeroSumNormal" for prior in stock.elements[key].priors):
                assert found.value == pytest.approx(moved.elements[key].value[: found.value.size])
    assert {"recruitment.sigma", "harvest.reference_years"} < {one.subject for one in usual(stock)}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bbrkc", "eag", "nsrkc"])
def test_a_peel_leaves_the_past_as_it_was(gmacs, name):
    full = cb.evaluate(cb.load(gmacs / name), gmacs / name / "expected" / "optimum.par")
    # Deviations that sum to zero are centred again, so here they get priors of their own.
    sums = [n for n, one in full.stock.estimated.items() if one.priors[0].family == "ZeroSumNormal"]
    cut = cb.evaluate(peel(full.stock.with_priors(dict.fromkeys(sums, "Normal(0, 2)")), 21))
    assert cut.results["mmb"] == pytest.approx(full.results["mmb"][:-21]) and cut.results["ofl"] > 0


def test_an_element_of_a_vector_can_be_held(smbkc):
    for name, label in (("recruitment.deviations", 2001), ("selectivity.nmfs.values", 2)):
        before, after = smbkc.elements[name], held(smbkc, f"{name}[{label}]", 0.5).elements[name]
        assert set(before.free_labels) - set(after.free_labels) == {label}
        assert after.value[after.slot.labels.index(label)] == 0.5


def test_grids_expand_and_cross(smbkc):
    priors = ["q.nmfs=Normal({0.8, 0.9}, {0.05, 0.1})", "m.male={0.2, LogNormal(-1.7, 0.1)}"]
    found = alternatives(smbkc, priors, {"indices.nmfs.weight": [0.5, 2]}, cross=False)
    assert [one.stock.parameters["q.nmfs"].prior for one in found[1:3]] == [
        "Normal(0.8, 0.1)",
        "Normal(0.9, 0.05)",
    ]
    assert len(found) == 8 and found[-1].stock.indices["nmfs"].weight == 2
    crossed = alternatives(smbkc, priors, None, cross=True)
    pairs = {
        (o.stock.parameters["q.nmfs"].prior, o.stock.parameters["m.male"].prior) for o in crossed
    }
    assert len(pairs) == 8
    (joint,) = alternatives(smbkc, "m.male=0.2; q.nmfs=0.9", None, cross=False)
    assert [joint.stock.elements[name].value[0] for name in ("m.male", "q.nmfs")] == [0.2, 0.9]


@pytest.mark.parametrize(
    ("prior", "widens"),
    [("Uniform(0, 4)", False), ("Uniform(0, 6)", True), ("LogNormal(-5, 1)", True)],
)
def test_a_wider_support_cannot_be_reweighted(smbkc, prior, widens):
    assert bool(obstacle(smbkc, smbkc.with_priors({"q.adfg": prior}))) == widens


def test_pareto_k_is_the_tail_of_the_ratios():
    uniform = np.random.default_rng(0).uniform(size=40_000)
    for shape in (0.3, 0.9):
        assert smoothed(-shape * np.log(uniform))[1] == pytest.approx(shape, abs=0.15)
    weights, k = smoothed(np.where(uniform < 0.5, 0, -np.inf))
    assert k == 0 and weights == pytest.approx((uniform < 0.5) / (uniform < 0.5).sum())


@pytest.mark.parametrize(
    "text",
    [
        "Normal(1, 2)",
        "Flat",
        "Gamma(2, 3)",
        "Normal(0, 1) on log",
        "Uniform(0.5, 3) / x",
        "Flat on log",
    ],
)
def test_a_bounded_priors_density_and_quantiles_agree(text):
    prior = Bounded(parse_prior(text), 0.5, 3)
    for level in (0.3, 1):
        value = prior.quantile(np.array(level))
        mass = integrate.quad(lambda x: np.exp(prior.log_density(x)), 0.5, value)[0]
        assert (mass, prior.level(value)) == pytest.approx((level, level), abs=1e-5)
