"""A relay's protocol. It answers an observation with a report, and a grant and a decoding result with phase two."""

import numpy as np

from common.arrays import Floats
from common.errors import MessageError, RunError
from common.protocol.messages import (
    BS,
    ORACLE,
    Decoded,
    Grant,
    Observation,
    Outbox,
    PackedGrant,
    PackedReport,
    PhaseTwo,
    Report,
    is_report_due,
    relay_number,
)
from common.protocol.wire import control_bytes
from common.scheduling.agent_core import AgentCore
from common.scheduling.curve import MeasuredCurve
from common.scheduling.scheme import FindScheme, SchemeSpec
from common.scheduling.view import View
from common.solver.problem import TOLERANCE
from rs_agent.backlog import add_decoded_bits
from rs_agent.curves import buffer_kernel, capped_kernel
from rs_agent.schedulers import RelayScheduler


class RelayCore(AgentCore):
    """With `forward_next_frame`, the relay sends phase two as soon as it has its observation."""

    def __init__(self, name: str, find_scheme: FindScheme) -> None:
        super().__init__(name, relay_number(name), find_scheme)
        self.awaits_grant = False
        self._view: View | None = None  # of the open frame; None once phase two is sent
        self._report: Report | PackedReport | None = None  # of the open frame, if one was due
        self._granted: tuple[Floats, Floats] | None = None  # the open frame's rates and partition
        self._early: Grant | PackedGrant | None = None  # a grant that arrived before its frame's observation
        self._arrived = np.zeros(0, bool)
        self._handlers = {
            (True, Observation): self._on_observation,
            (True, Decoded): self._on_decoded,
            (False, Grant): self._on_grant,
            (False, PackedGrant): self._on_grant,
        }

    def _prepare(self, scheme: SchemeSpec) -> None:
        extensions = self._extensions
        self.scheduler: RelayScheduler = scheme.relay()
        self.own_scheduler = self.scheduler
        if extensions.coding == "compact" and scheme.compact_relay:
            self.scheduler = scheme.compact_relay(self.scheduler)
        if scheme.buffers:  # Kernels are loaded now, so that no frame waits for the compiler.
            buffer_kernel()
        if scheme.is_plugin or (not scheme.buffers and (extensions.traffic or extensions.max_bits_per_symbol)):
            capped_kernel()

    def expire(self) -> Outbox:
        """The grant did not come in time, so the relay sends only what its buffers hold, if anything."""
        return self._attempt(self._transmit) if self.awaits_grant else []

    def _on_observation(self, _: str, observation: Observation) -> Outbox:
        self._view = view = self._begin_frame(observation)
        self.awaits_grant, self._granted = False, None
        is_due = is_report_due(self._cluster, self.frame, self._extensions.period_frames)
        self._report = report = self._make_report(view) if is_due else None
        outbox: Outbox = [(BS, report)] if report is not None and observation.reporting else []
        if self._extensions.forward_next_frame:
            return outbox + self._transmit()
        if self._early is not None:
            early, self._early = self._early, None
            outbox += self.handle(BS, early)
        return outbox

    def _make_report(self, view: View) -> Report | PackedReport:
        report = self.scheduler.report(view)
        if isinstance(report, bytes):
            self._require_protocol_3("a report as bytes")
            return PackedReport(self.frame, report, self._user_ids)
        if isinstance(report, MeasuredCurve):
            self.observer.transmitter.record(report.gap, stopped=report.gap > TOLERANCE["exact"])
        return Report(self.frame, report.rate, report.value, report.bits, self._user_ids)

    def _on_grant(self, _: str, grant: Grant | PackedGrant) -> Outbox:
        if self._extensions.forward_next_frame:  # The next observation says what the buffers hold.
            return []
        if grant.frame > self.frame:
            self._early = grant
            return []
        if grant.frame < self.frame or self._view is None or self._granted is not None:
            raise MessageError("stale", f"grant of frame {grant.frame}")
        self._granted = self._read_grant(self._view, grant)
        return self._transmit() if self.awaits_grant else []

    def _read_grant(self, view: View, grant: Grant | PackedGrant) -> tuple[Floats, Floats]:
        if isinstance(grant, Grant):
            if grant.user_ids != self._user_ids:
                raise MessageError("malformed", f"the grant of frame {grant.frame} has the wrong users")
            return grant.rate, grant.partition
        if not view.users:
            return np.zeros(view.subchannels), np.zeros((view.subchannels, 0))
        granted = self.scheduler.grant_from_bytes(view, grant.payload)
        if granted is None:
            raise RunError("the BS sent its grant as bytes, so the relay's scheduler must define grant_from_bytes")
        return granted

    def _on_decoded(self, _: str, decoded: Decoded) -> Outbox:
        if decoded.frame != self.frame or self._view is None or self.awaits_grant:
            raise MessageError("stale", f"decoding of frame {decoded.frame}")
        self._arrived = decoded.arrived
        self.awaits_grant = decoded.granted and self._granted is None
        return [] if self.awaits_grant else self._transmit()

    def _transmit(self) -> Outbox:
        assert self._view is not None
        view, self._view, self.awaits_grant = self._view, None, False
        share = power = rate = None
        backlog = view.held.copy()
        if self._granted:
            add_decoded_bits(*self._granted, self._arrived, backlog)
        if self._extensions.traffic:  # Bits beyond a user's backlog are padding.
            np.minimum(backlog, view.backlog, out=backlog)
        if any(backlog.tolist()):
            allocation = self.scheduler.phase_two(view, backlog)
            share, power, rate = allocation.share, allocation.power, allocation.rate
        transmission = PhaseTwo(
            frame=self.frame,
            share=share,
            power=power,
            rate=rate,
            granted=self._granted is not None,
            diagnostics=self._diagnostics(0 if self._report is None else control_bytes(self._report)),
            rounding=self.observer.transmitter.take_rounding(),
            belief=self._belief,
            user_ids=self._user_ids,
        )
        return [(ORACLE, transmission)]
