"""The interference that the primary users really receive in one frame, relative to noise."""

import numpy as np
from msgspec import Struct

from channel_oracle.air.constraints import ROUNDING
from channel_oracle.frame_start import FrameStart
from common.arrays import Bools, Floats
from common.compiler.kernels import BoolMatrix, IntVector, Matrix, kernel


class Interference(Struct, frozen=True):
    """A *slot* is one subchannel of one primary user in one frame. In the paper's model each sender has its own."""

    received: Floats  # 0 where the primary user is off, [primary user, subchannel]
    slots: int
    active_slots: int  # those in which the primary user is on
    powers: list[float]  # the entries of `received` that are not 0
    collisions: int


@kernel(allocates=False)
def _add_received(
    power: Matrix, clear: BoolMatrix, idle: BoolMatrix, sender: IntVector, primary_gain: float, received: Matrix
) -> int:
    """Add τ·p to `received` for each link that is not clear. Returns the number of slots that are not `idle`.

    `idle` and `received` are [sender, subchannel].
    """
    active_slots = 0
    for n in range(power.shape[0]):
        for link in range(sender.size):
            if sender[link] >= 0 and not clear[n, link]:
                received[sender[link], n] += power[n, link]
        for agent in range(received.shape[0]):
            received[agent, n] *= primary_gain
            active_slots += 0 if idle[agent, n] else 1
    return active_slots


def _not_zero(received: Floats) -> list[float]:
    return [*filter(None, received.ravel().tolist())]


def cluster_interference(start: FrameStart, power: Floats, primary_gain: float) -> Interference:
    """In the paper's model, where each sender has the gain τ to the primary users that block its links.

    Any power in an active slot is a collision.
    """
    spectrum, link_map = start.channel.spectrum, start.link_map
    idle = spectrum.idle if link_map.backhauls else np.atleast_2d(spectrum.clear.all(axis=1))
    received = np.zeros(idle.shape)
    active_slots = _add_received(power, spectrum.clear, idle, link_map.sender, primary_gain, received)
    powers = _not_zero(received)
    return Interference(received, received.size, active_slots, powers, len(powers))


def located_interference(start: FrameStart, power: Floats, held: Bools, limit: float) -> Interference:
    """The two phases take turns. So a primary user receives the larger of the BS's power and that of all relays.

    `held` [subchannel, primary] says which subchannels each primary user holds. Even a very distant primary
    user receives some power, so only a slot above the interference limit is a collision.
    """
    sent = np.array([power.take(links, 1).sum(axis=1) for links in start.link_map.links])  # [station, subchannel]
    by_station = start.places.primary_gain[:, :, None] * sent[:, None, :]
    active = held.T & start.channel.spectrum.on[:, None]
    received = np.maximum(by_station[0], by_station[1:].sum(axis=0)) * active
    collisions = int(np.count_nonzero(received > limit * (1.0 + ROUNDING)))
    return Interference(received, int(held.sum()), int(active.sum()), _not_zero(received), collisions)
