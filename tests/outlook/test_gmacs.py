"""Projections and dynamic B0 against GMACS 2.20.32, at its own optimum.

The projections are from `gmacs -mceval` with the optimum as its one draw, and with the changes to
the projection file that each test makes. GMACS prints six digits.
"""

import numpy as np
import pytest

import crabbayes as cb
from crabbayes.formats.gmacs import with_par
from tests.made_up import posterior_around

pytestmark = pytest.mark.filterwarnings(
    "ignore::crabbayes.ConvergenceWarning", "ignore::crabbayes.InputWarning"
)
slow = pytest.mark.slow


def at_optimum(folder, changes=None):
    stock = with_par(cb.load(folder), folder / "expected" / "optimum.par")
    return posterior_around(stock.with_changes(changes or {}))


def check(table, expected):
    for (strategy, name), values in expected.items():
        found = table.loc[strategy, name].to_numpy()[-len(values) :]
        np.testing.assert_allclose(found, values, rtol=3e-5, err_msg=f"{strategy} {name}")


@slow
def test_st_matthew_under_the_abc_and_the_state_strategy(gmacs, smbkc):
    projection = {"f_levels": [0.03, 1], "recruitment": "mean", "mean_recruitment": 2e6}
    projection["gmacs_state_rule"] = [0.00172963, 0.001930932]
    run = at_optimum(gmacs / "smbkc-2.20.32", {"projection": projection})
    found = cb.project(run, state_strategy="smbkc", progress=False)
    low, high = "F=0.03+abc+state", "F=1+abc+state"
    assert list(found.draws["year"][[0, -1]]) == [2024, 2033] and found.summary["futures"] == 2
    check(
        found.table,
        {
            (low, "mmb"): [1653.06, 1785.74, 2940.02, 4280.39, 5472.83, 6444.96, 7211.44, 7807.73,
                           8269.11, 8625.3],
            (low, "retained"): [53.5229, 83.0448, 116.098, 145.355, 169.186, 187.972, 202.586,
                                213.893],
            (high, "mmb"): [1653.06, 1785.73, 2748.77, 3817.29, 4693.77, 5335.6, 5784.04, 6090.86,
                            6298.78, 6439.06],
            (high, "ofl"): [129.455, 160.382, 339.75, 546.702, 730.514, 880.338, 989.913, 1066.45,
                            1118.81, 1154.29],
        },
    )  # fmt: skip
    # The state keeps the fishery closed for two years, and then allows this.
    alone = cb.project(run, "state", years=3, state_strategy="smbkc", progress=False)
    check(alone.table, {("state", "retained"): [0, 0, 336.097]})


@slow
def test_bristol_bay_at_levels_of_f_capped_at_the_abc(gmacs):
    projection = {"f_levels": [0, 0.2, 0.6], "recruitment": "mean"}
    found = cb.project(at_optimum(gmacs / "bbrkc", {"projection": projection}), progress=False)
    low, high = "F=0.2+abc", "F=0.6+abc"
    check(
        found.table,
        {
            ("none", "mmb"): [21986.1, 24217.9, 25076.5, 25806.7, 26832.7, 27844.6, 28745.6],
            ("none", "catch"): [91.9135, 98.0316, 103.518, 107.802, 111.576, 115.383, 119.066],
            (low, "mmb"): [18927.2, 18620.9, 17419.5, 16603.3, 16480.1, 16583.8, 16731.4],
            (low, "retained"): [3166.61, 3001.48, 2942.84, 2779.48, 2644, 2612.48, 2627.87],
            (high, "mmb"): [17888.4, 17066.8, 15790.6, 15090.6, 15071.6, 15223.8, 15373.2],
            (high, "catch"): [4681.43, 4065.7, 3582.64, 3238.27, 3123.99, 3148.23, 3208.07],
            (high, "ofl"): [5851.79, 5082.12, 4478.3, 4047.84, 3904.98, 3935.29, 4010.08],
        },
    )


@pytest.mark.parametrize(
    "name", ["smbkc", *(pytest.param(n, marks=slow) for n in ("bbrkc", "eag", "nsrkc", "snow"))]
)
def test_dynamic_b0(gmacs, name):
    found = cb.dynamic_b0(at_optimum(gmacs / name), progress=False).table["b0"].iloc[:-1]
    lines = (gmacs / name / "expected" / "Gmacsall.out").read_text().splitlines()
    start = next(number for number, line in enumerate(lines) if "Dynamic_B0" in line)
    column = lines[start].split().index("Dynamic_B0")
    expected = [float(line.split()[column]) for line in lines[start + 1 :][: len(found)]]
    np.testing.assert_allclose(found, expected, rtol=1e-6)
