"""R̃, the average rate behind proportional fairness."""

import numpy as np

from common.arrays import Floats
from common.compiler.kernels import Vector, filler

FIRST_AVERAGE = 0.1
LEAST_AVERAGE = 1e-6


@filler
def update_averages(average: Vector, rate: Vector, window: float, first_mobile: int) -> float:
    """R̃ ← max(R̃ + (x - R̃)/window, 1e-6) for each link, in place. Returns Σ ln R̃ over the mobiles."""
    sum_log = 0.0
    for link in range(average.size):
        average[link] = max(average[link] + (rate[link] - average[link]) / window, LEAST_AVERAGE)
        sum_log += np.log(average[link]) if link >= first_mobile else 0.0
    return sum_log


class Averages:
    """Arrays are [link]. Each frame makes new ones, so those that were sent to the agents stay as they were."""

    def __init__(self, links: int, backhauls: int, window: float) -> None:
        self._backhauls, self._window = backhauls, window
        self.average, self.acknowledged = np.full(links, FIRST_AVERAGE), np.zeros(links)
        self.sum_log = 0.0

    def update(self, counted: Floats, goodput: Floats) -> None:
        self.average, self.acknowledged = self.average.copy(), goodput
        self.sum_log = update_averages(self.average, counted, self._window, self._backhauls)
