"""The command changes the settings of its own process, and of no other."""

import gc
import os
import subprocess
import sys

from tests.conftest import ROOT


def test_a_program_that_calls_the_command_keeps_its_settings(command):
    before = gc.get_threshold(), os.environ.get("PYTENSOR_FLAGS")
    assert command("--version")[0] == 0
    assert (gc.get_threshold(), os.environ.get("PYTENSOR_FLAGS")) == before


def test_the_command_collects_less_often_and_keeps_the_users_flags():
    code = (
        "import atexit, gc, os; from crabbayes.cli import main;"
        "atexit.register(lambda: print(gc.get_threshold()[0], os.environ['PYTENSOR_FLAGS']));"
        "main()"
    )
    environment = os.environ | {"PYTENSOR_FLAGS": "cxx="}
    said = subprocess.check_output(
        [sys.executable, "-c", code, "--version"], cwd=ROOT, env=environment, text=True
    )
    threshold, flags = said.split()[-2:]
    assert int(threshold) > gc.get_threshold()[0] and flags.endswith(",cxx=")
