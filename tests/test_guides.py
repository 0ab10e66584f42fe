"""Follow each guide, command by command, with few draws."""

import json
import re
import shlex
import shutil

import pytest

import crabbayes as cb
from tests.conftest import ROOT, shared

pytestmark = [pytest.mark.examples, pytest.mark.usefixtures("no_figures")]
FEW_DRAWS = ("--draws", 60, "--tune", 60, "--chains", 2)


def follow(guide, command, edits=None, sampling=FEW_DRAWS):
    """Gives what each command printed. `edits` has what the reader does before the nth."""
    text = (ROOT / "docs" / "guides" / f"{guide}.md").read_text(encoding="utf-8")
    lines = "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL)).splitlines()
    outputs = []
    for number, line in enumerate(lines):
        (edits or {}).get(number, lambda: None)()
        program, name, *arguments = shlex.split(line)
        cheaper = {"run": sampling, "bridge": ("--workers", 1)}.get(name, ())
        status, printed, said = command(name, *arguments, *cheaper)
        # So few draws do not converge.
        allowed = (0, 3) if sampling and name in ("run", "advise") else (0,)
        assert (program, status in allowed) == ("crabbayes", True), f"{line}\n{printed}\n{said}"
        outputs.append(printed)
    return outputs


def gmacs_folder(path):
    """St. Matthew as its author would have it."""
    source = shared("gmacs") / "smbkc"
    path.mkdir()
    for file in [*source.glob("*.*"), source / "expected" / "Gmacsall.out"]:
        shutil.copyfile(file, path / file.name)


def without_its_last_year(folder):
    """The rows of data that are then beyond the model stay in the file, and are not fitted."""
    (folder / "Gmacsall.out").unlink()
    edits = {
        "sm24.dat": {r"^2023(?=.*End year)": "2022", r"^0\.0.*#\s*2023.*\n": ""},
        "sm24.ctl": {r"^2023": "2022", r"(?<=^\d{4} )2024": "2023", r"^0\.000748.*8-14-24.*\n": ""},
        "sm24.prj": {"2023": "2022", "2019": "2018"},
    }
    for name, changes in edits.items():
        text = (folder / name).read_text(encoding="latin-1")
        for old, new in changes.items():
            text, count = re.subn(old, new, text, flags=re.MULTILINE)
            assert count, old
        (folder / name).write_text(text, encoding="latin-1")


def replace_in(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def test_your_first_stock(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    _, checked, _, advice, _ = follow("first-stock", command)
    assert "Warning" not in checked
    assert "million lb" in advice
    assert (tmp_path / "runs" / "first" / "report.html").is_file()


def test_from_gmacs(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    gmacs_folder(tmp_path / "my-gmacs")
    follow("from-gmacs", command)
    summary = json.loads((tmp_path / "runs" / "mine" / "summary.json").read_text())
    assert summary["verification"]["agrees"]
    assert (tmp_path / "my-model" / "model.toml").is_file()


@pytest.mark.filterwarnings("ignore::crabbayes.InputWarning")
def test_next_year(tmp_path, monkeypatch, command, sampling=FEW_DRAWS):
    monkeypatch.chdir(tmp_path)
    gmacs_folder(tmp_path / "last-year")
    without_its_last_year(tmp_path / "last-year")
    whole, mine = cb.load(shared("gmacs") / "smbkc"), tmp_path / "this-year"

    def write_back_fixed_years():
        for key in ("m_years", "season_years"):
            replace_in(mine / "model.toml", f'{key} = "last-1"', f"{key} = 2021")

    def add_the_year():
        replace_in(mine / "model.toml", 'years = "1978-2022"', 'years = "1978-2023"')
        replace_in(mine / "model.toml", "2022 = 0.0 }", "2022 = 0.0, 2023 = 0 }")
        for table in cb.convert(whole, tmp_path / "whole").parent.glob("*.csv"):
            have = (mine / table.name).read_text().splitlines()
            rows = table.read_text().splitlines()
            assert rows[: len(have)] == have
            (mine / table.name).write_text("\n".join(rows) + "\n")

    def accept_the_years():
        replace_in(mine / "model.toml", "years_set_for = 2022", "years_set_for = 2023")

    edits = {1: write_back_fixed_years, 2: add_the_year, 3: accept_the_years}
    _, before, after, _, bridged, _ = follow("next-year", command, edits, sampling)
    assert re.search(r"index_nmfs_trawl.csv +1978-2019, 2021-2023 +a row for 2024", before)
    assert "have not moved on: harvest.m_years (2021) and harvest.season_years (2021)" in after
    assert "2023 added, with its catch" in bridged
    updated = cb.stock_of(cb.open("runs/this-year"))
    for part in ("catch", "indices", "compositions"):
        assert getattr(updated, part) == getattr(whole, part)
    assert dict(updated.harvest) == dict(whole.harvest)
    study = tmp_path / "runs" / "this-year" / "studies" / "01-bridge" / "result.json"
    gmacs = shared("gmacs") / "smbkc" / "expected" / "optimum.json"
    ofl = json.loads(study.read_text())["steps"][-1]["ofl"]
    assert ofl == pytest.approx(json.loads(gmacs.read_text())["ofl"], rel=1e-3)
    page = (tmp_path / "runs" / "this-year" / "report.html").read_text(encoding="utf-8")
    for part in ("2024/25", "studies/01-bridge", "studies/02-fallback"):
        assert part in page
