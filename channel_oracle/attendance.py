"""Who took part in one frame, and so whom a loss is put down to. Agents are numbered as clusters: 0 is the BS."""

from dataclasses import dataclass, field

from channel_oracle.truth.faults import FrameFaults


@dataclass(slots=True, eq=False)
class Attendance:
    faults: FrameFaults
    absent: set[int]
    unlinked: set[int]  # relays with no connection to the BS
    served: set[int] = field(default_factory=set)  # relays that the BS sent bits to
    late: set[int] = field(default_factory=set)  # could not send this frame's bits, because a message was late
    late_reports: int = 0
    report_bytes: int = 0
    grant_bytes: int = 0

    def is_granted(self, relay: int) -> bool:
        """Whether a grant is on its way to this relay."""
        return relay in self.served and relay not in self.unlinked and relay not in self.faults.lost_grants

    def ungranted(self) -> set[int]:
        """The relays that may have decoded bits, but never learnt whose they were or never said so."""
        return self.absent | self.unlinked | self.late | self.faults.lost_grants

    def blame(self) -> list[tuple[int, set[int]]]:
        """For lost messages, late ones and nodes down in turn: how many there were, and which agents they silenced.

        An agent is listed under the first of down, lost and late that applies to it.
        """
        down = self.absent | self.unlinked
        lost_grants = self.served.intersection(self.faults.lost_grants) - down
        return [
            (len(self.faults.lost_reports - down) + len(lost_grants), lost_grants),
            (self.late_reports + len(self.late), self.late - lost_grants - down),
            (len(down), down),
        ]
