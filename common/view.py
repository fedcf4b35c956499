"""What an agent knows in one frame, worked out from its welcome and its observation alone."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from common.arrays import Floats
from common.errors import MessageError
from common.kernels.duality import fit
from common.kernels.jit import load_kernels
from common.kernels.link import GAIN, PRIORITY, assess, posterior_table
from common.messages import Welcome
from common.returned import exact_array
from common.solver import Allocation, Solution, checked_array, checked_cap, solve_trusted


@dataclass(slots=True, eq=False)
class View:
    """One agent's knowledge in one frame. Arrays are [subchannel, user] or [user].

    At the BS, the first `relays` users are the relays, with weight 0. Noise power is 1, and rates are in
    bit/s/Hz of one subchannel.
    """

    frame: int
    path_gain: Floats  # l, the path loss and shadowing as a power gain, [user]
    weight: Floats  # w, [user]
    average: Floats  # R̃, [user]
    acknowledged: Floats  # last frame's goodput, [user]
    estimate: Floats  # |Ĥ|²
    idle_probability: Floats  # β
    safe_gain: Floats  # φ
    leak: Floats  # a = τ(1 - β), the expected interference per unit of power
    value: Floats  # c = (1 - ε)βw, the expected worth of one bit sent
    _sight: "Sight"

    @property
    def subchannels(self) -> int:
        return self._sight.welcome.subchannels

    @property
    def users(self) -> int:
        return self._sight.users

    @property
    def relays(self) -> int:
        return len(self._sight.welcome.relay_users)

    @property
    def efficiency(self) -> float:
        """g in r = g·α·log2(1 + pφ/α)."""
        return self._sight.welcome.efficiency

    @property
    def power_budget(self) -> float:
        return self._sight.welcome.power_budget

    @property
    def interference_limit(self) -> float:
        return self._sight.welcome.interference_limit

    @property
    def outage(self) -> float:
        return self._sight.welcome.outage

    @property
    def segments(self) -> int:
        """The most breakpoints that a report may have."""
        return self._sight.welcome.segments

    def solve(self, value: ArrayLike | None = None, cap: ArrayLike = math.inf) -> Solution:
        """The best allocation on this agent's links, by the scenario's solver; see `cogrelay.solve`."""
        view, shape = self._sound(), (self.subchannels, self.users)
        worth = view.value if value is None else checked_array("value", value, shape)
        return self._sight.solve(worth, view.safe_gain, view.leak, checked_cap(cap, shape))

    def fit(self, share: ArrayLike, power: ArrayLike, cap: ArrayLike = math.inf) -> Allocation:
        """Turn wished-for shares and powers into a lawful allocation.

        They are scaled down to the constraints, each packet gets the rate with outage ε, a user's rates are
        scaled down to its `cap`, and power is trimmed to the least that carries them.
        """
        view, shape = self._sound(), (self.subchannels, self.users)
        wish = (checked_array("share", share, shape), checked_array("power", power, shape), np.full(shape, np.inf))
        return Allocation(*fit(*wish, view.safe_gain, view.leak, checked_cap(cap, shape), *self._sight.limits))

    def _sound(self) -> "View":
        """A view fit for the kernels, which check nothing. A plug-in may have changed its copy in any way."""
        if self is self._sight.view:
            return self
        names, shape = ("idle_probability", "safe_gain", "leak", "value"), (self.subchannels, self.users)
        checked: dict[str, Any] = {name: exact_array(f"view.{name}", getattr(self, name), shape) for name in names}
        return dataclasses.replace(self, **checked)


class Sight:
    """Turns observations into a view, and keeps the record of the solves made on it.

    There is one view, whose arrays are refilled each frame: making them anew would cost more than the
    arithmetic does. `snapshot` gives a copy that lasts.
    """

    def __init__(self, welcome: Welcome) -> None:
        load_kernels()
        self.welcome = welcome
        self.users = sum(welcome.cluster_sizes)
        self.limits = (welcome.efficiency, welcome.power_budget, welcome.interference_limit)
        self.gap, self.stopped_solves = 0.0, 0
        self._links, self._users = np.zeros((5, welcome.subchannels, self.users)), np.zeros((5, self.users))
        try:
            if len(welcome.relay_users) > self.users or len(welcome.quantiles) < 32:
                raise ValueError("too many relays, or too short a quantile table")
            self._users[GAIN] = exact_array("gain", np.frombuffer(welcome.gain), (self.users,))
            self._users[PRIORITY] = exact_array("priority", np.frombuffer(welcome.priority), (self.users,))
            quantiles = np.frombuffer(welcome.quantiles).copy()
            posteriors = [
                posterior_table(sensors, activity, welcome.false_alarm, welcome.detection)
                for sensors, activity in zip(welcome.cluster_sizes, welcome.activities, strict=True)
            ]
        except ValueError as error:
            raise MessageError("malformed", f"the welcome does not add up: {error}") from None
        self._arguments = (
            self._links,
            self._users,
            np.cumsum([0, *welcome.cluster_sizes]),
            np.concatenate([np.zeros((0, 2)), *posteriors]),
            quantiles,
            welcome.csit_error,
            welcome.outage,
            welcome.primary_gain,
            welcome.proportional,
            welcome.across_cell,
        )
        self.view = self._view_of(-1, self._links, self._users)

    def _view_of(self, frame: int, links: Floats, users: Floats) -> View:
        gain, _, weight, average, acknowledged = users
        estimate, idle, safe_gain, leak, value = links
        return View(frame, gain, weight, average, acknowledged, estimate, idle, safe_gain, leak, value, self)

    def snapshot(self) -> View:
        return self._view_of(self.view.frame, self._links.copy(), self._users.copy())

    def observe(self, frame: int, estimate: bytes, sensed: bytes, acknowledged: bytes, average: bytes) -> None:
        if not assess(estimate, sensed, acknowledged, average, *self._arguments):
            raise MessageError("malformed", "the observation has the wrong size, or a number that is not sound")
        self.view.frame = frame

    def solve(self, value: Floats, gain: Floats, leak: Floats, cap: Floats) -> Solution:
        solution = solve_trusted(value, gain, leak, cap, self.limits, self.welcome.solver)
        self.record(solution.gap, stopped=solution.status == "stopped")
        return solution

    def record(self, gap: float, *, stopped: bool) -> None:
        self.gap = max(self.gap, gap)
        self.stopped_solves += stopped
