"""The base station's protocol: an observation and the relays' reports in, grants and phase one out."""

import numpy as np

from bs_agent.schedulers import BaseStationScheduler
from common.arrays import Floats
from common.errors import MessageError
from common.protocol.messages import (
    BS,
    ORACLE,
    Absent,
    Grant,
    Observation,
    Outbox,
    PhaseOne,
    Report,
    relay_name,
)
from common.protocol.wire import encoded_size
from common.scheduling.agent_core import AgentCore
from common.scheduling.curve import Curve, empty_curve
from common.scheduling.scheme import Declaration, FindScheme
from common.scheduling.view import View

REPORT_LIFE_FRAMES = 3  # how long a relay's last report stands in for missing ones


class BaseStationCore(AgentCore):
    def __init__(self, find_scheme: FindScheme) -> None:
        super().__init__(BS, 0, find_scheme)
        self.linked: set[int] = set()
        self.awaited: set[int] = set()  # the relays whose reports the open frame still waits for
        self._view: View | None = None
        self._expected: set[int] = set()
        self._unreachable: tuple[int, ...] = ()
        self.overdue: set[int] = set()  # missed a deadline, and not heard from since
        self._early: dict[str, Report] = {}  # reports that overtook the BS's own observation
        self._handlers = {
            (True, Observation): self._on_observation,
            (True, Absent): self._on_absent,
            (False, Report): self._on_report,
        }

    def _prepare(self, scheme: Declaration) -> None:
        welcome = self.welcome
        self.scheduler: BaseStationScheduler = scheme.bs()
        self.relays = {relay_name(relay): relay for relay in range(1, len(welcome.relay_users) + 1)}
        self._reports: dict[int, Report] = {}  # the last from each relay
        self._bounds = np.cumsum([0, *welcome.relay_users]).tolist()

    def link(self, name: str) -> Outbox:
        """A relay has connected. If it had been connected before, its report may have been lost meanwhile."""
        outbox = self.unlink(name)
        self.linked.add(self.relays[name])
        return outbox

    def unlink(self, name: str) -> Outbox:
        self.linked.discard(self.relays[name])
        return self._attempt(lambda: self._stop_waiting_for(self.relays[name]))

    def expire(self) -> Outbox:
        """The time for reports is over."""
        self.overdue |= self.awaited
        self.awaited = set()
        return self._attempt(self._decide_if_due)

    def _on_observation(self, _: str, observation: Observation) -> Outbox:
        self._view = self._begin_frame(observation)
        self._expected = self.linked.intersection(observation.reachable)
        self._unreachable = observation.unreachable
        self.awaited = self._expected - self.overdue  # one frozen relay must not make every frame late
        outbox: Outbox = []
        early, self._early = self._early, {}
        for sender, report in early.items():
            outbox += self.handle(sender, report)
        return outbox + self._decide_if_due()

    def _on_report(self, sender: str, report: Report) -> Outbox:
        relay = self.relays.get(sender)
        if relay is None:
            raise MessageError("out_of_role", f"a report from {sender}")
        self.overdue.discard(relay)
        if report.frame > self.frame:
            self._early[sender] = report
            return []
        if report.frame < self.frame or relay not in self._expected:
            raise MessageError("stale", f"report of frame {report.frame}")
        self._reports[relay] = report
        return self._stop_waiting_for(relay)

    def _on_absent(self, _: str, absent: Absent) -> Outbox:
        return self._stop_waiting_for(absent.relay) if absent.frame == self.frame else []

    def _stop_waiting_for(self, relay: int) -> Outbox:
        self._expected.discard(relay)
        self.awaited.discard(relay)
        return self._decide_if_due()

    def _curve_of(self, relay: int) -> Curve:
        report = self._reports.get(relay)
        if report is None or self.frame - report.frame > REPORT_LIFE_FRAMES:
            return empty_curve(self.welcome.relay_users[relay - 1])
        return Curve(report.rate, report.value, report.bits)

    def _decide_if_due(self) -> Outbox:
        if self._view is None or self.awaited:
            return []
        view, self._view = self._view, None
        missed, self._expected = tuple(sorted(self._expected)), set()
        relays = self.relays.values()
        curves = [self._curve_of(relay) for relay in relays]
        allocation = self.scheduler.phase_one(view, curves)
        grants, partitions = self._grants(allocation.rate, curves)
        transmission = PhaseOne(
            self.frame,
            allocation.share,
            allocation.power,
            allocation.rate,
            partitions,
            missed,
            () if len(self.linked) == len(relays) else tuple(sorted(set(relays) - self.linked)),
            self._diagnostics(sum([encoded_size(grant) for relay, grant in grants.items() if relay in self.linked])),
            self._sizes_of_reports(grants) if self.welcome.extensions else None,
            self.observer.transmitter.take_rounding(),
        )
        reached = self.linked.difference(self._unreachable)
        outbox: Outbox = [(relay_name(relay), grant) for relay, grant in grants.items() if relay in reached]
        return [(ORACLE, transmission), *outbox]  # the grants travel while the oracle decodes

    def _grants(self, rate: Floats, curves: list[Curve]) -> tuple[dict[int, Grant], Floats]:
        """One for each relay that is sent bits, and all their partitions side by side."""
        grants, bounds = {}, self._bounds
        rates, partitions = rate[:, : len(curves)].T.copy(), np.zeros((len(rate), bounds[-1]))
        for index, amounts in enumerate(rates.tolist()):
            if any(amounts):
                packets = rates[index]
                partition = self.scheduler.partition(index, curves[index], packets)
                partitions[:, bounds[index] : bounds[index + 1]] = partition
                grants[index + 1] = Grant(self.frame, packets, partition)
        return grants, partitions

    def _sizes_of_reports(self, grants: dict[int, Grant]) -> tuple[int, ...]:
        """Those of the relays that are sent nothing, which then need not speak again in this frame."""
        sizes = [0] * len(self.relays)
        for relay, report in self._reports.items():
            if relay not in grants and report.frame == self.frame:
                sizes[relay - 1] = encoded_size(report)
        return tuple(sizes)
