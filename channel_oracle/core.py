"""The oracle's side of the protocol: it opens a frame, takes both phases, and closes it. It schedules nothing."""

from channel_oracle.air.air_time import AirTime
from channel_oracle.air.buffers import RelayBuffers
from channel_oracle.air.medium import Air, AirRules
from channel_oracle.air.views import AgentViews
from channel_oracle.frame_start import FrameStart, places_of
from channel_oracle.frame_status import FrameStatus, Phase
from channel_oracle.link_map import LinkMap
from channel_oracle.mobiles.mobiles import Mobiles
from channel_oracle.observations import Observations
from channel_oracle.results.record import FrameRecord, record_frame
from channel_oracle.results.totals import RunTotals
from channel_oracle.scenario.model import Scenario
from channel_oracle.truth.channel import Channel, Channels
from channel_oracle.truth.faults import FrameFaults, ScriptedFaults
from channel_oracle.truth.geometry import make_drop
from channel_oracle.truth.topology import Handover, Topology
from channel_oracle.welcomes import make_welcomes
from common.errors import MessageError, RunError
from common.protocol.messages import (
    BS,
    ORACLE,
    Decoded,
    Extensions,
    Failure,
    Message,
    Notice,
    Outbox,
    PhaseOne,
    PhaseTwo,
    RelayDown,
)
from common.scheduling.scheme import SchemeSpec


