"""Assessments as their authors published them, against the authors' own output."""

import shutil

import numpy as np
import pandas as pd
import pytest

import crabbayes as cb
from crabbayes.formats.gmacs import with_par
from crabbayes.studies.checks.verification import evaluated
from tests.conftest import shared
from tests.formats.gmacs.rewriting import edit

pytestmark = pytest.mark.filterwarnings("ignore::crabbayes.InputWarning")
SLOW = pytest.mark.slow
VERSIONS = {
    "smbkc-2.20.17": "2.20.17", "nsrkc-2.20.18": "2.20.18", "bbrkc-2.20.14": "2.20.14",
    "bbrkc-2.20.20": "2.20.20", "bbrkc-2.20.30": "2.20.30", "eag-2.20.21": "2.20.21",
    "wag-2.20.21": "2.20.21", "eag-dirichlet-2.20.14": "2.20.21", "snow-2.20.19": "2.20.19",
    "tanner-2.20.19": "2.20.19", "tanner-2.20.31": "2.20.31", "tanner-2.20.37": "2.20.37",
    "aleutians-two-areas": "2.20.31", "bbrkc-2.20.37": "2.20.37", "eag-mey": "2.20.45",
}  # fmt: skip


@pytest.fixture(scope="module")
def published():
    return shared("published")


@pytest.mark.parametrize("name", VERSIONS)
def test_every_folder_loads_and_says_its_version(published, name):
    assert f"version {VERSIONS[name]}" in cb.load(published / name).source


@pytest.mark.parametrize(
    ("name", "objective", "ofl"),
    [
        ("smbkc-2.20.17", -410.266839, 129.455),
        ("nsrkc-2.20.18", 4182.608506, 576.671),
        ("eag-2.20.21", 3046.213101, 2394.350),
        ("aleutians-two-areas", 6347.143454, None),
        ("tanner-2.20.31", 20309.021500, None),
        # The row labelled OFL has 95.174, which is unfished MMB. The OFL is three rows below.
        ("tanner-2.20.19", 11468.935540, 23.6506),
        pytest.param("wag-2.20.21", 3238.325149, 764.648, marks=SLOW),
        pytest.param("snow-2.20.19", -26505.427749, 27.645, marks=SLOW),
        pytest.param("bbrkc-2.20.14", -27123.065483, 5017.684, marks=SLOW),
        pytest.param("bbrkc-2.20.20", -27754.692550, 5851.790, marks=SLOW),
        pytest.param("bbrkc-2.20.30", -27123.134490, None, marks=SLOW),
    ],
)
def test_the_authors_results_are_reproduced(published, name, objective, ofl):
    result = cb.verify(published / name)
    assert result.agrees, result
    assert result.table.crabbayes["objective"] == pytest.approx(objective, abs=1e-4)
    assert result.table.crabbayes.get("OFL") == (ofl and pytest.approx(ofl, rel=5e-5))


def test_the_dirichlet_folder_was_edited_after_its_run(published, tmp_path):
    result = cb.verify(published / "eag-dirichlet-2.20.14")
    assert "has the bounds 0.05 to 20, but 0.1 to 5" in result.summary["first_difference"]
    differing = set(result.table.index[~result.table.agrees])
    assert {name.partition(".")[0] for name in differing} == {"size", "priors", "objective"}

    # With the likelihood, bounds and sample sizes that the output shows, it agrees.
    folder = shutil.copytree(
        published / "eag-dirichlet-2.20.14", tmp_path / "eag", copy_function=shutil.copyfile
    )
    edit(folder / "EAG_25_1.ctl", r"^ +6 +6 # Type", "5 5 #")
    edit(folder / "EAG_25_1.ctl", r"0\.05000000 +20\.00000000", "0.1 5")
    stock = with_par(cb.load(folder), folder / "Gmacsall.out")
    lines = (folder / "Gmacsall.out").read_text().partition("Size_fit_summary")[2].split("\n")
    printed = {
        (c[0], int(c[2])): float(c[11]) for c in map(str.split, lines[2:200]) if len(c) == 46
    }
    changes = {}
    for number, (name, series) in enumerate(stock.compositions.items(), 1):
        rows = [
            vars(row) | {"sample_size": printed[str(number), row.year]}
            for row in series.parts[0].rows
        ]
        changes[name] = {"parts": [{"rows": rows, "source": "catch"}]}
    restored = stock.with_changes({"compositions": changes})
    assert evaluated(restored)["objective"] == pytest.approx(-3759.572278, abs=1e-4)


def test_tanner_crab_in_2_20_37(published, tmp_path):
    folder = published / "tanner-2.20.37"
    stock = with_par(cb.load(folder), folder / "gmacs_26_22_03d5_aEffExp1.par")
    ours = evaluated(stock, with_advice=True)
    theirs = pd.read_csv(folder / "results" / "likelihoods.csv").query("type == 'summary'")
    theirs = theirs.set_index("term").nll
    for term, start in {
        "Catch_data": "catch.",
        "Size_data": "size.",
        "MMO_data": "maturity",
    }.items():
        total = sum(value for name, value in ours.items() if name.startswith(start))
        assert total == pytest.approx(theirs[term], abs=1e-3)
    assert ours["objective"] == pytest.approx(3440.721310, abs=1e-3)
    assert (ours["bmsy"], ours["ofl"]) == pytest.approx((43.2186996, 47.3725741), rel=1e-5)
    mmb = pd.read_csv(folder / "results" / "annual.csv").SSB
    assert np.abs(ours["mmb"].sum(axis=1) - mmb).max() < 1e-5
    cb.convert(stock, tmp_path / "native")
    assert cb.load(tmp_path / "native") == stock


def test_an_ofl_that_rests_on_an_undetermined_ratio_of_fs_is_noted(published):
    (note,) = cb.load(published / "aleutians-two-areas").notes
    assert "little tells f.directed_fishery.log_female_ratio apart" in note
    assert not [n for n in cb.load(published / "bbrkc-2.20.37").notes if "little tells" in n]


def test_the_output_and_the_par_file_give_the_same_values(published):
    folder = published / "nsrkc-2.20.18"
    stock = cb.load(folder)
    printed, exact = (with_par(stock, folder / name) for name in ("Gmacsall.out", "gmacs.par"))
    for name, elements in exact.elements.items():
        assert printed.elements[name].value == pytest.approx(elements.value, rel=1e-7, abs=1e-8)
    with pytest.raises(cb.InputError, match="the output is of other inputs"):
        with_par(stock, published / "smbkc-2.20.17" / "Gmacsall.out")


def test_a_pin_file_of_another_model_is_left_aside_unless_it_is_asked_for(published, tmp_path):
    folder = shutil.copytree(
        published / "nsrkc-2.20.18", tmp_path / "a", copy_function=shutil.copyfile
    )
    with pytest.warns(cb.InputWarning, match="gmacs.pin.*not used here"):
        assert "gmacs.pin" not in cb.load(folder).source
    edit(folder / "gmacs.dat", r"0( +# use pin)", r"1\1")
    with pytest.raises(cb.InputError, match="another model's"):
        cb.load(folder)


@SLOW
@pytest.mark.parametrize("name", ["eag-mey", "bbrkc-2.20.37"])
def test_the_folders_without_an_output_fit(published, name):
    assert cb.fit(cb.load(published / name), standard_errors=False, progress=False).converged
