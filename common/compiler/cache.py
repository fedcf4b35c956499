"""The folders in which compiled kernels are kept, one for each version of each module.

A folder is filled under another name and then renamed, with the checksums of its files. So a reader meets a whole
one or none, even where the file system has no locks, and a damaged one is noticed before any of it is run.
"""

import contextlib
import functools
import getpass
import json
import os
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from pathlib import Path

_CHECKSUMS = "checksums.json"
_LOCK_WAIT_S = 300.0  # after that, whoever holds it is taken to be frozen


def _candidates() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME"):
        yield Path(chosen).expanduser() / "cogrelay"
    else:
        import platformdirs

        yield platformdirs.user_cache_path("cogrelay", appauthor=False)
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    spare = Path(tempfile.gettempdir()) / f"cogrelay-cache-{user}"
    spare.mkdir(mode=0o700, exist_ok=True)
    found = spare.lstat()
    if not hasattr(os, "getuid") or (found.st_uid == user and not found.st_mode & 0o077):  # its content is run
        yield spare


@functools.cache
def cache_root() -> Path | None:
    """The user's cache, or else a private folder among the temporary files, or None if neither can be written."""
    with contextlib.suppress(OSError, RuntimeError):
        for root in _candidates():
            with contextlib.suppress(OSError):
                root.mkdir(parents=True, exist_ok=True)
                if os.access(root, os.W_OK):
                    return root
    return None


def _checksums(folder: Path) -> dict[str, int]:
    return {path.relative_to(folder).as_posix(): zlib.crc32(path.read_bytes()) for path in folder.glob("*/*.nb[ci]")}


def is_whole(folder: Path) -> bool:
    try:
        return bool(json.loads((folder / _CHECKSUMS).read_bytes()) == _checksums(folder))
    except (OSError, ValueError):
        return False


@contextlib.contextmanager
def turn_to_fill(folder: Path) -> Iterator[None]:
    """Wait while another process fills this folder. That only saves work, so without locks it does not wait."""
    import filelock

    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, NotImplementedError):
            stack.enter_context(filelock.FileLock(f"{folder}.lock", _LOCK_WAIT_S, mode=0o666))
        yield


@contextlib.contextmanager
def filling(folder: Path) -> Iterator[Path]:
    """A draft to compile into, which then takes the folder's place. Raises OSError if it cannot be made."""
    draft = folder.with_name(f".{folder.name}.{os.urandom(6).hex()}")
    draft.mkdir()
    try:
        yield draft
        (draft / _CHECKSUMS).write_text(json.dumps(_checksums(draft)))
        if not is_whole(folder):
            shutil.rmtree(folder, ignore_errors=True)
            draft.rename(folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
