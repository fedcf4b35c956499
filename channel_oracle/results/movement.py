"""The results of users who move: their handovers, and samples of their position, goodput and delay."""

import numpy as np

from channel_oracle.mobiles.queues import Queues
from channel_oracle.results.record import FrameRecord
from channel_oracle.scenario.model import Scenario
from channel_oracle.truth.geometry import Drop
from channel_oracle.truth.link_budget import mbps_per_rate
from channel_oracle.truth.topology import Handover
from common.arrays import Ints

PING_PONG_MS = 1000.0
SAMPLE_MS = 100.0
MOVEMENT_COLUMNS = ("frame", "user", "cluster", "x_m", "y_m", "goodput_mbps", "delay_ms")
Sample = tuple[int, int, int, float, float, float, float | None]


class HandoverCounts:
    """A *ping-pong* is a handover back to the cluster that the user left at most one second before."""

    def __init__(self, frame_ms: float) -> None:
        self._frame_ms = frame_ms
        self._last: dict[int, Handover] = {}  # by user
        self.handovers = self.ping_pongs = 0

    def add(self, handover: Handover) -> None:
        last, self._last[handover.user] = self._last.get(handover.user), handover
        self.handovers += 1
        if last and last.from_cluster == handover.to_cluster:
            self.ping_pongs += (handover.frame - last.frame) * self._frame_ms <= PING_PONG_MS


class MovementSamples:
    """Makes the rows of movement.csv: every 100 ms, one for each moving user that was present in that time.

    A row has the last of those frames, the position and cluster then, and the means over the frames of presence.
    """

    def __init__(self, scenario: Scenario, drop: Drop, queues: Queues | None) -> None:
        self._users, self._queues = np.array(drop.moving, np.int64), queues
        self._frame_ms, self._last_frame = scenario.run.frame_ms, scenario.run.frames - 1
        self._period = max(round(SAMPLE_MS / self._frame_ms), 1)
        self._mbps_per_rate = mbps_per_rate(scenario)
        self._bits, self._frames = np.zeros((2, len(drop.cluster)))
        self._delivered = np.zeros((2, len(drop.cluster)))  # each user's packets and summed delay at the last sample

    def add_frame(self, record: FrameRecord) -> list[Sample]:
        """Call it before the next frame closes, because it reads the queues."""
        places = record.start.places
        self._bits += record.goodput
        self._frames += places.present
        if (record.frame + 1) % self._period and record.frame != self._last_frame:
            return []
        users = self._users[self._frames[self._users] > 0]
        goodput_mbps = (self._mbps_per_rate * self._bits[users] / self._frames[users]).round(6).tolist()
        self._bits[:] = self._frames[:] = 0.0
        rows = zip(
            users.tolist(),
            places.cluster[users].tolist(),
            places.position_m[users].round(2).tolist(),
            goodput_mbps,
            self._delays_ms(users),
            strict=True,
        )
        return [(record.frame, user, cluster, x, y, mbps, delay_ms) for user, cluster, (x, y), mbps, delay_ms in rows]

    def _delays_ms(self, users: Ints) -> list[float | None]:
        """Each user's mean delay over the packets delivered since the last sample, if there were any."""
        before = self._delivered
        if self._queues:
            self._delivered = np.array([self._queues.packets("delivered"), self._queues.delay_frames()])
        since = (self._delivered - before)[:, users].T.tolist()
        return [round(self._frame_ms * frames / packets, 4) if packets else None for packets, frames in since]
