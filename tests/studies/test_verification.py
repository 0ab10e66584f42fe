"""`verify`, on St. Matthew's published folder and on edited copies of it."""

import json
import os
import shutil

import pytest

import crabbayes as cb
from crabbayes.report.verification import verification_sections
from tests.conftest import FIXTURES, shared
from tests.formats.gmacs.rewriting import edit

pytestmark = pytest.mark.filterwarnings("ignore::crabbayes.InputWarning")


@pytest.fixture
def folder(tmp_path):
    copy = tmp_path / "smbkc"
    copy.mkdir()
    for path in (shared("published") / "smbkc-2.20.17").iterdir():
        shutil.copyfile(path, copy / path.name)
        os.utime(copy / path.name, (1e9, 1e9))
    return copy


def test_the_command_gives_the_verdict_and_the_version(folder, command):
    status, output, _ = command("verify", folder, "--json")
    result = json.loads(output)
    assert (status, result["version"], result["agrees"], result["stale"]) == (
        0,
        "2.20.17",
        True,
        False,
    )
    quantities = {row["quantity"] for row in result["table"]}
    assert quantities >= {"objective", "index.adfg_pot", "MMB in 2023", "B_MSY", "OFL"}


@pytest.mark.parametrize(
    ("name", "old", "new", "first"),
    [
        ("sm24.dat", r"^(\s*1978\s+3\s+1\s+1\s+)436126", r"\g<1>536126", "has 536126 in 1978"),
        ("sm24.ctl", r"^(\s*)0\.23(0*\s)", r"\g<1>0.25\2", "m.male is fixed at 0.25, but is 0.23"),
        (
            "sm24.prj",
            r"^\s*1(\.0*)?(\s+#.*[Gg]amma)",
            r"0.8\2",
            "F_MSY of pot_fishery, which is 0.23",
        ),
        ("Gmacsall.out", r"^Priors: 13.71", "Priors: 13.91", "priors, which is 13.91"),
        ("Gmacsall.out", r"^(OFL\(tot\) : )129.45", r"\g<1>129.85", "OFL, which is 129.85"),
        ("Gmacsall.out", r"^45 Log_fdev.*\n", "", "95 values for log_fdev, but the model has 96"),
    ],
)
def test_the_first_difference_is_named(folder, command, name, old, new, first):
    edit(folder / name, old, new)
    status, output, _ = command("verify", folder)
    assert status == 3
    assert first in output.partition("DIFFERS")[2].partition("\n")[0]


def test_an_output_that_is_older_than_its_inputs_is_noticed(folder):
    os.utime(folder / "sm24.ctl", (1.1e9, 1.1e9))
    result = cb.verify(folder)
    assert (result.agrees, result.summary["stale"]) == (True, True)
    assert any("is older than sm24.ctl" in note for note in result.notes)


def test_what_cannot_be_verified_is_refused(folder):
    output = folder / "Gmacsall.out"
    output.write_text(output.read_text()[:6000])
    for model, cause in [
        (folder, "no whole table of estimated parameters"),
        (FIXTURES / "gmacs", "Gmacsall.out: no such file"),
        ("smbkc", "only a GMACS folder"),
    ]:
        with pytest.raises(cb.InputError, match=cause):
            cb.verify(model)


def test_a_run_verifies_unasked_and_its_posterior_remembers(folder, command, tmp_path, monkeypatch):
    # The verdict is of the folder, so any posterior will do.
    saved = cb.open(FIXTURES / "format1")
    monkeypatch.setattr("crabbayes.inference.stocks.sample.sample", lambda *_, **__: saved)
    monkeypatch.setattr("crabbayes.report.page.write_report", lambda *_, **__: "")
    edit(folder / "Gmacsall.out", r"^Priors: 13.71", "Priors: 13.91")
    _, output, error = command("run", folder, "--out", tmp_path / "run", "--json")
    assert json.loads(output)["verification"]["agrees"] is False
    (section,) = verification_sections(cb.open(tmp_path / "run"))
    assert "DIFFERS" in section.blocks[0].text
    assert section.blocks[0].text in error


@pytest.mark.slow
def test_the_verdict_is_in_the_report_and_survives_its_rewriting(folder, command, tmp_path):
    run = tmp_path / "run"
    command("run", folder, "--out", run, "--draws", 20, "--tune", 40, "--seed", 1)
    (run / "report.html").unlink()
    shutil.rmtree(folder)
    command("report", run)
    assert "crabbayes agrees with Gmacsall.out" in (run / "report.html").read_text(encoding="utf-8")
