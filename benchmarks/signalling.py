"""What late, rare, quantized and charged reports do to goodput. docs/signalling.md shows the tables."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.harness import Row, print_table
from cogrelay import Scenario
from cogrelay.reports.measure import mean_interval
from cogrelay.runs.engine import Cell, run_in_process
from cogrelay.schemes.centralized import CentralizedRelay

SEEDS = range(1, 6)
_CQI, _BUFFERED = {"scheduler.scheme": "central-cqi"}, {"scheduler.scheme": "buffered"}
_RARE = {**_BUFFERED, "control.period_frames": 10, "control.delay_frames": 1, "control.coding": "compact"}
CASES: dict[str, dict[str, Any]] = {
    "`decentralized`": {},
    "`decentralized`, one frame late": {"control.delay_frames": 1},
    "`decentralized`, compact": {"control.coding": "compact"},
    "`central-cqi`": _CQI,
    "`central-cqi`, one frame late": {**_CQI, "control.delay_frames": 1},
    "`buffered`, four frames late": {**_BUFFERED, "control.delay_frames": 4},
    "`buffered`, compact, every 10th frame, one frame late": _RARE,
    "The same, forwarding in the next frame": {**_RARE, "control.forward_next_frame": True},
    "The same, with air time: the example": {**_RARE, "control.forward_next_frame": True, "control.bits_per_symbol": 1},
}


def _measure(changes: dict[str, Any]) -> tuple[Any, float]:
    """The users' mean log goodput in each drop, and the control bits in a frame."""
    runs = [run_in_process(Scenario().replace({**changes, "run.seed": seed})) for seed in SEEDS]
    bits = float(np.mean([summary["control_bits_per_frame"] for summary, _ in runs]))
    return np.array([np.log(users["goodput"]).mean() for _, users in runs]), bits


def goodput_and_bits() -> None:
    def rows() -> Iterator[Row]:
        reference = None
        for name, changes in CASES.items():
            log_goodput, bits = _measure(changes)
            reference = log_goodput if reference is None else reference
            ratio, half_width = mean_interval(np.exp(log_goodput - reference))
            yield name, f"{ratio:.3f} ± {half_width:.3f}", f"{bits:.0f}"

    print_table("Geometric mean goodput against `decentralized`", ("Case", "Goodput", "Control bits a frame"), rows())


def _whole_state_bytes(scenario: Scenario) -> int:
    """The report of `centralized`, which has 64-bit floats. Its size is the same in every frame."""
    cell = Cell(scenario)
    cell.step()
    return len(CentralizedRelay().report(cell.relays[0].observer.view))


def report_sizes() -> None:
    columns: dict[str, dict[str, Any]] = {
        "Curve": {},
        "Lemma 3": {"scheduler.scheme": "paper-pfs"},
        "CQIs": _CQI,
        "Compact curve": {"control.coding": "compact"},
    }

    def rows() -> Iterator[Row]:
        for users in (2, 5, 20, 100):
            cell = Scenario().replace({"run.frames": 300, "cell.users_per_relay": users})
            summaries = (run_in_process(cell.replace(changes))[0] for changes in columns.values())
            sizes = (f"{each['report_bytes_per_frame'] / cell.cell.relays:.0f}" for each in summaries)
            yield users, _whole_state_bytes(cell), *sizes

    print_table("Bytes in one report", ("Users per relay", "Whole state", *columns), rows())
