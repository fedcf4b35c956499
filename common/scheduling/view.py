"""The input of a scheduler. Built-in schemes and plug-ins get the same view, with the same methods."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from common.arrays import Bools, Floats, Ints
from common.errors import InputError
from common.scheduling.transmitter import Transmitter
from common.solver.checks import checked_array, checked_cap, exact_array, is_ready_problem
from common.solver.feasibility import fit, merge_flows
from common.solver.limits import Limits
from common.solver.problem import Allocation, Solution


@dataclass(slots=True, eq=False)
class View:
    """One agent's knowledge in one frame. Arrays are [subchannel, user] or [user].

    At the BS, the first `relays` users are the relays, with weight 0. Noise power is 1, and rates are in
    bit/s/Hz of one subchannel.
    """

    frame: int
    user_ids: Ints  # each mobile's row in users.csv, or -m for relay m; they change if users move, [user]
    path_gain: Floats  # l, the path loss and shadowing as a power gain, [user]
    weight: Floats  # w, [user]
    average: Floats  # R̃, [user]
    acknowledged: Floats  # last frame's goodput, [user]
    estimate: Floats  # |Ĥ|²
    sensed: Bools  # each user's sensing bit; true means free
    # The probability that each primary user is on, [subchannel, primary]. The paper's model has one column.
    primary_belief: Floats
    primary_snr: Floats  # of each located primary user at each user, [user, primary]; no columns in the paper's model
    idle_probability: Floats  # β, the probability that no primary user destroys a packet
    safe_gain: Floats  # φ
    leak: Floats  # a = τ(1 - β), the expected interference per unit of power
    value: Floats  # c = (1 - ε)βw, the expected value of one bit sent
    backlog: Floats  # the bits queued, in the unit of rates; infinite if saturated, [user]
    wait_ms: Floats  # the oldest packet's wait in whole frames, including this one; 0 without a packet, [user]
    held: Floats  # the bits that a relay with buffers has kept from earlier frames, [user]
    buffer_size: Floats | None  # the most bits that the relay can keep; None without buffers, [user]
    _transmitter: Transmitter

    @property
    def cluster(self) -> int:
        """Which node this is: 0 at the BS, and m at relay m."""
        return self._transmitter.cluster

    @property
    def options(self) -> Mapping[str, Any]:
        """The scenario's `[scheduler.options]`, read-only."""
        return MappingProxyType(self._transmitter.extensions.options)

    @property
    def subchannels(self) -> int:
        return self._transmitter.shape[0]

    @property
    def users(self) -> int:
        return self._transmitter.shape[1]

    @property
    def relays(self) -> int:
        return len(self._transmitter.welcome.relay_users)

    @property
    def efficiency(self) -> float:
        """g in r = g·α·log2(1 + pφ/α). It is lower in a frame in which control or sensing takes air time."""
        return self._transmitter.limits[0]

    @property
    def power_budget(self) -> float:
        return self._transmitter.welcome.power_budget

    @property
    def interference_limit(self) -> float:
        return self._transmitter.welcome.interference_limit

    @property
    def primary_gain(self) -> float:
        """τ, the power gain to the primary user that is protected. With located primary users, the largest."""
        return self._transmitter.welcome.primary_gain

    @property
    def primary_gains(self) -> Floats:
        """The power gain to each primary user, for the columns of `primary_belief`."""
        located = self._transmitter.extensions.primaries
        return np.array(located.gains) if located else np.full(self.primary_belief.shape[1], self.primary_gain)

    @property
    def outage(self) -> float:
        return self._transmitter.welcome.outage

    @property
    def segments(self) -> int:
        """The most breakpoints that a report may have."""
        return self._transmitter.welcome.segments

    @property
    def subcarriers(self) -> int | None:
        """The number of subcarriers in a subchannel. If it is set, every share is a whole number of subcarriers."""
        return self._transmitter.extensions.subcarriers

    @property
    def max_bits_per_symbol(self) -> float | None:
        return self._transmitter.extensions.max_bits_per_symbol

    def solve(
        self, value: ArrayLike | None = None, cap: ArrayLike = math.inf, *, user_of: ArrayLike | None = None
    ) -> Solution:
        """The best allocation on this agent's links, by the scenario's solver; see `cogrelay.solve`.

        With `user_of` [flow], `value` and `cap` are by flow, and flow f travels to the user user_of[f]. So a user's
        bits can differ in value. The result is still by user.
        """
        transmitter = self._transmitter
        if user_of is not None:
            return self._solve_flows(value, cap, user_of)
        problem = problem_of(self, self.value if value is None else value, cap)
        solution = transmitter.solve(*problem)
        return transmitter.rounded(solution, *problem) if transmitter.extensions.subcarriers else solution

    def _solve_flows(self, value: Any, cap: Any, user_of: ArrayLike) -> Solution:
        transmitter = self._transmitter
        _, gain, leak, _ = problem_of(self, self.value, self.backlog)
        try:
            users = np.asarray(user_of).astype(np.int64, casting="safe")
            by_flow = gain.take(users, 1), leak.take(users, 1)
            (flows,) = users.shape
        except (TypeError, ValueError, IndexError):
            raise InputError(f"user_of must list a whole number from 0 to {self.users - 1} for each flow") from None
        shape = (len(gain), flows)
        if is_ready_problem(value, *by_flow, cap, shape):
            cap = cap[None]
        else:
            value = checked_array("value", self.value.take(users, 1) if value is None else value, shape)
            cap = checked_cap(cap, shape)
        solution = transmitter.solve(value, *by_flow, cap)
        rate_by_flow = solution.rate
        solution.share, solution.power, solution.rate = merge_flows(
            solution.share, solution.power, solution.rate, users, gain, leak, transmitter.limits[:]
        )
        if not self.subcarriers:
            return solution
        value, cap = _by_user(rate_by_flow, value, cap, users % self.users, self.users)
        return transmitter.rounded(solution, value, gain, leak, cap)

    def fit(self, share: ArrayLike, power: ArrayLike, cap: ArrayLike = math.inf) -> Allocation:
        """Turn requested shares and powers into a feasible allocation.

        They are scaled down to the constraints, each packet gets the rate with outage ε, a user's rates are
        scaled down to its `cap`, and power is trimmed to the least that carries them.
        """
        _, gain, leak, cap = problem_of(self, self.value, cap)
        shape = gain.shape
        wanted = (checked_array("share", share, shape), checked_array("power", power, shape), np.full(shape, np.inf))
        feasible = Allocation(*fit(*wanted, gain, leak, cap, self._transmitter.limits))
        return (
            self._transmitter.in_whole_subcarriers(feasible, np.sign(feasible.share), gain, leak, cap)
            if self.subcarriers
            else feasible
        )


