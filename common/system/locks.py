"""Locks between processes. The system releases a lock when its holder ends, even if the holder is killed."""

import contextlib
import os
import time
from collections.abc import Iterator
from enum import Enum, auto
from pathlib import Path

from common.system.clock import awake_s

_POLL_S = 0.05


class Lock(Enum):
    OURS = auto()
    TAKEN = auto()  # by another process
    UNAVAILABLE = auto()  # as on Lustre and some NFS mounts, or in a folder that cannot be written


@contextlib.contextmanager
def locking(path: Path, wait_s: float = 0.0) -> Iterator[Lock]:
    """Try for `wait_s` to lock this file, creating it if necessary. Yields the outcome.

    filelock's FileLock is not used: it falls back to a marker file, which remains if a job on another host is killed.
    """
    import filelock  # it is slow to import, and most runs take no lock

    with contextlib.ExitStack() as stack:
        try:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
            stack.callback(os.close, descriptor)
            deadline_s = awake_s() + wait_s
            while not (ours := filelock.lock_descriptor(descriptor, blocking=False)) and awake_s() < deadline_s:
                time.sleep(_POLL_S)
        except OSError:
            lock = Lock.UNAVAILABLE
        else:
            lock = Lock.OURS if ours else Lock.TAKEN
            if ours:
                stack.callback(filelock.unlock_descriptor, descriptor)
        yield lock
