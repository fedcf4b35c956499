"""Writes the report of a saved run or sweep into its folder."""

from pathlib import Path

from channel_oracle.results.folder import CHECKPOINT, SUMMARY, replace_file
from cogrelay.reports import html_of
from cogrelay.runs.result import load_result
from cogrelay.sweeps.folder import MANIFEST
from cogrelay.sweeps.result import load_sweep
from common.errors import InputError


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


def write_report(folder: Path, frame: int | None = None) -> Path:
    """Write report.html in the folder of a run or a sweep, replacing any earlier one, and return its path.

    `frame` is the frame of the run's trace to explain. Raises InputError, and RunError if the page cannot be written.
    """
    _check_folder(folder)
    is_sweep, path = (folder / MANIFEST).is_file(), folder / "report.html"
    if is_sweep and frame is not None:
        raise InputError(f"{folder} is a sweep, which has no frame to explain; that needs a run with --trace")
    replace_file(path, html_of(load_sweep(folder) if is_sweep else load_result(folder), frame))
    return path
