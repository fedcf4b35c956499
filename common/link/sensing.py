"""The paper's sensing: from a cluster's bits to β, and from β to the interference that a transmitter expects."""

import numpy as np

from common.arrays import Floats
from common.compiler.kernels import BoolMatrix, IntVector, Matrix, inlined, kernel

EPSILON = 2.0**-52


@inlined
def _log_likelihood(free: int, busy: int, log_free: float, log_busy: float) -> float:
    """ln P(bits), for independent bits. 0 · -inf is 0 here."""
    return (free * log_free if free else 0.0) + (busy * log_busy if busy else 0.0)


@inlined
def _posterior(activity: float, if_idle: float, if_active: float) -> tuple[float, float]:
    """Bayes' rule: β = (1 - q)·P(bits | idle) / P(bits). Returns β and 1 - β, each without cancellation."""
    odds = (np.log1p(-activity) + if_idle) - (np.log(activity) + if_active)
    if np.isnan(odds):  # The prior and the bits are both certain, and disagree. A measured occupancy can cause that.
        odds = if_idle - if_active
    if np.isnan(odds):
        return 1.0 - activity, activity
    return 1.0 / (1.0 + np.exp(-odds)), 1.0 / (1.0 + np.exp(odds))


@inlined
def _set_link(idle: float, active: float, primary_gain: float, link_idle: Floats, leak: Floats, user: int) -> None:
    """Give a link this β, and a = τ(1 - β). The leak is rounded up, so that the limit also holds for the rounded β."""
    link_idle[user], leak[user] = idle, primary_gain * (active + EPSILON) if active > 0.0 else 0.0


@kernel(allocates=False)
def fuse_sensing(
    sensed: BoolMatrix,
    cluster_of: IntVector,
    activity: Matrix,
    false_alarm: float,
    detection: float,
    primary_gain: float,
    active: Matrix,
    link_idle: Matrix,
    leak: Matrix,
) -> None:
    """From the bits `sensed` (true = free) and the prior `activity`, fill in 1 - β by cluster, and β and a by link.

    `activity` and `active` are [subchannel, cluster], `cluster_of` is [user], and the rest are [subchannel, user].
    Only a BS without relays has several clusters. Its links beyond the first need every cluster idle: β = Π β_m.
    """
    if_idle, if_active = (np.log1p(-false_alarm), np.log(false_alarm)), (np.log1p(-detection), np.log(detection))
    for n in range(sensed.shape[0]):
        all_idle, any_active, first_idle = 1.0, 0.0, 1.0
        for cluster in range(activity.shape[1]):
            sensors, free = 0, 0
            for user in range(cluster_of.size):
                if cluster_of[user] == cluster:
                    sensors, free = sensors + 1, free + (1 if sensed[n, user] else 0)
            bits = (free, sensors - free)
            idle, active[n, cluster] = _posterior(
                activity[n, cluster], _log_likelihood(*bits, *if_idle), _log_likelihood(*bits, *if_active)
            )
            first_idle = idle if cluster == 0 else first_idle
            all_idle, any_active = all_idle * idle, any_active + all_idle * active[n, cluster]
        for user in range(cluster_of.size):
            if cluster_of[user] == 0:
                _set_link(first_idle, active[n, 0], primary_gain, link_idle[n], leak[n], user)
            else:
                _set_link(all_idle, any_active, primary_gain, link_idle[n], leak[n], user)
