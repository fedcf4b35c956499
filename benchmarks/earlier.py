"""This checkout beside an earlier commit, in turns within one run, so that both meet the same machine."""

import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import click
import numpy as np

from benchmarks.harness import LOW_SIGNALLING, ROOT, Row, one_core, print_table, result_of

Environment = dict[str, str]
_NOW = {"PYTHONPATH": str(ROOT)}


def _check_out(commit: str, folder: Path) -> None:
    done = subprocess.run(["git", "archive", "--end-of-options", commit], cwd=ROOT, capture_output=True, check=False)
    if done.returncode:
        raise click.ClickException(f"cannot read the commit {commit}: {done.stderr.decode().strip()}")
    folder.mkdir(exist_ok=True)
    subprocess.run(["tar", "-x", "-C", folder], input=done.stdout, check=True)


def _sockets(environment: Environment) -> float:
    return float(result_of("run", environment=environment)["frames_per_second"])


def _in_process(environment: Environment) -> float:
    with one_core():
        return float(result_of("run", "--engine=inprocess", environment=environment)["frames_per_second"])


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
    """The earlier commit may lack that example, so it runs its default cell."""
    arguments = [LOW_SIGNALLING] if environment is _NOW else []
    return float(result_of("run", *arguments, environment=environment)["frames_per_second"])


_MEASURES = (  # a name, how to measure it, the rounds, the digits to show, and the target
    ("low_signalling.toml over sockets, against the default cell, frames/s", _low_signalling, 5, 0, "≥ 1.4"),
    ("default cell over sockets, frames/s", _sockets, 7, 0, "≥ 1.08"),
    ("default cell in one process on one core, frames/s", _in_process, 7, 0, "≥ 1"),
    ("first run with an empty cache, sockets, s", _first_run_s("sockets"), 3, 1, "≤ 1"),
    ("first run with an empty cache, in one process, s", _first_run_s("inprocess"), 3, 1, "≤ 1"),
    ("one frame in one process, with a full cache, s", _one_frame_s, 7, 2, ""),
)


def against(commit: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        _check_out(commit, Path(folder, "source"))
        sides = ({"PYTHONPATH": f"{folder}/source", "NUMBA_CACHE_DIR": f"{folder}/cache"}, _NOW)
        for environment in sides:  # compiles the kernels and the bytecode
            _one_frame_s(environment, "sockets")
        rows: list[Row] = []
        for name, measure, rounds, digits, target in _MEASURES:
            then, now = np.array([[measure(environment) for environment in sides] for _ in range(rounds)]).T
            ratio = now / then
            spread = f" ({ratio.min():.2f} to {ratio.max():.2f})"
            medians = (f"{np.median(side):.{digits}f}" for side in (then, now))
            rows.append((name, *medians, f"{np.median(ratio):.2f}{spread}", target))
    print_table(f"Against commit {commit}", ("", "Then", "Now", "Ratio", "Target"), rows)
