"""The oracle's protocol: it opens a frame, hears both phases and closes it. It schedules nothing."""

import itertools

import numpy as np

from channel_oracle.air import Air
from channel_oracle.channel import channels
from channel_oracle.faults import FrameFaults, scripted_faults
from channel_oracle.geometry import make_drop
from channel_oracle.ledger import Ledger
from channel_oracle.record import FrameRecord
from channel_oracle.welcomes import make_welcome, served_clusters
from common.errors import MessageError, RunError
from common.kernels.air import DELIVERED, NO_RECEIVER, OUTAGE, PRIMARY_USER, update_averages
from common.messages import BS, Absent, Decoded, Failure, Message, Observation, Outbox, PhaseOne, PhaseTwo, agent_names
from common.scenario import Scenario
from common.view import Sight

FIRST_AVERAGE = 0.1


class OracleCore:
    """Messages in, messages out; no sockets and no clock. Agents are numbered as clusters: 0 is the BS.

    A frame is open from `open_frame` to `close_frame`. It is complete once `awaited` is empty; closing it
    earlier counts those still awaited as late.
    """

    def __init__(self, scenario: Scenario, *, realtime: bool = False) -> None:
        self.scenario = scenario
        self.drop = drop = make_drop(scenario)
        self.names = agent_names(scenario.cell.relays)
        self.welcomes = {
            name: make_welcome(scenario, drop, served_clusters(drop, agent), realtime=realtime)
            for agent, name in enumerate(self.names)
        }
        self.ledger = Ledger(scenario, drop)
        self.frame = 0
        self.down: set[int] = set()
        self.awaited: set[int] = set()

        self._agents = {name: agent for agent, name in enumerate(self.names)}
        self._relays = range(1, drop.backhauls + 1)
        self._sight = Sight(make_welcome(scenario, drop, range(len(self.names))))
        self._air = Air(drop, list(self.welcomes.values())[: drop.backhauls + 1], self._sight.view)
        self._links: list[tuple[int, int]] = list(itertools.pairwise(self._air.senders.tolist()))
        grid = np.arange(self._air.rate.size).reshape(self._air.rate.shape)
        self._agent_by_agent = np.concatenate([grid[:, start:stop].ravel() for start, stop in self._links])
        self._channels = channels(scenario, drop)
        self._script = scripted_faults(scenario, drop.backhauls)
        self._faults = FrameFaults()
        self._unlinked: set[int] = set()
        self._average = np.full(len(drop.gain), FIRST_AVERAGE)

    def open_frame(self) -> Outbox:
        """Step 1: draw the frame's truth, and show each agent that is up its own part of it."""
        channel, faults = next(self._channels), next(self._script)
        if faults.out != self._faults.out:
            for relay in sorted(faults.out ^ self._faults.out):
                event = "down" if relay in faults.out else "up"
                self.ledger.note(self.frame, self.names[relay], event, "scripted outage")
        self._faults = faults
        acknowledged, average = self._air.delivered.tobytes(), self._average.tobytes()
        self._sight.observe(self.frame, channel.estimate.tobytes(), channel.sensed.tobytes(), acknowledged, average)
        self._air.clear(channel)
        self._absent = {agent for agent in self.down | faults.out if agent < len(self._links)}
        self.awaited = set(range(len(self._links))) - self._absent
        self._late: set[int] = set()  # relays that had to stay silent because a message was late
        self._served: set[int] = set()  # relays that the BS sent bits to
        self._late_messages = self._report_bytes = self._grant_bytes = 0
        self._in_phase_two = False

        reachable = tuple(sorted(self.awaited - faults.lost_reports - {0}))
        unreachable = tuple(sorted((self._absent - {0}) | faults.lost_grants))
        outbox: Outbox = []
        estimate, sensed = (each.take(self._agent_by_agent).tobytes() for each in (channel.estimate, channel.sensed))
        subchannels = self.scenario.cell.subchannels
        for agent, (start, stop) in enumerate(self._links):
            if agent in self.awaited:
                observation = Observation(
                    self.frame,
                    estimate[8 * subchannels * start : 8 * subchannels * stop],
                    sensed[subchannels * start : subchannels * stop],
                    acknowledged[8 * start : 8 * stop],
                    average[8 * start : 8 * stop],
                    reachable if agent == 0 else () if agent in faults.lost_reports else (agent,),
                    unreachable if agent == 0 else (),
                )
                outbox.append((self.names[agent], observation))
        return outbox + self._end_phase_one() if 0 in self._absent else outbox

    def handle(self, sender: str, message: Message) -> Outbox:
        """React to an agent's message. Raises RunError if the agent failed or broke a constraint."""
        try:
            return self._hear(sender, message)
        except MessageError as error:
            self.ledger.dropped["oracle"][error.reason] += 1
            return []

    def _hear(self, sender: str, message: Message) -> Outbox:
        agent = self._agents[sender]
        if isinstance(message, Failure):
            raise RunError(message.reason)
        if not isinstance(message, PhaseOne | PhaseTwo) or isinstance(message, PhaseOne) != (agent == 0):
            raise MessageError("out_of_role", f"{type(message).__name__} from {sender}")
        if message.frame != self.frame or agent not in self.awaited or self._in_phase_two == (agent == 0):
            self.ledger.add_diagnostics(sender, message.diagnostics)
            raise MessageError("stale", f"transmission of frame {message.frame}")
        if agent == 0 or message.rate:
            self._air.transmit(sender, agent, message)
        self.awaited.discard(agent)
        self.ledger.add_diagnostics(sender, message.diagnostics)
        if isinstance(message, PhaseOne):
            self._grant_bytes = message.diagnostics.control_bytes
            self._late_messages += len(self.awaited.intersection(message.missed))
            if message.unlinked or self._unlinked:
                self._note_links(self.awaited.intersection(message.unlinked))
            return self._end_phase_one()
        self._report_bytes += message.diagnostics.control_bytes
        if not message.granted and self._is_granted(agent):
            self._late.add(agent)
        return []

    def _note_links(self, unlinked: set[int]) -> None:
        for relay in sorted((unlinked ^ self._unlinked) - self._absent):
            event = "unlinked" if relay in unlinked else "linked"
            self.ledger.note(self.frame, self.names[relay], event, "its connection to the BS")
        self._unlinked = unlinked

    def _is_granted(self, relay: int) -> bool:
        return relay in self._served and relay not in self._unlinked and relay not in self._faults.lost_grants

    def _end_phase_one(self) -> Outbox:
        """Step 5: tell each relay which of its packets it decoded."""
        self._in_phase_two = True
        if not self._relays:
            return []
        for relay in self._absent - {0}:
            self._air.listening[relay - 1] = False
        rates = self._air.rate[:, : len(self._relays)].T.tolist()
        self._served = {relay for relay, rate in enumerate(rates, 1) if any(rate)}
        arrived, size = self._air.end_phase_one(), self.scenario.cell.subchannels
        return [
            (
                self.names[relay],
                Decoded(self.frame, arrived[(relay - 1) * size : relay * size], self._is_granted(relay)),
            )
            for relay in self._relays
            if relay in self.awaited
        ]

    def node_down(self, name: str, detail: str) -> Outbox:
        """An agent is gone. The open frame goes on without it, and later ones leave it out."""
        agent = self._agents[name]
        if agent not in self.down:
            self.down.add(agent)
            self.ledger.note(self.frame, name, "down", detail)
        if agent not in self.awaited:
            return []
        self.awaited.discard(agent)
        self._absent.add(agent)
        if self._in_phase_two:
            return []
        return self._end_phase_one() if agent == 0 else [(BS, Absent(self.frame, agent))]

    def node_up(self, name: str) -> None:
        """An agent is back, and takes part from the next frame that opens."""
        if self._agents[name] in self.down:
            self.down.discard(self._agents[name])
            self.ledger.note(self.frame, name, "up", "rejoined")

    def close_frame(self) -> FrameRecord:
        """Decode what was sent, let the mobiles update their averages, and enter the frame in the ledger."""
        air, drop, faults = self._air, self.drop, self._faults
        if self.awaited:  # the relays are not to blame if the BS was late
            self._late |= self.awaited if self._in_phase_two else {0}
            self.awaited = set()
        collisions, peak = air.settle()
        scheduler = self.scenario.scheduler
        counted = air.delivered if scheduler.average == "delivered" else air.sent
        sum_log_average = update_averages(self._average, counted, scheduler.window, drop.backhauls)

        # A relay that stayed silent wastes what it decoded, under the first reason that applies to it.
        got, first_outer = air.delivered.tolist(), int(drop.bounds[1])
        down = self._absent | self._unlinked
        lost_grants = (faults.lost_grants & self._served) - down
        lost_bits, late_bits, down_bits = (
            sum(got[relay - 1] for relay in sorted(relays) if relay)
            for relays in (lost_grants, self._late - lost_grants - down, down)
        )
        relayed = sum(got[: drop.backhauls])
        forwarded = sum(air.sent[first_outer:].tolist()) if drop.uses_relays else 0.0
        packets, amounts = air.by_fate.tolist()
        counts = [int(count) for count in packets]
        record = FrameRecord(
            frame=self.frame,
            air=air,
            absent=self._absent,
            goodput=air.delivered[drop.backhauls :],
            sum_log_average=sum_log_average,
            goodput_inner=sum(got[drop.backhauls : first_outer]),
            goodput_outer=sum(got[first_outer:]),
            packets_delivered=counts[DELIVERED],
            loss_counts=[
                counts[OUTAGE],
                counts[PRIMARY_USER],
                len(faults.lost_reports - down) + len(lost_grants),
                self._late_messages + len(self._late),
                len(down),
            ],
            loss_bits=[
                amounts[OUTAGE],
                amounts[PRIMARY_USER],
                lost_bits,
                late_bits,
                down_bits + amounts[NO_RECEIVER],
            ],
            bits_relayed=relayed,
            bits_dropped=max(relayed - forwarded - lost_bits - late_bits - down_bits, 0.0),
            collisions=collisions,
            interference_peak=peak,
            report_bytes=self._report_bytes,
            grant_bytes=self._grant_bytes,
        )
        self.ledger.add_frame(record)
        self.frame += 1
        return record
