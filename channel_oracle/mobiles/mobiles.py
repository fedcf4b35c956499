"""All that the oracle remembers for the mobiles, so that a restarted agent has nothing to restore."""

from channel_oracle.air.medium import Air
from channel_oracle.mobiles.averages import Averages
from channel_oracle.mobiles.beliefs import carried_forward
from channel_oracle.mobiles.queues import Queues
from channel_oracle.scenario.model import Scenario
from channel_oracle.truth.arrivals import Batch, arrivals, has_queue
from channel_oracle.truth.geometry import Drop
from common.arrays import Floats
from common.scheduling.observer import Observer


class Mobiles:
    """`observer` is that of the whole cell. `queues` is None if every user is saturated."""

    def __init__(self, scenario: Scenario, drop: Drop, observer: Observer) -> None:
        self._scenario, self._observer = scenario, observer
        self.averages = Averages(len(drop.gain), drop.backhauls, scenario.scheduler.window)
        queued = has_queue(scenario, drop)
        self.queues = Queues(scenario, queued, drop.backhauls) if queued.any() else None
        self.prior: Floats | None = observer.activity if scenario.primary.memory else None  # [subchannel, cluster]
        self.batches: list[Batch] = []  # the packets offered for the frame that was last opened
        self._arrivals = arrivals(scenario, drop)

    def open_frame(self) -> tuple[Floats | None, Floats | None]:
        """Queue the frame's packets. Returns the backlogs and the oldest waits [link], if there is traffic."""
        if self.queues is None:
            return None, None
        for batch in next(self._arrivals):
            self.queues.offer(*batch)
        self.batches = self.queues.batches
        return self.queues.backlog.copy(), self.queues.wait_ms()

    def close_frame(self, air: Air) -> None:
        """Take in what was delivered. The goodput, which leaves padding out, is then `averages.acknowledged`."""
        scenario = self._scenario
        goodput = self.queues.close_frame(air.delivered) if self.queues else air.delivered
        self.averages.update(goodput if scenario.scheduler.average == "delivered" else air.sent, goodput)
        if self.prior is not None:
            self.prior = carried_forward(
                self._observer.active, self._observer.activity, scenario.primary.coherence_frames
            )
