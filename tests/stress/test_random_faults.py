"""Random kills and freezes of real nodes, in a cell with movement, late reports, buffers and traffic together.

The seed fixes the faults, but not the frames that they hit. For a longer search, give the number of faults:

    STRESS_FAULTS=300 .venv/bin/pytest -m slow -s tests/stress/test_random_faults.py
"""

import contextlib
import csv
import os
import random
import signal
import time
from collections import Counter
from pathlib import Path

import psutil
import pytest

from common.system import timeouts
from launcher.processes.supervisor import MOST_RESTARTS
from tests.stress.accounts import assert_all_is_accounted_for
from tests.support import ENDLESS, as_settings, frames_written, is_running, read_json, wait_until

FAULTS = int(os.environ.get("STRESS_FAULTS", "12"))
FAULTS_PER_RUN = 15  # The launcher restarts an agent only a few times, so many faults need many runs.
TIMEOUT_SCALE = 0.3
DEAD_LINK_S = TIMEOUT_SCALE * timeouts.DEAD_LINK_S
FREEZES_S = {"short freeze": (0.0, DEAD_LINK_S), "long freeze": (1.2 * DEAD_LINK_S, 2 * DEAD_LINK_S)}
CELL = {
    "run.frames": ENDLESS,
    "run.frame_ms": 25,
    "cell.users": str(Path(__file__).with_name("site.csv")),
    "cell.subchannels": 2,
    "cell.radius_m": 450,
    "cell.inner_radius_m": 150,
    "radio.shadowing_db": 2,
    "radio.bandwidth_mhz": 1,
    "primary.memory": True,
    "mobility.model": "waypoint",
    "mobility.speed_kmh": [0, 1000],  # One user of each cluster stands still, so every relay always has work.
    "mobility.time_to_trigger_ms": 50,
    "traffic.model": "poisson",
    "traffic.rate_kbps": 400,
    "traffic.packet_bytes": 500,
    "traffic.queue_packets": 40,
    "traffic.deadline_ms": 500,
    "scheduler.scheme": "buffered",
    "control.bits_per_symbol": 2,
}
# The runs take these in turn. The lengths have no common factor, so a long search meets many combinations.
CLOCKS = ["--paced", "--paced", "--realtime"]
LAST_VICTIMS = [None, None, "launcher", None, "oracle"]  # None ends the run with Ctrl-C
CONTROLS = [
    {"control.delay_frames": 1, "control.period_frames": 2, "control.forward_next_frame": True},
    {"control.delay_frames": 2, "control.coding": "compact"},
    {"control.delay_frames": 3, "control.coding": "compact", "control.forward_next_frame": True},
    {"control.delay_frames": 1, "faults.report_loss": 0.1, "faults.grant_loss": 0.1},
]


def process_of(run, name, killed):
    """The node's present process. It must be one that this test's launcher started."""

    def find():
        assert run.process.poll() is None, "the run has ended"
        pid = run.pids()[name]
        with contextlib.suppress(psutil.NoSuchProcess):
            process = psutil.Process(pid)
            if pid not in killed and run.process.pid in [parent.pid for parent in process.parents()]:
                return process
        return None

    return wait_until(find, f"{name} to be restarted")


def cause_faults(run, rng, count, tally):
    """Cause this many faults, which can overlap in time. Afterwards no node is frozen."""
    thaws, killed = [], set()
    for name in rng.choices(["bs", "rs1", "rs2", "oracle"], [3, 3, 3, 1], k=count):
        kind = rng.choice(["kill", "kill", *FREEZES_S])
        if kind == "kill" and (name == "oracle" or tally[name, "kill"] == MOST_RESTARTS):
            kind = "long freeze"
        time.sleep(rng.choice([0.0, rng.uniform(0, DEAD_LINK_S / 2)]))
        process = process_of(run, name, killed)
        if kind == "kill":
            process.kill()
            killed.add(process.pid)
        else:
            process.suspend()
            thaws.append((time.monotonic() + rng.uniform(*FREEZES_S[kind]), process))
        tally[name, kind] += 1
        print(f"frame {frames_written(run.folder)}: {kind} of {name}")
    for due_s, process in sorted(thaws, key=lambda thaw: thaw[0]):
        time.sleep(max(due_s - time.monotonic(), 0.0))
        with contextlib.suppress(psutil.NoSuchProcess):  # It was killed while it was frozen.
            process.resume()


def await_recovery(run):
    """Wait until all nodes are up, and every cluster has been served in new frames."""
    first = frames_written(run.folder) + 3

    def has_recovered():
        assert run.process.poll() is None, "the run has ended"
        header, *lines, _ = (run.folder / "frames.csv").read_text().split("\n")
        rows = [row for row in csv.DictReader([header, *lines[first:]]) if row["nodes_down"] == "0"]
        return all(any(float(row[f"goodput_cluster_{cluster}"]) for row in rows) for cluster in range(3))

    wait_until(has_recovered, "every cluster to be served again")


def end_run(run, victim):
    pids = run.pids()
    if victim is None:
        run.interrupt()
    elif victim == "launcher":
        run.process.kill()
    else:
        process_of(run, victim, ()).kill()
    wait_until(lambda: not any(map(is_running, pids.values())), "every node to end")
    assert run.process.wait(90) == {None: 130, "launcher": -signal.SIGKILL, "oracle": 1}[victim]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(-(-FAULTS // FAULTS_PER_RUN)))
def test_nothing_hangs_or_is_lost_under_random_kills_and_freezes(seed, launch, monkeypatch):
    monkeypatch.setenv(timeouts.SCALE_VARIABLE, str(TIMEOUT_SCALE))
    # The deadlines for reports and transmissions grow with this limit. So they cannot hide a node that waits in vain.
    monkeypatch.setenv(timeouts.CALL_LIMIT_VARIABLE, "1000")
    clock, control, last_victim = (each[seed % len(each)] for each in (CLOCKS, CONTROLS, LAST_VICTIMS))
    run = launch(clock, "--trace", *as_settings({**CELL, **control, "run.seed": seed}))
    rng, tally, faults = random.Random(seed), Counter(), min(FAULTS_PER_RUN, FAULTS - seed * FAULTS_PER_RUN)
    while tally.total() < faults:
        cause_faults(run, rng, min(rng.randint(1, 3), faults - tally.total()), tally)
        await_recovery(run)
    restarts = {name: node["restarts"] for name, node in read_json(run.folder / "nodes.json").items()}
    written = frames_written(run.folder)
    end_run(run, last_victim)

    result = assert_all_is_accounted_for(run.folder, oracle_was_killed=last_victim == "oracle")
    summary = result.summary
    assert len(result.frames["frame"]) >= written
    assert summary["status"] == ("failed" if last_victim == "oracle" else "interrupted")
    assert restarts == {name: tally[name, "kill"] for name in restarts}, "a node died that was not killed"
    assert not any("malformed" in counts for counts in summary["dropped_messages"].values())
    assert summary["traffic_delivered"]
    print(f"run {seed}: {dict(tally)}, {[(key, summary[key]) for key in ('frames', 'handovers', 'traffic_offered')]}")
