"""The parts of the cell that may change in a run: the users' positions, their stations and the long-term gains."""

from collections.abc import Set
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_oracle.scenario.model import Scenario
from channel_oracle.truth.estimates import error_variance, scattered_share, still_correlation
from channel_oracle.truth.geometry import Drop
from channel_oracle.truth.handover import HandoverRule
from channel_oracle.truth.movement import frames_in
from channel_oracle.truth.moving_users import MovingUsers, Snapshot
from channel_oracle.truth.propagation import PrimaryGains
from common.arrays import Bools, Floats, Ints


class Handover(NamedTuple):
    """From this frame on, the user belongs to `to_cluster`."""

    frame: int
    user: int
    from_cluster: int
    to_cluster: int


def _replaced(array: NDArray[Any], rows: Ints, values: object) -> NDArray[Any]:
    copy = array.copy()
    copy[rows] = values
    return copy


class Topology:
    """The cell at the start of one frame. The links are the BS-relay links, if used, and then the users by id.

    An array is replaced when its values change, and is never changed in place. So a frame's record may keep it.
    """

    def __init__(self, scenario: Scenario, drop: Drop) -> None:
        self._drop, self._fresh_error = drop, scenario.radio.csit_error
        self._is_delayed, self._scattered = scenario.radio.csit_delay_frames > 0, scattered_share(scenario, drop)
        primaries = PrimaryGains(scenario, drop.primaries)
        receivers_m = np.concatenate([drop.relay_position_m[: drop.backhauls], drop.position_m])

        self.changes = len(drop.moving) > 0  # whether anything here can change during the run
        self.cluster: Ints = drop.cluster  # [user]; 0 is the BS's
        self.present: Bools = np.ones(len(drop.cluster), bool)  # [user]
        self.served: Bools = self.present  # [user]: present, and not interrupted by a handover
        self.position_m: Floats = drop.position_m  # [user, 2]
        self.gain: Floats = drop.gain  # l from the link's current transmitter, [link]
        self.bs_gain: Floats = drop.bs_gain  # l from the BS, [user]
        self.primary_gain: Floats = primaries.gain(drop.station_position_m[None])[0]  # τ, [station, primary user]
        self.primary_snr: Floats = primaries.snr(receivers_m[None])[0]  # at the link's receiver, [link, primary user]
        self.step: Floats = np.zeros(0)  # wavelengths travelled since the last frame, by each of `Drop.moving`
        self.correlation: Floats = still_correlation(scenario, drop)  # ρ over the age of an estimate, [link]
        self.csit_error: Floats | None = None  # each link's error variance, unless all have `radio.csit_error`
        if self._is_delayed or (self._scattered < 1.0).any():
            self.csit_error = error_variance(self._fresh_error, self.correlation, self._scattered)
        self.links: list[Ints] = []  # by agent: the links that it serves now, in ascending order
        self._update_links()

        if self.changes:
            # The following arrays have one entry for each of `Drop.moving`.
            self._users, self._rule = MovingUsers(scenario, drop), HandoverRule(scenario, len(drop.moving))
            self._rows, self._moving_links = np.arange(len(drop.moving)), drop.backhauls + drop.moving
            self._station = drop.cluster[drop.moving]
            self._resume_frame = np.zeros(len(drop.moving), np.int64)  # when the last interruption ends
            self._interruption_frames = frames_in(scenario, scenario.mobility.interruption_ms / 1e3)
            self._update_service(0)
            self._update_gains(self._users.snapshot(0))

    def advance(self, frame: int, down: Set[int]) -> list[Handover]:
        """Go to the start of this frame. Call it once for every frame, from 0, with the relays that are down.

        Under a scheme without relays, a user's cluster changes in the same way, because it decides which primary users
        matter. But the BS goes on serving the user, so that is not a handover.
        """
        if not self.changes:
            return []
        snapshot = self._users.snapshot(frame)
        if frame >= self._next_service_frame:
            self._update_service(frame)
        handovers = []
        for row, target in self._rule.decide(snapshot.received_db, self._station, self._is_served, down - {0}):
            handovers.append(Handover(frame, int(self._drop.moving[row]), int(self._station[row]), target))
            self._station[row] = target
            self._resume_frame[row] = frame + self._interruption_frames * self._drop.uses_relays
        if handovers:
            self.cluster = _replaced(self.cluster, self._drop.moving, self._station)
            self._update_service(frame)
        self._update_gains(snapshot)
        return handovers if self._drop.uses_relays else []

    def is_present(self, user: int, frame: int) -> bool:
        """Whether the user is in the cell in this frame, which may be a later one."""
        rows = np.flatnonzero(self._drop.moving == user)
        return all(self._users.first_frame[row] <= frame <= self._users.last_frame[row] for row in rows)

    def _update_service(self, frame: int) -> None:
        """Find who is present and who is served, and the next frame in which either changes without a handover."""
        first, stop = self._users.first_frame, self._users.last_frame + 1
        is_present = (first <= frame) & (frame < stop)
        self._is_served = is_present & (self._resume_frame <= frame)
        if not np.array_equal(is_present, self.present[self._drop.moving]):
            self.present = _replaced(self.present, self._drop.moving, is_present)
        if not np.array_equal(self._is_served, self.served[self._drop.moving]):
            self.served = _replaced(self.served, self._drop.moving, self._is_served)
        self._update_links()
        events = np.concatenate([first, stop, self._resume_frame])
        self._next_service_frame = int(events[events > frame].min(initial=np.iinfo(np.int64).max))

    def _update_links(self) -> None:
        """The BS's links begin with the BS-relay links. The list is replaced only if some agent's links change."""
        drop = self._drop
        server = np.where(self.served, self.cluster * drop.uses_relays, -1)
        server = np.concatenate([np.zeros(drop.backhauls, np.int64), server])
        links = [np.flatnonzero(server == agent) for agent in range(len(drop.relay_position_m) + 1)]
        if not (self.links and all(map(np.array_equal, links, self.links))):
            self.links = links

    def _update_gains(self, snapshot: Snapshot) -> None:
        drop, links = self._drop, self._moving_links
        from_bs = snapshot.gain[:, 0]
        self.position_m = _replaced(self.position_m, drop.moving, snapshot.position_m)
        self.bs_gain = _replaced(self.bs_gain, drop.moving, from_bs)
        self.gain = _replaced(
            self.gain, links, snapshot.gain[self._rows, self._station] if drop.uses_relays else from_bs
        )
        self.step = snapshot.step
        if drop.primaries:
            self.primary_snr = _replaced(self.primary_snr, links, snapshot.primary_snr)
        if self._is_delayed:
            self.correlation = _replaced(self.correlation, links, snapshot.correlation)
            self.csit_error = error_variance(self._fresh_error, self.correlation, self._scattered)
