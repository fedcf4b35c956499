"""A sweep's rows gathered by point and scheme, so that only drops are ever averaged."""

import json
import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from cogrelay.reports.plot_style import mean_interval
from cogrelay.reports.sweep_measures import Measure, measured
from cogrelay.reports.wording import DUST
from cogrelay.sweeps.result import SweepResult
from common.arrays import Ints

Place = tuple[int, ...]  # for each varied key, the position of its value in the key's list


@dataclass(frozen=True)
class Point:
    """One scheme at one place, or the difference of two.

    The counts are of drops, and `estimates` has each measure's mean and half-width.
    """

    complete: int
    failed: int
    starved: int
    estimates: dict[Measure, tuple[float, float]]


def as_cell(value: Any) -> Any:
    """A varied value, or its cell in the rows, in a form in which the two are equal."""
    if isinstance(value, list | dict):
        return json.dumps(value)
    return None if value == "" or (isinstance(value, float) and math.isnan(value)) else value


class Points:
    def __init__(self, sweep: SweepResult) -> None:
        self._columns, self._values = sweep.rows, measured(sweep)
        self.measures = list(self._values)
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
        complete, failed = self._runs(place, scheme)
        starved = int(np.count_nonzero(self._columns["starved_users"][complete]))
        estimates = {measure: mean_interval(values[complete]) for measure, values in self._values.items()}
        return Point(len(complete), len(failed), starved, estimates)

    def difference(self, place: Place, scheme: str, base: str) -> Point:
        """`scheme` minus `base`, drop by drop, over the drops that both completed."""
        seeds, starved = self._columns["seed"], self._columns["starved_users"]
        (rows, failed), (base_rows, base_failed) = self._runs(place, scheme), self._runs(place, base)
        _, shared, base_shared = np.intersect1d(seeds[rows], seeds[base_rows], return_indices=True)
        rows, base_rows, estimates = rows[shared], base_rows[base_shared], {}
        for measure, values in self._values.items():
            differences = values[rows] - values[base_rows]
            estimates[measure] = mean_interval(np.where(abs(differences) <= DUST * abs(values[rows]), 0, differences))
        either_failed = len(np.union1d(seeds[failed], seeds[base_failed]))
        return Point(len(rows), either_failed, int(np.count_nonzero(starved[rows] + starved[base_rows])), estimates)

    def _runs(self, place: Place, scheme: str) -> tuple[Ints, Ints]:
        """The rows that are complete, and those that failed."""
        rows = np.array(self._rows.get((place, scheme), ()), np.int64)
        complete = self._columns["status"][rows] == "complete"
        return rows[complete], rows[~complete]
