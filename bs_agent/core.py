"""The base station's protocol: an observation and the relays' reports in, grants and phase one out."""

from collections.abc import Callable

import numpy as np

from bs_agent.schedulers import BaseStationScheduler
from common.agent_core import AgentCore
from common.curve import Curve, empty_curve, read_report
from common.errors import MessageError
from common.messages import BS, ORACLE, Absent, Grant, Observation, Outbox, PhaseOne, Report, Welcome, relay_name
from common.packing import write_sparse
from common.view import View
from common.wire import encoded_size

REPORT_LIFE_FRAMES = 3  # how long a relay's last report stands in for missing ones


class BaseStationCore(AgentCore):
    def __init__(self, make_scheduler: Callable[[str], BaseStationScheduler]) -> None:
        super().__init__(BS)
        self._make_scheduler = make_scheduler
        self.linked: set[int] = set()
        self.awaited: set[int] = set()  # the relays whose reports the open frame still waits for
        self._view: View | None = None
        self._expected: set[int] = set()
        self._unreachable: tuple[int, ...] = ()
        self._overdue: set[int] = set()  # missed a deadline, and not heard from since
        self._reports: dict[int, tuple[int, Curve]] = {}
        self._early: dict[int, tuple[int, Curve]] = {}
        self._handlers = {
            (True, Observation): self._on_observation,
            (True, Absent): self._on_absent,
            (False, Report): self._on_report,
        }

    def _prepare(self, welcome: Welcome) -> None:
        self.scheduler = self._make_scheduler(welcome.scheme)
        self.relays = {relay_name(relay): relay for relay in range(1, len(welcome.relay_users) + 1)}
        self._no_report = {relay: (0, empty_curve(users)) for relay, users in enumerate(welcome.relay_users, 1)}
        self._bounds = np.cumsum([0, *welcome.relay_users]).tolist()

    def link(self, name: str) -> Outbox:
        """A relay has connected. If it had been connected before, its report may have been lost meanwhile."""
        outbox = self.unlink(name)
        self.linked.add(self.relays[name])
        return outbox

    def unlink(self, name: str) -> Outbox:
        self.linked.discard(self.relays[name])
        return self._attempt(self._give_up_on, self.relays[name])

    def expire(self) -> Outbox:
        """The time for reports is over."""
        self._overdue |= self.awaited
        self.awaited = set()
        return self._attempt(self._decide_if_due)

    def _on_observation(self, _: str, observation: Observation) -> Outbox:
        self._view = self._begin_frame(observation)
        self._expected = self.linked.intersection(observation.reachable)
        self._unreachable = observation.unreachable
        for relay, report in self._early.items():
            if report[0] == self.frame:
                self._reports[relay] = report
                self._expected.discard(relay)
        self.awaited = self._expected - self._overdue  # one frozen relay must not make every frame late
        return self._decide_if_due()

    def _on_report(self, sender: str, report: Report) -> Outbox:
        if sender not in self.relays:
            raise MessageError("out_of_role", f"a report from {sender}")
        relay, welcome = self.relays[sender], self.sight.welcome
        self._overdue.discard(relay)
        if report.frame < self.frame or (report.frame == self.frame and relay not in self._expected):
            raise MessageError("stale", f"report of frame {report.frame}")
        curve = read_report(report, welcome.relay_users[relay - 1], welcome.segments)
        if report.frame > self.frame:  # it overtook the BS's own observation
            self._early[relay] = (report.frame, curve)
            return []
        self._reports[relay] = (report.frame, curve)
        return self._give_up_on(relay)

    def _on_absent(self, _: str, absent: Absent) -> Outbox:
        return self._give_up_on(absent.relay) if absent.frame == self.frame else []

    def _give_up_on(self, relay: int) -> Outbox:
        self._expected.discard(relay)
        self.awaited.discard(relay)
        return self._decide_if_due()

    def _curve_of(self, relay: int) -> Curve:
        frame, curve = self._reports.get(relay) or self._no_report[relay]
        return curve if self.frame - frame <= REPORT_LIFE_FRAMES else self._no_report[relay][1]

    def _decide_if_due(self) -> Outbox:
        if self._view is None or self.awaited:
            return []
        view, self._view = self._view, None
        missed, self._expected = tuple(sorted(self._expected)), set()
        curves = [self._curve_of(relay) for relay in self.relays.values()]
        allocation = self.scheduler.phase_one(view, curves)

        outbox: Outbox = []
        control_bytes = 0
        rates = allocation.rate[:, : len(curves)].T.copy()
        partitions = np.zeros((view.subchannels, self._bounds[-1]))
        no_grant = Grant(self.frame, b"", (), b"")
        for (name, relay), served in zip(self.relays.items(), rates.any(axis=1).tolist(), strict=True):
            grant = no_grant
            if served:
                rate = rates[relay - 1]
                partition = self.scheduler.partition(relay - 1, curves[relay - 1], rate)
                partitions[:, self._bounds[relay - 1] : self._bounds[relay]] = partition
                grant = Grant(self.frame, rate.tobytes(), *write_sparse(partition))
            if relay in self.linked:
                control_bytes += encoded_size(grant)
                if relay not in self._unreachable:
                    outbox.append((name, grant))
        transmission = PhaseOne(
            self.frame,
            allocation.share.tobytes(),
            allocation.power.tobytes(),
            allocation.rate.tobytes(),
            partitions.tobytes(),
            missed,
            tuple(relay for relay in self.relays.values() if relay not in self.linked),
            self._diagnostics(control_bytes),
        )
        return [*outbox, (ORACLE, transmission)]
