"""A run's memory stays flat. It is measured in a process of its own, since tracemalloc counts every thread."""

import json
import subprocess
import sys

import pytest

# The recorder's clock is made to advance by frames, so that every host writes the same number of checkpoints.
SCRIPT = """
import itertools, json, pathlib, sys, tempfile, tracemalloc, types
from channel_oracle.results import recorder
from cogrelay import Scenario
from cogrelay.runs.engine import run_in_process

ticks = itertools.count()
recorder.time = types.SimpleNamespace(monotonic=lambda: next(ticks) / 100)

def peak_bytes(frames):
    cell = Scenario().replace({"run.frames": frames, "cell.relays": 1, **json.loads(sys.argv[1])})
    with tempfile.TemporaryDirectory() as folder:
        tracemalloc.start()
        run_in_process(cell, folder=pathlib.Path(folder))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return peak

peak_bytes(10)
print(peak_bytes(1800) - peak_bytes(300))
"""
OVERLOAD = {"cell.direct_users": 2, "traffic.model": "poisson", "traffic.rate_kbps": 1e5, "traffic.queue_packets": 20}


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [{"faults.report_loss": 0.1}, OVERLOAD],
    ids=["saturated", "overloaded"],
)
def test_memory_does_not_grow_with_the_frames(changes):
    done = subprocess.run(
        [sys.executable, "-P", "-c", SCRIPT, json.dumps(changes)], capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    assert int(done.stdout) < 1500 * 16  # less than one Python number a frame
