"""The ways in which a relay can describe G**, the worth of the bits that it might be sent."""

import functools
import math
from collections.abc import Callable

import numpy as np

from common.arrays import Floats, Ints
from common.compiler.kernels import load_kernels
from common.scheduling.curve import Curve, MeasuredCurve, empty_curve
from common.scheduling.view import View, backlog_of, problem_of
from common.solver.checks import exact_array
from common.solver.problem import TOLERANCE, Allocation, most_iterations, top_snr_of
from rs_agent.chords import Breakpoints
from rs_agent.water_filling import measure_curve

CLOSENESS = 1e-3  # a chord this near the curve, relative to the top value, is not split
_TOLERANCE = TOLERANCE["exact"]
_UNCAPPED_RATE = 1e6  # more than any backhaul carries


@functools.cache
def capped_kernel() -> Callable[..., Breakpoints]:
    """This and the next are compiled only for a cell that needs them."""
    from rs_agent.capped_curve import measure_capped_curve

    load_kernels()
    return measure_capped_curve


@functools.cache
def buffer_kernel() -> Callable[..., Breakpoints]:
    from rs_agent.buffer_curve import measure_buffer_curve

    load_kernels()
    return measure_buffer_curve


def _measure(view: View, value: Floats, segments: int) -> MeasuredCurve:
    """G** for these values. Water-filling is the quicker way, but knows of no cap."""
    value, gain, leak, cap = problem_of(view, value, view.backlog)
    limits = (view.efficiency, view.power_budget, view.interference_limit)
    if view.max_bits_per_symbol is None and min(cap.tolist()[0], default=math.inf) == math.inf:
        return MeasuredCurve(*measure_curve(value, gain, leak, *limits, segments, CLOSENESS, _TOLERANCE))
    top_snr, pivots = top_snr_of(view.max_bits_per_symbol), most_iterations("exact", value.shape)
    return MeasuredCurve(
        *capped_kernel()(value, gain, leak, cap, *limits, top_snr, segments, CLOSENESS, _TOLERANCE, pivots)
    )


def measured_curve(view: View) -> Curve:
    """Points of the true G**, chosen so that the chords between them lie closest to it."""
    return _measure(view, view.value, view.segments)


def buffer_curve(view: View, buffer_size: Floats) -> Curve:
    """What bits are worth to a relay that can keep them, whatever its channels are in this frame."""
    weight, held, size = (
        exact_array(f"view.{name}", array, (view.users,))
        for name, array in (("weight", view.weight), ("held", view.held), ("buffer_size", buffer_size))
    )
    return MeasuredCurve(*buffer_kernel()(weight, held, size, backlog_of(view), view.segments, CLOSENESS))


def serve(view: View, winners: Ints, power: Floats, cap: Floats | float = np.inf) -> Allocation:
    """Give each subchannel whole to its winner, at this power [subchannel] or as much of it as is lawful."""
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
    """Lemma 3: power in proportion to β, and on each subchannel the user with the best weighted rate."""
    if not view.value.any():
        return empty_curve(view.users)
    idle = view.idle_probability[:, 0] * view.value.any(axis=1)
    power = view.power_budget * idle / idle.sum()
    power /= np.maximum(power * view.leak[:, 0] / view.interference_limit, 1.0)
    winners = np.argmax(view.weight * (view.backlog > 0.0) * np.log1p(power[:, None] * view.safe_gain), axis=1)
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
    """The corners of the rising upper hull from point 0, the origin; the highest ones if there are too many."""
    corners = [0, int(np.lexsort((rate, -value))[0])]
    while len(corners) <= segments:
        height = value - np.interp(rate, rate[corners], value[corners])
        if height.max() <= 1e-12 * value.max():
            break
        corners = sorted([*corners, int(height.argmax())], key=lambda corner: rate[corner])
    return corners[1:]


def mean_weight_curve(view: View) -> Curve:
    """One user of the mean weight who takes any bits that are queued, split in proportion to the weights."""
    waiting = view.backlog > 0.0
    if not waiting.any():
        return empty_curve(view.users)
    weight = view.weight * waiting
    bits = np.minimum(_UNCAPPED_RATE * weight / weight.sum(), view.backlog)
    rate = _UNCAPPED_RATE if np.isinf(view.backlog).all() else bits.sum()
    return Curve(np.array([rate]), np.array([rate * weight[waiting].mean()]), bits[None, :])
