"""A relay's protocol: an observation in and a report out, then a grant and a decoding in and phase two out."""

import numpy as np

from common.errors import MessageError
from common.protocol.messages import BS, ORACLE, Decoded, Grant, Observation, Outbox, PhaseTwo, Report, relay_number
from common.protocol.wire import encoded_size
from common.scheduling.agent_core import AgentCore
from common.scheduling.curve import MeasuredCurve
from common.scheduling.scheme import Declaration, FindScheme
from common.scheduling.view import View
from common.solver.problem import TOLERANCE
from rs_agent.backlog import add_decoded_bits
from rs_agent.curves import buffer_kernel, capped_kernel
from rs_agent.schedulers import RelayScheduler


class RelayCore(AgentCore):
    def __init__(self, name: str, find_scheme: FindScheme) -> None:
        super().__init__(name, relay_number(name), find_scheme)
        self.awaits_grant = False
        self._view: View | None = None
        self._report: Report | None = None
        self._grant: Grant | None = None
        self._arrived = np.zeros(0, bool)
        self._handlers = {
            (True, Observation): self._on_observation,
            (True, Decoded): self._on_decoded,
            (False, Grant): self._on_grant,
        }

    def _prepare(self, scheme: Declaration) -> None:
        self.scheduler: RelayScheduler = scheme.relay()
        extensions = self.observer.transmitter.extensions
        self._has_traffic = extensions.traffic
        if scheme.buffers:  # loaded now, so that no frame waits for the compiler
            buffer_kernel()
        if scheme.is_plugin or (not scheme.buffers and (extensions.traffic or extensions.max_bits_per_symbol)):
            capped_kernel()

    def expire(self) -> Outbox:
        """The grant did not come in time, so the relay sends only what its buffers hold, if anything."""
        return self._attempt(self._transmit) if self.awaits_grant else []

    def _on_observation(self, _: str, observation: Observation) -> Outbox:
        self._view = self._begin_frame(observation)
        self.awaits_grant = False
        curve = self.scheduler.report(self._view)
        if isinstance(curve, MeasuredCurve):
            self.observer.transmitter.record(curve.gap, stopped=curve.gap > TOLERANCE["exact"])
        self._report = Report(self.frame, curve.rate, curve.value, curve.bits)
        return [(BS, self._report)] if observation.reachable else []

    def _on_grant(self, _: str, grant: Grant) -> Outbox:
        if grant.frame < self.frame or (grant.frame == self.frame and self._view is None):
            raise MessageError("stale", f"grant of frame {grant.frame}")
        self._grant = grant
        return self._transmit() if self.awaits_grant and grant.frame == self.frame else []

    def _on_decoded(self, _: str, decoded: Decoded) -> Outbox:
        if decoded.frame != self.frame or self._view is None or self.awaits_grant:
            raise MessageError("stale", f"decoding of frame {decoded.frame}")
        self._arrived = decoded.arrived
        self.awaits_grant = decoded.granted and not (self._grant and self._grant.frame == self.frame)
        return [] if self.awaits_grant else self._transmit()

    def _transmit(self) -> Outbox:
        assert self._view is not None
        assert self._report is not None
        view, self._view, self.awaits_grant = self._view, None, False
        grant = self._grant if self._grant and self._grant.frame == self.frame else None
        share = power = rate = None
        backlog = view.held.copy()
        total = add_decoded_bits(grant.rate, grant.partition, self._arrived, backlog) if grant else backlog.sum()
        if self._has_traffic:  # the rest is padding
            total = np.minimum(backlog, view.backlog, out=backlog).sum()
        if total > 0.0:
            allocation = self.scheduler.phase_two(view, backlog)
            share, power, rate = allocation.share, allocation.power, allocation.rate
        diagnostics, rounding = self._diagnostics(encoded_size(self._report)), self.observer.transmitter.take_rounding()
        return [(ORACLE, PhaseTwo(self.frame, share, power, rate, grant is not None, diagnostics, rounding))]
