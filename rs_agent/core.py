"""A relay's protocol: an observation in and a report out, then a grant and a decoding in and phase two out."""

from collections.abc import Callable

from common.agent_core import AgentCore
from common.arrays import Bools, Floats
from common.curve import write_report
from common.errors import MessageError
from common.kernels.segments import backlog_of
from common.messages import BS, ORACLE, Decoded, Grant, Observation, Outbox, PhaseTwo, Welcome
from common.packing import read_bools, read_floats, read_sparse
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
        self._grant_frame = -1
        self._packets: tuple[Floats, Floats] | None = None  # the grant's rates and partition
        self._arrived: Bools | None = None
        self._handlers = {
            (True, Observation): self._on_observation,
            (True, Decoded): self._on_decoded,
            (False, Grant): self._on_grant,
        }

    def _prepare(self, welcome: Welcome) -> None:
        self.scheduler = self._make_scheduler(welcome.scheme)

    def expire(self) -> Outbox:
        """The grant did not come in time, so the relay stays silent."""
        return self._attempt(self._transmit) if self.awaits_grant else []

    def _on_observation(self, _: str, observation: Observation) -> Outbox:
        self._view = self._begin_frame(observation)
        self._arrived, self.awaits_grant = None, False
        report = write_report(self.frame, self.scheduler.report(self._view))
        self._report_bytes = encoded_size(report)
        return [(BS, report)] if observation.reachable else []

    def _on_grant(self, _: str, grant: Grant) -> Outbox:
        if grant.frame < self.frame or (grant.frame == self.frame and self._view is None):
            raise MessageError("stale", f"grant of frame {grant.frame}")
        packets = None
        if grant.rate:
            subchannels = self.sight.welcome.subchannels
            partition = read_sparse(grant.positions, grant.partition, subchannels, self.sight.users)
            packets = (read_floats(grant.rate, subchannels), partition)
        self._grant_frame, self._packets = grant.frame, packets
        return self._transmit() if self.awaits_grant and grant.frame == self.frame else []

    def _on_decoded(self, _: str, decoded: Decoded) -> Outbox:
        if decoded.frame != self.frame or self._view is None or self.awaits_grant:
            raise MessageError("stale", f"decoding of frame {decoded.frame}")
        self._arrived = read_bools(decoded.arrived, self.sight.welcome.subchannels)
        self.awaits_grant = decoded.granted and self._grant_frame != self.frame
        return [] if self.awaits_grant else self._transmit()

    def _transmit(self) -> Outbox:
        assert self._view is not None
        assert self._arrived is not None
        view, self._view, self.awaits_grant = self._view, None, False
        granted = self._grant_frame == self.frame
        share = power = rate = b""
        if granted and self._packets is not None:
            backlog = backlog_of(*self._packets, self._arrived)
            if backlog.any():
                allocation = self.scheduler.phase_two(view, backlog)
                share, power, rate = (allocation.share.tobytes(), allocation.power.tobytes(), allocation.rate.tobytes())
        return [(ORACLE, PhaseTwo(self.frame, share, power, rate, granted, self._diagnostics(self._report_bytes)))]
