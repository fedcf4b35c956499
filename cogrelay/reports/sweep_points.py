"""Groups a sweep's rows by the varied values and the scheme, so that means are taken over drops only."""

import functools
import json
import math
from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cogrelay.reports.data import SweepData
from cogrelay.reports.measure import Measure, Point, point_of
from cogrelay.reports.sweep_measures import EFFICIENCY, tables_of
from cogrelay.reports.wording import NEGLIGIBLE
from common.arrays import Floats, Ints

Place = tuple[int, ...]  # for each varied key, the position of its value in the key's list


def as_cell(value: Any) -> Any:
    """Convert a varied value, or its cell in the rows, to a form in which the two compare equal."""
    if isinstance(value, list | dict):
        return json.dumps(value)
    return None if value == "" or (isinstance(value, float) and math.isnan(value)) else value


class Points:
    """The points of a sweep. Their `x` is 0 until a figure places them."""

    def __init__(self, sweep: SweepData) -> None:
        self._columns, self._drops, self._values = dict(sweep.rows), sweep.drops, dict[Measure, Floats]()
        if EFFICIENCY.name in sweep.rows:  # sweeps of format 1 did not record it
            subchannels = sweep.rows.get("cell.subchannels", sweep.scenario.cell.subchannels)
            self._columns[EFFICIENCY.name] = sweep.rows["goodput_total"] / subchannels
        positions = []
        for key, values in sweep.vary.items():
            position_of = {as_cell(value): position for position, value in enumerate(values)}
            positions.append([position_of[as_cell(cell)] for cell in sweep.rows[key].tolist()])
        self._rows: dict[tuple[Place, str], list[int]] = defaultdict(list)
        for row, (*place, scheme) in enumerate(zip(*positions, sweep.rows["scheme"], strict=True)):
            self._rows[tuple(place), scheme].append(row)

    @functools.cached_property
    def tables(self) -> dict[str, tuple[Measure, ...]]:
        """The measures that the report shows, by the title of their table."""
        return tables_of(self._columns)

    @property
    def measures(self) -> list[Measure]:
        return [measure for measures in self.tables.values() for measure in measures]

    def begun(self) -> list[tuple[Place, str]]:
        """Each place and scheme that has at least one run, in the sweep's order."""
        return list(self._rows)

    def values(self, measure: Measure) -> Floats:
        """The measure's value in each row."""
        if measure not in self._values:
            self._values[measure] = np.asarray(measure.of(self._columns), float)
        return self._values[measure]

    def at(self, place: Place, scheme: str, measure: Measure) -> Point:
        complete, failed = self._runs(place, scheme)
        return self._point(self.values(measure)[complete], self._columns["starved_users"][complete], len(failed))

    def difference(self, place: Place, scheme: str, base: str, measure: Measure) -> Point:
        """`scheme` minus `base`, drop by drop, over the drops that both completed."""
        seeds, starved, values = self._columns["seed"], self._columns["starved_users"], self.values(measure)
        (rows, failed), (base_rows, base_failed) = self._runs(place, scheme), self._runs(place, base)
        _, shared, base_shared = np.intersect1d(seeds[rows], seeds[base_rows], return_indices=True)
        rows, base_rows = rows[shared], base_rows[base_shared]
        ours, theirs = (np.where(np.isfinite(values[each]), values[each], np.nan) for each in (rows, base_rows))
        differences = np.where(abs(ours - theirs) <= NEGLIGIBLE * abs(ours), 0, ours - theirs)
        either_failed = len(np.union1d(seeds[failed], seeds[base_failed]))
        return self._point(differences, starved[rows] + starved[base_rows], either_failed)

    def _point(self, values: Floats, starved_users: ArrayLike, failed: int) -> Point:
        point = point_of(0.0, values.tolist(), int(np.count_nonzero(starved_users)))
        return point._replace(failed_drops=failed, missing_drops=self._drops - len(values) - failed)

    def _runs(self, place: Place, scheme: str) -> tuple[Ints, Ints]:
        """The rows that are complete, and those that failed."""
        rows = np.array(self._rows.get((place, scheme), ()), np.int64)
        complete = self._columns["status"][rows] == "complete"
        return rows[complete], rows[~complete]
