"""The ways in which a relay can describe G**, the value of the bits that the BS might send it."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from common.arrays import Floats, Ints
from common.compiler.kernels import load_kernels
from common.scheduling.curve import Curve, MeasuredCurve, empty_curve
from common.scheduling.view import View, backlog_of, limits_of, problem_of
from common.solver.checks import exact_array
from common.solver.limits import Limits
from common.solver.problem import TOLERANCE, Allocation, most_iterations
from rs_agent.chords import Breakpoints
from rs_agent.water_filling import measure_curve

CLOSENESS = 1e-3  # A chord is not split if its distance from the curve is below this part of the highest value.
_TOLERANCE = TOLERANCE["exact"]
_UNCAPPED_RATE = 1e6  # more than any backhaul can carry


@functools.cache
def capped_kernel() -> Callable[..., Breakpoints]:
    """The kernel for curves with caps. It is compiled only for a cell that needs it."""
    from rs_agent.capped_curve import measure_capped_curve

    load_kernels()
    return measure_capped_curve


@functools.cache
def buffer_kernel() -> Callable[..., Breakpoints]:
    """The kernel for relays with buffers. It is compiled only for a cell that needs it."""
    from rs_agent.buffer_curve import measure_buffer_curve

    load_kernels()
    return measure_buffer_curve


@dataclass(slots=True, eq=False)
class BufferCurve(MeasuredCurve):
    """The curve of a relay with buffers. Compact coding sends `buffers`, from which the BS computes the curve."""

    buffers: tuple[Floats, Floats, Floats, Floats]  # each user's weight, held bits, buffer size and backlog


def curve_of_problem(
    value: Floats, gain: Floats, leak: Floats, cap: Floats, limits: Limits, segments: int
) -> MeasuredCurve:
    """G** from arrays that are already checked. Water-filling is faster, but applies only when no rate has a cap."""
    if limits.top_snr == math.inf and min(cap.tolist()[0], default=math.inf) == math.inf:
        return MeasuredCurve(*measure_curve(value, gain, leak, limits[:], segments, CLOSENESS, _TOLERANCE))
    pivots = most_iterations("exact", value.shape)
    return MeasuredCurve(*capped_kernel()(value, gain, leak, cap, limits[:], segments, CLOSENESS, _TOLERANCE, pivots))


def _measure(view: View, value: Floats, segments: int) -> MeasuredCurve:
    value, gain, leak, cap = problem_of(view, value, view.backlog)
    return curve_of_problem(value, gain, leak, cap, limits_of(view), segments)


def measured_curve(view: View) -> Curve:
    """Points of the true G**, chosen so that the chords between them lie closest to it."""
    return _measure(view, view.value, view.segments)


def buffer_curve(view: View, buffer_size: Floats) -> Curve:
    """The value of more bits to a relay with buffers. It does not depend on this frame's channels."""
    weight, held, size = (
        exact_array(f"view.{name}", array, (view.users,))
        for name, array in (("weight", view.weight), ("held", view.held), ("buffer_size", buffer_size))
    )
    buffers = weight, held, size, backlog_of(view)
    return BufferCurve(*buffer_kernel()(*buffers, view.segments, CLOSENESS), buffers)


def serve(view: View, winners: Ints, power: Floats, cap: Floats | float = np.inf) -> Allocation:
    """Give all of subchannel n to the user `winners[n]`, with `power[n]` or as much of it as is feasible."""
    share = np.zeros(view.value.shape)
    share[np.arange(view.subchannels), winners] = 1.0
    return view.fit(share, share * power[:, None], cap)


def one_segment(view: View, allocation: Allocation) -> Curve:
    """The straight line from the origin to what this allocation achieves."""
    bits = allocation.rate.sum(axis=0)
    if not bits.any():
        return empty_curve(view.users)
    return Curve(np.array([bits.sum()]), np.array([np.sum(view.value * allocation.rate)]), bits[None, :])


def lemma_three_curve(view: View) -> Curve:
    """Lemma 3: power in proportion to β, and on each subchannel the user with the best weighted rate.

    The paper's users share one β. With located primary users they do not. The power then follows the highest β on
    the subchannel, and each user's rate counts in proportion to its own β.
    """
    if not view.value.any():
        return empty_curve(view.users)
    own_idle = view.idle_probability * (view.value > 0.0)
    idle = own_idle.max(axis=1)
    power = view.power_budget * idle / idle.sum()
    power /= np.maximum(power * view.leak.max(axis=1) / view.interference_limit, 1.0)
    weight = view.weight * (view.backlog > 0.0) * (own_idle / np.where(idle > 0.0, idle, 1.0)[:, None])
    winners = np.argmax(weight * np.log1p(power[:, None] * view.safe_gain), axis=1)
    return one_segment(view, serve(view, winners, power, view.backlog))


def lemma_two_curve(view: View) -> Curve:
    """Lemma 2 and Appendix C: the upper hull of the points reached by serving one QoS class alone."""
    classes = [_measure(view, view.value * (view.weight == weight), 1) for weight in np.unique(view.weight)]
    points = [alone for alone in classes if len(alone.rate)]
    if not points:
        return empty_curve(view.users)
    rate, value = np.array([(0.0, 0.0), *((alone.rate[0], alone.value[0]) for alone in points)]).T
    corners = _hull(rate, value, view.segments)
    bits = np.array([points[corner - 1].bits[0] for corner in corners])
    return MeasuredCurve(rate[corners], value[corners], bits, max(alone.gap for alone in classes))


def _hull(rate: Floats, value: Floats, segments: int) -> list[int]:
    """The corners of the rising upper hull from the origin (point 0). If there are too many, it keeps the highest."""
    corners = [0, int(np.lexsort((rate, -value))[0])]
    while len(corners) <= segments:
        height = value - np.interp(rate, rate[corners], value[corners])
        if height.max() <= 1e-12 * value.max():
            break
        corners = sorted([*corners, int(height.argmax())], key=lambda corner: rate[corner])
    return corners[1:]


def mean_weight_curve(view: View) -> Curve:
    """A straight line whose slope is the mean weight. Its bits are split in proportion to the users' weights."""
    waiting = view.backlog > 0.0
    if not waiting.any():
        return empty_curve(view.users)
    weight = view.weight * waiting
    bits = np.minimum(_UNCAPPED_RATE * weight / weight.sum(), view.backlog)
    rate = _UNCAPPED_RATE if np.isinf(view.backlog).all() else bits.sum()
    return Curve(np.array([rate]), np.array([rate * weight[waiting].mean()]), bits[None, :])
