"""The examples and links in the README, the docs and the docstrings."""

import doctest
import functools
import importlib
import pkgutil
import re
import shlex

import pytest
import typer

import crabbayes as cb
from crabbayes.cli import app
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
pytestmark = pytest.mark.filterwarnings("ignore::crabbayes.ConvergenceWarning")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@each_page
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_command_shown_is_one_that_parses():
    group = typer.main.get_command(app)
    text = "\n".join(block for page in PAGES for block in blocks(page, "(?:sh|console)"))
    lines = re.findall(r"^(?:.*&& )?crabbayes (.*)", text.replace("\\\n", " "), re.MULTILINE)
    assert len(lines) > 10
    for line in lines:
        name, *arguments = shlex.split(line, comments=True)
        group.commands[name].make_context(name, arguments)


def test_the_model_file_example_loads(tmp_path):
    model = blocks(ROOT / "docs" / "model-file.md", "toml")[0]
    years = range(2001, 2011)
    (tmp_path / "catch.csv").write_text("year,catch\n" + "".join(f"{y},200\n" for y in years))
    (tmp_path / "survey.csv").write_text(
        "year,index,cv\n" + "".join(f"{y},9000,0.2\n" for y in years)
    )
    (tmp_path / "model.toml").write_text(model, encoding="utf-8")
    assert cb.load(tmp_path, scenario="higher_m").elements["m.male"].value == 0.23
    assert "m.male.die_off" in cb.load(tmp_path).estimated


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """A working folder with the runs that the examples open."""
    folder = tmp_path_factory.mktemp("examples")
    for name, scenario in [("smbkc", None), ("smbkc-vast", "vast")]:
        (folder / "runs" / name).mkdir(parents=True)
        posterior = few_draws()(cb.load("smbkc", scenario=scenario), seed=1)
        cb.save(posterior, folder / "runs" / name / "posterior.nc")
    return folder


def few_draws():
    return functools.partial(cb.sample, draws=60, tune=60, chains=2, progress=False)


@pytest.mark.examples
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.stem)
def test_python_examples_run(page, runs, monkeypatch):
    monkeypatch.chdir(runs)
    monkeypatch.setattr(cb, "sample", few_draws(), raising=False)
    base = cb.open("runs/smbkc")
    other = cb.sample(cb.load("smbkc").with_priors({"m.male": 0.23}), seed=1)
    names = {"cb": cb, "posterior": base, "base": base, "other": other}
    # An example for a batch scheduler needs one to run.
    for block in [block for block in blocks(page, "python") if "SLURMCluster" not in block]:
        exec(compile(block, str(page), "exec"), names)


@pytest.mark.examples
def test_docstring_examples_hold():
    found = [module.name for module in pkgutil.walk_packages(cb.__path__, "crabbayes.")]
    results = [doctest.testmod(importlib.import_module(name)) for name in found]
    assert sum(result.attempted for result in results) > 10
    assert sum(result.failed for result in results) == 0
