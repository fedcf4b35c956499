"""The tutorial notebook, the learning example and the manual's pages on them run as they stand."""

import runpy

import nbformat
import pytest

from cogrelay.sweeps import api
from cogrelay.sweeps.workers import CallingProcess
from tests.project.test_docs import blocks
from tests.support import ROOT

NOTEBOOK = ROOT / "examples" / "tutorial.ipynb"


def test_the_notebook_stores_no_outputs():
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in nbformat.read(NOTEBOOK, 4).cells)


@pytest.mark.slow
def test_the_notebook_runs_and_shows_progress_tables_and_figures(tmp_path):
    from nbclient import execute

    notebook = execute(nbformat.read(NOTEBOOK, 4), cwd=str(tmp_path), timeout=600)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
    pages = [output.get("data", {}).get("text/html", "") for output in outputs]
    assert [page.partition("</progress> ")[2] for page in pages if "<progress" in page] == [
        "200 of 200 frames",
        "12 of 12 runs",
    ]
    tables = [page for page in pages if "<table" in page]
    assert (len(tables), "certainty" in tables[-1], "failed" in tables[-1]) == (3, True, False)
    assert any("data:image" in str(output) or "image/png" in output.get("data", ()) for output in outputs)
    assert (tmp_path / "activity.html").exists()


@pytest.mark.slow
def test_the_learning_example_scores_all_three_policies(capsys):
    runpy.run_path(str(ROOT / "examples" / "learn_weights.py"))["main"](rounds=1, test_drops=2)
    *_, untrained, trained, fair, last = (line.split() for line in capsys.readouterr().out.splitlines())
    assert (untrained[0], trained[0], fair[0]) == ("untrained", "trained", "proportional")
    assert len({untrained[1], trained[1], fair[2]}) == 3
    assert "same" in last


@pytest.mark.slow
@pytest.mark.parametrize(("page", "block"), [("plugins.md", 1), ("learning.md", 0), ("learning.md", 1)])
def test_the_manuals_snippets_run(page, block, monkeypatch):
    monkeypatch.setattr(api, "open_workers", lambda *_: CallingProcess())
    exec(blocks(page, "python")[block], {"__name__": "__main__"})
