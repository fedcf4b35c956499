"""The folders in which compiled kernels are kept, one for each version of each module.

A folder is filled under another name and then renamed, with the checksums of its files. So a reader meets a whole
one or none, even where the file system has no locks, and a damaged one is noticed before any of it is run.
"""

import contextlib
import json
import os
import shutil
import tempfile
import time
import zlib
from collections.abc import Iterator
from pathlib import Path

_CHECKSUMS = "checksums.json"
_ABANDONED_S = 3600.0  # a draft this old was left by a process that was killed


def _users_root() -> Path:
    if chosen := os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME"):
        return Path(chosen).expanduser().absolute() / "cogrelay"
    import platformdirs

    return platformdirs.user_cache_path("cogrelay", appauthor=False)


def _spare_root() -> Path:
    """A folder among the temporary files. Its content is run, so nobody else may have been able to write it."""
    if not hasattr(os, "getuid"):  # on Windows each user has a temporary folder
        return Path(tempfile.gettempdir()) / "cogrelay-cache"
    spare = Path(tempfile.gettempdir()) / f"cogrelay-cache-{os.getuid()}"
    found = spare.lstat() if os.path.lexists(spare) else None
    if found and (found.st_uid != os.getuid() or found.st_mode & 0o077):
        raise PermissionError(spare)
    return spare


def whole_folder(name: str) -> Path | None:
    """Where a sound folder of this name is. It need not be writable."""
    for root in (_users_root, _spare_root):
        with contextlib.suppress(OSError, RuntimeError):  # the latter if there is no home
            if _is_whole(root() / name):
                return root() / name
    return None


def writable_root() -> Path | None:
    """The user's cache, or else the spare one, or None if neither can be written."""
    for root, mode in ((_users_root, 0o777), (_spare_root, 0o700)):
        with contextlib.suppress(OSError, RuntimeError):
            root().mkdir(mode, parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=root(), buffering=0) as probe:
                probe.write(bytes(1 << 13))  # fails on a full quota too
            return root()
    return None


def _checksums(folder: Path) -> dict[str, int]:
    return {path.name: zlib.crc32(path.read_bytes()) for path in folder.glob("*.nb[ci]")}


def is_sealed(folder: Path) -> bool:
    return (folder / _CHECKSUMS).exists()


def _is_whole(folder: Path) -> bool:
    try:
        return bool(json.loads((folder / _CHECKSUMS).read_bytes()) == _checksums(folder))
    except (OSError, ValueError):
        return False


@contextlib.contextmanager
def filling(folder: Path) -> Iterator[Path]:
    """A draft to compile into, which then takes the folder's place. Raises OSError if that fails."""
    for old in folder.parent.glob(".draft-*"):
        with contextlib.suppress(OSError):
            if time.time() - old.stat().st_mtime > _ABANDONED_S:
                shutil.rmtree(old)
    draft = folder.with_name(f".draft-{os.urandom(6).hex()}")
    draft.mkdir()
    try:
        yield draft
        (draft / _CHECKSUMS).write_text(json.dumps(_checksums(draft)))
        if not _is_whole(folder):
            shutil.rmtree(folder, ignore_errors=True)
            draft.rename(folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
