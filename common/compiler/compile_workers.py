"""Child processes that compile on the other cores. The parent compiles any module that they do not finish."""

import contextlib
import gc
import importlib
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from common.compiler.module import MODULES
from common.system.locks import Lock, locking

_MOST_CORES = 4  # more would not help, because the largest module takes over a quarter of the time


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _start(names: list[str]) -> subprocess.Popen[bytes]:
    """Unlike `multiprocessing`, this does not run the user's script again. Raises OSError."""
    if not Path(sys.executable or "").name.lower().startswith("python"):
        raise OSError("Python is embedded in another program")
    ours = str(Path(__file__).parents[2])
    path = os.pathsep.join(filter(None, (ours, os.environ.get("PYTHONPATH"))))
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, *names],
        env=os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,  # if one fails, the parent meets the same error and shows it
    )


@contextlib.contextmanager
def compile_workers(names: list[str], root: Path, busy_cores: int) -> Iterator[None]:
    """While the block runs, child processes compile those of these modules that no other process is compiling.

    If many processes start at once, only one of them starts workers. Without file locks no workers are started,
    because they could not divide the work.
    """
    with locking(root / "compile_workers.lock") as lock, contextlib.ExitStack() as stack:
        count = min(_cores(), _MOST_CORES, len(names)) - busy_cores if lock is Lock.OURS else 0
        with contextlib.suppress(OSError):
            for _ in range(count):
                stack.callback(stack.enter_context(_start(names)).kill)
        yield


def _work(names: list[str]) -> None:
    gc.set_threshold(50_000)
    for name in names:
        importlib.import_module(name)
    for name in names:
        MODULES[name].fill(wait=False)


if __name__ == "__main__":
    _work(sys.argv[1:])
