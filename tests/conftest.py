import os
from pathlib import Path

import pytest

import crabbayes as cb

GMACS = Path(__file__).resolve().parents[2] / "shared" / "gmacs"
FIXTURES = Path(__file__).resolve().parent / "fixtures"


@pytest.fixture(scope="session")
def gmacs():
    """The real GMACS folders, which are not ours to ship."""
    if not GMACS.is_dir():
        reason = "the GMACS reference folders are not in ../shared/gmacs"
        (pytest.fail if os.environ.get("CRABBAYES_REQUIRE_GMACS") else pytest.skip)(reason)
    return GMACS


@pytest.fixture(scope="session")
def smbkc():
    return cb.load("smbkc")


@pytest.fixture(scope="session")
def posterior(smbkc):
    """St. Matthew with default settings. Copy it before changing it."""
    return cb.sample(smbkc, seed=1, progress=False)


@pytest.fixture(scope="session")
def run_folder(posterior, tmp_path_factory):
    """A folder with that posterior in it, as `crabbayes run` leaves one."""
    folder = tmp_path_factory.mktemp("run")
    cb.save(posterior, folder / "posterior.nc")
    return folder


@pytest.fixture
def command(capsys):
    """Runs the command line in this process, and gives its status, output and error output."""
    from crabbayes.cli import main

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return (ended.value.code or 0, *capsys.readouterr())

    return run
