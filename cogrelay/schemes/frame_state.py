"""The global state of one frame: all that a central controller needs to know to solve Problem 1."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from common.arrays import Floats
from common.scheduling.view import View


@dataclass(frozen=True, eq=False, kw_only=True)
class ClusterState:
    """What one station knows about its links. Powers and gains are linear, with noise power 1.

    The first M users of the BS are the relays, which have weight 0.
    """

    idle_probability: Floats  # β [subchannel, user]
    safe_gain: Floats  # φ [subchannel, user]
    leak: Floats  # the expected interference per unit of power [subchannel]
    weight: Floats  # w [user]
    backlog: Floats  # the bits queued, in the unit of rates; infinite for a saturated user [user]
    power_budget: float  # P
    efficiency: float  # g


@dataclass(frozen=True, eq=False, kw_only=True)
class FrameState:
    outage: float  # ε
    interference_limit: float  # Ī
    max_bits_per_symbol: float | None = None
    clusters: tuple[ClusterState, ...]  # the BS's, and then each relay's


def relay_efficiency(bs: View) -> float:
    """A relay's g in this frame, which is half of the BS's."""
    return bs.efficiency / 2


def cluster_state(view: View) -> ClusterState:
    backlog = view.backlog.copy()
    backlog[: view.relays] = np.inf  # the queues belong to the relays' users, and not to the relays
    is_located = view.primary_snr.shape[1] > 0
    leak = view.leak if is_located else view.primary_gain * (1 - view.idle_probability)  # τ(1 - β), not rounded up
    return ClusterState(
        idle_probability=view.idle_probability,
        safe_gain=view.safe_gain,
        leak=leak.max(axis=1, initial=0.0),
        weight=view.weight * (backlog > 0.0),
        backlog=backlog,
        power_budget=view.power_budget,
        efficiency=view.efficiency,
    )


def unknown_cluster(subchannels: int, users: int) -> ClusterState:
    """The state of a relay that is absent or has not reported. No bit is worth sending to it."""
    return ClusterState(
        idle_probability=np.zeros((subchannels, users)),
        safe_gain=np.zeros((subchannels, users)),
        leak=np.zeros(subchannels),
        weight=np.zeros(users),
        backlog=np.zeros(users),
        power_budget=1.0,
        efficiency=1.0,
    )


def frame_state(bs: View, relays: Sequence[ClusterState]) -> FrameState:
    return FrameState(
        outage=bs.outage,
        interference_limit=bs.interference_limit,
        max_bits_per_symbol=bs.max_bits_per_symbol,
        clusters=(cluster_state(bs), *relays),
    )
