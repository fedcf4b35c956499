"""The air: it takes a frame's transmissions, refuses unlawful ones, and says what was decoded."""

import itertools

import numpy as np

from channel_oracle.air.chosen_constraints import chosen_breaches, has_any
from channel_oracle.air.constraints import BREACHES, LAWFUL, Verdict, check_allocation, check_partition
from channel_oracle.air.decoding import DELIVERED, UNSENT, add_relayed_bits, decode, enter, tally
from channel_oracle.air.interference import find_received, peak_expected
from channel_oracle.truth.channel import Channel
from channel_oracle.truth.geometry import Drop
from common.arrays import Bools, Floats
from common.errors import RunError
from common.protocol.messages import Extensions, PhaseOne, PhaseTwo, Welcome
from common.scheduling.view import View


class Air:
    """Arrays are [subchannel, link] or [link] over the whole cell, and are good until the next frame opens.

    `welcomes` are those of the agents that transmit, and `view` is what all of them together know.
    """

    channel: Channel
    arrived: Bools

    def __init__(self, drop: Drop, welcomes: list[Welcome], view: View, *, buffers: bool) -> None:
        self.view, self._drop, self._welcomes = view, drop, welcomes
        self._senders = drop.bounds if drop.uses_relays else drop.bounds[[0, -1]]
        self.links = [slice(start, stop) for start, stop in itertools.pairwise(self._senders.tolist())]  # by agent
        self._efficiency = np.repeat([welcome.efficiency for welcome in welcomes], np.diff(self._senders))
        self.decisions = np.zeros((4, *view.value.shape))
        self.share, self.power, self.rate, self.partition = self.decisions
        self._backhaul_rate = self.rate[:, : drop.backhauls].T  # [relay, subchannel]
        self._received = np.zeros((len(welcomes), view.subchannels))
        self.slots = self._received.size  # in a frame: one for each sender and subchannel
        self._fate = np.zeros(view.value.shape, np.int64)
        self._listening = np.ones(view.users, bool)
        self.forwardable = np.full(view.users, np.inf)  # the most that may be sent on each link, once phase one is over
        self._relayed = slice(self.links[0].stop, None)
        self._retried_from = self._relayed.start if buffers else view.users
        self._chosen = welcomes[0].extensions or Extensions()
        self._coded_gain = drop.gain / self._chosen.coding_gap
        self._has_chosen_constraints = has_any(self._chosen)

    def open(self, channel: Channel, held: Floats | None) -> None:
        """`held` is what the relays have in their buffers, if they have any."""
        self.channel = channel
        self.forwardable[self._relayed] = 0.0 if held is None else held[self._relayed]
        self.decisions.fill(0.0)
        self._listening.fill(True)

    def transmit(self, name: str, agent: int, message: PhaseOne | PhaseTwo) -> None:
        """Raises RunError if the transmission breaks a constraint."""
        share, power, rate, links = message.share, message.power, message.rate, self.links[agent]
        if share is None or power is None or rate is None:
            return
        welcome, view = self._welcomes[agent], self.view
        if self._has_chosen_constraints:
            for breach in chosen_breaches(
                share, power, rate, view.idle_probability[:, links], welcome.efficiency, self._chosen
            ):
                raise RunError(f"{name}, frame {message.frame}: broke the {breach}")
        limits = (welcome.efficiency, welcome.power_budget, welcome.interference_limit)
        verdict = check_allocation(
            share, power, rate, links.start, view.safe_gain, view.leak, self.forwardable, *limits
        )
        if verdict[0] == LAWFUL and isinstance(message, PhaseOne) and self._drop.backhauls:
            verdict = check_partition(message.partition, self._drop.bounds)
            self.partition[:, self._relayed] = message.partition
        if verdict[0] != LAWFUL:
            raise RunError(f"{name}, frame {message.frame}: broke the {_described(verdict, welcome)}")
        enter(share, power, rate, links.start, self.decisions)

    def _decode(self, links: int) -> None:
        channel, gain = self.channel, self._coded_gain
        decode(
            self.decisions, links, gain, channel.fading, self._efficiency, channel.clear, self._listening, self._fate
        )

    def end_phase_one(self, absent: set[int]) -> tuple[set[int], Bools]:
        """The relays that were sent bits, and which packets they decoded, [relay, subchannel].

        From here on a relay may send no more than it decoded or held.
        """
        for relay in absent - {0}:
            self._listening[relay - 1] = False
        self._decode(self._drop.backhauls)
        arrived = np.empty(self._backhaul_rate.shape, bool)
        add_relayed_bits(self.decisions, self._fate, self._drop.bounds, self.forwardable, arrived)
        return {relay for relay, rates in enumerate(self._backhaul_rate.tolist(), 1) if any(rates)}, arrived

    def settle(self) -> None:
        """Decode every packet, and add up what was `sent` and `delivered`, by link and by fate."""
        links = len(self._listening)
        self._decode(links)
        self.arrived = self._fate == DELIVERED
        self.sent, self.delivered = np.zeros(links), np.zeros(links)
        self.packets_by_fate, self.bits_by_fate = np.zeros(UNSENT, np.int64), np.zeros(UNSENT)
        tally(
            self.rate,
            self._fate,
            self._retried_from,
            self.sent,
            self.delivered,
            self.packets_by_fate,
            self.bits_by_fate,
        )
        self.expected_peak = peak_expected(self.power, self.view.leak, self._senders)
        self.collisions = find_received(
            self.power, self.channel.clear, self._senders, self._drop.primary_gain, self._received
        )
        self.received: list[float] = [*filter(None, self._received.ravel().tolist())] if self.collisions else []


def _described(verdict: Verdict, welcome: Welcome) -> str:
    breach, n, k, amount = verdict
    return BREACHES[breach].format(
        n=n, k=k, amount=amount, budget=welcome.power_budget, limit=welcome.interference_limit
    )
