"""The tutorial notebook and the learning example run as they stand."""

import re
import runpy

import nbformat
import pytest

from tests.project.notebook import NOTEBOOK, executed
from tests.support import ROOT

STALE = "run: python -m tests.project.notebook"


def outputs_of(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", ())]


def forms_of(notebook):
    """For each output, its media types or the name of its stream. The numbers may differ between processors."""
    return [sorted(output.get("data", [output.get("name")])) for output in outputs_of(notebook)]


def test_the_notebook_is_saved_with_small_outputs_that_name_no_local_path():
    cells = [cell for cell in nbformat.read(NOTEBOOK, 4).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1)), STALE
    assert all(cell.outputs for cell in cells), STALE
    assert NOTEBOOK.stat().st_size < 250_000
    assert not re.findall(r"(?<![\w/+])/(?:tmp|home|root|work|usr|var|Users)/\S*", NOTEBOOK.read_text(encoding="utf-8"))


@pytest.mark.slow
def test_the_notebook_runs_and_shows_progress_tables_and_figures(tmp_path):
    notebook = executed(tmp_path)
    outputs = outputs_of(notebook)
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
    pages = [output.get("data", {}).get("text/html", "") for output in outputs]
    assert [page.partition("</progress> ")[2] for page in pages if "<progress" in page] == [
        "400 of 400 frames",
        "24 of 24 runs",
    ]
    tables = [page for page in pages if "<table" in page]
    assert (len(tables), "oldest-first" in tables[-1], "failed" in tables[-1]) == (2, True, False)
    assert sum("image/png" in output.get("data", ()) for output in outputs) == 2
    assert (tmp_path / "delay.pdf").read_bytes().startswith(b"%PDF")
    assert forms_of(notebook) == forms_of(nbformat.read(NOTEBOOK, 4)), STALE


@pytest.mark.slow
def test_the_learning_example_scores_all_three_policies(capsys):
    runpy.run_path(str(ROOT / "examples" / "learn_weights.py"))["main"](rounds=1, test_drops=2)
    *_, untrained, trained, fair, last = (line.split() for line in capsys.readouterr().out.splitlines())
    assert (untrained[0], trained[0], fair[0]) == ("untrained", "trained", "proportional")
    assert len({untrained[1], trained[1], fair[2]}) == 3
    assert "same" in last
