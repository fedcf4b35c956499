"""The air in one frame: it takes transmissions, refuses unlawful ones, and says what was decoded."""

import numpy as np

from channel_oracle.channel import Channel
from channel_oracle.geometry import Drop
from common.arrays import Bools, Floats, Ints
from common.errors import RunError
from common.kernels import link
from common.messages import PhaseOne, PhaseTwo, Welcome
from common.packing import read_matrix
from common.view import View

_BREACHES = {
    link.SHARES: "the subchannel constraint: shares on subchannel {n} sum to {amount:.9g}, above 1",
    link.POWER: "the power constraint: it spent {amount:.9g}, above its budget of {budget:.9g}",
    link.INTERFERENCE: "the interference constraint: {amount:.9g} on subchannel {n}, above the limit of {limit:.9g}",
    link.RATE: "the outage constraint: the rate {amount:.9g} to user {user} on subchannel {n} is more than its "
    "share and power carry",
    link.FLOW: "the flow constraint: it sent user {user} {amount:.9g} bits but decoded only {backlog:.9g} for that user",
}


class Air:
    """Arrays are [subchannel, link] over the whole cell, and zero wherever nobody transmitted."""

    def __init__(self, drop: Drop, channel: Channel, view: View) -> None:
        self.channel, self.view = channel, view
        self._drop = drop
        self.decisions = np.zeros((4, *channel.fading.shape))
        self.share, self.power, self.rate, self.partition = self.decisions
        self.listening = np.ones(len(drop.gain), bool)
        self._true_gain = channel.fading * drop.gain
        self._backlog = np.full(len(drop.gain), np.inf)

    def transmit(self, sender: str, message: PhaseOne | PhaseTwo, links: slice, welcome: Welcome) -> None:
        """Raises MessageError if the message is malformed and RunError if it breaks a constraint."""
        subchannels, users = len(self.rate), links.stop - links.start
        share = read_matrix(message.share, subchannels, users)
        power = read_matrix(message.power, subchannels, users)
        rate = read_matrix(message.rate, subchannels, users)
        if isinstance(message, PhaseOne):
            self._fill_packets(sender, message, users)
        budget, limit = welcome.power_budget, welcome.interference_limit
        breach, n, user, amount = link.broken_constraint(
            share,
            power,
            rate,
            links.start,
            self.view.safe_gain,
            self.view.leak,
            self._backlog,
            welcome.efficiency,
            budget,
            limit,
        )
        if breach:
            backlog = self._backlog[links.start + user]
            text = _BREACHES[breach].format(n=n, user=user, amount=amount, budget=budget, limit=limit, backlog=backlog)
            raise RunError(f"{sender}, frame {message.frame}: broke {text}")
        self.share[:, links], self.power[:, links], self.rate[:, links] = share, power, rate

    def _fill_packets(self, sender: str, message: PhaseOne, first: int) -> None:
        self.partition[:, first:] = read_matrix(message.partition, len(self.rate), self.rate.shape[1] - first)
        fullest, relay, n = link.fullest_packet(self.partition, self._drop.bounds)
        if fullest > 1.0 + link.ROUNDING:
            raise RunError(
                f"{sender}, frame {message.frame}: broke the partition constraint: the parts of its packet to "
                f"relay {relay} on subchannel {n} sum to {fullest:.9g}, above 1"
            )

    def decode(self, efficiency: Floats) -> tuple[Ints, Bools]:
        """The fate of every packet sent so far, and whether it arrived."""
        return link.decode(
            self.share, self.power, self.rate, self._true_gain, self.channel.clear, self.listening, efficiency
        )

    def end_phase_one(self, efficiency: Floats) -> Bools:
        """What each relay decoded, [relay, subchannel]. From here on a relay may send no more than that."""
        _, arrived = self.decode(efficiency)
        self._backlog = link.user_backlog(self.rate, arrived, self.partition, self._drop.bounds)
        return arrived.T
