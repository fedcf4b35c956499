"""When a moving user changes its station: the A3 rule of LTE, with a hysteresis and a time to trigger."""

from collections.abc import Set

import numpy as np

from channel_oracle.scenario.model import Scenario
from channel_oracle.truth.movement import frames_in
from common.arrays import Bools, Floats, Ints


class HandoverRule:
    """Each moving user has a timer for each station, which runs while that station is stronger by the hysteresis."""

    def __init__(self, scenario: Scenario, users: int) -> None:
        mobility = scenario.mobility
        self._hysteresis_db = mobility.hysteresis_db
        self._trigger_frames = frames_in(scenario, mobility.time_to_trigger_ms / 1e3)
        self._users = np.arange(users)
        self._stronger_frames = np.zeros((users, scenario.cell.relays + 1), np.int64)

    def decide(self, received_db: Floats, station: Ints, may_change: Bools, down: Set[int]) -> list[tuple[int, int]]:
        """The (user, new station) of this frame's handovers. `received_db` is [user, station], and the rest [user].

        Nothing is received from a relay that is down. So it is no target, and every other station is stronger.
        """
        if down:
            received_db = received_db.copy()
            received_db[:, list(down)] = -np.inf
        stronger = received_db > (received_db[self._users, station] + self._hysteresis_db)[:, None]
        self._stronger_frames += 1
        self._stronger_frames *= stronger
        if self._stronger_frames.max() <= self._trigger_frames:
            return []
        triggered = self._stronger_frames > self._trigger_frames
        users = np.flatnonzero(triggered.any(axis=1) & may_change)
        targets = np.where(triggered[users], received_db[users], -np.inf).argmax(axis=1)
        self._stronger_frames[users] = 0
        return list(zip(users.tolist(), targets.tolist(), strict=True))
