"""The folders in which compiled kernels are kept. Each version of each module has one folder, called an entry.

An entry is written under a temporary name, with the checksums of its files, and is then renamed. So a reader finds a
complete entry or none, even on a file system without locks, and detects a damaged entry before running any of it.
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
_ABANDONED_S = 3600.0  # a draft of this age was left by a process that was killed


def _users_root() -> Path:
    if chosen := os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME"):
        return Path(chosen).expanduser().absolute() / "cogrelay"
    import platformdirs

    return platformdirs.user_cache_path("cogrelay", appauthor=False)


def _temporary_root() -> Path:
    """A folder among the temporary files. The code in it is run, so it is refused if another user can write to it."""
    if not hasattr(os, "getuid"):  # on Windows each user has a temporary folder
        return Path(tempfile.gettempdir()) / "cogrelay-cache"
    root = Path(tempfile.gettempdir()) / f"cogrelay-cache-{os.getuid()}"
    found = root.lstat() if os.path.lexists(root) else None
    if found and (found.st_uid != os.getuid() or found.st_mode & 0o077):
        raise PermissionError(root)
    return root


def find_entry(name: str) -> Path | None:
    """The intact entry of this name, if there is one. It need not be writable."""
    for root in (_users_root, _temporary_root):
        with contextlib.suppress(OSError, RuntimeError):  # RuntimeError means that the user has no home folder
            if _is_intact(root() / name):
                return root() / name
    return None


def writable_root(name: str) -> Path | None:
    """The folder in which an entry of this name can be written: the user's cache, the temporary one, or None.

    An entry that cannot be read is removed. If it cannot be removed either, the next folder is tried.
    """
    for root, mode in ((_users_root, 0o777), (_temporary_root, 0o700)):
        with contextlib.suppress(OSError, RuntimeError):
            root().mkdir(mode, parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=root(), buffering=0) as probe:
                probe.write(bytes(1 << 13))  # this also fails if the user's quota is used up
            _remove_if_unreadable(root() / name)
            return root()
    return None


def _checksums(folder: Path) -> dict[str, int]:
    return {path.name: zlib.crc32(path.read_bytes()) for path in folder.glob("*.nb[ci]")}


def is_finished(folder: Path) -> bool:
    return (folder / _CHECKSUMS).exists()


def _is_intact(entry: Path) -> bool:
    try:
        return bool(json.loads((entry / _CHECKSUMS).read_bytes()) == _checksums(entry))
    except (OSError, ValueError):
        return False


def _draft_beside(entry: Path) -> Path:
    return entry.with_name(f".draft-{os.urandom(6).hex()}")


def _remove(path: Path) -> None:
    """Remove a file or a folder, as far as that is permitted."""
    shutil.rmtree(path, ignore_errors=True)
    with contextlib.suppress(OSError):
        path.unlink()


def _remove_if_unreadable(entry: Path) -> None:
    """Renaming works even on another user's folder, such as one that a run under sudo left. Raises OSError."""
    if os.path.lexists(entry) and not _is_intact(entry):
        with contextlib.suppress(FileNotFoundError):  # another process has just removed it
            _remove(entry.rename(_draft_beside(entry)))


@contextlib.contextmanager
def writing_entry(entry: Path) -> Iterator[Path]:
    """A draft folder to compile into, which then becomes the entry. Raises OSError if that fails."""
    for old in entry.parent.glob(".draft-*"):
        with contextlib.suppress(OSError):
            if time.time() - old.lstat().st_mtime > _ABANDONED_S:
                _remove(old)
    draft = _draft_beside(entry)
    draft.mkdir()
    try:
        yield draft
        (draft / _CHECKSUMS).write_text(json.dumps(_checksums(draft)))
        draft.rename(entry)  # this fails if another process was faster
    finally:
        _remove(draft)
