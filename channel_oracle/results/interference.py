"""Running totals of the interference that primary users really received."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

from channel_oracle.air.constraints import ROUNDING
from channel_oracle.air.interference import Interference

BIN_DB = 2
_BINS = (-20, 40)  # the first and last bins also hold all that lies beyond them
_CLEARLY_ABOVE = 1.1


class ReceivedInterference:
    """Powers are relative to noise. `Interference` says what a slot is."""

    def __init__(self, limit: float) -> None:
        self._limit = limit
        self._slots = self._active_slots = self._exceeded = 0
        self._sum = self._peak = 0.0
        self._histogram: Counter[int] = Counter()

    def add_frame(self, frame: Interference) -> None:
        self._slots += frame.slots
        self._active_slots += frame.active_slots
        for power in frame.powers:
            self._sum += power
            self._peak = max(self._peak, power)
            self._exceeded += power > self._limit * (1.0 + ROUNDING)
            above_db = 10.0 * (math.log10(power) - math.log10(self._limit * (1.0 + ROUNDING)))
            self._histogram[min(max(math.floor(above_db / BIN_DB), _BINS[0]), _BINS[1])] += 1

    def metrics(self) -> dict[str, Any]:
        active, bins = self._active_slots, sorted(self._histogram)
        return {
            "interference_received_mean": self._sum / max(self._slots, 1),
            "interference_received_active_mean": self._sum / active if active else None,
            "interference_received_peak": self._peak,
            "interference_exceeded": self._exceeded / active if active else None,
            "interference_distribution": {
                "active_slots": active,
                "bin_db": BIN_DB,
                "slots_from_db": {str(each * BIN_DB): self._histogram[each] for each in bins},
            },
        }

    def warnings(self) -> Iterator[str]:
        """In a short run one unlucky slot can lift the mean above the limit, so the highest slot is not enough."""
        allowed = self._limit * self._slots
        if self._sum > _CLEARLY_ABOVE * allowed and self._sum - self._peak > allowed:
            yield (
                f"primary users received {self._sum / allowed:.3g} times the interference limit on average. The agents "
                "keep the limit only under their own belief: check that primary.activity is not too low and that no "
                "fusion rule of your own is too sure, or run longer"
            )
