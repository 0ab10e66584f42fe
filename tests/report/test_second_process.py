"""The second process gives what the first would, and nothing depends on its being there."""

import os
import subprocess
import sys
import time

import pytest

from crabbayes.report import second_process as module
from crabbayes.report.plots import style
from crabbayes.report.second_process import hand_over, second_process


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(module, "_cores", lambda: 2)


def there(tmp_path, function, *arguments):
    """A call's result, asked for only once the second process has gone on to the next."""
    result = hand_over(function, *arguments)
    hand_over(os.mkdir, tmp_path / "next")
    deadline = time.monotonic() + 120
    while not (tmp_path / "next").exists():
        assert time.monotonic() < deadline
        time.sleep(0.01)
    (tmp_path / "next").rmdir()
    return result()


def test_a_figure_is_the_same_from_either_process(tmp_path):
    figure, (ax,) = style.panels()
    ax.plot([1990, 2020], [0, 5000], label="MMB")
    ax.set_xlabel("Year")
    style.finish(figure, "Title", ["A note"])
    with second_process("no_such_module"):
        assert there(tmp_path, print, "not an answer") is None
        assert there(tmp_path, os.getpid) != os.getpid()
        assert there(tmp_path, style.png, figure) == style.png(figure)
    assert hand_over(os.getpid)() == os.getpid()


def test_work_that_is_waiting_is_done_here():
    with second_process():
        hand_over(time.sleep, 600)
        assert hand_over(os.getpid)() == os.getpid()


def test_an_error_is_raised_here_and_later_work_is_not_lost():
    with second_process():
        bad, good = hand_over(int, "crab"), hand_over(int, "7")
        time.sleep(0.1)
        with pytest.raises(ValueError, match="crab"):
            bad()
        assert (good(), hand_over(int, "8")()) == (7, 8)


def test_a_process_that_cannot_start_is_done_without(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "gone"))
    with second_process():
        assert hand_over(os.getpid)() == os.getpid()


def test_it_ends_when_its_parent_is_gone():
    line = [sys.executable, "-m", module.__name__]
    ended = subprocess.run(line, input=b"", capture_output=True, timeout=120)
    assert (ended.stdout, b"EOFError" in ended.stderr) == (b"", True)
