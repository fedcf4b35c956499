"""The air time that control messages and sensing take from the data."""

from channel_oracle.scenario.model import Scenario


class AirTime:
    """A frame's control bits are paid for in the next frame. What does not fit there is paid for in later frames.

    All amounts are shares of one frame, over the whole band.
    """

    def __init__(self, scenario: Scenario, *, has_sensing: bool) -> None:
        bits_per_symbol, symbols = scenario.control.bits_per_symbol, 1e3 * scenario.radio.bandwidth_mhz
        self._share_per_byte = 8.0 / (bits_per_symbol * symbols * scenario.run.frame_ms) if bits_per_symbol else 0.0
        self._after_sensing = 1.0 - scenario.primary.sensing_ms / scenario.run.frame_ms if has_sensing else 1.0
        self._is_free = not (bits_per_symbol or has_sensing)
        self._owed = 0.0
        self.control_share = 0.0  # of the open frame

    def open_frame(self) -> float | None:
        """The share of this frame that is left for data, or None if the scenario never takes any."""
        if self._is_free:
            return None
        self.control_share = min(self._owed, self._after_sensing)
        self._owed -= self.control_share
        return self._after_sensing - self.control_share

    def charge(self, control_bytes: int) -> None:
        self._owed += control_bytes * self._share_per_byte
