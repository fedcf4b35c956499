"""Where compiled kernels are kept. Imports no numba, so the launcher can ask cheaply."""

import functools
import hashlib
import importlib.util
import os
import sys
import tempfile
from pathlib import Path

READY_MARK = "ready"


def _fingerprint() -> str:
    kernels = Path(__file__).resolve().parent / "kernels"
    numba = importlib.util.find_spec("numba")
    installed = Path(numba.origin).with_name("_version.py").read_bytes() if numba and numba.origin else b""
    digest = hashlib.sha256(f"{kernels} {sys.version} {os.environ.get('NUMBA_CPU_NAME')}".encode() + installed)
    for source in sorted(kernels.glob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


@functools.cache
def cache_folder() -> Path:
    """A writable folder for this version of the kernels, under NUMBA_CACHE_DIR or the user's cache."""
    root = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    try:
        folder = Path(root).expanduser() / "cogrelay" / _fingerprint()
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    except (OSError, RuntimeError):  # a read-only or unknown home
        pass
    os.environ["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(prefix="cogrelay-")  # child processes share it
    return cache_folder()


def is_compiled() -> bool:
    return (cache_folder() / READY_MARK).exists()
