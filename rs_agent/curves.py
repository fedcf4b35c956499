"""The ways in which a relay can describe G**, the worth of the bits that it might be sent."""

import numpy as np

from common.arrays import Floats, Ints
from common.curve import Curve, empty_curve
from common.kernels.water_filling import measure_curve
from common.solver import TOLERANCE, Allocation
from common.view import View

CLOSENESS = 1e-3  # a chord this near the curve, relative to the top value, is not split
_UNCAPPED_RATE = 1e6  # more than any backhaul carries


def _water_fill(view: View, value: Floats, gain: Floats, segments: int) -> Curve:
    tolerance = TOLERANCE["exact"]
    rate, worth, bits, gap = measure_curve(value, gain, view.leak, *view._sight.limits, segments, CLOSENESS, tolerance)
    view._sight.record(gap, stopped=gap > tolerance)
    return Curve(rate, worth, bits)


def measured_curve(view: View) -> Curve:
    """Points of the true G**, chosen so that the chords between them lie closest to it."""
    return _water_fill(view, view.value, view.safe_gain, view.segments)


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
    idle = view.idle_probability[:, 0]
    power = view.power_budget * idle / idle.sum()
    power /= np.maximum(power * view.leak[:, 0] / view.interference_limit, 1.0)
    winners = np.argmax(view.weight * np.log1p(power[:, None] * view.safe_gain), axis=1)
    return one_segment(view, serve(view, winners, power))


def lemma_two_curve(view: View) -> Curve:
    """Lemma 2 and Appendix C: the upper hull of the points reached by serving one QoS class alone."""
    points = []
    for weight in np.unique(view.weight):
        members = np.flatnonzero(view.weight == weight)
        alone = _water_fill(view, view.value.take(members, axis=1), view.safe_gain.take(members, axis=1), 1)
        if len(alone.rate):
            points.append((alone.rate[0], alone.value[0], members, alone.bits[0]))
    if not points:
        return empty_curve(view.users)
    rate, value = np.array([(0.0, 0.0), *(point[:2] for point in points)]).T
    corners = _hull(rate, value, view.segments)
    bits = np.zeros((len(corners), view.users))
    for row, corner in zip(bits, corners, strict=True):
        _, _, members, their_bits = points[corner - 1]
        row[members] = their_bits
    return Curve(rate[corners], value[corners], bits)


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
    """One user of the mean weight who can take any number of bits, split in proportion to the weights."""
    if not view.users:
        return empty_curve(0)
    bits = _UNCAPPED_RATE * view.weight / view.weight.sum()
    return Curve(np.array([_UNCAPPED_RATE]), np.array([_UNCAPPED_RATE * view.weight.mean()]), bits[None, :])
