"""The bits that relays keep from frame to frame, under a scheme with buffers."""

from typing import NamedTuple

import numpy as np

from channel_oracle.air.medium import Outcome
from channel_oracle.frame_status import FrameStatus
from channel_oracle.link_map import LinkMap
from channel_oracle.mobiles.queues import Queues, bits_per_rate
from channel_oracle.scenario.model import Scenario
from common.arrays import Floats

_LEAST_PACKETS = 2


class BufferChange(NamedTuple):
    growth: float  # of all that is held, in one frame
    lost: float  # with the relays that went down


class RelayBuffers:
    """Arrays are [link], and are 0 on the links that no relay serves. Each frame makes new arrays."""

    def __init__(self, scenario: Scenario, link_map: LinkMap, queues: Queues | None) -> None:
        self._link_map, self._queues, self._frames = link_map, queues, scenario.scheduler.buffer_frames
        self._least_size = _LEAST_PACKETS * 8 * scenario.traffic.packet_bytes / bits_per_rate(scenario)
        self.held, self.size = np.zeros((2, len(link_map.sender)))
        self._total = 0.0  # held at the end of the last frame

    def open_frame(self, link_map: LinkMap, average: Floats) -> None:
        """A relay discards what it holds for a user who has left it. Those bits are still in the user's queue."""
        if link_map is not self._link_map:
            self.held, self._link_map = self.held * (link_map.sender == self._link_map.sender), link_map
        size = np.maximum(self._frames * average, self._least_size)
        if self._queues:  # Replayed packets have sizes of their own.
            size = np.maximum(size, _LEAST_PACKETS * self._queues.largest_packet)
        self.size = size * link_map.is_relayed

    def close_frame(self, outcome: Outcome, status: FrameStatus) -> BufferChange:
        """Keep what was decoded or held, and not delivered.

        A relay without a grant cannot tell whose bits it decoded, and a relay that is down loses all that it held.
        Nothing is kept of expired packets or beyond a user's backlog, and a full buffer takes nothing more.
        """
        links, before, lost = self._link_map.links, self.held, 0.0
        had = np.where(self._link_map.is_relayed, outcome.available, 0.0)
        for relay in status.ungranted() - {0}:
            had[links[relay]] = before[links[relay]]
        held = np.minimum(np.maximum(had - outcome.delivered, 0.0), np.maximum(self.size, before))
        for relay in sorted(status.down - {0}):
            lost += float(held[links[relay]].sum())
            held[links[relay]] = 0.0
        if self._queues:  # The bits that are held are the oldest, so they expire first.
            held = np.minimum(np.maximum(held - self._queues.expired, 0.0), self._queues.backlog)
        self.held, total_before, self._total = held, self._total, float(held.sum())
        return BufferChange(self._total - total_before, lost)
