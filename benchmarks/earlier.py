"""This checkout beside an earlier commit, in turns within one run, so that both meet the same machine."""

import contextlib
import functools
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import click
import numpy as np

from benchmarks.harness import LOW_SIGNALLING, ROOT, Row, one_core, print_table, result_of

Environment = dict[str, str]
Turn = Callable[[], float]
_NOW = {"PYTHONPATH": str(ROOT)}
_ROUNDS_IN_PROCESS = 150
_RUN_ON_EACH_LINE = """
import sys, cogrelay
for line in sys.stdin:
    result = cogrelay.simulate(cogrelay.Scenario().replace({"run.frames": 200}))
    print(result.summary["frames_per_second"], flush=True)
"""


def _check_out(commit: str, folder: Path) -> None:
    done = subprocess.run(["git", "archive", "--end-of-options", commit], cwd=ROOT, capture_output=True, check=False)
    if done.returncode:
        raise click.ClickException(f"cannot read the commit {commit}: {done.stderr.decode().strip()}")
    folder.mkdir(exist_ok=True)
    subprocess.run(["tar", "-x", "-C", folder], input=done.stdout, check=True)


def _sockets(environment: Environment) -> float:
    return float(result_of("run", environment=environment)["frames_per_second"])


@contextlib.contextmanager
def _short_runs(environment: Environment) -> Iterator[Turn]:
    """A process that stays open, and makes a short run in each turn.

    A host's speed changes within seconds. So only many short turns can show a difference of a few percent.
    """
    command, pipe = [sys.executable, "-P", "-c", _RUN_ON_EACH_LINE], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, bufsize=0, env={**os.environ, **environment}) as process:

        def frames_per_second() -> float:
            assert process.stdin
            assert process.stdout
            process.stdin.write(b"\n")
            return float(process.stdout.readline())

        frames_per_second()  # loads the kernels
        yield frames_per_second


def _one_frame_s(environment: Environment, engine: str = "inprocess") -> float:
    began_s = time.monotonic()
    result_of("run", "--engine", engine, "--frames=1", environment=environment)
    return time.monotonic() - began_s


def _first_run_s(engine: str) -> Callable[[Environment], float]:
    def measure(environment: Environment) -> float:
        with tempfile.TemporaryDirectory() as empty:
            return _one_frame_s({**environment, "NUMBA_CACHE_DIR": empty}, engine)

    return measure


def _low_signalling(environment: Environment) -> float:
    """The earlier commit may lack low_signalling.toml, so that commit runs its default cell."""
    arguments = [LOW_SIGNALLING] if environment is _NOW else []
    return float(result_of("run", *arguments, environment=environment)["frames_per_second"])


_MEASURES = (  # a name, how to measure it, the rounds, the digits to show, and the target
    ("low_signalling.toml over sockets, against the default cell, frames/s", _low_signalling, 5, 0, "≥ 1.4"),
    ("default cell over sockets, frames/s", _sockets, 15, 0, "≥ 1.08"),
    ("first run with an empty cache, sockets, s", _first_run_s("sockets"), 7, 1, "≤ 1"),
    ("first run with an empty cache, in one process, s", _first_run_s("inprocess"), 7, 1, "≤ 1"),
    ("one frame in one process, with a full cache, s", _one_frame_s, 7, 2, ""),
)


def _compared(then_turn: Turn, now_turn: Turn, rounds: int, digits: int) -> Row:
    """Both medians, and the median ratio with its quartiles."""
    then, now = np.array([(then_turn(), now_turn()) for _ in range(rounds)]).T
    low, median, high = np.quantile(now / then, [0.25, 0.5, 0.75])
    return *(f"{np.median(side):.{digits}f}" for side in (then, now)), f"{median:.2f} ({low:.2f} to {high:.2f})"


def against(commit: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        _check_out(commit, Path(folder, "source"))
        sides = ({"PYTHONPATH": f"{folder}/source", "NUMBA_CACHE_DIR": f"{folder}/cache"}, _NOW)
        for environment in sides:  # compiles the kernels and the bytecode
            _one_frame_s(environment, "sockets")
        with one_core(), _short_runs(sides[0]) as then, _short_runs(sides[1]) as now:
            figures = _compared(then, now, _ROUNDS_IN_PROCESS, 0)
        rows: list[Row] = [("default cell in one process on one core, frames/s", *figures, "≥ 1")]
        for name, measure, rounds, digits, target in _MEASURES:
            then, now = (functools.partial(measure, environment) for environment in sides)
            rows.append((name, *_compared(then, now, rounds, digits), target))
    print_table(f"Against commit {commit}", ("", "Then", "Now", "Ratio (quartiles)", "Target"), rows)
