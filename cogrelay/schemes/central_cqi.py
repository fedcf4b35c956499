"""The `central-cqi` scheme: relays report quantized channels, and the BS decides both phases."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bs_agent.schedulers import BaseStationScheduler
from cogrelay.schemes.cqi_prediction import ClusterPredictor, CqiReport
from cogrelay.schemes.frame_state import relay_efficiency
from cogrelay.schemes.packing import PackingBaseStation, require_valid
from common.arrays import Floats
from common.coding.cqi import CQI_STEP, read_both_phases, read_cqi, write_both_phases, write_cqi
from common.compiler.kernels import load_kernels
from common.scheduling.curve import Curve, empty_curve
from common.scheduling.view import View
from common.solver.limits import Limits, top_snr_of
from common.solver.problem import Allocation, load_solver, solve_trusted
from rs_agent.curves import capped_kernel, curve_of_problem
from rs_agent.schedulers import RelayScheduler

_SPARE_VALUE = 0.1  # the value of a user's spare capacity, as a part of the value of the bits that it is sent
_USABLE = 0.5  # A link is reported only if its β is at least this part of the best β on its subchannel.


class RelayProblem(NamedTuple):
    """Subproblem 1 as the BS believes it to be. The relay's power budget and interference limit are both 1."""

    value: Floats  # c, [subchannel, user]
    gain: Floats  # φ, [subchannel, user]
    leak: Floats  # a, [subchannel, user]
    cap: Floats  # [1, user]
    limits: Limits


def cqi_payload(view: View) -> bytes:
    """A relay's report. It has one β for each subchannel, which is the highest among the users."""
    if not view.users:
        return b""
    idle, budget = view.idle_probability.max(axis=1), view.power_budget
    snr = budget * view.safe_gain * (view.idle_probability >= _USABLE * idle[:, None])
    ceiling = 1.0 / np.maximum(view.leak.max(axis=1) * budget / view.interference_limit, 1.0)
    return write_cqi(snr, idle, ceiling, view.weight, view.backlog).tobytes()


def cqi_report(payload: bytes, subchannels: int, users: int) -> CqiReport:
    """Decode `cqi_payload`. Raises MessageError if the payload is invalid.

    The BS takes the lowest SNR that each CQI can stand for, so it does not send a relay more than the link can carry.
    """
    snr, *rest = require_valid("report", read_cqi(bytearray(payload), subchannels, users))
    return CqiReport(snr * math.exp(-CQI_STEP / 2), *rest)


def _problem_of(view: View, state: CqiReport) -> RelayProblem:
    return RelayProblem(
        np.outer((1.0 - view.outage) * state.idle, state.weight),
        state.snr,
        np.outer(1.0 / state.ceiling, np.ones(len(state.weight))),
        state.backlog[None, :],
        Limits(relay_efficiency(view), 1.0, 1.0, top_snr_of(view.max_bits_per_symbol)),
    )


def _plan_phase_two(problem: RelayProblem, bits: Floats) -> tuple[Floats, Floats]:
    """The shares and powers that forward `bits` [user].

    The relay can only lower them, so the BS also grants the spare band and power. For that, each user who is sent bits
    has a second flow, with a small value and no cap.
    """
    value, gain, leak, _, limits = problem
    solution = solve_trusted(
        np.hstack([value, _SPARE_VALUE * value * (bits > 0.0)]),
        np.hstack([gain, gain]),
        np.hstack([leak, leak]),
        np.append(bits, np.full(len(bits), np.inf))[None, :],
        limits,
        "exact",
    )
    share, power = (each[:, : len(bits)] + each[:, len(bits) :] for each in (solution.share, solution.power))
    return share, power / (power.sum() or 1.0)  # The interference limit may allow more than the BS believes.


class CqiBaseStation(PackingBaseStation):
    """Computes each relay's G** curve itself, schedules phase one as `decentralized` does, and plans phase two."""

    def __init__(self) -> None:
        super().__init__(BaseStationScheduler())
        load_solver("exact")
        capped_kernel()
        self._predictors: defaultdict[int, ClusterPredictor] = defaultdict(ClusterPredictor)  # by the relay's index
        self._problems: dict[int, RelayProblem] = {}  # of this frame

    def report_from_bytes(self, view: View, index: int, payload: bytes, user_ids: tuple[int, ...]) -> Curve:
        """The curve depends on the report's age, so `phase_one` computes it."""
        self._predictors[index].add(view.frame, cqi_report(payload, view.subchannels, len(user_ids)), user_ids)
        return empty_curve(len(user_ids))

    def phase_one(self, view: View, curves: Sequence[Curve]) -> Allocation:
        computed, self._problems = list(curves), {}
        for index, curve in enumerate(curves):
            if curve.age_frames is None or not curve.user_ids:
                continue
            if state := self._predictors[index].predict(curve.age_frames, curve.user_ids):
                self._problems[index] = problem = _problem_of(view, state)
                computed[index] = curve_of_problem(*problem, view.segments)
        return super().phase_one(view, computed)

    def pack_grant(self, view: View, index: int, rate: Floats, partition: Floats) -> tuple[Floats, Floats, bytes]:
        payload = write_both_phases(rate, partition, *_plan_phase_two(self._problems[index], rate @ partition))
        rate, partition, _, _ = require_valid("grant", read_both_phases(bytearray(payload), *partition.shape))
        return rate, partition, payload.tobytes()


class CqiRelay(RelayScheduler):
    """Solves no problem. It reports what it measures, and sends as much of its grant as is feasible."""

    def __init__(self) -> None:
        self._share = self._power = np.zeros((0, 0))  # from this frame's grant
        load_kernels()

    def report(self, view: View) -> bytes:
        return cqi_payload(view)

    def grant_from_bytes(self, view: View, payload: bytes) -> tuple[Floats, Floats]:
        grant = require_valid("grant", read_both_phases(bytearray(payload), view.subchannels, view.users))
        rate, partition, self._share, self._power = grant
        return rate, partition

    def phase_two(self, view: View, backlog: Floats) -> Allocation:
        """A user's bits fill its granted packets in order, from the subchannel that is now most likely to be idle."""
        share, power = self._share * (backlog > 0.0), self._power * view.power_budget
        capacity, cap = view.fit(share, power).rate, np.zeros(share.shape)
        order = np.argsort(-view.idle_probability, axis=0, kind="stable"), np.arange(view.users)
        cap[order] = np.diff(np.minimum(capacity[order].cumsum(axis=0), backlog), axis=0, prepend=0.0)
        return view.fit(share, power, cap)
