"""The population against plain loops written from docs/equations.md, and against SciPy."""

from collections import defaultdict
from itertools import product

import numpy as np
import pytest
from scipy import special, stats

from crabbayes.tensors import constant
from tests.stocks import compute, intricate, simple

SEXES, MATURITIES, SHELLS = ("male", "female"), ("mature", "immature"), ("new", "old")
CELLS = list(product(SEXES, MATURITIES, SHELLS, range(3)))


def plain_history(stock):
    """One crab count at a time, season by season."""
    p = {name: found.value for name, found in stock.elements.items()}
    sizes = stock.midpoints
    n = {(x, m, o, k): np.exp(p[f"initial.log_numbers.{x}.{m}.{o}"][k]) for x, m, o, k in CELLS}
    history = defaultdict(lambda: np.zeros(8))

    def logistic(stem, k):
        return special.expit((sizes[k] - p[f"{stem}.l50"][0]) / p[f"{stem}.width"][0])

    for year, season in product(range(8), (1, 2, 3, 4)):
        for x, m, o, k in CELLS:
            crab = n[x, m, o, k]
            weight = (stock.sex[x].weight if m == "mature" else stock.sex[x].immature_weight)[k]
            if season == 4 and (x, m) == ("male", "mature"):
                history["mmb"][year] += crab * weight
            natural = p[f"m.{x}.{m}"][0] * stock.seasons.m_shares[season - 1]
            if (x, m) == ("male", "mature") and year in (2, 3):
                natural *= np.exp(0.7)
            fleet = {2: "pot", 3: "trawl"}.get(season)
            if fleet is None:
                n[x, m, o, k] = crab * np.exp(-natural)
                continue
            log_f = p[f"f.{fleet}.log_mean"][0] + p[f"f.{fleet}.deviations"][year]
            log_f += p[f"f.{fleet}.log_female_ratio"][0] * (x == "female")
            selected = logistic(f"selectivity.{fleet}", k)
            kept = logistic("retention.pot.male", k) if (fleet, x) == ("pot", "male") else 0
            dying = kept + (1 - kept) * p[f"handling.{fleet}"][0]
            rate = np.exp(log_f) * selected
            if fleet == "pot":
                caught = crab * (1 - np.exp(-rate))
                history["pot"][year] += caught * kept * weight
                n[x, m, o, k] = crab - caught * dying
            else:
                z = natural + rate * dying
                history["trawl"][year] += crab * weight * rate / z * (1 - np.exp(-z))
                history["survey"][year] += 0.8 * crab * weight * selected * np.exp(-z / 2)
                n[x, m, o, k] = crab * np.exp(-z)
        if season == 3:
            n = plain_molt(stock, p, n)
        if season == 1:
            total = 2 * np.exp(5 + p["recruitment.deviations"][year])
            male = special.expit(p["recruitment.logit_male"][year])
            for x, k in product(SEXES, range(2)):
                shares = p[f"recruitment.{x}.shares"]
                sex_share = male if x == "male" else 1 - male
                n[x, "immature", "new", k] += total * sex_share * shares[k] / shares.sum()
    return history, np.array([n[cell] for cell in CELLS])


def plain_molt(stock, p, n):
    after = dict.fromkeys(CELLS, 0.0)
    for x, m, o, k in CELLS:
        molts = 0 if stock.terminal_molt and m == "mature" else p[f"molt.{x}.values"][k]
        after[x, m, "old", k] += n[x, m, o, k] * (1 - molts)
        for j in range(3):
            grown = n[x, m, o, k] * molts * stock.sex[x].growth.matrix[k][j]
            matures = 1 if m == "mature" else p[f"maturation.{x}.values"][j]
            after[x, "mature", "new", j] += grown * matures
            after[x, "immature", "new", j] += grown * (1 - matures)
    return after


@pytest.mark.parametrize("terminal_molt", [False, True])
def test_dynamics_and_predictions_match_a_plain_loop(terminal_molt):
    def quantities(a):
        predicted = {name.partition(".")[2]: one.predicted for name, one in a.likelihoods.items()}
        return predicted | {"mmb": a.population.mmb, "last": a.population.numbers[-1]}

    for seed in range(5):
        stock = intricate(seed, terminal_molt=terminal_molt)
        found, (history, last) = compute(stock, quantities), plain_history(stock)
        assert set(history) == {"mmb", "pot", "trawl", "survey"}
        for name, expected in history.items():
            np.testing.assert_allclose(found[name], expected, rtol=1e-10, err_msg=name)
        np.testing.assert_allclose(found["last"].ravel(), last, rtol=1e-10)


