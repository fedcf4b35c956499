"""R̃, the average rate that proportional fairness uses."""

import numpy as np

from common.arrays import Bools, Floats
from common.compiler.kernels import BoolVector, Vector, kernel

FIRST_AVERAGE = 0.1
LEAST_AVERAGE = 1e-6


@kernel(allocates=False)
def update_averages(average: Vector, rate: Vector, window: float, present: BoolVector) -> float:
    """R̃ ← max(R̃ + (x - R̃)/window, 1e-6) for each link, in place. Returns Σ ln R̃ over the users.

    A user who is not `present` [user] keeps its average, and is left out of the sum.
    """
    backhauls, sum_log = average.size - present.size, 0.0
    for link in range(average.size):
        if link < backhauls or present[link - backhauls]:
            average[link] = max(average[link] + (rate[link] - average[link]) / window, LEAST_AVERAGE)
            sum_log += np.log(average[link]) if link >= backhauls else 0.0
    return sum_log


class Averages:
    """Arrays are [link]. Each frame makes new arrays, so those of earlier frames stay as they were."""

    def __init__(self, links: int, window: float) -> None:
        self._window = window
        self.average, self.acknowledged = np.full(links, FIRST_AVERAGE), np.zeros(links)
        self.sum_log = 0.0

    def update(self, counted: Floats, goodput: Floats, present: Bools) -> None:
        self.average, self.acknowledged = self.average.copy(), goodput
        self.sum_log = update_averages(self.average, counted, self._window, present)
