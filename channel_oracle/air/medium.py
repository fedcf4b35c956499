"""One frame on the air: it takes the transmissions, refuses infeasible ones, and finds which packets arrive."""

import numpy as np
from msgspec import Struct

from channel_oracle.air.constraints import FEASIBLE, VIOLATIONS, check_allocation, check_partition
from channel_oracle.air.decoding import (
    POWER,
    RATE,
    UNSENT,
    add_relayed_bits,
    add_up,
    decode,
    enter,
    enter_partition,
    find_access,
)
from channel_oracle.air.interference import Interference, cluster_interference, located_interference
from channel_oracle.air.optional_constraints import has_optional_constraints, optional_violations
from channel_oracle.frame_start import FrameStart
from channel_oracle.scenario.model import Scenario
from channel_oracle.truth.channel import subchannels_held
from channel_oracle.truth.geometry import Drop
from common.arrays import Bools, Floats, Ints
from common.errors import RunError
from common.protocol.messages import Extensions, PhaseOne, PhaseTwo
from common.scheduling.observer import Observer


class AirRules:
    """What stays the same on the air during a run."""

    def __init__(self, scenario: Scenario, drop: Drop, extensions: Extensions, *, buffers: bool) -> None:
        self.buffers, self.forward_next_frame = buffers, extensions.forward_next_frame
        self.coding_gap, self.has_optional_constraints = extensions.coding_gap, has_optional_constraints(extensions)
        self.primary_gain, self.interference_limit = drop.primary_gain, drop.interference_limit
        self.subchannels_held = subchannels_held(scenario, drop) if drop.primaries else None
        self.all_listening = np.ones(drop.backhauls, bool)


class Outcome(Struct, frozen=True):
    """What was sent in a frame, and what became of it."""

    decisions: Floats  # α, p, r and d, [4, subchannel, link]
    beliefs: dict[int, Floats]  # of the agents that declared their own, [subchannel, primary]
    arrived: Bools  # [subchannel, link]
    sent: Floats  # [link]
    delivered: Floats  # [link]
    available: Floats  # the bits that each relayed link's relay held or decoded; infinite on other links, [link]
    packets_by_fate: Ints
    bits_by_fate: Floats
    access: float  # the share of the outer users who had a usable subchannel; NaN if there are none
    expected_peak: float  # the most interference that a sender expected to cause on one subchannel
    interference: Interference


class Air:
    """Call `transmit` for each agent, `end_phase_one` after the BS's turn, and then `finish`."""

    def __init__(self, rules: AirRules, start: FrameStart) -> None:
        self._rules, self._start, self._link_map = rules, start, start.link_map
        link_map, shape = start.link_map, start.channel.fading.shape
        self._decisions, self._fate = np.zeros((4, *shape)), np.empty(shape, np.int64)
        self._listening = rules.all_listening
        self._available = link_map.initial_bits.copy() if start.held is None else link_map.initial_bits + start.held
        self._sendable = self._available.copy() if rules.forward_next_frame else self._available
        self._efficiency = link_map.efficiency if start.air_time is None else link_map.efficiency * start.air_time
        self._beliefs: dict[int, Floats] = {}
        self._expected_peak = 0.0

    def transmit(self, name: str, agent: int, message: PhaseOne | PhaseTwo, observer: Observer) -> None:
        """`observer` has the sender's view. Raises RunError if the transmission breaks a constraint."""
        share, power, rate, links = message.share, message.power, message.rate, self._link_map.links[agent]
        if share is None or power is None or rate is None:
            return
        if message.belief is not None:
            self._beliefs[agent] = message.belief
            observer.use_belief(message.belief)
        if self._rules.has_optional_constraints:
            for violation in optional_violations(share, power, rate, observer):
                raise RunError(f"{name}, frame {message.frame}: broke the {violation}")
        view, (efficiency, budget, limit, _) = observer.view, observer.transmitter.limits
        verdict = check_allocation(
            share, power, rate, links, view.safe_gain, view.leak, self._sendable, efficiency, budget, limit
        )
        if verdict[0] == FEASIBLE and isinstance(message, PhaseOne):
            verdict = check_partition(message.partition, self._link_map.relay_bounds)
            enter_partition(message.partition, self._link_map.relayed, self._decisions)
        if verdict[0] != FEASIBLE:
            broken, n, k, amount = verdict
            violation = VIOLATIONS[broken].format(n=n, k=k, amount=amount, budget=budget, limit=limit)
            raise RunError(f"{name}, frame {message.frame}: broke the {violation}")
        self._expected_peak = max(self._expected_peak, enter(share, power, rate, view.leak, links, self._decisions))

    def _decode(self, links: int) -> None:
        fading, clear = self._start.channel.fading, self._start.channel.spectrum.clear
        gain, gap = self._start.places.gain, self._rules.coding_gap
        decode(self._decisions, links, gain, gap, fading, self._efficiency, clear, self._listening, self._fate)

    def end_phase_one(self, down: set[int]) -> tuple[set[int], Bools]:
        """The relays that were sent bits, and which packets they decoded, [relay, subchannel]."""
        backhauls = self._link_map.backhauls
        if down:
            self._listening = np.array([relay not in down for relay in range(1, backhauls + 1)])
        self._decode(backhauls)
        rates = self._decisions[RATE, :, :backhauls].T
        arrived = np.empty(rates.shape, bool)
        add_relayed_bits(self._decisions, self._fate, self._link_map.sender, self._available, arrived)
        return {relay for relay, own in enumerate(rates.tolist(), 1) if any(own)}, arrived

    def finish(self) -> Outcome:
        rules, start, decisions, sender = self._rules, self._start, self._decisions, self._link_map.sender
        self._decode(len(sender))
        sent, delivered = np.zeros(len(sender)), np.zeros(len(sender))
        packets, bits = np.zeros(UNSENT, np.int64), np.zeros(UNSENT)
        arrived = np.empty(self._fate.shape, bool)
        add_up(decisions, self._fate, sender, rules.buffers, sent, delivered, packets, bits, arrived)
        if rules.subchannels_held is None:
            interference = cluster_interference(start, decisions[POWER], rules.primary_gain)
        else:
            interference = located_interference(
                start, decisions[POWER], rules.subchannels_held, rules.interference_limit
            )
        return Outcome(
            decisions=decisions,
            beliefs=self._beliefs,
            arrived=arrived,
            sent=sent,
            delivered=delivered,
            available=self._available,
            packets_by_fate=packets,
            bits_by_fate=bits,
            access=find_access(start.channel.spectrum.clear, start.places.cluster, start.places.present),
            expected_peak=self._expected_peak,
            interference=interference,
        )
