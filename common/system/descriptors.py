"""The limit on open files, which is often set far below what the system allows."""

import contextlib
import os

_SPARE = 64  # for result files, imports and the like


def make_room(processes: int, descriptors_each: int) -> int:
    """Raise the soft limit enough for this many child processes. Returns how many it allows, which is at least 1."""
    try:
        import resource
    except ImportError:  # Windows has no such limit
        return processes
    used = _SPARE
    with contextlib.suppress(OSError):
        used += len(os.listdir("/dev/fd"))  # noqa: PTH208
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = used + processes * descriptors_each
    if soft == resource.RLIM_INFINITY or soft >= wanted:
        return processes
    allowed = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
    with contextlib.suppress(OSError, ValueError):  # macOS may refuse a value below the hard limit
        resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
        soft = allowed
    return max((soft - used) // descriptors_each, 1)
