"""A run is never lost or overwritten: by another run, a kill, Ctrl-C or a failing disk."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import crabbayes as cb
from crabbayes.cli.run_folder import claim
from crabbayes.formats.writing import write_whole
from crabbayes.inference.journal import Journal, discard
from tests.conftest import FIXTURES

TOY = FIXTURES / "gmacs"
SHORT = ["--draws", "300", "--tune", "100", "--chains", "2"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")


def tree(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def disk_full(*_):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def chain(folder, seed, pieces=4, fingerprint="a"):
    """A run in miniature: its last piece, and which pieces it had to compute."""
    journal, computed = Journal(folder), []
    value = np.array([journal.begin(fingerprint, seed)])
    for number in range(1, pieces + 1):

        def compute(number=number, before=value):
            computed.append(number)
            return {"z": np.repeat(before[0] * 10 + number, 500)}

        value = journal.recall(compute)["z"]
    return value[-1], computed


def test_a_journal_resumes_with_the_first_seed(tmp_path):
    assert chain(tmp_path, 7, pieces=2) == (712, [1, 2])
    assert chain(tmp_path, 8) == (71234, [3, 4])


@pytest.mark.parametrize("damage", ["cut", "flip", "empty", "gone"])
def test_a_damaged_piece_and_all_after_it_are_computed_again(tmp_path, damage):
    chain(tmp_path, 7)
    path = tmp_path / "piece-00002.npz"
    raw = path.read_bytes()
    flipped = raw[:2000] + bytes([raw[2000] ^ 1]) + raw[2001:]
    path.write_bytes({"cut": raw[:-30], "flip": flipped}.get(damage, b""))
    if damage == "gone":
        path.unlink()
    assert chain(tmp_path, 7) == (71234, [2, 3, 4])


def test_pieces_are_not_mixed_with_another_seed_when_the_first_is_lost(tmp_path):
    chain(tmp_path, 7)
    (tmp_path / "piece-00000.npz").write_bytes(b"")
    assert chain(tmp_path, 8) == (81234, [1, 2, 3, 4])


def test_another_run_does_not_take_or_destroy_the_checkpoints(tmp_path):
    chain(tmp_path, 7)
    before = tree(tmp_path)
    with pytest.raises(cb.InputError, match="another model, seed or settings"):
        chain(tmp_path, 7, fingerprint="b")
    assert tree(tmp_path) == before


def test_a_run_that_never_started_is_not_in_the_way(tmp_path):
    chain(tmp_path, 7, pieces=0)
    assert chain(tmp_path, 8, fingerprint="b") == (81234, [1, 2, 3, 4])


def test_only_checkpoints_are_discarded(tmp_path):
    chain(tmp_path, 7)
    (tmp_path / "piece-of-mine.txt").write_text("mine")
    discard(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["piece-of-mine.txt"]


def test_a_failing_write_leaves_the_old_file(tmp_path, monkeypatch):
    write_whole(tmp_path / "file", b"old")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(cb.InputError, match="file: cannot be written: No space left"):
        write_whole(tmp_path / "file", b"new")
    assert tree(tmp_path) == {tmp_path / "file": b"old"}


def stop_early(out, command):
    with pytest.raises(KeyboardInterrupt), claim(out, "toy", command, False) as folder:
        chain(folder.checkpoint, 7, pieces=2)
        raise KeyboardInterrupt
    return folder.path


def test_default_folders_skip_other_runs_and_find_their_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_whole(Path("runs/toy/posterior.nc"), b"finished")
    assert stop_early(None, "first") == Path("runs/toy-2")
    assert stop_early(None, "second") == Path("runs/toy-3")
    shutil.rmtree("runs/toy")
    with claim(None, "toy", "second", False) as folder:
        assert (folder.path, folder.resumes) == (Path("runs/toy-3"), True)


def test_two_runs_never_share_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with claim(None, "toy", "same", False) as first:
        with claim(None, "toy", "same", False) as second:
            assert (first.path.name, second.path.name) == ("toy", "toy-2")
        with (
            pytest.raises(cb.InputError, match="another run is writing here"),
            claim(first.path, "toy", "same", True),
        ):
            pass


def test_an_unfinished_run_is_replaced_only_when_asked(tmp_path, command):
    stop_early(tmp_path, "another")
    before = tree(tmp_path / "checkpoint")
    status, _, error = command("run", TOY, "--out", tmp_path)
    assert (status, "holds an unfinished run" in error) == (2, True)
    assert tree(tmp_path / "checkpoint") == before
    with claim(tmp_path, "toy", "new", True) as folder:
        assert chain(folder.checkpoint, 8, fingerprint="b")[0] == 81234


@pytest.mark.parametrize("name", ["posterior.nc", "summary.json"])
def test_results_are_not_overwritten(tmp_path, command, name):
    (tmp_path / name).write_text("mine")
    status, _, error = command("run", TOY, "--out", tmp_path)
    assert (status, "pass --overwrite" in error) == (2, True)
    assert tree(tmp_path) == {tmp_path / name: b"mine"}


@pytest.fixture
def no_sampling(monkeypatch):
    monkeypatch.setattr("crabbayes.cli.runs._run", lambda *_: pytest.fail("it began to sample"))


@pytest.mark.parametrize(("out", "cause"), [("file", "is a file"), ("file/run", "be written")])
def test_a_folder_that_cannot_exist_is_refused_first(tmp_path, command, no_sampling, out, cause):
    (tmp_path / "file").write_text("mine")
    status, _, error = command("run", TOY, "--out", tmp_path / out)
    assert (status, cause in error, error.count("\n")) == (2, True, 1)


def test_a_full_disk_is_found_before_sampling(tmp_path, command, no_sampling, monkeypatch):
    monkeypatch.setattr(os, "fsync", disk_full)
    status, _, error = command("run", TOY, "--out", tmp_path / "run")
    assert (status, "No space left" in error) == (2, True)
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("option", "value", "cause"),
    [
        ("--pstar", "0.6", "at most 0.5"),
        ("--pstar", "0", "above 0"),
        ("--pstar", "nan", "above 0"),
        ("--draws", "1000000000", "draws must be a whole number from 1 to 250000"),
        ("--chains", "0", "chains must be"),
        ("--units", "stone", "unknown unit"),
        ("--prior", "q.survy=Normal(1, 1)", "did you mean 'q.survey'"),
        ("--prior", "q.survey=Normall(1, 1)", "did you mean 'Normal'"),
    ],
)
def test_bad_options_are_refused_first(tmp_path, command, no_sampling, option, value, cause):
    status, _, error = command("run", TOY, "--out", tmp_path / "run", option, value)
    assert (status, cause in error, error.count("\n")) == (2, True, 1)
    assert not any(tmp_path.iterdir())


def start(*arguments, first="pass", **options):
    code = f"{first}; from crabbayes.cli import main; main()"
    line = [sys.executable, "-c", code, *map(str, arguments)]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    return subprocess.Popen(line, text=True, encoding="utf-8", errors="replace", **options)


@posix
def test_a_closed_pipe_is_one_message():
    reader, writer = os.pipe()
    os.close(reader)
    process = start("check", TOY, stdout=writer)
    os.close(writer)
    assert process.communicate()[1] == "Error: the output was closed before all of it was written\n"
    assert process.returncode == 1


def test_reading_a_model_imports_nothing_heavy():
    code = (
        "import sys, crabbayes.cli, crabbayes as cb; cb.load('smbkc'); cb.load(sys.argv[1]);"
        "print(sorted({'pandas', 'scipy', 'jax', 'pymc', 'xarray', 'openpyxl'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code, TOY], text=True).strip() == "[]"


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr("crabbayes.report.page.write_report", lambda *_, **__: "no report")


def assert_same_draws(folder, seed):
    saved = cb.open(folder)
    with pytest.warns(cb.ConvergenceWarning):
        whole = cb.sample(cb.load(TOY), draws=300, tune=100, chains=2, seed=seed, progress=False)
    for group in ("posterior", "posterior_predictive", "sample_stats"):
        assert saved[group].to_dataset().equals(whole[group].to_dataset())
    assert not (folder / "checkpoint").exists()


def test_a_run_survives_a_failing_write_at_every_stage(tmp_path, command, no_report, monkeypatch):
    out, replace = tmp_path / "crabe été", os.replace
    arguments = ["run", TOY, "--out", out, *SHORT, "--json"]
    for name, told in [
        ("piece-00008.npz", "The same command resumes"),
        ("posterior.nc", "The same command resumes"),
        ("summary.json", "The posterior is saved"),
    ]:
        with monkeypatch.context() as patch:
            patch.setattr(
                os,
                "replace",
                lambda a, b, n=name: (disk_full if Path(b).name == n else replace)(a, b),
            )
            status, output, error = command(*arguments)
        assert (status, output, error.count("Error:")) == (2, "", 1)
        assert f"{name}: cannot be written: No space left on device. {told}" in error
        assert not (out / name).exists()
        if name.startswith("piece"):
            with np.load(out / "checkpoint" / "piece-00000.npz") as first:
                seed = int(first["seed"])
    status, output, error = command(*arguments)
    assert (status, "Sampling" in error) == (3, False)
    assert json.loads(output) == json.loads((out / "summary.json").read_text())
    assert sorted(path.name for path in out.iterdir()) == ["posterior.nc", "summary.json"]
    (checks,) = json.loads(cb.open(out).attrs["predictive_checks"]).values()
    assert 0 <= checks["index.survey"]["p_value"] <= 1
    assert_same_draws(out, seed)


def test_a_failure_in_the_fits_still_saves_the_posterior(tmp_path, command, no_report, monkeypatch):
    def fail(*_):
        raise cb.InputError("no fits")

    arguments = ["run", TOY, "--out", tmp_path, *SHORT, "--seed", 3]
    with monkeypatch.context() as patch:
        patch.setattr("crabbayes.report.fitted.fitted", fail)
        status, _, error = command(*arguments)
    assert (status, "no fits. The posterior is saved" in error) == (2, True)
    assert "Sampling" not in command(*arguments)[2]
    assert_same_draws(tmp_path, 3)


def stop_at(process, piece, how):
    while not piece.exists():
        assert process.poll() is None, process.communicate()[1]
        time.sleep(0.002)
    process.send_signal(how)
    return process.communicate()[1]


@posix
def test_ctrl_c_and_then_a_kill_change_no_draw(tmp_path, command, no_report):
    arguments, pieces = (
        ["run", TOY, "--out", tmp_path, *SHORT, "--seed", 3],
        tmp_path / "checkpoint",
    )
    # A shell starts background jobs with Ctrl-C ignored.
    heed = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    process = start(*arguments, first=heed)
    error = stop_at(process, pieces / "piece-00003.npz", signal.SIGINT)
    assert (process.returncode, "Traceback" in error) == (130, False)
    assert error.endswith(f"Interrupted. The same command resumes the run from {pieces}.\n")

    process = start(*arguments)
    assert "Resuming" in stop_at(process, pieces / "piece-00007.npz", signal.SIGKILL)
    assert process.returncode == -signal.SIGKILL
    assert not (tmp_path / "posterior.nc").exists()

    assert "Resuming" in command(*arguments)[2]
    assert_same_draws(tmp_path, 3)


@posix
@pytest.mark.slow
def test_a_real_limit_on_file_size_loses_nothing(tmp_path, command, no_report):
    # The checkpoints fit within this, and the posterior does not.
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (600_000, 600_000))"
    arguments = ["run", TOY, "--out", tmp_path, *SHORT, "--seed", 3]
    process = start(*arguments, first=limit, env=os.environ | {"CRABBAYES_CACHE": ""})
    error = process.communicate()[1]
    assert (process.returncode, "Traceback" in error) == (2, False)
    assert "posterior.nc: cannot be written: File too large. The same command resumes" in error
    assert not list(tmp_path.glob("*posterior*"))
    command(*arguments)
    assert_same_draws(tmp_path, 3)


@pytest.mark.slow
def test_a_density_that_is_not_finite_names_its_series_and_year(tmp_path, command):
    stock = cb.load(TOY)
    curves = {year: [float(year != 2014)] * 5 for year in range(2011, 2022)}
    changes = {
        "fleets": {"trawl": {"selectivity": {"both": {"form": "table", "table": curves}}}},
        "parameters": {"selectivity.trawl.l50": None, "selectivity.trawl.width": None},
    }
    model = cb.convert(stock.with_changes(changes), tmp_path / "model")
    status, _, error = command("run", model, "--out", tmp_path / "run", *SHORT)
    assert (status, "the series catch.trawl_discarded in 2014" in error) == (2, True)
    assert not (tmp_path / "run").exists()
