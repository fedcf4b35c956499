"""What a scheduler is shown. The built-in schemes and plug-ins are shown the same, and have the same helpers."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from common.arrays import Floats, Ints
from common.errors import InputError
from common.scheduling.transmitter import Transmitter
from common.solver.checks import checked_array, checked_cap, exact_array
from common.solver.lawful import fit, merge_flows
from common.solver.problem import Allocation, Solution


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
    _transmitter: Transmitter

    @property
    def cluster(self) -> int:
        """Which node this is: 0 at the BS, and m at relay m."""
        return self._transmitter.cluster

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
        if user_of is None:
            return transmitter.solve(checked_array(name, value, shape), gain, leak, checked_cap(cap, shape))
        users = self._checked_users(user_of)
        shape = (shape[0], users.size)
        flows = transmitter.solve(
            checked_array(name, value, shape), gain.take(users, 1), leak.take(users, 1), checked_cap(cap, shape)
        )
        flows.share, flows.power, flows.rate = merge_flows(
            flows.share, flows.power, flows.rate, users, gain, leak, *transmitter.limits
        )
        return flows

    def fit(self, share: ArrayLike, power: ArrayLike, cap: ArrayLike = math.inf) -> Allocation:
        """Turn wished-for shares and powers into a lawful allocation.

        They are scaled down to the constraints, each packet gets the rate with outage ε, a user's rates are
        scaled down to its `cap`, and power is trimmed to the least that carries them.
        """
        gain, leak = self._links()
        shape = gain.shape
        wish = (checked_array("share", share, shape), checked_array("power", power, shape), np.full(shape, np.inf))
        return Allocation(*fit(*wish, gain, leak, checked_cap(cap, shape), *self._transmitter.limits))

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


def copy_of(view: View) -> View:
    """A view that shares no array with this one."""
    parts = (getattr(view, field.name) for field in dataclasses.fields(view))
    return View(*(part.copy() if isinstance(part, np.ndarray) else part for part in parts))  # type: ignore[arg-type]
