"""Under sudo, gives the results of a live run to the user who called sudo."""

import contextlib
import os
import stat
from collections.abc import Iterator
from pathlib import Path

from channel_oracle.results.folder import claim_folder
from channel_oracle.scenario.model import Scenario
from launcher.terminal import log

Owner = tuple[int, int]  # a user id and a group id


def _sudo_caller() -> Owner | None:
    ids = os.environ.get("SUDO_UID", ""), os.environ.get("SUDO_GID", "")
    return (int(ids[0]), int(ids[1])) if os.geteuid() == 0 and all(map(str.isdecimal, ids)) else None


def _give_contents(folder: Path, owner: Owner) -> None:
    """Links are left alone, because they may lead to files that this run did not make."""
    for _, folders, files, parent in os.fwalk(folder):
        for name in folders + files:
            with contextlib.suppress(FileNotFoundError):
                found = os.stat(name, dir_fd=parent, follow_symlinks=False)
                if stat.S_ISDIR(found.st_mode) or (stat.S_ISREG(found.st_mode) and found.st_nlink == 1):
                    os.chown(name, *owner, dir_fd=parent, follow_symlinks=False)


def _give(new_folders: list[Path], results: Path, owner: Owner) -> None:
    try:
        for folder in new_folders:
            os.chown(folder, *owner, follow_symlinks=False)
        _give_contents(results, owner)
    except OSError as error:
        log.warning("cannot give %s to the user who called sudo: %s", results, error.strerror)


@contextlib.contextmanager
def results_folder(scenario: Scenario, out: Path | None) -> Iterator[Path]:
    """Claim the run's folder. Under sudo, all that the run creates is given to the caller, and nothing else is.

    The folders are given at once, so that the caller can still use or delete them if this process is killed.
    """
    place = (out or Path("runs")).resolve()
    missing = [folder for folder in (place, *place.parents) if not os.path.lexists(folder)]
    folder, owner = claim_folder(scenario, out), _sudo_caller()
    results = folder.resolve()
    if owner:
        _give(missing if out else [*missing, results], results, owner)
    try:
        yield folder
    finally:
        if owner:
            _give([], results, owner)
