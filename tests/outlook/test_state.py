"""State harvest strategies, against the words of the regulations."""

import numpy as np
import pytensor.tensor as pt
import pytest

import crabbayes as cb
from crabbayes.assessment import Assessment
from crabbayes.compiler.lowering import Lowered
from crabbayes.harvest.state import StateRule, harvest_rate
from crabbayes.inference.stocks.draws import own_values
from crabbayes.parameters.values import Values
from crabbayes.tensors import constant

MILLION_LB = 453.59237


def value(tensor):
    return Lowered([], [pt.as_tensor(tensor)], pack=False)(None)[0]


def rule_of(stock):
    free = {name: constant(values[0]) for name, values in own_values(stock).items()}
    return StateRule(Assessment(Values(stock, free)).population, stock.state_strategy)


@pytest.mark.parametrize(
    ("model", "levels", "rates"),
    [
        (
            "bbrkc",
            [14.4, 14.5, 34.7, 34.75, 54.9, 55, 200],
            [0, 0.1, 0.1, 0.125, 0.125, 0.15, 0.15],
        ),
        ("eag", [0.24, 0.25, 0.6, 1, 1.5], [0, 0.15 * 0.25, 0.15 * 0.6, 0.15, 0.15]),
        ("wag", [0.24, 0.25, 0.6, 1, 1.5], [0, 0.2 * 0.25, 0.2 * 0.6, 0.2, 0.2]),
        ("nsrkc", [1.24, 1.25, 1.99, 2, 2.99, 3.01], [0, 0.07, 0.07, 0.13, 0.13, 0.15]),
        ("smbkc", [0.49, 0.5, 0.8, 1, 1.5], [0, 0.1 * 0.5, 0.1 * 0.8, 0.1, 0.1]),
    ],
)
def test_harvest_rates(model, levels, rates):
    found = value(harvest_rate(constant(levels), cb.load(model).state_strategy))
    np.testing.assert_allclose(found, rates)


@pytest.fixture(scope="module")
def bristol_bay():
    return rule_of(cb.load("bbrkc").with_changes({"state_strategy": {"seen_by": None}}))


@pytest.mark.parametrize(
    ("sublegal", "legal", "females", "landed"),
    [
        # Millions of crab. The females weigh 2.34 lb each here, and a legal male mates with 1.8.
        (5, 10, 30, 0.125 * 15),  # 23 million are mated: 54 million lb
        (5, 12, 30, 0.15 * 17),  # 26.6 million: 62 million lb
        (5, 12, 10, 0.1 * 17),  # all 10 million: 23 million lb
        (5, 12, 8.3, 0),  # too few females
        (1, 2, 30, 0),  # 4.6 million: 11 million lb
        (30, 2, 30, 0.5 * 2),  # the cap on legal males
    ],
)
def test_bristol_bay_by_hand(bristol_bay, sublegal, legal, females, landed):
    numbers = np.zeros((2, 1, 20))
    # Males of 120 and 140 mm, females of 110 mm, and juveniles that count for nothing.
    numbers[0, 0, [11, 15]], numbers[1, 0, 9] = (sublegal, legal), females
    numbers[0, 0, 10] = numbers[1, 0, 4] = 50
    weights = bristol_bay.population.weights[-1, :, 0]
    assert weights[1, 9] * 1e6 / MILLION_LB == pytest.approx(2.34, abs=0.02)
    tac = value(bristol_bay.tac(constant(numbers * 1e6)))
    assert tac == pytest.approx(landed * 1e6 * weights[0, 15])


@pytest.mark.parametrize(("million_lb", "rate"), [(1.2, 0), (1.5, 0.07), (2.5, 0.13), (4.31, 0.15)])
def test_norton_sound_takes_a_share_of_its_legal_biomass(million_lb, rate):
    rule = rule_of(cb.load("nsrkc"))
    numbers = np.zeros((1, 2, 8))
    # Legal crab of 2.989 lb in either shell, and mature crab that are not legal.
    numbers[0, :, 5], numbers[0, 0, 3] = million_lb * 1e6 / 2.989 / 2, 5e6
    tac = value(rule.tac(constant(numbers)))
    assert tac / MILLION_LB == pytest.approx(rate * million_lb, rel=1e-4)


def test_a_survey_scales_what_the_rule_counts(bristol_bay):
    seen = rule_of(cb.load("bbrkc"))
    numbers = np.zeros((2, 1, 20))
    numbers[0, 0, 15], numbers[1, 0, 9] = 1e8, 1e8
    population = seen.population
    share = value(population.curves.selectivity("nmfs", "male").in_year(-1))[15]
    share *= value(population.values.scalar("q.nmfs"))
    assert share < 0.95
    found, whole = (value(rule.tac(constant(numbers))) for rule in (seen, bristol_bay))
    assert found == pytest.approx(share * whole)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"thresholds": [1, 0.5]}, "thresholds must rise"),
        ({"rates": [0.1]}, "one rate for each threshold"),
        ({"rates": [5, 10]}, "less than or equal to 1"),
        ({"reference_years": "1950-2000"}, "1950 is outside 1978-2018"),
        ({"least_mature_females": 1e6}, "the stock has none"),
        ({"indicator": "effective_spawning_biomass"}, "mating goes with"),
        ({"seen_by": "nmsf"}, "did you mean 'nmfs'"),
        ({"legal_size": 200}, "the largest class"),
        ({"units": "lb"}, "thresholds that are biomass"),
    ],
)
def test_a_bad_strategy_is_refused(smbkc, changes, message):
    with pytest.raises(cb.InputError, match=f"state_strategy.*{message}"):
        smbkc.with_changes({"state_strategy": changes})
