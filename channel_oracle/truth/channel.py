"""The true state of each frame: the fading, the primary users, and what the users sense of them."""

import math

import numpy as np
from msgspec import Struct

from channel_oracle.scenario.model import Scenario, activities_of, occupancy_of, sensing_samples
from channel_oracle.truth.detector import EnergyDetector
from channel_oracle.truth.fading import Fading
from channel_oracle.truth.geometry import Drop
from channel_oracle.truth.link_budget import linear
from channel_oracle.truth.primary_users import MarkovStates, MeasuredStates
from channel_oracle.truth.streams import frames_per_block, stream
from channel_oracle.truth.topology import Topology
from common.arrays import Bools, Floats
from common.compiler.kernels import BoolMatrix, IntVector, Matrix, kernel


class Spectrum(Struct, frozen=True):
    """The states of the primary users in one frame, and their effect on packets and on sensing."""

    idle: Bools  # [cluster, subchannel]; true if no primary user is on. Located ones count in every cluster.
    clear: Bools  # true if no primary user destroys a packet on this link, [subchannel, link]
    sensed: Bools  # the receiver's sensing bit; true means free, [subchannel, link]
    on: Bools  # [located primary user]


class Channel(Struct, frozen=True):
    spectrum: Spectrum
    estimate: Floats  # |Ĥ|², [subchannel, link]
    fading: Floats  # |H|², [subchannel, link]


def subchannels_held(scenario: Scenario, drop: Drop) -> Bools:
    """Which located primary users hold each subchannel, [subchannel, primary]."""
    rows = [[each.subchannel in (n, None) for each in drop.primaries] for n in range(scenario.cell.subchannels)]
    return np.array(rows, bool)


@kernel(allocates=False)
def _sense_clusters(
    idle: BoolMatrix,
    cluster: IntVector,
    uses_relays: bool,
    draws: Matrix,
    false_alarm: float,
    detection: float,
    clear: BoolMatrix,
    sensed: BoolMatrix,
) -> None:
    """Fill `clear` and `sensed`. Without relays, a link to an outer user is clear only if every cluster is idle.

    `cluster` is [user]. `draws` are uniform, [subchannel, relay or user], whether or not the relays are used.
    """
    backhauls, unused = clear.shape[1] - cluster.size, draws.shape[1] - clear.shape[1]
    for n in range(clear.shape[0]):
        all_idle = True
        for each in range(idle.shape[0]):
            all_idle = all_idle and idle[each, n]
        for link in range(clear.shape[1]):
            own = cluster[link - backhauls] if link >= backhauls else 0
            sensed[n, link] = draws[n, unused + link] >= (false_alarm if idle[own, n] else detection)
            clear[n, link] = idle[own, n] if uses_relays or own == 0 else all_idle


class _ClusterPrimaries:
    """The paper's model: each cluster has one primary user on each subchannel."""

    def __init__(self, scenario: Scenario, drop: Drop) -> None:
        cell, occupancy = scenario.cell, occupancy_of(scenario)
        activity = np.tile(np.array(activities_of(scenario))[:, None], cell.subchannels)
        self._states = MeasuredStates(scenario, occupancy) if occupancy else MarkovStates(scenario, activity)
        self._generator, self._uses_relays = stream(scenario.run.seed, "sensing"), drop.uses_relays
        self._sensors = (cell.subchannels, cell.relays + len(drop.cluster))
        self._links = (cell.subchannels, len(drop.gain))
        self._errors = (scenario.primary.false_alarm, scenario.primary.detection)
        self._none_located = np.zeros(0, bool)
        self._draws: list[Floats] = []  # of the coming frames, in reverse order

    def next_frame(self, topology: Topology) -> Spectrum:
        if not self._draws:
            frames = frames_per_block(math.prod(self._sensors))
            self._draws = list(self._generator.random((frames, *self._sensors))[::-1])
        idle, draws = self._states.next_idle(), self._draws.pop()
        clear, sensed = np.empty(self._links, bool), np.empty(self._links, bool)
        _sense_clusters(idle, topology.cluster, self._uses_relays, draws, *self._errors, clear, sensed)
        return Spectrum(idle, clear, sensed, self._none_located)


class _LocatedPrimaries:
    """The primary users of a site, which are sensed with energy detectors."""

    def __init__(self, scenario: Scenario, drop: Drop) -> None:
        self._states = MarkovStates(scenario, np.array([each.activity for each in drop.primaries]))
        self._held, self._clusters = subchannels_held(scenario, drop), scenario.cell.relays + 1
        self._detector = EnergyDetector(sensing_samples(scenario), scenario.primary.false_alarm)
        self._blocking_snr = linear(scenario.primary.blocking_db)
        self._generator = stream(scenario.run.seed, "sensing")
        self._unused_relays = scenario.cell.relays - drop.backhauls

    def next_frame(self, topology: Topology) -> Spectrum:
        on = ~self._states.next_idle()
        active, unused = self._held & on, self._unused_relays
        # Numbers are also drawn for unused relays, so that the users get the same sensing bits under every scheme.
        snr = np.zeros((len(active), unused + len(topology.gain)))
        snr[:, unused:] = np.einsum("np,lp->nl", active, topology.primary_snr)
        return Spectrum(
            idle=np.tile(~active.any(axis=1), (self._clusters, 1)),
            clear=np.ascontiguousarray(~(active @ (topology.primary_snr > self._blocking_snr).T)),
            sensed=np.ascontiguousarray(self._detector.says_free(snr, self._generator)[:, unused:]),
            on=on,
        )


class Channels:
    """Draws the channel of each frame in turn. Call `Topology.advance` before each `next_frame`."""

    def __init__(self, scenario: Scenario, drop: Drop, topology: Topology) -> None:
        self._topology, self._fading = topology, Fading(scenario, drop, topology)
        self._primaries = (_LocatedPrimaries if drop.primaries else _ClusterPrimaries)(scenario, drop)

    def next_frame(self) -> Channel:
        return Channel(self._primaries.next_frame(self._topology), *self._fading.next_frame())
