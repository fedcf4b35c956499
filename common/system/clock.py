"""The one clock that every deadline is kept on."""

import time

_LONGEST_GAP_S = 1.0  # whoever waits reads the clock far more often than this


class AwakeClock:
    """Seconds, leaving out those in which this process was frozen: it cannot blame a peer for that time."""

    def __init__(self) -> None:
        self._read_s, self._frozen_s = time.monotonic(), 0.0

    def read(self) -> float:
        now_s = time.monotonic()
        gap_s, self._read_s = now_s - self._read_s, now_s
        if gap_s > _LONGEST_GAP_S:
            self._frozen_s += gap_s - _LONGEST_GAP_S
        return now_s - self._frozen_s


awake_s = AwakeClock().read