def test_equilibrium_is_the_fixed_point_of_the_year_step():
    def quantities(a):
        year = a.future.year(constant([0.3, 0.05]), constant([100, 80]))
        settled, built = year.equilibrium(), 0 * year.recruits
        for _ in range(5):
            built = year.advance(built)
        return {"settled": settled, "next": year.advance(settled)} | {
            "five": year.equilibrium(5),
            "built": built,
        }

    found = compute(intricate(1), quantities)
    assert found["settled"].sum() > 180
    np.testing.assert_allclose(found["next"], found["settled"], rtol=1e-10)
    np.testing.assert_allclose(found["five"], found["built"], rtol=1e-10)


def growing(form, intercept, scale):
    """Eight classes of 5 mm, with an increment that falls to a fifth across them."""
    sex = {"weight": [1] * 8, "mature": [1] * 8, "recruit_classes": 4}
    flat = {"form": "all"}
    return simple(
        size_breaks=list(range(100, 145, 5)),
        sex={"male": sex | {"growth": {"form": form, "increment": "linear"}}},
        fleets={"pot": {"selectivity": flat, "retention": flat}},
        parameters={
            "growth.male.intercept": intercept * 3.05,
            "growth.male.decline": intercept / 50,
            "growth.male.scale": scale,
            "recruitment.male.mean_size": 100 + intercept,
            "recruitment.male.size_scale": scale / 3,
        },
    )


@pytest.mark.parametrize("form", ["gamma_increment", "gamma_size", "normal"])
def test_growth_and_recruit_sizes_match_scipy(form):
    rng = np.random.default_rng(0)
    breaks = np.arange(100, 145, 5.0)
    sizes = breaks[:-1] + 2.5
    for intercept, scale in zip(rng.uniform(2, 20, 8), rng.uniform(0.5, 3, 8), strict=True):
        found = compute(
            growing(form, intercept, scale),
            lambda a: {"g": a.population.growth["male"].values[0], "r": a.population.entry[0, 0]},
        )
        increment = intercept * (3.05 - sizes / 50)
        for k in range(8):
            if form == "gamma_size":
                mass = -np.diff(
                    stats.gamma.sf(breaks[k:], (sizes + increment)[k] / scale, scale=scale)
                )
            elif form == "normal":
                below = stats.norm.cdf(breaks[k + 1 : -1], (sizes + increment)[k], scale)
                mass = np.diff([0, *below, 1])
            else:
                below = stats.gamma.cdf(
                    breaks[k + 1 : -1] - sizes[k], increment[k] / scale, scale=scale
                )
                mass = np.diff([0, *below, 1])
            np.testing.assert_allclose(found["g"][k], [*[0] * k, *mass / mass.sum()], atol=2e-7)
        mass = np.diff(stats.gamma.cdf(breaks[:5], (100 + intercept) * 3 / scale, scale=scale / 3))
        np.testing.assert_allclose(found["r"], [*mass / mass.sum(), 0, 0, 0, 0], atol=1e-9)


def test_blocks_walks_covariates_and_mirrors_by_year():
    steps = [0.1, -0.2, 0.3]
    stock = simple(
        covariates={"ice": {2007: 2.0, 2008: -1.0}},
        parameters={
            "m.male.large": {"classes": 2, "value": 0.3},
            "m.male.walk": {
                "years": "2002-2004",
                "varies": "walk",
                "effect": "exp",
                "value": steps,
            },
            "m.male.ice": {"years": "2007-", "covariates": ["ice"], "effect": "add", "value": 0.01},
            "q.survey.late": {"years": "2003, 2006-", "value": 0.5},
            "extra_cv.survey": {"mirror": "q.survey"},
        },
    )
    found = compute(
        stock, lambda a: {n: a.values[n].modelled() for n in ("m.male", "extra_cv.survey")}
    )
    factor = np.exp([0, 0.1, -0.1, 0.2, 0, 0, 0, 0])[:, None]
    added = np.array([0, 0, 0, 0, 0, 0, 0.02, -0.01])[:, None]
    np.testing.assert_allclose(found["m.male"], [0.2, 0.3] * factor + added)
    np.testing.assert_allclose(
        found["extra_cv.survey"][:, 0], [0.896, 0.896, 0.5, 0.896, 0.896, 0.5, 0.5, 0.5]
    )


def test_analytic_q_leaves_residuals_that_average_zero():
    stock = simple(indices={"survey": {"analytic_q": True}}, parameters={"q.survey": None})
    found = compute(stock, lambda a: {"predicted": a.likelihoods["index.survey"].predicted})
    residuals = np.log([row.index for row in stock.indices["survey"].rows] / found["predicted"])
    assert residuals.std() > 0.01
    assert residuals.mean() == pytest.approx(0, abs=1e-12)
