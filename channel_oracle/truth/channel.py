"""The truth of each frame: fading, primary users and what the mobiles sense of them."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from channel_oracle.inputs.occupancy import Occupancy
from channel_oracle.scenario.model import Scenario, activities_of, occupancy_of
from channel_oracle.truth.fading import fading_blocks
from channel_oracle.truth.geometry import Drop
from channel_oracle.truth.streams import stream
from common.arrays import Bools, Floats

_NUMBERS_PER_BLOCK = 3000  # frames are drawn a few at a time; every stream is read in frame order all the same


class Channel(NamedTuple):
    """Arrays are [subchannel, link], but `idle` is [cluster, subchannel]."""

    idle: Bools
    clear: Bools  # no primary user is in this link's way
    sensed: Bools  # true = free
    estimate: Floats  # |Ĥ|²
    fading: Floats  # |H|²
    access: float  # the share of the outer users who have a usable subchannel
    active_slots: int  # pairs of a transmitter and a subchannel with an active primary user in reach


def _random_states(scenario: Scenario, block: int) -> Iterator[Bools]:
    """Blocks of idle states, [frame, cluster, subchannel]."""
    generator = stream(scenario.run.seed, "primary users")
    activity = np.array(activities_of(scenario))[:, None]
    shape = (len(activity), scenario.cell.subchannels)
    idle = generator.random(shape) >= activity
    while True:
        draws = generator.random((block, 2, *shape))
        states = draws[:, 0] >= activity
        for state, keep in zip(states, draws[:, 1] >= 1.0 / scenario.primary.coherence_frames, strict=True):
            np.copyto(state, idle, where=keep)
            idle = state
        yield states


def _measured_states(scenario: Scenario, occupancy: Occupancy, block: int) -> Iterator[Bools]:
    idle = np.ones((scenario.cell.relays + 1, scenario.cell.subchannels), bool)
    for first in itertools.count(0, block):
        states = np.empty((block, *idle.shape), bool)
        edges = np.searchsorted(occupancy.frame, np.arange(first, first + block + 1))
        for state, (start, stop) in zip(states, itertools.pairwise(edges), strict=True):
            if start < stop:
                idle[occupancy.cluster[start:stop], occupancy.subchannel[start:stop]] = ~occupancy.busy[start:stop]
            state[:] = idle
        yield states


def channels(scenario: Scenario, drop: Drop) -> Iterator[Channel]:
    """Every frame's truth, without end."""
    seed, subchannels, relays = scenario.run.seed, scenario.cell.subchannels, scenario.cell.relays
    block = max(1, _NUMBERS_PER_BLOCK // (subchannels * len(drop.gain)))
    outer_cluster = drop.cluster[drop.cluster > 0]
    sensing = stream(seed, "sensing")
    cluster_of = np.concatenate([np.zeros(drop.backhauls, np.int64), drop.cluster])
    occupancy = occupancy_of(scenario)
    states = _measured_states(scenario, occupancy, block) if occupancy else _random_states(scenario, block)
    for idle, (estimate, fading) in zip(states, fading_blocks(scenario, drop, block), strict=True):
        clear = idle.transpose(0, 2, 1).take(cluster_of, axis=2)
        draws = sensing.random((block, subchannels, relays + len(drop.cluster)))[:, :, relays - drop.backhauls :]
        sensed = draws >= np.where(clear, scenario.primary.false_alarm, scenario.primary.detection)
        if drop.uses_relays:
            somewhere = np.count_nonzero(idle, axis=2) > 0
            usable = somewhere[:, :1] & somewhere[:, outer_cluster]
            active_slots = np.count_nonzero(~idle, axis=(1, 2))
        else:
            clear[:, :, cluster_of > 0] = np.expand_dims(idle.all(axis=1), 2)
            usable = clear[:, :, cluster_of > 0].any(axis=1)
            active_slots = np.count_nonzero(~clear.all(axis=2), axis=1)
        access = usable.sum(axis=1) / max(len(outer_cluster), 1)
        yield from map(Channel, idle, clear, sensed, estimate, fading, access.tolist(), active_slots.tolist())
