"""Which agent serves which links. Agent 0 is the BS, and agent m is relay m."""

import numpy as np

from channel_oracle.truth.geometry import Drop
from common.arrays import Ints

BS_EFFICIENCY, RELAY_EFFICIENCY, FULL_EFFICIENCY = 0.5, 0.25, 1.0  # g
NOBODY = -1


class LinkMap:
    """A map never changes. The oracle makes a new map when a user joins, leaves or hands over."""

    def __init__(self, drop: Drop, links: list[Ints]) -> None:
        backhauls = drop.backhauls
        self.backhauls, self.links = backhauls, links  # the links of each agent, in the order of its arrays
        self.sender = np.full(len(drop.gain), NOBODY)  # [link]
        for agent, own in enumerate(links):
            self.sender[own] = agent
        self.is_relayed = self.sender > 0
        # The bits that can be sent on each link before a relay holds or decodes any. The BS has no limit.
        self.initial_bits = np.where(self.is_relayed, 0.0, np.inf)
        self.relayed = np.concatenate([links[0][:0], *links[1:]])  # the links of the partition's columns
        self.relay_bounds = np.cumsum([0, *map(len, links[1 : backhauls + 1])])  # of each relay's part of `relayed`
        self.bs_efficiency = BS_EFFICIENCY if drop.uses_relays else FULL_EFFICIENCY
        self.efficiency = np.where(self.is_relayed, RELAY_EFFICIENCY, self.bs_efficiency)  # g, [link]
        self.user_ids = [self.ids_of(own) for own in links]
        self.relay_user_ids = tuple(self.user_ids[1 : backhauls + 1])

    def ids_of(self, links: Ints) -> tuple[int, ...]:
        """The receivers of these links: a mobile's row in users.csv, or -m for relay m."""
        return tuple(np.where(links < self.backhauls, -1 - links, links - self.backhauls).tolist())
