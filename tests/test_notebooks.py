"""The stored notebooks are sound, and with `-m notebooks` they run again with few draws."""

import json
import re

import pytest

from tests.conftest import ROOT

FOLDER = ROOT / "notebooks"
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
# Runs before a notebook's own cells. A study's refits take their settings from the posterior.
FEW_DRAWS = """
import functools, crabbayes
few = dict(draws=60, tune=60, chains=2)
crabbayes.sample = functools.partial(crabbayes.sample, **few)
crabbayes.hindcast = functools.partial(crabbayes.hindcast, peels=1)
crabbayes.indices.spatial = functools.partial(crabbayes.indices.spatial, **few)
"""


def outputs(notebook):
    return [output for cell in notebook["cells"] for output in cell.get("outputs", ())]


def figures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


def test_the_manual_lists_them_all():
    manual = (ROOT / "docs" / "plots.md").read_text(encoding="utf-8")
    assert re.findall(r"notebooks/(.+\.ipynb)", manual) == [path.name for path in NOTEBOOKS]


@each_notebook
def test_stored_outputs_are_complete_and_converged(path):
    notebook = json.loads(path.read_text(encoding="utf-8"))
    counts = [cell["execution_count"] for cell in notebook["cells"] if cell["cell_type"] == "code"]
    assert counts == list(range(1, len(counts) + 1))
    assert figures(notebook) >= 2
    assert not [
        o for o in outputs(notebook) if o["output_type"] == "error" or o.get("name") == "stderr"
    ]
    for output in outputs(notebook):
        output.get("data", {}).pop("image/png", None)
    shown = json.dumps(outputs(notebook))
    assert "not converged" not in shown.lower()
    assert not re.search(r"/(tmp|home|root|Users|work|var)/|site-packages", shown)


@pytest.mark.notebooks
@each_notebook
def test_it_runs(path):
    import nbformat
    from nbclient import NotebookClient

    notebook = nbformat.read(path, as_version=4)
    stored = figures(notebook)
    notebook.cells.insert(0, nbformat.v4.new_code_cell(FEW_DRAWS))
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": FOLDER}}).execute()
    assert figures(notebook) == stored
    assert "IProgress" not in json.dumps(outputs(notebook))
    # So few draws cannot converge, and the notebook has to say so.
    assert "NOT CONVERGED" in json.dumps(outputs(notebook))
