"""Where each moving user is at each time. A user follows a track from a file, or random waypoints."""

import math

import numpy as np

from channel_oracle.scenario.model import Scenario, fixed_users_in, site_users_of, tracks_of
from channel_oracle.truth.streams import stream
from common.arrays import Floats
from common.limits import MAX_FRAMES, ROUNDING_FRAMES


def frames_in(scenario: Scenario, seconds: float) -> int:
    """The duration in whole frames, rounded up."""
    return math.ceil(seconds * 1e3 / scenario.run.frame_ms - ROUNDING_FRAMES)


class Route:
    """Straight lines between points. Before the first point and after the last, the user stands still.

    The user is present from `first_frame` to `last_frame`, both included.
    """

    def __init__(self, time_s: Floats, position_m: Floats, first_frame: int = 0, last_frame: int = MAX_FRAMES) -> None:
        self._time_s, self._position_m = time_s, position_m
        self.first_frame, self.last_frame = first_frame, last_frame

    def positions_m(self, times_s: Floats) -> Floats:
        """The positions at ascending times, [time, 2]. A later call must not go back in time."""
        first, last = self._time_s.searchsorted(times_s[[0, -1]], "right")
        near = slice(max(first - 1, 0), last + 1)
        return np.stack([np.interp(times_s, self._time_s[near], axis) for axis in self._position_m[near].T], axis=1)

    def leg_after(self, time_s: float) -> tuple[Floats, float]:
        """The velocity in m/s from this time on, and the time until which it lasts."""
        following = int(self._time_s.searchsorted(time_s, "right"))
        if following == len(self._time_s):
            return np.zeros(2), math.inf
        end_s, previous = self._time_s[following], following - 1
        if following == 0:
            return np.zeros(2), end_s
        return (self._position_m[following] - self._position_m[previous]) / (end_s - self._time_s[previous]), end_s


class WaypointRoute(Route):
    """The user goes straight to a random point of the cell, then to the next, at constant speed and without pauses."""

    def __init__(self, generator: np.random.Generator, radius_m: float, speed_kmh: float, start_m: Floats | None):
        self._generator, self._radius_m, self._speed_m_per_s = generator, radius_m, speed_kmh / 3.6
        start_m, target_m = self._steady_state() if start_m is None else (start_m, self._random_point_m())
        super().__init__(np.zeros(1), start_m[None])
        if self._speed_m_per_s > 0:
            self._go_to(target_m)

    def _random_point_m(self) -> Floats:
        area, turn = self._generator.random(2)
        point: Floats = np.array([math.cos(2 * math.pi * turn), math.sin(2 * math.pi * turn)])
        return self._radius_m * math.sqrt(area) * point

    def _steady_state(self) -> tuple[Floats, Floats]:
        """The position and the next waypoint of a user who has been moving for a long time.

        Such a user is on a leg with a probability that is proportional to the leg's length, and anywhere along it.
        """
        while True:
            origin_m, target_m = self._random_point_m(), self._random_point_m()
            if 2 * self._radius_m * self._generator.random() < math.dist(origin_m, target_m):
                return origin_m + self._generator.random() * (target_m - origin_m), target_m

    def _go_to(self, target_m: Floats) -> None:
        arrival_s = float(self._time_s[-1]) + math.dist(self._position_m[-1], target_m) / self._speed_m_per_s
        self._time_s = np.append(self._time_s, arrival_s)
        self._position_m = np.concatenate([self._position_m, target_m[None]])

    def positions_m(self, times_s: Floats) -> Floats:
        positions_m = np.empty((len(times_s), 2))
        done = 0
        while done < len(times_s):
            if self._speed_m_per_s > 0 and self._time_s[-1] <= times_s[done]:
                self._time_s, self._position_m = self._time_s[1:], self._position_m[1:]  # Only one leg is kept.
                self._go_to(self._random_point_m())
                continue
            end = int(times_s.searchsorted(self._time_s[-1])) if self._speed_m_per_s > 0 else len(times_s)
            positions_m[done:end] = super().positions_m(times_s[done:end])
            done = end
        return positions_m


def make_routes(scenario: Scenario, speed_kmh: Floats) -> dict[int, Route]:
    """The route of each moving user, in the order of their ids. `speed_kmh` [user] applies to random waypoints."""
    routes: dict[int, Route] = {}
    if scenario.mobility.model == "waypoint":
        starts_m = [np.array([user.x_m, user.y_m]) for user in site_users_of(scenario)[0]]
        for user in range(fixed_users_in(scenario)):
            generator = stream(scenario.run.seed, "waypoints", user)
            start_m = starts_m[user] if starts_m else None
            routes[user] = WaypointRoute(generator, scenario.cell.radius_m, float(speed_kmh[user]), start_m)
    for track in tracks_of(scenario):
        last_frame = math.floor(min(track.last_s * 1e3 / scenario.run.frame_ms + ROUNDING_FRAMES, MAX_FRAMES))
        routes[track.user] = Route(track.time_s, track.position_m, frames_in(scenario, track.first_s), last_frame)
    return routes


class Movement:
    """The positions on many routes. Most users are on the same leg as before, and are moved with one calculation."""

    def __init__(self, routes: list[Route]) -> None:
        self._routes = routes
        # Each user's current leg: a point on it, that point's time, the velocity and the time at which the leg ends.
        self._point_m, self._point_s = np.zeros((len(routes), 2)), np.zeros(len(routes))
        self._velocity, self._end_s = np.zeros((len(routes), 2)), np.zeros(len(routes))

    def positions_m(self, times_s: Floats) -> Floats:
        """The positions at ascending times, [time, user, 2]. A later call must not go back in time."""
        positions_m: Floats = self._point_m + self._velocity * (times_s[:, None] - self._point_s)[..., None]
        for user in np.flatnonzero(self._end_s <= times_s[-1]).tolist():
            route = self._routes[user]
            positions_m[:, user] = route.positions_m(times_s)
            self._point_m[user], self._point_s[user] = positions_m[-1, user], times_s[-1]
            self._velocity[user], self._end_s[user] = route.leg_after(times_s[-1])
        return positions_m
