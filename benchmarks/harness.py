"""What the benchmarks share: starting the command as a user does, and printing a table."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
LOW_SIGNALLING = ROOT / "examples" / "low_signalling.toml"
Row = Sequence[object]


def print_table(title: str, header: Row, rows: Iterable[Row]) -> None:
    print(f"\n{title}\n\n| {' | '.join(map(str, header))} |\n{'|---' * len(header)}|", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


@contextmanager
def one_core() -> Iterator[None]:
    """Keep this process, and those it starts, on one core where the system allows it."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


class Running:
    def __init__(self, folder: Path, process: subprocess.Popen[bytes]) -> None:
        self.folder, self._process = folder, process
        self._lines = self._bytes_read = 0

    def wait_for_frames(self, frames: int, poll_s: float) -> None:
        while self._lines <= frames:
            if self._process.poll() is not None:
                raise RuntimeError(f"the run ended before frame {frames}")
            time.sleep(poll_s)
            if (self.folder / "frames.csv").exists():
                with (self.folder / "frames.csv").open("rb") as file:
                    file.seek(self._bytes_read)
                    new = file.read()
                self._lines, self._bytes_read = self._lines + new.count(b"\n"), self._bytes_read + len(new)

    def read(self, name: str) -> Any:
        return json.loads((self.folder / name).read_bytes())

    def finish(self) -> None:
        if self._process.wait():
            raise RuntimeError(f"{self._process.args!r} failed")


@contextmanager
def started(*arguments: object, environment: dict[str, str] | None = None) -> Iterator[Running]:
    """`cogrelay ARGUMENTS`, with its results in a temporary folder."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-P", "-m", "launcher", *map(str, arguments), "--out", folder]
        with subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, env={**os.environ, **(environment or {})}
        ) as process:
            try:
                yield Running(Path(folder), process)
            finally:
                process.terminate()


def result_of(*arguments: object, name: str = "summary.json", environment: dict[str, str] | None = None) -> Any:
    with started(*arguments, environment=environment) as running:
        running.finish()
        return running.read(name)
