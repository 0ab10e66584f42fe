"""A weighted series is simulated as it is fitted."""

import numpy as np
import pytest

import crabbayes as cb
from crabbayes.inference.stocks.draws import evaluate_draws, own_values
from crabbayes.studies.checks.simulation import Simulator
from tests.stocks import YEARS, simple
from tests.studies.test_checks import slow
from tests.studies.test_studies import HERE, Regression

pytestmark = pytest.mark.filterwarnings("ignore::crabbayes.ConvergenceWarning")
ESTIMATED = {"prior": "Uniform(0, 5)", "value": 1}
CV_VARIANCE = np.log1p(0.15**2)


def weighted(extra_cv):
    return simple(indices={"survey": {"weight": 4}}, parameters={"extra_cv.survey": extra_cv})


@pytest.mark.parametrize(("extra_cv", "divisor"), [(ESTIMATED, 1), (1, 4)])
def test_a_weight_narrows_only_a_fixed_variance(extra_cv, divisor):
    stock, rng = weighted(extra_cv), np.random.default_rng(0)
    simulator, model = Simulator(stock, own_values(stock)), cb.build(stock)
    ours = [simulator.observations(0, rng)["index.survey"] for _ in range(300)]
    # What PyMC calls for each draw, given the prediction and the SD of the row.
    draw, sd = model["index.survey"].owner.op.rng_fn, np.full(8, (CV_VARIANCE + np.log(2)) ** 0.5)
    theirs = [draw(rng, np.ones(8), sd, (8,)) for _ in range(300)]
    for drawn in (ours, theirs):
        variance = np.log(drawn).var(axis=0).mean()
        assert variance == pytest.approx((CV_VARIANCE + np.log(2)) / divisor, rel=0.1)


@pytest.mark.parametrize("likelihood", ["dirichlet_multinomial", *slow("multinomial", "dirichlet")])
def test_a_weighted_compositions_overdispersion_is_recovered(likelihood):
    place = {"fleet": "survey", "season": 1, "sample_size": 200, "values": [0.5, 0.5]}
    parts = [{"rows": [place | {"year": year} for year in YEARS]}]
    stock = simple(
        compositions={"survey": {"likelihood": likelihood, "weight": 4, "parts": parts}},
        parameters={"overdispersion.survey": ESTIMATED | {"value": 0.25}},
    )
    simulator, rng = Simulator(stock, own_values(stock)), np.random.default_rng(0)
    data = np.array([simulator.observations(0, rng)["size.survey"] for _ in range(200)])
    grid = np.geomspace(0.1, 1.5, 40)

    def nll(assessment, shares):
        one = assessment.likelihoods["size.survey"]
        return {"nll": one.nll(shares, one.predicted, one.dispersion).sum()}

    draws = {name: np.repeat(x, 40 * 200, axis=0) for name, x in own_values(stock).items()}
    draws["overdispersion.survey"] = np.repeat(grid, 200)
    terms = evaluate_draws(stock, draws, nll, {"shares": np.tile(data, (40, 1, 1))})["nll"]
    assert grid[terms.reshape(40, 200).sum(axis=1).argmin()] == pytest.approx(0.25, rel=0.2)


def test_calibration_refuses_a_weight_on_an_estimated_dispersion():
    with pytest.raises(cb.InputError, match=r"index\.survey cannot be calibrated"):
        cb.calibrate(weighted(ESTIMATED), 2, **HERE)


@pytest.mark.slow
def test_a_self_test_recovers_the_extra_cv_of_a_weighted_index():
    stock = Regression().stock
    rows = stock.to_dict()["indices"]["survey"]["rows"]
    noisy = [row | {"index": row["index"] * 2.4 ** (-1) ** n} for n, row in enumerate(rows)]
    changes = {"indices": {"survey": {"weight": 4, "rows": noisy}}}
    stock = stock.with_changes(changes | {"parameters": {"extra_cv.survey": ESTIMATED}})
    row = cb.self_test(stock, 30, **HERE).table.loc["extra_cv.survey"]
    # A variance from eight rows has a median a fifth below the truth.
    assert row["truth"] > 0.8 and 0.65 < row["median"] / row["truth"] < 1.15
