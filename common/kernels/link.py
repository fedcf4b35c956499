"""What a transmitter makes of its measurements: β from sensing, and the safe gain φ. Arrays are [subchannel, user]."""

import math

import numpy as np

from common.arrays import Floats
from common.kernels.jit import Cube, IntVector, Matrix, Vector, inner, kernel
from common.kernels.packing import holds_bools, holds_floats

TABLE_BEND = 4.0  # the quantile table is uniform in a / (a + TABLE_BEND), with a the root of the non-centrality
_EPSILON = 2.0**-52

ESTIMATE, IDLE, SAFE_GAIN, LEAK, VALUE = range(5)  # the layers of `assess`'s `links`
GAIN, PRIORITY, WEIGHT, AVERAGE, ACKNOWLEDGED = range(5)  # the rows of its `users`


@inner
def _times(count: int, log_probability: float) -> float:
    return count * log_probability if count else 0.0  # 0 · -inf is 0 here


@inner
def _posterior(free: int, busy: int, activity: float, false_alarm: float, detection: float) -> tuple[float, float]:
    """P(idle) and P(active) given the counts of sensing bits, each without cancellation."""
    if_idle = _times(free, math.log1p(-false_alarm)) + _times(busy, math.log(false_alarm))
    if_active = _times(free, math.log1p(-detection)) + _times(busy, math.log(detection))
    odds = (math.log1p(-activity) + if_idle) - (math.log(activity) + if_active)
    if math.isnan(odds):  # a certain prior against certain bits, as a measured occupancy can give: trust the bits
        odds = if_idle - if_active
    if math.isnan(odds):
        return 1.0 - activity, activity
    return 1.0 / (1.0 + math.exp(-odds)), 1.0 / (1.0 + math.exp(odds))


@kernel
def posterior_table(sensors: int, activity: float, false_alarm: float, detection: float) -> Floats:
    """β and 1 - β for each number of sensors that found a subchannel free: [count, 2]."""
    table = np.empty((sensors + 1, 2))
    for free in range(sensors + 1):
        table[free, 0], table[free, 1] = _posterior(free, sensors - free, activity, false_alarm, detection)
    return table


@inner
def _safe_fading(estimate: float, csit_error: float, table: Floats) -> float:
    """The ε-quantile of |H|² given |Ĥ|², by cubic interpolation of √quantile - √non-centrality."""
    if csit_error == 0.0:
        return estimate
    spread = math.sqrt(0.5 * csit_error)
    centre = math.sqrt(estimate)
    place = centre / (centre + TABLE_BEND * spread) * (table.size - 1)
    first = min(max(int(place) - 1, 0), table.size - 4)
    t = place - first
    offset = (
        (t - 2.0) * (t - 3.0) * (3.0 * t * table[first + 1] - (t - 1.0) * table[first])
        + t * (t - 1.0) * ((t - 2.0) * table[first + 3] - 3.0 * (t - 3.0) * table[first + 2])
    ) / 6.0
    return float(centre + spread * offset) ** 2


@kernel
def assess(
    estimate_data: bytes,
    sensed: bytes,
    acknowledged_data: bytes,
    average_data: bytes,
    links: Cube,
    users: Matrix,
    bounds: IntVector,
    posteriors: Matrix,
    quantiles: Vector,
    csit_error: float,
    outage: float,
    primary_gain: float,
    proportional: bool,
    across_cell: bool,
) -> bool:
    """Fill in w, β, φ, a = τ(1 - β) and c = (1 - ε)βw from an observation. False if that is malformed.

    Cluster m is the users bounds[m]..bounds[m+1]-1, and its posterior table starts at row bounds[m] + m. With
    `across_cell`, a user beyond the first cluster needs every cluster idle.
    """
    _, subchannels, count = links.shape
    sound = holds_floats(estimate_data, subchannels * count) and holds_bools(sensed, subchannels * count)
    if not (sound and holds_floats(acknowledged_data, count) and holds_floats(average_data, count)):
        return False
    estimate = np.frombuffer(estimate_data, np.float64)
    acknowledged, average = np.frombuffer(acknowledged_data, np.float64), np.frombuffer(average_data, np.float64)
    for user in range(count):
        users[ACKNOWLEDGED, user], users[AVERAGE, user] = acknowledged[user], average[user]
        users[WEIGHT, user] = users[PRIORITY, user] / (max(average[user], 1e-50) if proportional else 1.0)
    for n in range(subchannels):
        all_idle, any_active = 1.0, 0.0
        for cluster in range(bounds.size - 1):
            row = bounds[cluster] + cluster
            for user in range(bounds[cluster], bounds[cluster + 1]):
                row += sensed[n * count + user]
            all_idle, any_active = all_idle * posteriors[row, 0], any_active + all_idle * posteriors[row, 1]
            for user in range(bounds[cluster], bounds[cluster + 1]):
                links[IDLE, n, user], links[LEAK, n, user] = posteriors[row, 0], posteriors[row, 1]
        for user in range(count):
            if across_cell and user >= bounds[1]:
                links[IDLE, n, user], links[LEAK, n, user] = all_idle, any_active
            if links[LEAK, n, user] > 0.0:  # round up, so that the limit also holds for the rounded β
                links[LEAK, n, user] = primary_gain * (links[LEAK, n, user] + _EPSILON)
            links[ESTIMATE, n, user] = fading = estimate[n * count + user]
            links[SAFE_GAIN, n, user] = users[GAIN, user] * _safe_fading(fading, csit_error, quantiles)
            links[VALUE, n, user] = (1.0 - outage) * links[IDLE, n, user] * users[WEIGHT, user]
    return True
