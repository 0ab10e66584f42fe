"""Paths and counts mean the same in every call and command."""

import shutil

import pytest

import crabbayes as cb
from tests.conftest import FIXTURES

pytestmark = pytest.mark.filterwarnings(
    "ignore::crabbayes.errors.ConvergenceWarning", "ignore::crabbayes.errors.InputWarning"
)


@pytest.fixture
def home(tmp_path, monkeypatch):
    """A home folder with a run in it. Nothing may be written to a folder called `~`."""
    home, elsewhere = tmp_path / "home", tmp_path / "elsewhere"
    shutil.copytree(FIXTURES / "format1", home / "run")
    elsewhere.mkdir()
    monkeypatch.chdir(elsewhere)
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(home))
    yield home
    assert not list(elsewhere.iterdir())


def test_a_projection_is_saved_in_a_run_under_the_home_folder(home, command):
    command("per-recruit", "~/run", "--steps", 2)
    assert len(list(home.glob("run/studies/*/study.json"))) == 1


def test_a_study_and_its_fits_are_saved_under_the_home_folder(home, command, regression_folder):
    command("jitter", regression_folder, "--starts", 2, "--workers", 1, "--out", "~/studies")
    assert list(home.glob("studies/studies/*jitter/study.json"))
    assert list(home.glob("studies/studies/fits/*.npz"))


def test_calls_take_the_home_folder(home, regression_folder, monkeypatch):
    cb.jitter(cb.load(regression_folder), 2, workers=1, checkpoint="~/fits", progress=False)
    assert list(home.glob("fits/*.npz"))
    monkeypatch.setattr("crabbayes.report.page.figure_sections", lambda *_: ({}, {}))
    assert cb.write_report(cb.open("~/run"), "~/page") == home / "page" / "report.html"


def test_fits_that_cannot_be_saved_give_one_message(tmp_path, regression_folder):
    (tmp_path / "taken").touch()
    stock = cb.load(regression_folder)
    with pytest.warns(cb.InputWarning, match="taken: fits cannot be written") as caught:
        cb.jitter(stock, 2, workers=1, checkpoint=tmp_path / "taken", progress=False)
    assert len({str(one.message) for one in caught if "taken" in str(one.message)}) == 1


def test_a_par_file_is_found_under_the_home_folder(home):
    (home / "short.par").write_text("# theta[1]:\nnone\n")
    with pytest.raises(cb.InputError, match=r"home.short\.par"):
        cb.evaluate(cb.load(FIXTURES / "gmacs"), "~/short.par")


@pytest.fixture
def regression_folder(tmp_path):
    from tests.studies.test_studies import Regression

    return cb.convert(Regression().stock, tmp_path / "model")


@pytest.mark.parametrize("count", [1000.0, "1000", True])
def test_a_count_that_is_no_whole_number_is_refused(smbkc, count):
    with pytest.raises(cb.InputError, match="draws must be a whole number"):
        cb.sample(smbkc, draws=count)
