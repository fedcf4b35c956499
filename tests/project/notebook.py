"""Runs the tutorial notebook and saves it with its outputs: python -m tests.project.notebook"""

import tempfile

import nbformat

from tests.support import ROOT

NOTEBOOK = ROOT / "examples" / "tutorial.ipynb"


def executed(folder):
    """The notebook after a run in this folder. It holds no times of execution."""
    from nbclient import execute

    return execute(nbformat.read(NOTEBOOK, 4), cwd=str(folder), timeout=600, record_timing=False)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        nbformat.write(executed(scratch), NOTEBOOK)
