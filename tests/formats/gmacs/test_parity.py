"""The real GMACS folders against the numbers that GMACS gives for them."""

import json

import numpy as np
import pytest

import crabbayes as cb
from crabbayes.formats.gmacs import with_par

FOLDERS = ["smbkc", "smbkc-2.20.32", "bbrkc", "bbrkc-2.20.34", "eag", "wag", "nsrkc", "snow"]
FITTED = ["smbkc", "nsrkc", "eag", "wag", "bbrkc"]
pytestmark = pytest.mark.filterwarnings("ignore::crabbayes.InputWarning")


def expected(folder, point="optimum"):
    return json.loads((folder / "expected" / f"{point}.json").read_text())


def assert_same(found, wanted):
    close = {"rtol": 1e-6, "atol": 1e-4, "strict": True}
    np.testing.assert_allclose(found["objective"], wanted["objective"], **close)
    assert set(found["components"]) == set(wanted["components"])
    for name, value in wanted["components"].items():
        np.testing.assert_allclose(found["components"][name], value, **close, err_msg=name)
    assert found["mmb"] == pytest.approx(wanted["mmb"], rel=1e-6)
    assert found["tier"] == wanted["tier"]
    for name in ("bmsy", "status", "fmsy", "fofl", "ofl", "ofl_retained"):
        np.testing.assert_allclose(found[name], wanted[name], rtol=1e-3, strict=True, err_msg=name)


@pytest.mark.parametrize("point", ["optimum", "displaced"])
@pytest.mark.parametrize("name", FOLDERS)
def test_evaluate_gives_gmacs_numbers(gmacs, command, name, point):
    par = gmacs / name / "expected" / f"{point}.par"
    status, out, _ = command("evaluate", gmacs / name, "--par", par, "--json")
    assert status == 0
    assert_same(json.loads(out), expected(gmacs / name, point))


@pytest.mark.parametrize("name", FOLDERS)
def test_a_converted_model_gives_them_too(gmacs, tmp_path, name):
    converted = cb.load(cb.convert(cb.load(gmacs / name), tmp_path / "native"))
    found = cb.evaluate(converted, gmacs / name / "expected" / "displaced.par")
    assert_same(found.to_dict(), expected(gmacs / name, "displaced"))


def standard_errors(folder):
    """By label, and by estimate for the derived quantities."""
    by_label, by_value = {}, {}
    for line in (folder / "expected" / "gmacs.std").read_text().splitlines()[1:]:
        _, label, value, error = line.split()
        by_label.setdefault(label, []).append(float(error))
        by_value[float(value)] = float(error)
    return by_label, by_value


@pytest.mark.parametrize(
    "name",
    [name if name == "smbkc" else pytest.param(name, marks=pytest.mark.slow) for name in FITTED],
)
def test_fit_reaches_gmacs_mode_and_standard_errors(gmacs, name):
    stock = cb.load(gmacs / name)
    found, wanted = cb.fit(stock, progress=False), expected(gmacs / name)
    assert found.converged
    assert found.objective < wanted["objective"] + 0.01
    if found.objective < wanted["objective"] - 0.01:
        # GMACS stopped at a lesser mode, and its standard errors belong to that one.
        start = with_par(stock, gmacs / name / "expected" / "optimum.par")
        found = cb.fit(start, progress=False)
        assert found.objective == pytest.approx(wanted["objective"], abs=1e-4)
    by_label, by_value = standard_errors(gmacs / name)
    compared = 0
    for entry in stock.par_file:
        if entry.parameter not in stock.estimated or entry.label not in by_label:
            continue
        names = stock.elements[entry.parameter].element_names[entry.element - 1 :]
        for element, error in zip(names, by_label[entry.label], strict=False):
            row = found.parameters.loc[element]
            # An error above 10 means that no data inform the parameter, and reflects only the
            # small penalty with which AD Model Builder keeps it off its bounds.
            if not row["on_bound"] and error < 10:
                ours = row["se"] / (row["estimate"] if entry.log else 1)
                assert ours == pytest.approx(error, rel=0.01), element
                compared += 1
    assert compared > 0.95 * len(found.parameters)
    ofl = float(f"{wanted['ofl']:.4e}")
    assert found.standard_errors["ofl"] == pytest.approx(by_value[ofl], rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("name", FITTED)
def test_default_settings_converge(gmacs, name):
    found = cb.advise(cb.sample(cb.load(gmacs / name), seed=1, progress=False)).attrs["summary"]
    assert found["converged"]
    assert found["ofl"]["lower"] < expected(gmacs / name)["ofl"] < found["ofl"]["upper"]
