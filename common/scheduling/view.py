"""What a scheduler is shown. The built-in schemes and plug-ins are shown the same, and have the same helpers."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from common.arrays import Floats, Ints
from common.errors import InputError
from common.scheduling.transmitter import Transmitter
from common.solver.checks import checked_array, checked_cap, exact_array
from common.solver.lawful import fit, merge_flows
from common.solver.problem import Allocation, Solution
from common.solver.subcarriers import by_user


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
    backlog: Floats  # the bits queued, in the unit of rates; infinite if saturated, [user]
    wait_ms: Floats  # the oldest packet's delay if this frame delivers it; 0 with no packet, [user]
    held: Floats  # the bits that a relay with buffers has kept from earlier frames, [user]
    buffer_size: Floats | None  # and the most that it can keep; None without buffers, [user]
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
        """g in r = g·α·log2(1 + pφ/α)."""
        return self._transmitter.welcome.efficiency

    @property
    def power_budget(self) -> float:
        return self._transmitter.welcome.power_budget

    @property
    def interference_limit(self) -> float:
        return self._transmitter.welcome.interference_limit

    @property
    def primary_gain(self) -> float:
        """τ, the power gain to the primary user that is protected."""
        return self._transmitter.welcome.primary_gain

    @property
    def outage(self) -> float:
        return self._transmitter.welcome.outage

    @property
    def segments(self) -> int:
        """The most breakpoints that a report may have."""
        return self._transmitter.welcome.segments

    @property
    def subcarriers(self) -> int | None:
        """In one subchannel. Every share is then a whole number of them."""
        return self._transmitter.extensions.subcarriers

    @property
    def max_bits_per_symbol(self) -> float | None:
        return self._transmitter.extensions.max_bits_per_symbol

    def solve(
        self, value: ArrayLike | None = None, cap: ArrayLike = math.inf, *, user_of: ArrayLike | None = None
    ) -> Solution:
        """The best allocation on this agent's links, by the scenario's solver; see `cogrelay.solve`.

        With `user_of` [flow], `value` and `cap` are by flow, and flow f travels to the user user_of[f]. So a user's
        bits can differ in worth. The result is by user all the same.
        """
        gain, leak = self._links()
        transmitter, shape = self._transmitter, gain.shape
        name, value = ("view.value", self.value) if value is None else ("value", value)
        users = None if user_of is None else self._checked_users(user_of)
        shape = shape if users is None else (shape[0], users.size)
        value, cap = checked_array(name, value, shape), checked_cap(cap, shape)
        if users is None:
            solution = transmitter.solve(value, gain, leak, cap)
        else:
            solution = transmitter.solve(value, gain.take(users, 1), leak.take(users, 1), cap)
            if self.subcarriers:
                value, cap = by_user(solution.rate, value, cap, users, self.users)
            solution.share, solution.power, solution.rate = merge_flows(
                solution.share, solution.power, solution.rate, users, gain, leak, *transmitter.limits
            )
        return transmitter.rounded(solution, value, gain, leak, cap) if self.subcarriers else solution

    def fit(self, share: ArrayLike, power: ArrayLike, cap: ArrayLike = math.inf) -> Allocation:
        """Turn wished-for shares and powers into a lawful allocation.

        They are scaled down to the constraints, each packet gets the rate with outage ε, a user's rates are
        scaled down to its `cap`, and power is trimmed to the least that carries them.
        """
        gain, leak = self._links()
        shape = gain.shape
        wish = (checked_array("share", share, shape), checked_array("power", power, shape), np.full(shape, np.inf))
        cap = checked_cap(cap, shape)
        lawful = Allocation(*fit(*wish, gain, leak, cap, *self._transmitter.limits))
        return (
            self._transmitter.in_whole_subcarriers(lawful, np.ones(shape), gain, leak, cap)
            if self.subcarriers
            else lawful
        )

    def _links(self) -> tuple[Floats, Floats]:
        """φ and a, checked, since a scheduler may have changed its view in any way."""
        shape = self._transmitter.shape
        return exact_array("view.safe_gain", self.safe_gain, shape), exact_array("view.leak", self.leak, shape)

    def _checked_users(self, user_of: ArrayLike) -> Ints:
        users = np.array(user_of)
        listed = users.tolist()
        if users.ndim != 1 or (
            listed and (users.dtype.kind not in "iu" or min(listed) < 0 or max(listed) >= self.users)
        ):
            raise InputError(f"user_of must list a whole number from 0 to {self.users - 1} for each flow")
        return users.astype(np.int64, copy=False)


def backlog_of(view: View) -> Floats:
    """`view.backlog`, checked."""
    return checked_array("view.backlog", view.backlog, (view.users,), math.inf)


def copy_of(view: View) -> View:
    """A view that shares no array with this one."""
    parts = (getattr(view, field.name) for field in dataclasses.fields(view))
    return View(*(part.copy() if isinstance(part, np.ndarray) else part for part in parts))  # type: ignore[arg-type]
