"""A run's memory stays flat. It is measured in a process of its own, since tracemalloc counts every thread."""

import json
import subprocess
import sys

import pytest

from tests.stress.test_random_faults import CELL

# The recorder's clock is made to advance by frames, so that every host writes the same number of checkpoints.
# The log and the histogram of delays are made small, so that they reach their limits within the shorter run.
# The peak depends on which blocks of random numbers are drawn together. So even the shorter run covers many blocks.
# Python's caches of unused tuples and of attribute names can grow by 400 kB, so the test clears them often.
SCRIPT = """
import gc, itertools, json, pathlib, sys, tempfile, tracemalloc, types
from channel_oracle.mobiles import delays, queues
from channel_oracle.results import recorder
from cogrelay import Scenario
from cogrelay.runs.engine import run_in_process

ticks = itertools.count()
recorder.time = types.SimpleNamespace(monotonic=lambda: next(ticks) / 100)
delays._BIN_BITS, queues._LEAST_LOGGED_DELAYS = 2, 50

def clear_caches(frames):
    gc.collect()
    (getattr(sys, "_clear_internal_caches", None) or sys._clear_type_cache)()

def peak_bytes(frames):
    cell = Scenario().replace({"cell.relays": 1, **json.loads(sys.argv[1]), "run.frames": frames})
    with tempfile.TemporaryDirectory() as folder:
        tracemalloc.start()
        run_in_process(cell, folder=pathlib.Path(folder), progress=clear_caches)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return peak

peak_bytes(10)
gc.freeze()
print(peak_bytes(4500) - peak_bytes(1500))
"""
OVERLOAD = {"cell.direct_users": 2, "traffic.model": "poisson", "traffic.rate_kbps": 1e5, "traffic.queue_packets": 20}
# Users who move and hand over, a located primary user, packets, buffers and late reports.
MOVING = CELL | {"control.delay_frames": 2, "control.period_frames": 2}


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [{"faults.report_loss": 0.1}, OVERLOAD, MOVING],
    ids=["saturated", "overloaded", "moving"],
)
def test_memory_does_not_grow_with_the_frames(changes):
    done = subprocess.run(
        [sys.executable, "-P", "-c", SCRIPT, json.dumps(changes)], capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    assert int(done.stdout) < 3000 * 16  # less than one Python number a frame
