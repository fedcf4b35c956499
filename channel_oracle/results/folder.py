"""Creates the folder of one run, and writes its files so that a reader never sees a partly written file."""

import contextlib
import itertools
import json
import os
import time
from pathlib import Path
from typing import Any

import msgspec

from channel_oracle.scenario.file import save_scenario
from channel_oracle.scenario.model import Scenario
from common.errors import InputError, RunError
from common.version import RESULT_FORMAT, __version__

SUMMARY, CHECKPOINT = "summary.json", "checkpoint.json"
_PAUSES_S = (0.01, 0.1, 0.0)  # the pause after each failed attempt to replace a file


def cannot_write(path: Path, error: OSError) -> RunError:
    return RunError(f"cannot write {path}: {error.strerror or error}")


def new_folder(parent: Path, label: str) -> Path:
    """Create a folder under `parent`, named by the time. A number is added if that name is taken."""
    stem = f"{time.strftime('%Y%m%d-%H%M%S')}-{label}"
    parent.mkdir(parents=True, exist_ok=True)
    for attempt in itertools.count(1):
        folder = parent / (stem if attempt == 1 else f"{stem}-{attempt}")
        with contextlib.suppress(FileExistsError):
            folder.mkdir()
            break
    return folder


def claim_folder(scenario: Scenario, out: Path | None) -> Path:
    """Make the run's folder, under runs/ unless `out` is given, and save the scenario in it."""
    folder = out or Path("runs")
    try:
        if out is None:
            folder = new_folder(folder, scenario.scheduler.scheme)
        else:
            out.mkdir(parents=True, exist_ok=True)
            if any(out.iterdir()):
                raise FileExistsError
        save_scenario(scenario, folder)
    except (FileExistsError, NotADirectoryError):
        problem = "is not empty, and a run never overwrites anything" if folder.is_dir() else "cannot be a folder"
        raise InputError(f"{folder} {problem}. Give a new or empty folder for the results.") from None
    except PermissionError as error:
        raise InputError(str(cannot_write(folder, error))) from None
    except OSError as error:
        raise cannot_write(folder, error) from None
    return folder


class FileInUse(RunError):
    """Windows cannot replace a file that is open. A caller that will write again later may ignore this error."""


def _put_in_place(draft: Path, path: Path) -> None:
    for pause_s in _PAUSES_S:
        with contextlib.suppress(PermissionError):
            draft.replace(path)
            return
        time.sleep(pause_s)
    draft.unlink()
    raise FileInUse(f"cannot write {path}: it is protected, or another program has it open")


def replace_file(path: Path, text: str) -> None:
    """Write the whole text or leave the file as it was. Raises RunError."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_bytes(text.encode(errors="replace"))
        _put_in_place(draft, path)
    except OSError as error:
        with contextlib.suppress(OSError):
            draft.unlink()
        raise cannot_write(path, error) from None


def write_json(path: Path, document: Any) -> None:
    # json's own `indent` creates a reference cycle in each call, and a run calls this function every second.
    text = json.dumps(document, allow_nan=False, ensure_ascii=False).encode(errors="replace")
    replace_file(path, msgspec.json.format(text).decode() + "\n")


def settle_summary(folder: Path, scheme: str, status: str, error: str | None) -> dict[str, Any]:
    """Write the launcher's status into a socket run's summary. If the oracle wrote none, start from its checkpoint."""
    summary = {"format": RESULT_FORMAT, "version": __version__, "scheme": scheme, "engine": "sockets", "frames": 0}
    for name in (CHECKPOINT, SUMMARY):
        with contextlib.suppress(OSError):
            summary = json.loads((folder / name).read_bytes())
    if summary.get("status") != "complete":
        summary |= {"status": status, "error": error}
        with contextlib.suppress(RunError):
            write_summary(folder, summary)
    return summary


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    """Write the summary and delete the checkpoint. If the disk is full, rename the checkpoint to be the summary."""
    try:
        write_json(folder / SUMMARY, summary)
    except RunError:
        with contextlib.suppress(OSError):
            (folder / CHECKPOINT).replace(folder / SUMMARY)
        raise
    with contextlib.suppress(OSError):  # A checkpoint that remains does no harm, because readers prefer the summary.
        (folder / CHECKPOINT).unlink()


def write_new_file(path: Path, text: str, mode: int = 0o666) -> None:
    """Write a file that the user asked for, and create its folder. An existing file is never overwritten."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0), mode)
    except FileExistsError as error:
        raise InputError(f"{error.filename} exists already, and is never overwritten. Give another name.") from None
    except OSError as error:
        raise InputError(str(cannot_write(path, error))) from None
    try:
        with os.fdopen(descriptor, "w", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        path.unlink()
        raise cannot_write(path, error) from None
