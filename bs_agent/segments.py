"""Subproblem 2 as a capped weighted sum rate problem, whose flows are the segments of the relays' curves."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from common.arrays import Floats, Ints
from common.compiler.kernels import IntVector, Matrix, Vector, filler
from common.errors import InputError
from common.scheduling.curve import Curve
from common.scheduling.view import View, backlog_of
from common.solver.checks import exact_array

_NOTHING = np.zeros(0)


class Flows(NamedTuple):
    """Each segment of each relay's curve in turn, and then each direct user."""

    value: Floats  # c, [subchannel, flow]
    cap: Floats  # [flow]
    user_of: Ints  # the BS's user that the flow travels to, [flow]


@filler
def _fill_segments(
    rate: Vector, worth: Vector, user_of: IntVector, idle: Matrix, outage: float, value: Matrix, cap: Vector
) -> None:
    """Lemma 1's objective: a segment's bits are worth c = (1 - ε)β·slope, and its cap is its length.

    The curves' breakpoints follow each other in `rate` and `worth` [segment]. `idle` is β, [subchannel, user].
    """
    for segment in range(rate.size):
        relay = user_of[segment]
        follows = segment > 0 and user_of[segment - 1] == relay
        length = max(rate[segment] - (rate[segment - 1] if follows else 0.0), 0.0)
        rise = max(worth[segment] - (worth[segment - 1] if follows else 0.0), 0.0)
        slope = rise / length if length > 1e-100 else 0.0
        cap[segment] = length
        for n in range(value.shape[0]):
            value[n, segment] = (1.0 - outage) * idle[n, relay] * slope


def flows_of(view: View, curves: Sequence[Curve]) -> Flows:
    """`curves[i]` belongs to the BS's user i. A direct user's bits have its own value, up to its backlog."""
    relays, shape = view.relays, (view.subchannels, view.users)
    if len(curves) != relays:
        raise InputError(f"wanted {relays} curves, one for each relay, not {len(curves)}")
    points = [len(curve.rate) for curve in curves]
    segments = (sum(points),)
    rate = exact_array("the curves' rate", np.concatenate([_NOTHING, *[curve.rate for curve in curves]]), segments)
    worth = exact_array("the curves' value", np.concatenate([_NOTHING, *[curve.value for curve in curves]]), segments)
    user_of = np.arange(shape[1]).repeat(points + [1] * (shape[1] - relays))
    value, cap = exact_array("view.value", view.value, shape).take(user_of, 1), backlog_of(view).take(user_of)
    idle = exact_array("view.idle_probability", view.idle_probability, shape)
    _fill_segments(rate, worth, user_of, idle, view.outage, value, cap)
    return Flows(value, cap, user_of)
