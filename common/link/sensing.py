"""From sensing bits to β, and from β to the interference that a transmitter expects to cause."""

import numpy as np

from common.arrays import Floats
from common.compiler.kernels import BoolMatrix, IntVector, Matrix, filler, inner

_EPSILON = 2.0**-52


@inner
def _log_likelihood(free: int, busy: int, log_free: float, log_busy: float) -> float:
    """ln P(bits), for independent bits. 0 · -inf is 0 here."""
    return (free * log_free if free else 0.0) + (busy * log_busy if busy else 0.0)


@inner
def _posterior(activity: float, if_idle: float, if_active: float) -> tuple[float, float]:
    """Bayes' rule: β = (1 - q)·P(bits | idle) / P(bits). Returns β and 1 - β, each without cancellation."""
    odds = (np.log1p(-activity) + if_idle) - (np.log(activity) + if_active)
    if np.isnan(odds):  # a certain prior against certain bits, as a measured occupancy can give: trust the bits
        odds = if_idle - if_active
    if np.isnan(odds):
        return 1.0 - activity, activity
    return 1.0 / (1.0 + np.exp(-odds)), 1.0 / (1.0 + np.exp(odds))


@inner
def _enter(idle: float, active: float, primary_gain: float, link_idle: Floats, leak: Floats) -> None:
    """Give some links this β, and a = τ(1 - β), rounded up so that the limit also holds for the rounded β."""
    for user in range(leak.size):
        link_idle[user], leak[user] = idle, primary_gain * (active + _EPSILON) if active > 0.0 else 0.0


@filler
def fuse_sensing(
    sensed: BoolMatrix,
    bounds: IntVector,
    activity: Matrix,
    false_alarm: float,
    detection: float,
    primary_gain: float,
    across_cell: bool,
    active: Matrix,
    link_idle: Matrix,
    leak: Matrix,
) -> None:
    """From the bits `sensed` (true = free) and the prior `activity`, fill in 1 - β by cluster, and β and a by link.

    Cluster m is the users bounds[m]..bounds[m+1]-1. `activity` and `active` are [subchannel, cluster], and the rest
    [subchannel, user]. With `across_cell`, a link beyond the first cluster needs every cluster idle: β = Π β_m.
    """
    if_idle, if_active = (np.log1p(-false_alarm), np.log(false_alarm)), (np.log1p(-detection), np.log(detection))
    for n in range(sensed.shape[0]):
        all_idle, any_active = 1.0, 0.0
        for cluster in range(bounds.size - 1):
            first, stop, free = bounds[cluster], bounds[cluster + 1], 0
            for user in range(first, stop):
                free += 1 if sensed[n, user] else 0
            bits = (free, stop - first - free)
            idle, active[n, cluster] = _posterior(
                activity[n, cluster], _log_likelihood(*bits, *if_idle), _log_likelihood(*bits, *if_active)
            )
            _enter(idle, active[n, cluster], primary_gain, link_idle[n, first:stop], leak[n, first:stop])
            all_idle, any_active = all_idle * idle, any_active + all_idle * active[n, cluster]
        if across_cell and bounds.size > 2:
            _enter(all_idle, any_active, primary_gain, link_idle[n, bounds[1] :], leak[n, bounds[1] :])
