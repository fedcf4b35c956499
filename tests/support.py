"""What the tests share: running the command, reading its files, and waiting for a condition."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from channel_oracle.scenario import warnings
from cogrelay import Scenario
from cogrelay.runs.engine import Cell, run_in_process
from cogrelay.schemes.table import BUILT_IN

ROOT = Path(__file__).resolve().parent.parent
COMMAND = [sys.executable, "-P", "-m", "launcher"]
ENDLESS = 10_000_000  # frames, for a run that the test ends


def cases(named, quick):
    """Parameters by name. Those not listed as `quick` are left to the slow tier."""
    return [
        pytest.param(case, id=name, marks=() if name in quick else pytest.mark.slow) for name, case in named.items()
    ]


def scenario(**changes):
    """The paper's cell with changes named as in cell__relays=2."""
    return Scenario().replace({key.replace("__", "."): value for key, value in changes.items()})


def summary_of(changes, plugins=None):
    summary, _ = run_in_process(Scenario().replace(changes), plugins)
    assert summary["status"] == "complete", summary["error"]
    return summary


def messages_of(cell_scenario, frames):
    """Every (sender, receiver, message) of an in-process run, and the cell."""
    seen = []
    cell = Cell(cell_scenario, tap=lambda *delivery: seen.append(delivery))
    for _ in range(frames):
        cell.step()
    return seen, cell


def as_settings(changes):
    def toml(value):
        return json.dumps(value).replace('":', '" =')

    return [f"--set={key}={toml(value)}" for key, value in changes.items()]


def cogrelay(*arguments, cwd=None, env=None, **options):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)],
        cwd=cwd,
        env={**os.environ, **(env or {})},
        capture_output=True,
        text=True,
        timeout=200,
        check=False,
        **options,
    )


def read_json(path):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(Path(path).read_text(encoding="utf-8"), parse_constant=refuse)


def frames_written(folder):
    path = folder / "frames.csv"
    return max(path.read_bytes().count(b"\n") - 1, 0) if path.exists() else 0


def wait_until(condition, what, limit_s=90):
    deadline_s = time.monotonic() + limit_s
    while not (result := condition()):
        assert time.monotonic() < deadline_s, f"waited {limit_s} s for {what}"
        time.sleep(0.02)
    return result


def wait_for_frames(folder, more):
    target = frames_written(folder) + more
    wait_until(lambda: frames_written(folder) >= target, f"frame {target}")


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def warnings_about(cell):
    return warnings.warnings_about(cell, BUILT_IN[cell.scheduler.scheme])


def overridden_keys(cell):
    return warnings.overridden_keys(cell, BUILT_IN[cell.scheduler.scheme])
