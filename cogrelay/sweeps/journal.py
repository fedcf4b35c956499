"""The journal records the outcome of each finished run, so that a sweep or a reproduction can be resumed.

Its folder also has a manifest, which says what is being run, and a lock file.
"""

import contextlib
import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from channel_oracle.results.folder import cannot_write, write_json
from cogrelay.sweeps.job import Outcome
from common.errors import InputError
from common.system.locks import Lock, locking
from common.version import RESULT_FORMAT, __version__

JOURNAL = "runs.jsonl"
_LOCK = ".lock"  # a separate file, because on Windows a locked file cannot be read
Manifest = dict[str, Any]


def read_manifest(path: Path) -> Manifest:
    try:
        manifest = dict(json.loads(path.read_bytes()))
        newer = manifest["format"] > RESULT_FORMAT
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged or was edited: {error}") from None
    if newer:
        raise InputError(
            f"{path} has format {manifest['format']}, and this cogrelay reads up to {RESULT_FORMAT}; upgrade it"
        )
    return manifest


def read_journal(folder: Path) -> Iterator[tuple[Any, Outcome]]:
    """Each run with its outcome, oldest first. An incomplete or damaged line is skipped, so its run is made again."""
    with (folder / JOURNAL).open("rb") as file:
        for line in file:
            try:
                entry = json.loads(line)
                usable = isinstance(entry["run"], int | str) and entry["outcome"]["status"] in ("complete", "failed")
            except (ValueError, KeyError, TypeError):
                continue
            if usable:
                yield entry["run"], entry["outcome"]


class Journal:
    """Locks the folder until the journal is closed or this process ends.

    The folder must be new or empty, or have a manifest of this name that says the same as `purpose`. Before the two
    are compared, `adapt` is given the folder's manifest and the wanted one, and returns the first with any changes.
    """

    def __init__(
        self,
        folder: Path,
        manifest_name: str,
        purpose: Manifest,
        adapt: Callable[[Manifest, Manifest], Manifest] = lambda found, _: found,
    ) -> None:
        self.folder = folder
        self._path, kind = folder / JOURNAL, Path(manifest_name).stem
        manifest, purpose = folder / manifest_name, {"format": RESULT_FORMAT, "version": __version__, **purpose}
        try:
            folder.mkdir(parents=True, exist_ok=True)
            names = {path.name for path in folder.iterdir() if not path.name.startswith(f".{manifest_name}.")}
            if manifest_name not in names and names - {JOURNAL, _LOCK}:
                raise InputError(f"{folder} is not empty, and holds no {kind} to resume. Give a new or empty folder.")
            self._file = self._path.open("a+b", buffering=0)
        except (FileExistsError, NotADirectoryError):
            raise InputError(f"{folder} cannot be a folder. Give a new or empty folder for the results.") from None
        except OSError as error:
            raise InputError(str(cannot_write(folder, error))) from None
        with contextlib.ExitStack() as held:
            held.enter_context(self._file)
            if held.enter_context(locking(folder / _LOCK)) is Lock.TAKEN:
                raise InputError(f"another {kind} is running in {folder}. Wait for it, or give another folder.")
            size = self._file.seek(0, 2)
            self.manifest, self._wanted, self._manifest_path = purpose, purpose, manifest
            if manifest.exists():
                self.manifest = read_manifest(manifest)
                _check_same(adapt(self.manifest, purpose), purpose, f"{folder} holds a different {kind}")
            elif size:
                raise InputError(f"{folder} has results but no {manifest_name}. Give a new or empty folder.")
            else:
                write_json(manifest, purpose)
            self.is_new = not size
            self._file.seek(max(size - 1, 0))
            if self._file.read(1) not in (b"", b"\n"):
                self._write(b"\n")  # end an incomplete last line, so that the next entry gets its own
            self._held = held.pop_all()

    def _write(self, data: bytes) -> None:
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            raise cannot_write(self._path, error) from None

    def update_manifest(self) -> None:
        """Record this release in the manifest, so that an older one can no longer add runs."""
        write_json(self._manifest_path, self._wanted)
        self.manifest = self._wanted

    def add(self, run: int | str, outcome: Outcome) -> None:
        self._write(json.dumps({"run": run, "outcome": outcome}, separators=(",", ":")).encode() + b"\n")

    def close(self) -> None:
        self._held.close()


def _check_same(found: dict[str, Any], wanted: dict[str, Any], refusal: str) -> None:
    # Compared as text, because the order of the varied keys decides which run has which number.
    if differing := [name for name in wanted if json.dumps(found.get(name)) != json.dumps(wanted[name])]:
        raise InputError(
            f"{refusal}, which differs in: {', '.join(differing)}. Repeat it exactly to resume, or give a new folder."
        )
