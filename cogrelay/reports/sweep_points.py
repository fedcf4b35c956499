"""A sweep's rows gathered by point and scheme, so that only drops are ever averaged."""

import json
import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from cogrelay.reports.plot_style import mean_interval
from cogrelay.sweeps.result import SweepResult

Place = tuple[int, ...]  # for each varied key, the position of its value in the key's list

MEASURES = {
    "sum_log_goodput": "Σ ln(goodput in bit/s/Hz)",
    "goodput_total": "Total goodput (bit/s/Hz)",
    "goodput_outer": "Outer users' goodput (bit/s/Hz)",
    "jain_index": "Jain's fairness index",
}


@dataclass(frozen=True)
class Point:
    """One scheme at one place. The counts are of drops, and `estimates` has each measure's mean and half-width."""

    complete: int
    failed: int
    starved: int
    estimates: dict[str, tuple[float, float]]


def as_cell(value: Any) -> Any:
    """A varied value, or its cell in the rows, in a form in which the two are equal."""
    if isinstance(value, list):
        return json.dumps(value)
    return None if value == "" or (isinstance(value, float) and math.isnan(value)) else value


class Points:
    def __init__(self, sweep: SweepResult) -> None:
        self._columns = sweep.rows
        positions = []
        for key, values in sweep.vary.items():
            position_of = {as_cell(value): position for position, value in enumerate(values)}
            positions.append([position_of[as_cell(cell)] for cell in sweep.rows[key].tolist()])
        self._rows: dict[tuple[Place, str], list[int]] = defaultdict(list)
        for row, (*place, scheme) in enumerate(zip(*positions, sweep.rows["scheme"], strict=True)):
            self._rows[tuple(place), scheme].append(row)

    def begun(self) -> list[tuple[Place, str]]:
        """Each place and scheme that has a run, in the sweep's order."""
        return list(self._rows)

    def at(self, place: Place, scheme: str) -> Point:
        rows = np.array(self._rows.get((place, scheme), ()), np.int64)
        complete = rows[self._columns["status"][rows] == "complete"]
        starved = int(np.count_nonzero(self._columns["starved_users"][complete]))
        estimates = {measure: mean_interval(self._columns[measure][complete]) for measure in MEASURES}
        return Point(len(complete), len(rows) - len(complete), starved, estimates)
