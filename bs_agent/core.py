"""The base station's protocol. It takes an observation and the relays' reports, and sends grants and phase one."""

import itertools
import math

import numpy as np

from bs_agent.reports import AnyReport, ReportStore, UserIds
from bs_agent.schedulers import BaseStationScheduler
from common.arrays import Floats
from common.errors import MessageError, RunError
from common.protocol.messages import (
    BS,
    ORACLE,
    Grant,
    Observation,
    Outbox,
    PackedGrant,
    PackedReport,
    PhaseOne,
    RelayDown,
    Report,
    relay_name,
)
from common.protocol.wire import control_bytes
from common.scheduling.agent_core import AgentCore
from common.scheduling.curve import Curve
from common.scheduling.scheme import FindScheme, SchemeSpec
from common.scheduling.view import View

Grants = dict[int, Grant | PackedGrant]  # by relay


class BaseStationCore(AgentCore):
    """To the BS, a relay is unlinked, late or up. It waits only for the reports of the relays that are up."""

    def __init__(self, find_scheme: FindScheme) -> None:
        super().__init__(BS, 0, find_scheme)
        self.linked: set[int] = set()  # the relays that are connected to the BS
        self.late: set[int] = set()  # the relays whose report missed its deadline, and that have been silent since
        self.awaited: set[int] = set()  # the relays whose reports the open frame still waits for
        self._view: View | None = None  # of the open frame; None once the frame is decided
        self._grants_lost: tuple[int, ...] = ()
        self._early: dict[str, AnyReport] = {}  # reports that arrived before the BS's own observation
        self._received: dict[int, AnyReport] = {}  # in the open frame
        self._handlers = {
            (True, Observation): self._on_observation,
            (True, RelayDown): self._on_relay_down,
            (False, Report): self._on_report,
            (False, PackedReport): self._on_report,
        }

    def _prepare(self, scheme: SchemeSpec) -> None:
        welcome, extensions = self.welcome, self._extensions
        self.scheduler: BaseStationScheduler = scheme.bs()
        self.own_scheduler = self.scheduler
        if extensions.coding == "compact" and scheme.compact_bs:
            self.scheduler = scheme.compact_bs(self.scheduler)
        self.relays = {relay_name(relay): relay for relay in range(1, len(welcome.relay_users) + 1)}
        self._reports = ReportStore(
            len(self.relays),
            period_frames=extensions.period_frames,
            delay_frames=extensions.delay_frames,
            users_move=extensions.moving,
        )
        # An oracle of an earlier protocol sends no ids, so each relay's users are then numbered from 0.
        self._set_relay_users(welcome.relay_user_ids or tuple(tuple(range(users)) for users in welcome.relay_users))
        # A relay that is sent no bits need not answer the oracle, if the BS tells the oracle the size of its report.
        self._tells_report_sizes = bool(
            welcome.extensions and not extensions.delay_frames and not extensions.forward_next_frame
        )

    def _set_relay_users(self, user_ids: tuple[UserIds, ...]) -> None:
        self._relay_user_ids = user_ids
        self._first_columns = [0, *itertools.accumulate(map(len, user_ids))]  # of each relay in `PhaseOne.partition`

    @property
    def expects_reports(self) -> bool:
        """Whether any report is on its way, for the open frame or for a later one."""
        return self.welcomed and self._reports.expects_any()

    def link(self, name: str) -> Outbox:
        """A relay has connected. If it was connected before, the reports that it sent then may be lost."""
        outbox = self.unlink(name)
        self.linked.add(self.relays[name])
        return outbox

    def unlink(self, name: str) -> Outbox:
        self.linked.discard(self.relays[name])
        return self._attempt(lambda: self._stop_waiting_for(self.relays[name], math.inf))

    def expire(self) -> Outbox:
        """The deadline for reports has passed."""
        self.late |= self.awaited
        self.awaited = set()
        return self._attempt(self._decide_if_ready)

    def _on_observation(self, _: str, observation: Observation) -> Outbox:
        relay_user_ids, relays = observation.relay_user_ids or (), len(self.relays)
        if self._extensions.moving and not len(relay_user_ids) == relays <= len(observation.average):
            raise MessageError("malformed", "the observation does not list every relay and its users")
        self._view = self._begin_frame(observation)
        if self._extensions.moving:
            self._set_relay_users(relay_user_ids)
        self._grants_lost, self._received = observation.grants_lost, {}
        self._reports.expect(self.frame, self.linked.intersection(observation.reporting), self._relay_user_ids)
        # The BS does not wait for a late relay, so that one frozen relay does not delay every frame.
        self.awaited = self._reports.can_still_arrive(self.frame) - self.late
        outbox: Outbox = []
        early, self._early = self._early, {}
        for sender, report in early.items():
            outbox += self.handle(sender, report)
        return outbox + self._decide_if_ready()

    def _on_report(self, sender: str, report: AnyReport) -> Outbox:
        relay = self.relays.get(sender)
        if relay is None:
            raise MessageError("out_of_role", f"a report from {sender}")
        self.late.discard(relay)
        if report.frame > self.frame:
            self._early[sender] = report
            return []
        self._reports.add(relay, report)
        self._received[relay] = report
        self.awaited.discard(relay)
        return self._decide_if_ready()

    def _on_relay_down(self, _: str, down: RelayDown) -> Outbox:
        is_current = down.frame >= self.frame - self._extensions.delay_frames
        return self._stop_waiting_for(down.relay, down.frame) if is_current else []

    def _stop_waiting_for(self, relay: int, last_frame: float) -> Outbox:
        self._reports.stop_expecting(relay, last_frame)
        self.awaited.discard(relay)
        return self._decide_if_ready()

    def _read_payload(self, relay: int, payload: bytes, user_ids: UserIds) -> Curve | None:
        try:
            curve = self.scheduler.report_from_bytes(self.observer.view, relay - 1, payload, user_ids)
        except MessageError as error:
            self.dropped[error.reason] += 1
            return None
        if curve is None:
            raise RunError(f"{relay_name(relay)} reported bytes, so the BS's scheduler must define report_from_bytes")
        return curve

    def _decide_if_ready(self) -> Outbox:
        if self._view is None or self.awaited or self.failed:
            return []
        view, self._view = self._view, None
        late, relays = tuple(sorted(self._reports.missing(self.frame))), self.relays.values()
        curves = self._reports.curves(self.frame, self._relay_user_ids, self._read_payload)
        ages = tuple([curve.age_frames for curve in curves if curve.age_frames is not None])
        allocation = self.scheduler.phase_one(view, curves)
        grants, partitions = self._grants(view, allocation.rate, curves)
        grant_bytes = sum([control_bytes(grant) for relay, grant in grants.items() if relay in self.linked])
        transmission = PhaseOne(
            frame=self.frame,
            share=allocation.share,
            power=allocation.power,
            rate=allocation.rate,
            partition=partitions,
            late=late,
            unlinked=() if len(self.linked) == len(relays) else tuple(sorted(set(relays) - self.linked)),
            diagnostics=self._diagnostics(grant_bytes),
            report_bytes=self._report_sizes(grants) if self._tells_report_sizes else None,
            rounding=self.observer.transmitter.take_rounding(),
            report_ages=ages if self._has_protocol_3 else None,
            belief=self._belief,
            user_ids=self._user_ids,
            relay_user_ids=self._relay_user_ids if self._extensions.moving else None,
        )
        reached = self.linked.difference(self._grants_lost)
        outbox: Outbox = [(relay_name(relay), grant) for relay, grant in grants.items() if relay in reached]
        return [(ORACLE, transmission), *outbox]  # The grants travel while the oracle decodes.

    def _grants(self, view: View, rate: Floats, curves: list[Curve]) -> tuple[Grants, Floats]:
        """A grant for each relay that is sent bits, and all the relays' partitions side by side."""
        grants: Grants = {}
        scheduler, columns = self.scheduler, self._first_columns
        rates, partitions = rate[:, : len(curves)].T.copy(), np.zeros((len(rate), columns[-1]))
        for index, amounts in enumerate(rates.tolist()):
            if not any(amounts):
                continue
            packets = rates[index]
            partition = scheduler.partition(index, curves[index], packets)
            partitions[:, columns[index] : columns[index + 1]] = partition
            payload = scheduler.grant_to_bytes(view, index, packets, partition)
            if payload is None:
                user_ids = self._relay_user_ids[index] if self._extensions.moving else None
                grants[index + 1] = Grant(self.frame, packets, partition, user_ids)
            else:
                self._require_protocol_3("a grant as bytes")
                grants[index + 1] = PackedGrant(self.frame, payload)
        return grants, partitions

    def _report_sizes(self, grants: Grants) -> tuple[int, ...]:
        """The size of this frame's report from each relay that is sent no bits, and 0 for the other relays."""
        sizes = [0] * len(self.relays)
        for relay, report in self._received.items():
            if relay not in grants:
                sizes[relay - 1] = control_bytes(report)
        return tuple(sizes)
