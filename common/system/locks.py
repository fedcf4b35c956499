"""Locks between processes, which the system releases when their holder ends, however it ends."""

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
    """Try for so long to lock this file, which is made if need be, and say how that went.

    filelock's FileLock would fall back to a marker file, which outlives a job that is killed on another host.
    """
    import filelock  # slow, and most runs take no lock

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
