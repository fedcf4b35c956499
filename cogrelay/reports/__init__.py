"""Internal: a run or a sweep as an HTML page, as figures, as a table for a notebook, or exported for a paper."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from channel_oracle.results.folder import replace_file
from cogrelay.reports.data import RunData, SweepData
from cogrelay.reports.notebook import Figures, figures_on
from cogrelay.reports.page import Page, make_parents, render, render_blocks
from cogrelay.reports.run_page import run_in_brief, run_page
from cogrelay.reports.sweep_page import sweep_in_brief, sweep_page
from common.errors import InputError

__all__ = ["figures_of", "html_of", "notebook_table", "report"]


@contextlib.contextmanager
def _reading(result: RunData | SweepData) -> Iterator[None]:
    try:
        yield
    except KeyError as error:  # every run writes all the figures and columns that a report reads
        where = f" in {result.folder}" if result.folder else ""
        raise InputError(f"the results{where} are damaged or were edited: {error} is missing") from None


def _page(result: RunData | SweepData, frame: int | None = None) -> Page:
    with _reading(result):
        return run_page(result, frame) if isinstance(result, RunData) else sweep_page(result)


def html_of(result: RunData | SweepData, frame: int | None = None) -> str:
    return render(_page(result, frame))


def figures_of(result: RunData | SweepData) -> Figures:
    return figures_on(_page(result))


def notebook_table(result: RunData | SweepData) -> str:
    with _reading(result):
        return render_blocks(run_in_brief(result) if isinstance(result, RunData) else sweep_in_brief(result))


def report(result: RunData | SweepData, path: str | os.PathLike[str]) -> Path:
    """Write the page of a run or a sweep to the .html file `path`, replacing any earlier one. Returns the path.

    Raises InputError, and RunError if the page cannot be written.
    """
    if not isinstance(result, RunData | SweepData):
        raise InputError(
            f"result = {result!r:.80}: wanted a Result or a SweepResult, as load_result and load_sweep return"
        )
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f'path = {path!r:.200}: wanted the name of an HTML file, such as "report.html"')
    text, path = html_of(result), Path(path)
    replace_file(make_parents(path), text)
    return path