def _by_user(rate: Floats, value: Floats, cap: Floats, user_of: Ints, users: int) -> tuple[Floats, Floats]:
    """Combine each user's flows. Returns the mean value of the bits in each packet, and the sum of the caps."""

    def added(by_flow: Floats) -> Floats:
        return np.array([np.bincount(user_of, row, users) for row in by_flow], float)

    weights = rate + 1e-200  # where nothing is sent, the flows have equal weights
    return added(value * weights) / np.maximum(added(weights), 1e-300), added(cap)


def problem_of(view: View, value: Any, cap: Any) -> tuple[Floats, Floats, Floats, Floats]:
    """c, φ, a and the caps, checked for a kernel, because a scheduler may have changed its view in any way."""
    shape, gain, leak = view._transmitter.shape, view.safe_gain, view.leak  # noqa: SLF001
    if is_ready_problem(value, gain, leak, cap, shape):
        return value, gain, leak, cap[None]
    value = exact_array("view.value", value, shape) if value is view.value else checked_array("value", value, shape)
    return (
        value,
        exact_array("view.safe_gain", gain, shape),
        exact_array("view.leak", leak, shape),
        checked_cap(cap, shape),
    )


def limits_of(view: View) -> Limits:
    return view._transmitter.limits  # noqa: SLF001


def backlog_of(view: View) -> Floats:
    """`view.backlog`, checked."""
    return checked_array("view.backlog", view.backlog, (view.users,), math.inf)


def copy_of(view: View) -> View:
    """A view that shares no array with this one."""
    parts = (getattr(view, field.name) for field in dataclasses.fields(view))
    return View(*(part.copy() if isinstance(part, np.ndarray) else part for part in parts))  # type: ignore[arg-type]
