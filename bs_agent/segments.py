"""Subproblem 2 as a capped weighted sum rate problem, whose flows are the segments of the relays' curves."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from common.arrays import Floats, Ints
from common.compiler.kernels import IntVector, Matrix, Vector, kernel
from common.errors import InputError
from common.scheduling.curve import Curve
from common.scheduling.view import View, problem_of
from common.solver.checks import checked_array, exact_array

_NOTHING = np.zeros(0)


class Flows(NamedTuple):
    """The BS's flows: first the segments of each relay's curve, and then the direct users."""

    value: Floats  # c, [subchannel, flow]
    cap: Floats  # [flow]
    user_of: Ints  # the BS's user that the flow travels to, [flow]


@kernel(allocates=False)
def _fill_flows(
    points: IntVector,
    breakpoints: Matrix,
    idle: Matrix,
    outage: float,
    direct: Matrix,
    backlog: Matrix,
    value: Matrix,
    cap: Vector,
    user_of: IntVector,
) -> None:
    """Lemma 1's objective: a segment's bits are worth c = (1 - ε)β·slope, and its cap is its length.

    Relay m's points[m] breakpoints follow each other in `breakpoints` [rate or worth, segment]. A direct user's bits
    have its value in `direct`, up to its backlog. `idle` is β. `direct` and `idle` are [subchannel, user].
    """
    flow = 0
    for relay in range(points.size):
        rate, worth = 0.0, 0.0
        for _ in range(points[relay]):
            length, rise = max(breakpoints[0, flow] - rate, 0.0), max(breakpoints[1, flow] - worth, 0.0)
            slope = rise / length if length > 1e-100 else 0.0
            for n in range(value.shape[0]):
                value[n, flow] = (1.0 - outage) * idle[n, relay] * slope
            cap[flow], user_of[flow] = length, relay
            rate, worth, flow = breakpoints[0, flow], breakpoints[1, flow], flow + 1
    for user in range(points.size, direct.shape[1]):
        for n in range(value.shape[0]):
            value[n, flow] = direct[n, user]
        cap[flow], user_of[flow], flow = backlog[0, user], user, flow + 1


def flows_of(view: View, curves: Sequence[Curve]) -> Flows:
    """`curves[i]` belongs to the BS's user i."""
    if len(curves) != view.relays:
        raise InputError(f"wanted {view.relays} curves, one for each relay, not {len(curves)}")
    direct, _, _, backlog = problem_of(view, view.value, view.backlog)
    idle = exact_array("view.idle_probability", view.idle_probability, direct.shape)
    rates, worths = [curve.rate for curve in curves], [curve.value for curve in curves]
    points = list(map(len, rates))
    if points != list(map(len, worths)):
        raise InputError("a curve needs one value for each of its rates")
    segments = sum(points)
    breakpoints = checked_array("a curve", np.concatenate([_NOTHING, *rates, *worths]), (2 * segments,))
    count = segments + direct.shape[1] - len(curves)
    flows = Flows(np.empty((len(direct), count)), np.empty(count), np.empty(count, np.int64))
    _fill_flows(
        np.array(points, np.int64), breakpoints.reshape(2, segments), idle, view.outage, direct, backlog, *flows
    )
    return flows
