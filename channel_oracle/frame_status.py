"""The state of each agent in one frame, which decides the cause of each loss. Agent 0 is the BS, and m is relay m."""

from enum import Enum

from msgspec import Struct, field

from channel_oracle.truth.faults import FrameFaults


class Phase(Enum):
    ONE = "the oracle waits for the transmission of the BS"
    TWO = "the oracle waits only for relays"


class FrameStatus(Struct):
    """An agent is *up* unless it is in one of the sets `down`, `unlinked` and `late`. See docs/faults.md."""

    faults: FrameFaults
    down: set[int]  # has no working connection to the oracle, or is in a scripted outage
    unlinked: set[int]  # a relay that has no connection to the BS
    late: set[int] = field(default_factory=set)  # could not send this frame's bits, because a message was late
    served: set[int] = field(default_factory=set)  # the relays that the BS sent bits to
    late_reports: int = 0
    report_bytes: int = 0
    grant_bytes: int = 0
    report_ages: tuple[int, ...] = ()  # of the reports that the BS used, in frames

    def is_granted(self, relay: int) -> bool:
        """Whether a grant is on its way to this relay."""
        return relay in self.served and relay not in self.unlinked and relay not in self.faults.lost_grants

    def ungranted(self) -> set[int]:
        """The relays that cannot use the bits that they decoded in this frame, because they had no grant in time."""
        return self.down | self.unlinked | self.late | self.faults.lost_grants

    def losses_by_cause(self) -> tuple[list[int], list[set[int]]]:
        """For lost messages, late messages and nodes down: their numbers, and the agents that could not transmit.

        An agent is listed under only one cause. Down (or unlinked) comes first, then lost, then late.
        """
        down = self.down | self.unlinked
        lost_grants = self.served.intersection(self.faults.lost_grants) - down
        lost_messages = len(self.faults.lost_reports - down) + len(lost_grants)
        counts = [lost_messages, self.late_reports + len(self.late), len(down)]
        return counts, [lost_grants, self.late - lost_grants - down, down]
