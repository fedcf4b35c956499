"""Choosing the breakpoints of a concave curve, given a way to find its point with any slope."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from common.arrays import Floats, Ints
from common.compiler.kernels import inlined, subroutine

Breakpoints = tuple[Floats, Floats, Floats, float]  # rate and value [point], bits [point, user], and the worst gap
_SAFE = 0.999  # a margin for rounding errors, in deciding that a chord is close enough without finding its point
PointFinder = Callable[[Any, float, float, Floats], tuple[float, float, float]]


class Points(NamedTuple):
    """Every point tried. Point 0 is the origin and point 1 the top."""

    rate: Floats
    worth: Floats
    bits: Floats  # [point, user]
    tangent: Floats  # the slope for which the point was found
    following: Ints  # the next breakpoint; the chord of a breakpoint is the straight line to the next
    furthest: Ints  # the point of the curve that lies furthest above that chord
    distance: Floats  # how far above the chord that point lies


@inlined
def _most_distance(points: Points, start: int, end: int, slope: float) -> float:
    """How far the curve can lie above a chord with this slope. It lies below the tangents at both ends."""
    length, flatter = points.rate[end] - points.rate[start], max(slope - points.tangent[end], 0.0)
    if start == 0:  # the tangent at the origin is not known
        return float(length * flatter)
    steeper = max(points.tangent[start] - slope, 0.0)
    return float(length * flatter * steeper / (flatter + steeper)) if flatter > 0.0 else 0.0


def chord_splitter(
    point_at: PointFinder, compiled: Callable[[Any], Any] = inlined
) -> Callable[[Any, int, int, float], Breakpoints]:
    """The compiled search for one kind of curve.

    `point_at(problem, slope, cutoff, bits)` finds the point with the largest value - slope·rate. It fills `bits`
    [user], and returns the point's rate, its value and its certified gap. To save time it may return zeros if that
    largest difference is below `cutoff`, because the point then cannot become a breakpoint. `compiled` is its
    decorator.
    """

    def split(problem: Any, points: Points, segments: int, closeness: float) -> tuple[int, float]:
        """Split the chord that lies furthest below the curve, until that distance is under `closeness` times the top
        value or there are `segments` chords. Returns their number, and the worst gap.
        """
        rate, worth, bits, tangent, following, furthest, distance = points
        rate[1], worth[1], gap = point_at(problem, 0.0, 0.0, bits[1])
        following[0], tried, chords, lowest = 1, 2, 1 if worth[1] > 0.0 else 0, 0
        while 0 < chords < segments:
            start = lowest
            for _ in range(min(chords, 2)):  # the chords that the last split made
                end = following[start]
                slope = max((worth[end] - worth[start]) / (rate[end] - rate[start]), 0.0)
                too_close = (_SAFE * closeness - 2.0 * gap) * worth[1]
                tangent[tried], new_gap = slope, 0.0
                if _most_distance(points, start, end, slope) >= too_close:
                    cutoff = worth[start] - slope * rate[start] + too_close
                    rate[tried], worth[tried], new_gap = point_at(problem, slope, cutoff, bits[tried])
                if rate[start] < rate[tried] < rate[end]:
                    distance[start] = worth[tried] - worth[start] - slope * (rate[tried] - rate[start])
                furthest[start], gap, tried, start = tried, max(gap, new_gap), tried + 1, end
            for point in range(tried):
                if distance[point] > distance[lowest]:
                    lowest = point
            if distance[lowest] <= closeness * worth[1]:
                break
            following[furthest[lowest]], following[lowest] = following[lowest], furthest[lowest]
            distance[lowest], chords = 0.0, chords + 1
        return chords, gap

    compiled_split = compiled(split)

    @subroutine
    def breakpoints(problem: Any, users: int, segments: int, closeness: float) -> Breakpoints:
        room = 2 * segments + 2
        links = np.zeros((2, room), np.int64)
        numbers = np.zeros((4, room))
        points = Points(numbers[0], numbers[1], np.zeros((room, users)), numbers[2], links[0], links[1], numbers[3])
        chords, gap = compiled_split(problem, points, segments, closeness)
        rate, value, bits, point = np.zeros(chords), np.zeros(chords), np.zeros((chords, users)), 0
        for index in range(chords):
            point = points.following[point]
            rate[index], value[index] = points.rate[point], points.worth[point]
            for user in range(users):
                bits[index, user] = points.bits[point, user]
        return rate, value, bits, gap

    return breakpoints
