"""What an agent knows in one frame, worked out from its welcome and its observation alone."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from common.arrays import Bools, Floats
from common.errors import MessageError
from common.kernels.duality import fit
from common.kernels.jit import load_kernels
from common.kernels.link import assess, posterior_table
from common.messages import Observation, Welcome
from common.packing import read_bools, read_floats, read_matrix
from common.solver import Allocation, Solution, checked_array, checked_cap, solve_trusted


@dataclass(slots=True, eq=False)
class View:
    """One agent's knowledge in one frame. Arrays are [subchannel, user] or [user].

    At the BS, the first `relays` users are the relays, with weight 0. Noise power is 1, and rates are in
    bit/s/Hz of one subchannel.
    """

    frame: int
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
        return len(self.value)

    @property
    def users(self) -> int:
        return len(self.weight)

    @property
    def relays(self) -> int:
        return len(self._sight.welcome.relay_users)

    @property
    def gain(self) -> Floats:
        """l, the path loss and shadowing as a power gain, [user]."""
        return self._sight.gain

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
        shape = self.value.shape
        worth = self.value if value is None else checked_array("value", value, shape)
        return self._sight.solve(worth, self.safe_gain, self.leak, checked_cap(cap, shape))

    def fit(self, share: ArrayLike, power: ArrayLike, cap: ArrayLike = math.inf) -> Allocation:
        """Turn wished-for shares and powers into a lawful allocation.

        They are scaled down to the constraints, each packet gets the rate with outage ε, a user's rates are
        scaled down to its `cap`, and power is trimmed to the least that carries them.
        """
        shape = self.value.shape
        wish = (checked_array("share", share, shape), checked_array("power", power, shape), np.full(shape, np.inf))
        return Allocation(*fit(*wish, self.safe_gain, self.leak, checked_cap(cap, shape), *self._sight.limits))


class Sight:
    """Turns observations into views, and keeps the record of the solves made on them."""

    def __init__(self, welcome: Welcome) -> None:
        load_kernels()
        self.welcome = welcome
        self.users = sum(welcome.cluster_sizes)
        self.gain = read_floats(welcome.gain, self.users)
        self.priority = read_floats(welcome.priority, self.users)
        self.limits = (welcome.efficiency, welcome.power_budget, welcome.interference_limit)
        self.gap, self.stopped_solves = 0.0, 0
        if len(welcome.cluster_sizes) != len(welcome.activities) or len(welcome.relay_users) > self.users:
            raise MessageError("malformed", "the welcome's clusters do not add up")
        if len(welcome.quantiles) % 8 or len(welcome.quantiles) < 32:
            raise MessageError("malformed", "the welcome's quantile table is too short")
        posteriors = [
            posterior_table(sensors, activity, welcome.false_alarm, welcome.detection)
            for sensors, activity in zip(welcome.cluster_sizes, welcome.activities, strict=True)
        ]
        self._constants = (
            self.gain,
            np.cumsum([0, *welcome.cluster_sizes]),
            np.concatenate([np.zeros((0, 2)), *posteriors]),
            np.frombuffer(welcome.quantiles, "<f8"),
            welcome.csit_error,
            welcome.outage,
            welcome.primary_gain,
            welcome.across_cell,
        )

    def read(self, observation: Observation) -> View:
        subchannels, users = self.welcome.subchannels, self.users
        return self.view(
            observation.frame,
            read_matrix(observation.estimate, subchannels, users),
            read_bools(observation.sensed, subchannels, users),
            read_floats(observation.acknowledged, users),
            read_floats(observation.average, users),
        )

    def view(self, frame: int, estimate: Floats, sensed: Bools, acknowledged: Floats, average: Floats) -> View:
        weight = self.priority / average if self.welcome.proportional else self.priority
        links = assess(estimate, sensed, weight, *self._constants)
        return View(frame, weight, average, acknowledged, estimate, *links, self)

    def solve(self, value: Floats, gain: Floats, leak: Floats, cap: Floats) -> Solution:
        solution = solve_trusted(value, gain, leak, cap, self.limits, self.welcome.solver)
        self.record(solution.gap, stopped=solution.status == "stopped")
        return solution

    def record(self, gap: float, *, stopped: bool) -> None:
        self.gap = max(self.gap, gap)
        self.stopped_solves += stopped
