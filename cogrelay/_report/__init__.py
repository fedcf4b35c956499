"""One self-contained HTML page for a run or a sweep."""

from pathlib import Path

from cogrelay._report.page import render
from cogrelay._report.run_page import run_page
from cogrelay._result import load_result
from common.run_folder import replace_file

__all__ = ["write_report"]


def write_report(folder: Path, frame: int | None = None) -> Path:
    path = folder / "report.html"
    replace_file(path, render(run_page(load_result(folder), folder, frame)))
    return path
