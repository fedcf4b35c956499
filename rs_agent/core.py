"""A relay's protocol: an observation in and a report out, then a grant and a decoding in and phase two out."""

from collections.abc import Callable

import numpy as np

from common.agent_core import AgentCore
from common.errors import MessageError
from common.kernels.packing import read_backlog
from common.messages import BS, ORACLE, Decoded, Grant, Observation, Outbox, PhaseTwo, Report, Welcome
from common.packing import SparseWriter
from common.view import View
from common.wire import encoded_size
from rs_agent.schedulers import RelayScheduler


class RelayCore(AgentCore):
    def __init__(self, name: str, make_scheduler: Callable[[str], RelayScheduler]) -> None:
        super().__init__(name)
        self._make_scheduler = make_scheduler
        self.awaits_grant = False
        self._view: View | None = None
        self._report_bytes = 0
        self._grant: Grant | None = None
        self._arrived = b""
        self._handlers = {
            (True, Observation): self._on_observation,
            (True, Decoded): self._on_decoded,
            (False, Grant): self._on_grant,
        }

    def _prepare(self, welcome: Welcome) -> None:
        self.scheduler = self._make_scheduler(welcome.scheme)
        self._sparse = SparseWriter(welcome.segments * self.sight.users)
        self._backlog = np.zeros(self.sight.users)

    def expire(self) -> Outbox:
        """The grant did not come in time, so the relay stays silent."""
        return self._attempt(self._transmit) if self.awaits_grant else []

    def _on_observation(self, _: str, observation: Observation) -> Outbox:
        self._view = self._begin_frame(observation)
        self.awaits_grant = False
        curve = self.scheduler.report(self._view)
        report = Report(self.frame, curve.rate.tobytes(), curve.value.tobytes(), self._sparse(curve.bits))
        self._report_bytes = encoded_size(report)
        return [(BS, report)] if observation.reachable else []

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
        view, self._view, self.awaits_grant = self._view, None, False
        grant, granted = self._grant, False
        share = power = rate = b""
        if grant is not None and grant.frame == self.frame:
            bits = read_backlog(grant.rate, grant.partition, self._arrived, view.subchannels, self._backlog)
            granted = bits >= 0.0
            if not granted:
                self.dropped["malformed"] += 1
            elif bits > 0.0:
                allocation = self.scheduler.phase_two(view, self._backlog)
                share, power, rate = allocation.share.tobytes(), allocation.power.tobytes(), allocation.rate.tobytes()
        return [(ORACLE, PhaseTwo(self.frame, share, power, rate, granted, self._diagnostics(self._report_bytes)))]
