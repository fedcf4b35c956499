"""From sensing bits to β, and from β to the interference that a transmitter expects to cause."""

import numpy as np

from common.compiler.kernels import BoolMatrix, IntVector, Matrix, inner, kernel

_EPSILON = 2.0**-52


@inner
def _times(count: int, log_probability: float) -> float:
    return count * log_probability if count else 0.0  # 0 · -inf is 0 here


@inner
def _posterior(free: int, busy: int, activity: float, false_alarm: float, detection: float) -> tuple[float, float]:
    """Bayes' rule: β = (1 - q)·P(bits | idle) / P(bits). Returns β and 1 - β, each without cancellation."""
    if_idle = _times(free, np.log1p(-false_alarm)) + _times(busy, np.log(false_alarm))
    if_active = _times(free, np.log1p(-detection)) + _times(busy, np.log(detection))
    odds = (np.log1p(-activity) + if_idle) - (np.log(activity) + if_active)
    if np.isnan(odds):  # a certain prior against certain bits, as a measured occupancy can give: trust the bits
        odds = if_idle - if_active
    if np.isnan(odds):
        return 1.0 - activity, activity
    return 1.0 / (1.0 + np.exp(-odds)), 1.0 / (1.0 + np.exp(odds))


@kernel
def fuse_sensing(
    sensed: BoolMatrix,
    bounds: IntVector,
    activity: Matrix,
    false_alarm: float,
    detection: float,
    idle: Matrix,
    active: Matrix,
) -> None:
    """Fill `idle` with β and `active` with 1 - β, from the bits `sensed` (true = free) and the prior `activity`.

    Cluster m is the users bounds[m]..bounds[m+1]-1. `sensed` is [subchannel, user], and the rest [subchannel, cluster].
    """
    for n in range(sensed.shape[0]):
        for cluster in range(bounds.size - 1):
            free = 0
            for user in range(bounds[cluster], bounds[cluster + 1]):
                free += 1 if sensed[n, user] else 0
            busy = bounds[cluster + 1] - bounds[cluster] - free
            idle[n, cluster], active[n, cluster] = _posterior(free, busy, activity[n, cluster], false_alarm, detection)


@inner
def _leak(active: float, primary_gain: float) -> float:
    """a = τ(1 - β), rounded up so that the limit also holds for the rounded β."""
    return primary_gain * (active + _EPSILON) if active > 0.0 else 0.0


@kernel
def spread_over_links(
    idle: Matrix,
    active: Matrix,
    bounds: IntVector,
    across_cell: bool,
    primary_gain: float,
    link_idle: Matrix,
    leak: Matrix,
) -> None:
    """Fill each link's β and a [subchannel, user] from its cluster's β and 1 - β [subchannel, cluster].

    With `across_cell`, a link to a user beyond the first cluster needs every cluster idle: β = Π β_m.
    """
    for n in range(idle.shape[0]):
        all_idle, any_active = 1.0, 0.0
        for cluster in range(idle.shape[1]):
            all_idle, any_active = all_idle * idle[n, cluster], any_active + all_idle * active[n, cluster]
        for cluster in range(idle.shape[1]):
            crosses = across_cell and cluster > 0
            for user in range(bounds[cluster], bounds[cluster + 1]):
                link_idle[n, user] = all_idle if crosses else idle[n, cluster]
                leak[n, user] = _leak(any_active if crosses else active[n, cluster], primary_gain)
