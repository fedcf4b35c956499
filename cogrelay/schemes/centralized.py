"""The `centralized` scheme. Each relay reports its whole state exactly, and the BS solves Problem 1."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bs_agent.schedulers import BaseStationScheduler
from cogrelay.schemes.frame_state import ClusterState, cluster_state, frame_state, relay_efficiency, unknown_cluster
from common.arrays import Floats
from common.errors import MessageError
from common.scheduling.curve import Curve
from common.scheduling.view import View, limits_of
from common.solver.feasibility import fit
from common.solver.problem import Allocation
from rs_agent.schedulers import RelayScheduler

# An interior-point solver gives every link a tiny rate. A packet that is worth less than this share of the
# objective is not sent.
_NEGLIGIBLE = 1e-6
_IDLE_BY_USER, _HAS_QUEUES = 1, 2  # the flags in a report's first byte


def _encode(state: ClusterState) -> bytes:
    """One byte of flags, and then 64-bit floats.

    β is sent once for each subchannel if all users have the same. Backlogs are sent only if some user has a queue.
    """
    idle_by_user = bool(np.any(state.idle_probability != state.idle_probability[:, :1]))
    has_queues = bool(np.isfinite(state.backlog).any())
    idle = state.idle_probability if idle_by_user else state.idle_probability[:, :1]
    parts = (state.power_budget, state.leak, idle, state.safe_gain, state.weight, state.backlog if has_queues else ())
    numbers = np.concatenate([np.ravel(part) for part in parts], dtype="<f8")
    return bytes([idle_by_user * _IDLE_BY_USER + has_queues * _HAS_QUEUES]) + numbers.tobytes()


def _decode(payload: bytes, subchannels: int, users: int, efficiency: float) -> ClusterState:
    flags, links = payload[0] if payload else 0, subchannels * users
    sizes = [1, subchannels, links if flags & _IDLE_BY_USER else subchannels, links, users]
    if len(payload) != 1 + 8 * (sum(sizes) + (users if flags & _HAS_QUEUES else 0)):
        raise MessageError("malformed", f"a centralized report of {len(payload)} bytes for {users} users")
    budget, leak, idle, gain, weight, backlog = np.split(np.frombuffer(payload, "<f8", offset=1), np.cumsum(sizes))
    return ClusterState(
        idle_probability=np.broadcast_to(idle.reshape(subchannels, -1), (subchannels, users)),
        safe_gain=gain.reshape(subchannels, users),
        leak=leak,
        weight=weight,
        backlog=backlog if flags & _HAS_QUEUES else np.full(users, np.inf),
        power_budget=float(budget[0]),
        efficiency=efficiency,
    )


@dataclass(slots=True, eq=False)
class StateReport(Curve):
    """A report with no curve. It holds the relay's state, and the users that the relay had when it reported."""

    state: ClusterState
    reported_ids: tuple[int, ...]


def state_report(state: ClusterState, user_ids: tuple[int, ...]) -> StateReport:
    return StateReport(np.zeros(0), np.zeros(0), np.zeros((0, len(user_ids))), state, user_ids)


def _present_state(view: View, curve: Curve) -> ClusterState:
    """The reported state, for the relay's present users. Nothing is known of a user who has joined since."""
    present = unknown_cluster(view.subchannels, curve.bits.shape[1])
    if not isinstance(curve, StateReport):
        return present
    state = curve.state
    _, now, then = np.intersect1d(curve.user_ids, curve.reported_ids, return_indices=True)
    for name in ("idle_probability", "safe_gain", "weight", "backlog"):
        getattr(present, name)[..., now] = getattr(state, name)[..., then]
    return dataclasses.replace(
        present, leak=state.leak, power_budget=state.power_budget, efficiency=relay_efficiency(view)
    )


class Controller(BaseStationScheduler):
    """Decides phase one. Each relay solves Subproblem 1, which is the optimal phase two for whatever it decoded."""

    def __init__(self) -> None:
        self._bits: tuple[Floats, ...] = ()

    def report_from_bytes(self, view: View, index: int, payload: bytes, user_ids: tuple[int, ...]) -> Curve:
        state = _decode(payload, view.subchannels, len(user_ids), relay_efficiency(view))
        return state_report(state, user_ids)

    def phase_one(self, view: View, curves: Sequence[Curve]) -> Allocation:
        from cogrelay.schemes.optimum import solve_optimum  # it loads SciPy, which no other scheme needs

        relays = [_present_state(view, curve) for curve in curves]
        optimum = solve_optimum(frame_state(view, relays))
        self._bits = tuple(np.maximum(bits, 0.0) for bits in optimum.bits)
        rate, worth = np.maximum(optimum.rate, 0.0), view.value * optimum.rate
        for index, (bits, relay) in enumerate(zip(self._bits, relays, strict=True)):
            rate[:, index] = np.minimum(rate[:, index], bits.sum(axis=1))
            best_use = ((1 - view.outage) * relay.idle_probability * relay.weight).max(axis=0)
            worth[:, index] = view.idle_probability[:, index] * (bits @ best_use)
        rate[(worth <= _NEGLIGIBLE * optimum.value) | (optimum.value <= 0.0)] = 0.0
        solved = (np.ascontiguousarray(np.maximum(part, 0.0)) for part in (optimum.share, optimum.power, rate))
        share, power, rate = solved
        no_cap = np.full((1, view.users), np.inf)
        ideal = Allocation(*fit(share, power, rate, view.safe_gain, view.leak, no_cap, limits_of(view)))
        return view.fit(ideal.share, ideal.power, ideal.rate) if view.subcarriers else ideal

    def partition(self, index: int, curve: Curve, rate: Floats) -> Floats:
        bits = self._bits[index]
        total = bits.sum(axis=1, keepdims=True)
        return np.where(rate[:, None] > 0, bits / np.where(total > 0, total, 1.0), 0.0).copy(order="C")


class CentralizedRelay(RelayScheduler):
    def report(self, view: View) -> bytes:
        return _encode(cluster_state(view))
