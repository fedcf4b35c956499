"""The clock for all deadlines."""

import time

_LONGEST_GAP_S = 1.0  # a waiting process reads the clock far more often, so a longer gap means it was frozen


class AwakeClock:
    """Counts seconds, except those in which this process was frozen. A peer must not time out because of those."""

    def __init__(self) -> None:
        self._read_s, self._frozen_s = time.monotonic(), 0.0

    def read(self) -> float:
        now_s = time.monotonic()
        gap_s, self._read_s = now_s - self._read_s, now_s
        if gap_s > _LONGEST_GAP_S:
            self._frozen_s += gap_s - _LONGEST_GAP_S
        return now_s - self._frozen_s


awake_s = AwakeClock().read
