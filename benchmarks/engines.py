"""Whole runs: frame rates beside the bare message pattern, real time, start-up and memory."""

import subprocess
import sys
import time
from collections.abc import Iterator

import numpy as np
import psutil

from benchmarks.floor import frame_times_s
from benchmarks.harness import LOW_SIGNALLING, ROOT, Row, one_core, print_table, result_of, started

ROUNDS = 5  # each takes every measure once, so that a ratio's two sides meet the same state of the machine


def frame_rates() -> None:
    rates = []
    for _ in range(ROUNDS):
        times_s = frame_times_s(2000)
        sockets = result_of("run")["frames_per_second"]
        with one_core():
            in_process = result_of("run", "--engine=inprocess")["frames_per_second"]
        rates.append((len(times_s) / (times_s[-1][1] - times_s[0][0]), sockets, in_process))
    names = (("bare message pattern", ""), ("socket engine", "≥ 0.45"), ("in-process engine, one core", "≥ 1"))
    rows = []
    for (name, target), rate in zip(names, np.transpose(rates), strict=True):
        ratio = rate / np.transpose(rates)[0]
        spread = f"{np.median(ratio):.2f} ({ratio.min():.2f} to {ratio.max():.2f})" if target else "1"
        rows.append((name, f"{np.median(rate):.0f}", spread, target))
    print_table("Frame rates", ("", "frames/s", "÷ the bare pattern", "Target"), rows)


def _on_time(*arguments: object) -> tuple[float, float, float]:
    summary = result_of("run", "--realtime", *arguments)
    return summary["frames_on_time"], summary["latency_p50_ms"], summary["latency_p99_ms"]


def real_time() -> None:
    bare, default, low = [], [], []
    for _ in range(ROUNDS):
        latency_ms = 1e3 * np.diff(frame_times_s(2000, 0.005))[:, 0]
        bare.append((np.mean(latency_ms <= 5), *np.percentile(latency_ms, [50, 99])))
        default.append(_on_time())
        low.append(_on_time(LOW_SIGNALLING))
    rows = []
    for name, rounds, target in (
        ("bare message pattern", bare, ""),
        ("default cell", default, ""),
        ("low_signalling.toml", low, "≥ 97%, if the bare pattern has 99%"),
    ):
        on_time, p50_ms, p99_ms = np.transpose(rounds)
        spread = f"{np.median(on_time):.2%} ({on_time.min():.2%} to {on_time.max():.2%})"
        rows.append((name, spread, f"{np.median(p50_ms):.2f}", f"{np.median(p99_ms):.2f}", target))
    print_table("Real time at 5 ms", ("", "Frames on time", "p50, ms", "p99, ms", "Target"), rows)


def start_up() -> None:
    times_s = []
    for _ in range(ROUNDS):
        began_s = time.monotonic()
        for process in [subprocess.Popen([sys.executable, "-c", "import numba, zmq"]) for _ in range(8)]:
            process.wait()
        imported_s = time.monotonic()
        with started("run") as running:
            running.wait_for_frames(1, 0.01)
            times_s.append((time.monotonic() - imported_s, imported_s - began_s))
    command_s, imports_s = np.median(times_s, axis=0)
    header = ("Command to first frame, s", "Eight parallel imports of numba and zmq, s", "Ratio", "Target")
    print_table("Start-up", header, [(f"{command_s:.2f}", f"{imports_s:.2f}", f"{command_s / imports_s:.2f}", "≤ 3")])


def memory() -> None:
    """In a cell with moving users, located primary users and traffic."""
    cell = (ROOT / "examples" / "microphone.toml", "--set=mobility.model=waypoint", "--set=traffic.model=poisson")

    def rows() -> Iterator[Row]:
        resident_mb = []
        with started("run", *cell, "--frames=100000") as running:
            for frames in (3_000, 30_000):
                running.wait_for_frames(frames, 0.5)
                nodes = running.read("nodes.json")
                resident_mb.append(
                    {name: psutil.Process(node["pid"]).memory_info().rss / 1e6 for name, node in nodes.items()}
                )
        early, late = resident_mb
        for name in early:
            yield name, f"{early[name]:.1f}", f"{late[name]:.1f}", f"{late[name] / early[name] - 1:+.1%}"

    header = ("Node", "Frame 3,000", "Frame 30,000", "Change")
    print_table("Resident memory in MB; the target is under 250 and within 5%", header, rows())
