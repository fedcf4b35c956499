"""Subproblem 2 as a capped weighted sum rate problem, whose flows are the segments of the relays' curves."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from common.arrays import Floats, Ints
from common.compiler.kernels import IntVector, Matrix, Vector, kernel
from common.errors import InputError
from common.limits import LARGEST
from common.scheduling.curve import Curve
from common.scheduling.view import View, problem_of
from common.solver.checks import as_floats, exact_array


class Flows(NamedTuple):
    """The BS's flows: first the segments of each relay's curve, and then the direct users."""

    value: Floats  # c, [subchannel, flow]
    cap: Floats  # [flow]
    user_of: Ints  # the BS's user that the flow travels to, [flow]


@kernel(allocates=False)
def _add_segments(
    rate: Vector,
    worth: Vector,
    relay: int,
    idle: Matrix,
    outage: float,
    flow: int,
    value: Matrix,
    cap: Vector,
    user_of: IntVector,
) -> int:
    """Lemma 1's objective: a segment's bits are worth c = (1 - ε)β·slope, and its cap is its length.

    `rate` and `worth` are the breakpoints of one relay's curve, and `idle` is β, [subchannel, user]. The segments
    become the flows from `flow` on. Returns the next flow.
    """
    if rate.size != worth.size:
        raise ValueError("it needs one value for each of its rates")
    last_rate, last_worth = 0.0, 0.0
    for point in range(rate.size):
        if not (0.0 <= rate[point] <= LARGEST and 0.0 <= worth[point] <= LARGEST):
            raise ValueError("it holds a negative, NaN, infinite or huge number")
        length, rise = max(rate[point] - last_rate, 0.0), max(worth[point] - last_worth, 0.0)
        slope = rise / length if length > 1e-100 else 0.0
        for n in range(value.shape[0]):
            value[n, flow] = (1.0 - outage) * idle[n, relay] * slope
        cap[flow], user_of[flow], flow = length, relay, flow + 1
        last_rate, last_worth = rate[point], worth[point]
    return flow


@kernel(allocates=False)
def _add_direct_users(
    direct: Matrix, backlog: Matrix, relays: int, flow: int, value: Matrix, cap: Vector, user_of: IntVector
) -> None:
    """A direct user's bits have its value in `direct` [subchannel, user], up to its backlog."""
    for user in range(relays, direct.shape[1]):
        for n in range(value.shape[0]):
            value[n, flow] = direct[n, user]
        cap[flow], user_of[flow], flow = backlog[0, user], user, flow + 1


def flows_of(view: View, curves: Sequence[Curve]) -> Flows:
    """`curves[i]` belongs to the BS's user i."""
    if len(curves) != view.relays:
        raise InputError(f"wanted {view.relays} curves, one for each relay, not {len(curves)}")
    direct, _, _, backlog = problem_of(view, view.value, view.backlog)
    idle = exact_array("view.idle_probability", view.idle_probability, direct.shape)
    count = sum([len(curve.rate) for curve in curves]) + direct.shape[1] - len(curves)
    value, cap, user_of = np.empty((len(direct), count)), np.empty(count), np.empty(count, np.int64)
    flow, outage = 0, view.outage
    for relay, curve in enumerate(curves):
        try:
            rate, worth = as_floats(curve.rate), as_floats(curve.value)
            flow = _add_segments(rate, worth, relay, idle, outage, flow, value, cap, user_of)
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"the curve of relay {relay + 1} is invalid: {error}") from None
    _add_direct_users(direct, backlog, len(curves), flow, value, cap, user_of)
    return Flows(value, cap, user_of)
