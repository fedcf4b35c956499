"""The scenario's [faults]: which messages are lost and which relays are down, frame by frame."""

from msgspec import Struct

from channel_oracle.scenario.model import Scenario
from channel_oracle.truth.streams import stream
from common.protocol.messages import is_report_due


class FrameFaults(Struct, frozen=True):
    """Each field is a set of relays."""

    down: frozenset[int] = frozenset()
    lost_reports: frozenset[int] = frozenset()  # only reports that are due in this frame
    lost_grants: frozenset[int] = frozenset()


class ScriptedFaults:
    """The faults of the relays 1..relays. Ask for each frame once, in order."""

    def __init__(self, scenario: Scenario, relays: int) -> None:
        self._faults, self._relays, self._period = scenario.faults, relays, scenario.control.period_frames
        self._generator = stream(scenario.run.seed, "faults")
        self._changes = {frame for outage in self._faults.outages for frame in (outage.start, outage.stop)}
        self._outages = FrameFaults()

    def in_frame(self, frame: int) -> FrameFaults:
        faults = self._faults
        if frame in self._changes and self._relays:
            down = frozenset(each.relay for each in faults.outages if each.start <= frame < each.stop)
            self._outages = FrameFaults(down)
        if not (faults.report_loss or faults.grant_loss):
            return self._outages
        report_draws, grant_draws = self._generator.random((2, self._relays)).tolist()
        lost_reports = (relay for relay, draw in enumerate(report_draws, 1) if draw < faults.report_loss)
        return FrameFaults(
            down=self._outages.down,
            lost_reports=frozenset(relay for relay in lost_reports if is_report_due(relay, frame, self._period)),
            lost_grants=frozenset(relay for relay, draw in enumerate(grant_draws, 1) if draw < faults.grant_loss),
        )
