"""What late estimates, movement and handover do to the results, and what movement costs in time."""

import statistics
import time
from typing import Any

import numpy as np

from benchmarks.harness import ROOT, print_table
from channel_oracle.results.movement import HandoverCounts
from channel_oracle.truth.geometry import make_drop
from channel_oracle.truth.topology import Topology
from cogrelay import Scenario
from cogrelay.reports.plot_style import new_figure
from cogrelay.runs.engine import Cell, run_in_process

SEEDS = (1, 2, 3, 4)
HYSTERESES_DB = (0, 1.5, 3, 6, 9, 12)
SPEEDS_KMH = (3, 10, 20, 30, 60, 120)
WAYPOINT: dict[str, Any] = {"mobility.model": "waypoint", "radio.backhaul_doppler_hz": 1}
LATE = {"radio.csit_delay_frames": 1}


def _figures(changes: dict[str, Any], *names: str) -> list[float]:
    """The mean over the drops of each of these keys of the summary."""
    summaries = [run_in_process(Scenario().replace({**changes, "run.seed": seed}))[0] for seed in SEEDS]
    return [float(np.mean([summary[name] for summary in summaries])) for name in names]


def late_estimates() -> None:
    rows = []
    for doppler_hz, more in (
        (5.6, {}),
        (19, {}),
        (56, {}),
        (389, {}),
        (56, {"radio.backhaul_doppler_hz": 1}),
        (56, {"radio.backhaul_rice_db": 10}),
    ):
        changes = {"radio.doppler_hz": doppler_hz, **more}
        [fresh] = _figures(changes, "goodput_total_mbps")
        late, outage = _figures(changes | LATE, "goodput_total_mbps", "outage_measured")
        name = ", ".join(f"`{key.partition('.')[2]} = {value}`" for key, value in changes.items())
        rows.append((name, f"{fresh:.1f}", f"{late:.1f}", f"{outage:.4f}"))
    print_table("Late estimates", ("Channel", "No delay, Mbit/s", "One frame, Mbit/s", "Its outage"), rows)


def _count_handovers(hysteresis_db: float, seed: int) -> tuple[int, int]:
    """The handovers and ping-pongs of a run. They do not depend on the scheduler, so none is run."""
    scenario = Scenario().replace(WAYPOINT | {"mobility.hysteresis_db": hysteresis_db, "run.seed": seed})
    topology, counts = Topology(scenario, make_drop(scenario)), HandoverCounts(scenario.run.frame_ms)
    for frame in range(scenario.run.frames):
        for handover in topology.advance(frame, down=set()):
            counts.add(handover)
    return counts.handovers, counts.ping_pongs


def handover_and_speed() -> None:
    """This also redraws docs/figures/mobility.png."""
    figure = new_figure(1, 2, height_in=3.2)
    handover_axes, speed_axes = figure.axes
    counts = [np.mean([_count_handovers(db, seed) for seed in SEEDS], axis=0) for db in HYSTERESES_DB]
    handover_axes.plot(HYSTERESES_DB, counts, "o-", label=["all handovers", "ping-pongs"])
    handover_axes.set(xlabel="Hysteresis, dB", ylabel="Handovers of 40 users in 10 s")
    rows = [(db, *(f"{count:.1f}" for count in each)) for db, each in zip(HYSTERESES_DB, counts, strict=True)]
    print_table("Handovers at 30 km/h", ("Hysteresis, dB", "Handovers", "Ping-pongs"), rows)

    rows = []
    for name, delay in (("fresh estimates", {}), ("estimates one frame late", LATE)):
        changes = WAYPOINT | delay | {"run.frames": 1000}
        runs = [
            _figures(changes | {"mobility.speed_kmh": speed}, "goodput_total_mbps", "outage_measured")
            for speed in SPEEDS_KMH
        ]
        speed_axes.plot(SPEEDS_KMH, [goodput for goodput, _ in runs], "o-", label=name)
        rows.append((name, *(f"{goodput:.1f} / {outage:.4f}" for goodput, outage in runs)))
    speed_axes.set(xlabel="Speed, km/h", ylabel="Total goodput, Mbit/s")
    print_table("Goodput in Mbit/s / outage, by km/h", ("", *SPEEDS_KMH), rows)
    for axes in figure.axes:
        axes.set_ylim(0, 1.1 * axes.dataLim.ymax)
        axes.legend()
    figure.savefig(ROOT / "docs" / "figures" / "mobility.png", dpi=110)


def time_of_movement(rounds: int = 15, frames: int = 128) -> None:
    """The cells take turns, so that a change in the machine's load affects them all equally."""
    many = {"cell.direct_users": 100, "cell.users_per_relay": 50}
    cases: dict[str, dict[str, Any]] = {
        "still, with Doppler": {"radio.doppler_hz": 56},
        "waypoint": {"mobility.model": "waypoint"},
        "waypoint at 120 km/h, late estimates": WAYPOINT | LATE | {"mobility.speed_kmh": 120},
        "waypoint, 400 users": {"mobility.model": "waypoint", **many},
    }
    cells = {name: Cell(Scenario().replace(changes)) for name, changes in cases.items()}
    frame_us: dict[str, list[float]] = {name: [] for name in cases}
    for _ in range(rounds):
        for name, cell in cells.items():
            start_s = time.process_time()
            for _ in range(frames):
                cell.step()
            frame_us[name].append((time.process_time() - start_s) * 1e6 / frames)
    medians = {name: statistics.median(each) for name, each in frame_us.items()}
    rows = [(name, f"{us:.0f}", f"{us / medians['still, with Doppler']:.2f}") for name, us in medians.items()]
    print_table("CPU time of a frame", ("Cell", "µs", "Ratio"), rows)
