"""The OFL as a harvest rate, against the figures of Hamazaki and Zheng (2017), section B."""

import numpy as np
import pytest

import crabbayes as cb
from crabbayes.harvest.formula import formula_catch
from crabbayes.stock.harvest import Formula
from crabbayes.tensors import constant
from tests.stocks import compute, simple

# The winter's share of the landings, and the retained OFL of 4.654 million lb of legal crab.
PRINTED = {0: 0.711, 0.08: 0.763, 0.16: 0.822, 0.08 + 0.075: 0.818, 0.075 + 0.08 * 0.925: 0.814}


def test_the_formula_gives_the_five_printed_ofls():
    def ofls(assessment):
        # Legal crab weigh 2, and the gear selects them all.
        numbers, f = constant([[[9, 4.654 / 2]]]), constant(0.18)
        formulas = {x: Formula(fleet="pot", delay=0.42, early_share=x) for x in PRINTED}
        future = assessment.future
        return {x: formula_catch(future, one, f, numbers)[1] for x, one in formulas.items()}

    assert compute(simple(parameters={"m.male": 0.18}), ofls) == pytest.approx(PRINTED, abs=6e-4)


def test_the_formula_replaces_the_catch_and_leaves_the_control_rule():
    def results(assessment):
        return assessment.results | {"numbers": assessment.population.numbers[-1]}

    low = {"recruitment.deviations": {"prior": "Process", "value": [1, 1, 1, 0, 0, 0, -1, -1]}}
    plain = compute(simple(parameters=low), results)
    formula = {"formula": {"fleet": "pot", "delay": 0.3}}
    own = compute(simple(parameters=low, harvest=formula), results)
    assert own["fofl"][0] == plain["fofl"][0] < 0.2
    rate = (1 - np.exp(-own["fofl"][0])) * np.exp(-0.3 * 0.2)
    small, large = own["numbers"][0, 0]
    assert own["ofl_retained"] == pytest.approx(rate * 2 * large)
    # Half the small crab are selected, and a fifth of those die.
    assert own["ofl"] == pytest.approx(rate * (2 * large + 0.5 * 0.2 * small))


def test_the_formula_needs_a_directed_fleet():
    with pytest.raises(cb.InputError, match=r"harvest.formula.fleet: unknown directed fleet"):
        simple(harvest={"formula": {"fleet": "survey"}})
