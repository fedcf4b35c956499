"""Choosing the breakpoints of a concave curve, given a way to find its point with any slope."""

from collections.abc import Callable
from typing import Any

import numpy as np

from common.arrays import Floats
from common.compiler.kernels import helper

Breakpoints = tuple[Floats, Floats, Floats, float]  # rate and value [point], bits [point, user], and the worst gap
PointFinder = Callable[[Any, float, Floats], tuple[float, float, float]]


def chord_splitter(point_at: PointFinder) -> Callable[[Any, int, int, float], Breakpoints]:
    """The compiled search for one kind of curve.

    `point_at(problem, slope, bits)` is compiled too. It fills `bits` [user], and returns the point's rate, its value
    and its certified gap.
    """

    @helper
    def split_chords(problem: Any, users: int, segments: int, closeness: float) -> Breakpoints:
        """Starting from the chord between the origin and the top, split the chord that lies furthest below the
        curve, until that distance is under `closeness` times the top value or there are `segments` chords.
        """
        # Point 0 is the origin and point 1 the top. A breakpoint knows the next one, and the point of the curve
        # furthest above the chord to it.
        room = 2 * segments + 2
        rate, worth, bits, distance = np.zeros(room), np.zeros(room), np.zeros((room, users)), np.zeros(room)
        following, furthest = np.zeros(room, np.int64), np.zeros(room, np.int64)
        rate[1], worth[1], gap = point_at(problem, 0.0, bits[1])
        following[0], points, chords = 1, 2, 1 if worth[1] > 0.0 else 0
        split = 0
        while 0 < chords < segments:
            start = split
            for _ in range(min(chords, 2)):  # the chords that the last split made
                end = following[start]
                slope = max((worth[end] - worth[start]) / (rate[end] - rate[start]), 0.0)
                rate[points], worth[points], new_gap = point_at(problem, slope, bits[points])
                if rate[start] < rate[points] < rate[end]:
                    distance[start] = worth[points] - worth[start] - slope * (rate[points] - rate[start])
                furthest[start], gap, points, start = points, max(gap, new_gap), points + 1, end
            for point in range(points):
                if distance[point] > distance[split]:
                    split = point
            if distance[split] <= closeness * worth[1]:
                break
            following[furthest[split]], following[split] = following[split], furthest[split]
            distance[split], chords = 0.0, chords + 1

        curve_rate, curve_value, curve_bits = np.empty(chords), np.empty(chords), np.empty((chords, users))
        point = 0
        for index in range(chords):
            point = following[point]
            curve_rate[index], curve_value[index] = rate[point], worth[point]
            for user in range(users):
                curve_bits[index, user] = bits[point, user]
        return curve_rate, curve_value, curve_bits, gap

    return split_chords
