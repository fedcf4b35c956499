"""The users' queues and averages. The oracle keeps them, so that an agent that restarts has nothing to restore."""

from channel_oracle.air.medium import Outcome
from channel_oracle.mobiles.averages import Averages
from channel_oracle.mobiles.queues import Queues
from channel_oracle.scenario.model import Scenario
from channel_oracle.truth.arrivals import NO_BATCHES, ArrivalSource, has_queue
from channel_oracle.truth.geometry import Drop
from common.arrays import Bools, Floats


class Mobiles:
    """`queues` is None if every user is saturated."""

    def __init__(self, scenario: Scenario, drop: Drop) -> None:
        self._averages_delivered = scenario.scheduler.average == "delivered"
        self.averages = Averages(len(drop.gain), scenario.scheduler.window)
        queued = has_queue(scenario, drop)
        self.queues = Queues(scenario, queued, drop.backhauls) if queued.any() else None
        self.batches = NO_BATCHES  # the packets offered for the frame that was last opened
        self._may_be_absent = len(drop.moving) > 0
        self._arrivals = ArrivalSource(scenario, drop)

    def open_frame(self, present: Bools) -> tuple[Floats | None, Floats | None]:
        """Queue the packets of the users who are present. Returns the backlogs and waits [link], if any."""
        if self.queues is None:
            return None, None
        batches = self._arrivals.next_frame()
        self.queues.offer(batches[present[batches[:, 0].astype(int)]] if self._may_be_absent else batches)
        self.batches = self.queues.batches
        return self.queues.backlog, self.queues.wait_ms()

    def close_frame(self, outcome: Outcome, present: Bools) -> None:
        """Deliver the frame's bits. The goodput, which leaves padding out, is then `averages.acknowledged`."""
        goodput = self.queues.close_frame(outcome.delivered) if self.queues else outcome.delivered
        self.averages.update(goodput if self._averages_delivered else outcome.sent, goodput, present)
