"""The air: it takes a frame's transmissions, refuses unlawful ones, and says what was decoded."""

import numpy as np

from channel_oracle.channel import Channel
from channel_oracle.geometry import Drop
from common.errors import MessageError, RunError
from common.kernels import air
from common.messages import PhaseOne, PhaseTwo, Welcome
from common.view import View

_BREACHES = {
    air.OVER_SHARED: "subchannel constraint: the shares of subchannel {n} sum to {amount:.9g}, above 1",
    air.OVER_BUDGET: "power constraint: it spent {amount:.9g}, above its budget of {budget:.9g}",
    air.OVER_LIMIT: "interference constraint: {amount:.9g} on subchannel {n}, above the limit of {limit:.9g}",
    air.OVER_CAPACITY: "outage constraint: share and power do not carry {amount:.9g} to user {k} on subchannel {n}",
    air.OVER_BACKLOG: "flow constraint: it sent user {k} {amount:.9g} bits, more than it decoded for that user",
    air.OVER_FULL: "partition constraint: its packet to relay {k} on subchannel {n} is {amount:.9g} times full",
}


class Air:
    """Arrays are [subchannel, link] or [link] over the whole cell. They are reused from frame to frame.

    `welcomes` are those of the agents that transmit, and `view` is what all of them together know.
    """

    channel: Channel

    def __init__(self, drop: Drop, welcomes: list[Welcome], view: View) -> None:
        self.view, self._drop, self._welcomes = view, drop, welcomes
        self.senders = drop.bounds if drop.uses_relays else drop.bounds[[0, -1]]
        self._edges: list[int] = self.senders.tolist()
        self._efficiency = np.repeat([welcome.efficiency for welcome in welcomes], np.diff(self.senders))
        self.decisions = np.zeros((4, *view.value.shape))
        self.share, self.power, self.rate, self.partition = self.decisions
        self.arrived = np.zeros(view.value.shape, bool)
        self.sent, self.delivered = np.zeros(view.users), np.zeros(view.users)
        self.by_fate = np.zeros((2, 4))  # [packets or bits, fate]
        self.listening = np.ones(view.users, bool)
        self._backlog = np.full(view.users, np.inf)
        self._relay_packets = bytearray(drop.backhauls * view.subchannels)

    def clear(self, channel: Channel) -> None:
        self.channel = channel
        self.decisions.fill(0.0)
        self.listening.fill(True)

    def transmit(self, name: str, agent: int, message: PhaseOne | PhaseTwo) -> None:
        """Raises MessageError if the message is malformed, and RunError if it breaks a constraint."""
        welcome, first, stop = self._welcomes[agent], self._edges[agent], self._edges[agent + 1]
        budget, limit = welcome.power_budget, welcome.interference_limit
        verdict = air.LAWFUL
        if isinstance(message, PhaseOne):
            verdict, n, k, amount = air.fill_packets(message.partition, stop, self._drop.bounds, self.decisions)
        if verdict == air.LAWFUL:
            sender = (first, stop - first, welcome.efficiency, budget, limit)
            state = (self.view.safe_gain, self.view.leak, self._backlog, self.decisions)
            verdict, n, k, amount = air.transmit(message.share, message.power, message.rate, *sender, *state)
        if verdict == air.MALFORMED:
            raise MessageError("malformed", "the transmission has the wrong size, or a number that is not sound")
        if verdict != air.LAWFUL:
            breach = _BREACHES[verdict].format(n=n, k=k, amount=amount, budget=budget, limit=limit)
            raise RunError(f"{name}, frame {message.frame}: broke the {breach}")

    def end_phase_one(self) -> bytes:
        """What each relay decoded, [relay, subchannel]. From here on a relay may send no more than that."""
        truth = (self.decisions, self.channel.fading, self.channel.clear, self._drop.gain, self._efficiency)
        air.decode_at_relays(*truth, self.listening, self._drop.bounds, self._backlog, self._relay_packets)
        return bytes(self._relay_packets)

    def settle(self) -> tuple[int, float]:
        """Fill `arrived`, `sent`, `delivered` and `by_fate`. Returns the collisions and the peak interference."""
        truth = (self.decisions, self.channel.fading, self.channel.clear, self._drop.gain, self._efficiency)
        outcome = (self.arrived, self.sent, self.delivered, self.by_fate)
        return air.settle(*truth, self.listening, self.view.leak, self.senders, *outcome)
