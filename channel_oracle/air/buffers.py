"""The bits that relays keep from frame to frame, under a scheme with buffers."""

import numpy as np

from channel_oracle.air.medium import Air
from channel_oracle.mobiles.queues import Queues, bits_per_rate
from channel_oracle.scenario.model import Scenario
from common.arrays import Floats

_LEAST_PACKETS = 2


class RelayBuffers:
    """Arrays are [link], and are 0 on the BS's own. Each frame makes new ones."""

    def __init__(self, scenario: Scenario, air: Air, queues: Queues | None) -> None:
        self._air, self._queues, self._frames = air, queues, scenario.scheduler.buffer_frames
        self._least_size = _LEAST_PACKETS * 8 * scenario.traffic.packet_bytes / bits_per_rate(scenario)
        self.held, self.size = np.zeros((2, air.view.users))
        self.lost = 0.0  # with the relays that went down in this frame
        self.growth = 0.0  # of all that is held, in this frame

    def open_frame(self, average: Floats) -> None:
        self.size = np.maximum(self._frames * average, self._least_size)
        if self._queues:  # replayed packets have sizes of their own
            self.size = np.maximum(self.size, _LEAST_PACKETS * self._queues.largest_packet)
        self.size[self._air.links[0]] = 0.0

    def close_frame(self, ungranted: set[int], absent: set[int]) -> None:
        """Keep what was decoded or held, and not delivered.

        A relay that is `ungranted` cannot tell whose bits it decoded, and one that is `absent` loses all. Nothing is
        kept of expired packets or beyond a user's backlog, and nothing more is taken into a buffer that is full.
        """
        air, before = self._air, self.held
        had = air.forwardable.copy()
        had[air.links[0]], self.lost = 0.0, 0.0
        for relay in ungranted - {0}:
            had[air.links[relay]] = before[air.links[relay]]
        self.held = np.clip(had - air.delivered, 0.0, np.maximum(self.size, before))
        for relay in absent - {0}:
            self.lost += float(self.held[air.links[relay]].sum())
            self.held[air.links[relay]] = 0.0
        if self._queues:  # the oldest bits are those held
            self.held = np.clip(self.held - self._queues.expired, 0.0, self._queues.backlog)
        self.growth = float(self.held.sum() - before.sum())
