"""The oracle's protocol: it opens a frame, hears both phases and closes it. It schedules nothing."""

from channel_oracle.air.buffers import RelayBuffers
from channel_oracle.air.medium import Air
from channel_oracle.attendance import Attendance
from channel_oracle.mobiles.mobiles import Mobiles
from channel_oracle.results.ledger import Ledger
from channel_oracle.results.record import FrameRecord, record_frame
from channel_oracle.scenario.model import Scenario
from channel_oracle.truth.channel import channels
from channel_oracle.truth.faults import FrameFaults, scripted_faults
from channel_oracle.truth.geometry import make_drop
from channel_oracle.welcomes import make_welcome, served_clusters
from common.errors import MessageError, RunError
from common.protocol.messages import (
    BS,
    Absent,
    Decoded,
    Failure,
    Message,
    Observation,
    Outbox,
    PhaseOne,
    PhaseTwo,
    agent_names,
)
from common.scheduling.observer import Observer
from common.scheduling.scheme import Declaration


class OracleCore:
    """Messages in, messages out; no sockets and no clock. Agents are numbered as clusters: 0 is the BS.

    A frame is open from `open_frame` to `close_frame`. It is complete once `awaited` is empty; closing it
    earlier counts those still awaited as late.
    """

    def __init__(self, scenario: Scenario, scheme: Declaration, *, realtime: bool = False) -> None:
        self.scenario, self.scheme = scenario, scheme
        self.drop = drop = make_drop(scenario, uses_relays=scheme.uses_relays)
        self.names = agent_names(scenario.cell.relays)
        self.welcomes = {
            name: make_welcome(scenario, scheme, drop, served_clusters(drop, agent), realtime=realtime)
            for agent, name in enumerate(self.names)
        }
        self.frame = 0
        self.down: set[int] = set()
        self.awaited: set[int] = set()

        self._agents = {name: agent for agent, name in enumerate(self.names)}
        self._senders = set(range(drop.backhauls + 1))
        self._observer = Observer(0, make_welcome(scenario, scheme, drop, range(len(self.names))))
        self._air = Air(
            drop, list(self.welcomes.values())[: drop.backhauls + 1], self._observer.view, buffers=scheme.buffers
        )
        self.mobiles = Mobiles(scenario, drop, self._observer)
        self._buffers = RelayBuffers(scenario, self._air, self.mobiles.queues) if scheme.buffers else None
        self.ledger = Ledger(scenario, drop, self.mobiles.queues)
        self._channels = channels(scenario, drop)
        self._script = scripted_faults(scenario, drop.backhauls)
        self._attendance = Attendance(FrameFaults(), set(), set())
        self._in_phase_two = False

    def open_frame(self) -> Outbox:
        """Step 1: draw the frame's truth, and show each agent that is up its own part of it."""
        channel, faults, last = next(self._channels), next(self._script), self._attendance
        if faults.out != last.faults.out:
            for relay in sorted(faults.out ^ last.faults.out):
                event = "down" if relay in faults.out else "up"
                self.ledger.note(self.frame, self.names[relay], event, "scripted outage")
        absent = self._senders & (self.down | faults.out)
        self._attendance, self._in_phase_two = Attendance(faults, absent, last.unlinked), False
        self.awaited = self._senders - absent

        mobiles, buffers, averages = self.mobiles, self._buffers, self.mobiles.averages
        backlog, wait_ms = mobiles.open_frame()
        if buffers:
            buffers.open_frame(averages.average)
        held, buffer_size = (buffers.held, buffers.size) if buffers else (None, None)
        measured = (channel.estimate, channel.sensed, averages.acknowledged, averages.average)
        self._whole = whole = Observation(
            self.frame, *measured, (), (), mobiles.prior, backlog, wait_ms, held, buffer_size
        )
        self._observer.observe(whole)
        self._air.open(channel, held)
        outbox: Outbox = [(self.names[agent], self._part_of(whole, agent)) for agent in sorted(self.awaited)]
        return outbox + self._end_phase_one() if 0 in absent else outbox

    def _part_of(self, whole: Observation, agent: int) -> Observation:
        """An agent's own links, and which of its control messages get through."""
        links, faults = self._air.links[agent], self._attendance.faults
        reachable: tuple[int, ...] = () if agent in faults.lost_reports else (agent,)
        unreachable: tuple[int, ...] = ()
        if agent == 0:
            reachable = tuple(sorted(self.awaited - faults.lost_reports - {0}))
            unreachable = tuple(sorted(self._attendance.absent | faults.lost_grants))
        return Observation(
            whole.frame,
            whole.estimate[:, links].copy(),
            whole.sensed[:, links].copy(),
            whole.acknowledged[links],
            whole.average[links],
            reachable,
            unreachable,
            None if whole.prior is None else whole.prior[:, served_clusters(self.drop, agent)].copy(),
            None if whole.backlog is None else whole.backlog[links],
            None if whole.wait_ms is None else whole.wait_ms[links],
            None if whole.held is None or agent == 0 else whole.held[links],
            None if whole.buffer_size is None or agent == 0 else whole.buffer_size[links],
        )

    def handle(self, sender: str, message: Message) -> Outbox:
        """React to an agent's message. Raises RunError if the agent failed or broke a constraint."""
        try:
            return self._hear(sender, message)
        except MessageError as error:
            self.ledger.dropped["oracle"][error.reason] += 1
            return []

    def _hear(self, sender: str, message: Message) -> Outbox:
        agent, attendance = self._agents[sender], self._attendance
        if isinstance(message, Failure):
            raise RunError(message.reason)
        if not isinstance(message, PhaseOne | PhaseTwo) or isinstance(message, PhaseOne) != (agent == 0):
            raise MessageError("out_of_role", f"{type(message).__name__} from {sender}")
        self.ledger.add_diagnostics(sender, message.diagnostics)
        if message.frame != self.frame or agent not in self.awaited or self._in_phase_two == (agent == 0):
            raise MessageError("stale", f"transmission of frame {message.frame}")
        self._air.transmit(sender, agent, message)
        self.awaited.discard(agent)
        if message.rounding:
            self.ledger.add_rounding(*message.rounding)
        if isinstance(message, PhaseOne):
            attendance.grant_bytes = message.diagnostics.control_bytes
            attendance.late_reports = len(self.awaited.intersection(message.missed))
            if message.unlinked or attendance.unlinked:
                self._note_links(self.awaited.intersection(message.unlinked))
            return self._end_phase_one(message.report_bytes or ())
        attendance.report_bytes += message.diagnostics.control_bytes
        if not message.granted and attendance.is_granted(agent):
            attendance.late.add(agent)
        return []

    def _note_links(self, unlinked: set[int]) -> None:
        for relay in sorted((unlinked ^ self._attendance.unlinked) - self._attendance.absent):
            event = "unlinked" if relay in unlinked else "linked"
            self.ledger.note(self.frame, self.names[relay], event, "its connection to the BS")
        self._attendance.unlinked = unlinked

    def _end_phase_one(self, report_bytes: tuple[int, ...] = ()) -> Outbox:
        """Step 5: tell each relay which of its packets it decoded."""
        self._in_phase_two, attendance = True, self._attendance
        if not self.drop.backhauls:
            return []
        attendance.served, arrived = self._air.end_phase_one(attendance.absent)
        for relay, size in enumerate(report_bytes, 1):
            if size and relay in self.awaited and self._has_nothing_to_say(relay):
                self.awaited.discard(relay)
                attendance.report_bytes += size
        return [
            (self.names[relay], Decoded(self.frame, arrived[relay - 1], attendance.is_granted(relay)))
            for relay in sorted(self.awaited)
        ]

    def _has_nothing_to_say(self, relay: int) -> bool:
        """A relay with no bits is spared steps 5 and 6, but in the last frame, which collects its diagnostics."""
        if relay in self._attendance.served or self.frame + 1 == self.scenario.run.frames:
            return False
        return not (self._buffers and self._buffers.held[self._air.links[relay]].any())

    def node_down(self, name: str, detail: str) -> Outbox:
        """An agent is gone. The open frame goes on without it, and later ones leave it out."""
        agent = self._agents[name]
        if agent not in self.down:
            self.down.add(agent)
            self.ledger.note(self.frame, name, "down", detail)
        if agent not in self.awaited:
            return []
        self.awaited.discard(agent)
        self._attendance.absent.add(agent)
        if self._in_phase_two:
            return []
        return self._end_phase_one() if agent == 0 else [(BS, Absent(self.frame, agent))]

    def node_up(self, name: str) -> None:
        """An agent is back, and takes part from the next frame that opens."""
        if self._agents[name] in self.down:
            self.down.discard(self._agents[name])
            self.ledger.note(self.frame, name, "up", "rejoined")

    def close_frame(self) -> FrameRecord:
        """Decode what was sent, let the mobiles take it in, and enter the frame in the ledger."""
        air, attendance, mobiles = self._air, self._attendance, self.mobiles
        if self.awaited:  # the relays are not to blame if the BS was late
            attendance.late |= self.awaited if self._in_phase_two else {0}
            self.awaited = set()
        air.settle()
        mobiles.close_frame(air)
        if self._buffers:
            self._buffers.close_frame(attendance.ungranted(), attendance.absent)
        record = record_frame(self._whole, self.drop, air, attendance, mobiles, self._buffers)
        self.ledger.add_frame(record)
        self.frame += 1
        return record
