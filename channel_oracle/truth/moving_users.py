"""The positions and long-term gains of the moving users, frame by frame."""

from typing import NamedTuple

import numpy as np

from channel_oracle.scenario.model import Scenario
from channel_oracle.truth.doppler import correlation_after
from channel_oracle.truth.geometry import Drop
from channel_oracle.truth.link_budget import wavelength_m
from channel_oracle.truth.movement import Movement, make_routes
from channel_oracle.truth.propagation import AccessGains, PrimaryGains, linear_gain, station_power_db
from common.arrays import Floats

_MAX_BLOCK_FRAMES = 32  # A longer block could make the frame that computes it late in a real-time run.
_NUMBERS_PER_BLOCK = 1 << 16


class Snapshot(NamedTuple):
    """The moving users in one frame. The first axis of each array follows `Drop.moving`."""

    position_m: Floats  # [user, 2]
    gain: Floats  # l, [user, station]
    received_db: Floats  # long-term received power, relative to the BS's at the cell's edge, [user, station]
    primary_snr: Floats  # [user, primary user]
    step: Floats  # the distance travelled since the last frame, in wavelengths
    correlation: Floats  # ρ over the age of an estimate


class MovingUsers:
    """Nothing in a run affects how the users move, so several frames are computed at a time."""

    def __init__(self, scenario: Scenario, drop: Drop) -> None:
        routes = list(make_routes(scenario, drop.speed_kmh).values())
        self.first_frame = np.array([route.first_frame for route in routes])
        self.last_frame = np.array([route.last_frame for route in routes])
        self._scenario, self._movement = scenario, Movement(routes)
        self._stations = AccessGains(scenario, drop.station_position_m)
        self._primaries = PrimaryGains(scenario, drop.primaries)
        numbers = len(routes) * (len(drop.station_position_m) + len(drop.primaries))
        self._block = min(max(_NUMBERS_PER_BLOCK // numbers, 1), _MAX_BLOCK_FRAMES)
        self._first = 0  # the first frame of the next block
        self._past_steps: Floats | None = None  # the latest steps, up to and including that frame's
        self._snapshots: list[Snapshot] = []

    def snapshot(self, frame: int) -> Snapshot:
        """A later call must not ask for an earlier frame."""
        while frame >= self._first:
            self._snapshots = self._next_block()
            self._first += self._block
        return self._snapshots[frame % self._block]

    def _next_block(self) -> list[Snapshot]:
        scenario, delay = self._scenario, self._scenario.radio.csit_delay_frames
        frames = np.arange(self._first, self._first + self._block + 1)
        path_m = self._movement.positions_m(frames * scenario.run.frame_ms / 1e3)
        moves_m, position_m = np.diff(path_m, axis=0), path_m[:-1]
        steps = np.hypot(moves_m[..., 0], moves_m[..., 1]) / wavelength_m(scenario)
        if self._past_steps is None:  # Before the run, each user had the speed with which it starts.
            self._past_steps = np.repeat(steps[:1], delay + 1, axis=0)
        steps = np.concatenate([self._past_steps, steps])
        self._past_steps = steps[self._block :]
        travelled = steps[:-1].cumsum(axis=0)
        gain_db = self._stations.gain_db(position_m)
        return list(
            map(
                Snapshot,
                position_m,
                linear_gain(gain_db),
                gain_db + station_power_db(scenario),
                self._primaries.snr(position_m),
                steps[delay:-1],
                correlation_after(travelled[delay:] - travelled[: self._block]),
            )
        )
