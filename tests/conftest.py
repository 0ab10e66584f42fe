import os
from pathlib import Path

import pytest

import crabbayes as cb

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
FIXTURES = ROOT / "tests" / "fixtures"


def shared(name):
    """A folder of reference material, which is not ours to ship."""
    if not (SHARED / name).is_dir():
        reason = f"the reference files are not in ../shared/{name}"
        (pytest.fail if os.environ.get("CRABBAYES_REQUIRE_GMACS") else pytest.skip)(reason)
    return SHARED / name


@pytest.fixture(scope="session")
def gmacs():
    return shared("gmacs")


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


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing is most of a report's cost, and these tests are about the rest."""
    from crabbayes.report import figures

    monkeypatch.setattr(
        figures, "PLOTS", {"mmb": figures.PLOTS["mmb"], "molt": figures.PLOTS["molt"]}
    )
    monkeypatch.setattr(figures, "_by_year", lambda named: [])
