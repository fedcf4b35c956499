"""Internal: a run or a sweep as one self-contained HTML page, as figures, and as a table for a notebook."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from channel_oracle.results.folder import CHECKPOINT, SUMMARY, cannot_write, replace_file
from cogrelay.reports.notebook import Figures, figures_on
from cogrelay.reports.page import Page, render, render_blocks
from cogrelay.reports.run_page import run_in_brief, run_page
from cogrelay.reports.sweep_page import sweep_in_brief, sweep_page
from cogrelay.runs.result import Result, load_result
from cogrelay.sweeps.folder import MANIFEST
from cogrelay.sweeps.result import SweepResult, load_sweep
from common.errors import InputError

__all__ = ["figures_of", "notebook_table", "report", "write_report"]


def _holds_results(folder: Path) -> bool:
    return any((folder / name).is_file() for name in (SUMMARY, CHECKPOINT, MANIFEST))


def _check_folder(folder: Path) -> None:
    try:
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder. Give the folder of a run or a sweep.")
        if not _holds_results(folder):
            inside = [each for each in folder.iterdir() if _holds_results(each)]
            hint = f" Did you mean {max(inside, key=lambda each: each.stat().st_mtime)}?" if inside else ""
            raise InputError(
                f"{folder} is not the folder of a run or a sweep: it has no {SUMMARY} or {MANIFEST}.{hint}"
            )
    except OSError as error:
        raise InputError(f"cannot find a run or a sweep in {folder}: {error.strerror}") from None


@contextlib.contextmanager
def _reading(result: Result | SweepResult) -> Iterator[None]:
    try:
        yield
    except KeyError as error:  # a figure or a column that every run writes
        where = f" in {result.folder}" if result.folder else ""
        raise InputError(f"the results{where} are damaged or were edited: {error} is missing") from None


def _page(result: Result | SweepResult, frame: int | None = None) -> Page:
    with _reading(result):
        return run_page(result, frame) if isinstance(result, Result) else sweep_page(result)


def figures_of(result: Result | SweepResult) -> Figures:
    return figures_on(_page(result))


def notebook_table(result: Result | SweepResult) -> str:
    with _reading(result):
        return render_blocks(run_in_brief(result) if isinstance(result, Result) else sweep_in_brief(result))


def report(result: Result | SweepResult, path: str | os.PathLike[str]) -> Path:
    """Write the page of a run or a sweep to `path`, an .html file, over any earlier one. Returns the path.

    Raises InputError, and RunError if the page cannot be written.
    """
    if not isinstance(result, Result | SweepResult):
        raise InputError(
            f"result = {result!r:.80}: wanted a Result or a SweepResult, as load_result and load_sweep return"
        )
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f'path = {path!r:.200}: wanted the name of an HTML file, such as "report.html"')
    text, path = render(_page(result)), Path(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise cannot_write(path, error) from None
    replace_file(path, text)
    return path


def write_report(folder: Path, frame: int | None = None) -> Path:
    """Write report.html in the folder of a run or a sweep, over any earlier one, and return its path.

    `frame` is the frame of the run's trace to explain. Raises InputError, and RunError if the page cannot be written.
    """
    _check_folder(folder)
    is_sweep, path = (folder / MANIFEST).is_file(), folder / "report.html"
    if is_sweep and frame is not None:
        raise InputError(f"{folder} is a sweep, which has no frame to explain; that needs a run with --trace")
    replace_file(path, render(_page(load_sweep(folder) if is_sweep else load_result(folder), frame)))
    return path