class OracleCore:
    """The core takes messages and returns messages, with no sockets or clock. Agent 0 is the BS, and m is relay m.

    A frame is open from `open_frame` to `close_frame`. It is complete once `awaited` is empty. If it is closed before
    that, the agents that are still awaited count as late.
    """

    _start: FrameStart  # this and the next belong to the open frame
    _air: Air

    def __init__(self, scenario: Scenario, scheme: SchemeSpec, *, realtime: bool = False) -> None:
        self.scenario, self.scheme = scenario, scheme
        self.drop = drop = make_drop(scenario, uses_relays=scheme.uses_relays)
        self.topology = topology = Topology(scenario, drop)
        self._link_map = LinkMap(drop, topology.links)
        self.welcomes = make_welcomes(scenario, scheme, drop, topology, self._link_map, realtime=realtime)
        self.names = list(self.welcomes)
        self.mobiles = Mobiles(scenario, drop)
        self.totals = RunTotals(scenario, drop, self.mobiles.queues)
        self.frame = 0
        self.down: set[int] = set()  # the agents that have no working connection to the oracle
        self.awaited: set[int] = set()

        extensions = self.welcomes[BS].extensions or Extensions()
        self._agents = {name: agent for agent, name in enumerate(self.names)}
        self._senders = set(range(drop.backhauls + 1))
        self._rules = AirRules(scenario, drop, extensions, buffers=scheme.buffers)
        self._air_time = AirTime(scenario, has_sensing=bool(drop.primaries))
        self._observations = Observations(scenario, scheme, drop, moving=extensions.moving)
        self._views = AgentViews(scenario, list(self.welcomes.values())[: drop.backhauls + 1])
        self._buffers = RelayBuffers(scenario, self._link_map, self.mobiles.queues) if scheme.buffers else None
        self._channels, self._script = Channels(scenario, drop, topology), ScriptedFaults(scenario, drop.backhauls)
        self._next_channel: Channel | None = None
        self._handovers: list[Handover] = []
        self._status, self._phase = FrameStatus(FrameFaults(), down=set(), unlinked=set()), Phase.ONE

    def open_frame(self) -> Outbox:
        """Step 1: draw the frame's true state, and show each agent that is up its own part of it."""
        faults, last = self._script.in_frame(self.frame), self._status
        for relay in sorted(faults.down ^ last.faults.down):
            self.totals.note(self.frame, self.names[relay], "down" if relay in faults.down else "up", "scripted outage")
        down = self._senders & (self.down | faults.down)
        self._status, self._phase = FrameStatus(faults, down=down, unlinked=last.unlinked), Phase.ONE
        self.awaited = self._senders - down
        self._handovers = self.topology.advance(self.frame, down - {0})
        self._start = self._frame_start()
        self._air = Air(self._rules, self._start)
        observations = self._observations.of_frame(self._start, self._status, self._views.priors)
        self._views.open_frame(observations)
        outbox: Outbox = [(self.names[agent], observations[agent]) for agent in sorted(self.awaited)]
        return outbox + self._end_phase_one() if 0 in down else outbox

    def _frame_start(self) -> FrameStart:
        topology, averages, buffers = self.topology, self.mobiles.averages, self._buffers
        if topology.links is not self._link_map.links:
            self._link_map = LinkMap(self.drop, topology.links)
        channel, self._next_channel = self._next_channel or self._channels.next_frame(), None
        backlog, wait_ms = self.mobiles.open_frame(topology.present)
        if buffers:
            buffers.open_frame(self._link_map, averages.average)
        return FrameStart(
            frame=self.frame,
            channel=channel,
            link_map=self._link_map,
            places=places_of(topology),
            air_time=self._air_time.open_frame(),
            acknowledged=averages.acknowledged,
            average=averages.average,
            backlog=backlog,
            wait_ms=wait_ms,
            held=buffers.held if buffers else None,
            buffer_size=buffers.size if buffers else None,
        )

    def work_ahead(self) -> None:
        """Do work now that would otherwise delay a later step. Call it while the agents decide; no result changes.

        The next channel of a cell that changes cannot be drawn yet, because it depends on which relays are down then.
        """
        self._views.observer_of(0)
        if self._next_channel is None and not self.topology.changes:
            self._next_channel = self._channels.next_frame()

    def handle(self, sender: str, message: Message) -> Outbox:
        """React to an agent's message. Raises RunError if the agent failed or broke a constraint."""
        try:
            return self._take(sender, message)
        except MessageError as error:
            self.totals.dropped[ORACLE][error.reason] += 1
            return []

    def _take(self, sender: str, message: Message) -> Outbox:
        agent, status = self._agents[sender], self._status
        if not isinstance(message, PhaseOne if agent == 0 else PhaseTwo):
            if isinstance(message, Failure):
                raise RunError(message.reason)
            if not isinstance(message, Notice):
                raise MessageError("out_of_role", f"{type(message).__name__} from {sender}")
            self.totals.add_notice(message.text)
            return []
        self.totals.add_diagnostics(sender, message.diagnostics)
        if message.frame != self.frame or agent not in self.awaited or not self._may_transmit(agent):
            raise MessageError("stale", f"transmission of frame {message.frame}")
        if message.share is not None:
            self._check_fits_observation(agent, message)
            self._air.transmit(sender, agent, message, self._views.observer_of(agent))
        self.awaited.discard(agent)
        if message.rounding:
            self.totals.add_rounding(sender, *message.rounding)
        if isinstance(message, PhaseOne):
            return self._take_phase_one(message)
        status.report_bytes += message.diagnostics.control_bytes
        if not message.granted and status.is_granted(agent) and not self._rules.forward_next_frame:
            status.late.add(agent)
        return []

    def _may_transmit(self, agent: int) -> bool:
        """A relay must wait for phase two, unless it sends only what it held when the frame opened."""
        return agent == 0 or self._phase is Phase.TWO or self._rules.forward_next_frame

    def _check_fits_observation(self, agent: int, message: PhaseOne | PhaseTwo) -> None:
        """The ids in a message set the shapes of its arrays, and the kernels check no index."""
        observation = self._views.observations[agent]
        relay_user_ids = message.relay_user_ids if isinstance(message, PhaseOne) else None
        if message.user_ids != observation.user_ids or relay_user_ids != observation.relay_user_ids:
            raise MessageError("malformed", "the transmission is not for the users of the observation")
        if message.belief is not None and (not self.drop.uses_relays or message.belief.max() > 1.0):
            raise MessageError("malformed", "a belief must hold probabilities, and needs a scheme with relays")

    def _take_phase_one(self, message: PhaseOne) -> Outbox:
        status = self._status
        status.grant_bytes, status.report_ages = message.diagnostics.control_bytes, message.report_ages or ()
        if message.late or message.unlinked or status.unlinked:
            relays_up = self._senders - status.down - {0}
            status.late_reports = len(relays_up.intersection(message.late))
            self._note_links(relays_up.intersection(message.unlinked))
        return self._end_phase_one(message.report_bytes or ())

    def _note_links(self, unlinked: set[int]) -> None:
        for relay in sorted((unlinked ^ self._status.unlinked) - self._status.down):
            event = "unlinked" if relay in unlinked else "linked"
            self.totals.note(self.frame, self.names[relay], event, "its connection to the BS")
        self._status.unlinked = unlinked

    def _end_phase_one(self, report_bytes: tuple[int, ...] = ()) -> Outbox:
        """Step 5: tell each relay which of its packets it decoded, if it may forward them in this frame."""
        self._phase, status = Phase.TWO, self._status
        if not self.drop.backhauls:
            return []
        status.served, arrived = self._air.end_phase_one(status.down)
        if self._rules.forward_next_frame:
            return []
        for relay, size in enumerate(report_bytes, 1):
            if size and relay in self.awaited and self._has_nothing_to_send(relay):
                self.awaited.discard(relay)
                status.report_bytes += size
        return [
            (self.names[relay], Decoded(self.frame, arrived[relay - 1], status.is_granted(relay)))
            for relay in sorted(self.awaited)
        ]

    def _has_nothing_to_send(self, relay: int) -> bool:
        """A relay with no bits skips steps 5 and 6, except in the last frame, which collects its diagnostics."""
        if relay in self._status.served or self.frame + 1 == self.scenario.run.frames:
            return False
        return not (self._buffers and self._buffers.held[self._link_map.links[relay]].any())

    def node_down(self, name: str, detail: str) -> Outbox:
        """An agent has gone down. The open frame goes on without it, and later frames leave it out."""
        agent = self._agents[name]
        if agent not in self.down:
            self.down.add(agent)
            self.totals.note(self.frame, name, "down", detail)
        if agent not in self.awaited:
            return []
        self.awaited.discard(agent)
        self._status.down.add(agent)
        if agent == 0:
            return self._end_phase_one()
        bs_may_wait = self._phase is Phase.ONE or self.scenario.control.delay_frames > 0
        return [(BS, RelayDown(self.frame, agent))] if bs_may_wait else []

    def node_up(self, name: str) -> None:
        """An agent is back, and takes part from the next frame that opens."""
        if self._agents[name] in self.down:
            self.down.discard(self._agents[name])
            self.totals.note(self.frame, name, "up", "rejoined")

    def close_frame(self) -> FrameRecord:
        """Decode what was sent, deliver it to the users, and add the frame to the totals."""
        status = self._status
        if self.awaited:  # A relay is not late if it was still waiting for the BS.
            status.late.update(filter(self._may_transmit, self.awaited))
            self.awaited = set()
        outcome = self._air.finish()
        self.mobiles.close_frame(outcome, self._start.places.present)
        self._views.close_frame()
        self._air_time.charge(status.report_bytes + status.grant_bytes)
        record = record_frame(
            start=self._start,
            observations=self._views.observations,
            outcome=outcome,
            status=status,
            handovers=self._handovers,
            control_share=self._air_time.control_share,
            mobiles=self.mobiles,
            buffers=self._buffers.close_frame(outcome, status) if self._buffers else None,
        )
        self.totals.add_frame(record)
        self.frame += 1
        return record
