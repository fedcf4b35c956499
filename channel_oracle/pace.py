"""When each frame is due under --realtime or --paced, and whether the host keeps up. It is told the times."""

import math
from collections import deque
from dataclasses import dataclass, field

from channel_oracle.results.timing import Durations

_REVIEW_S = 2.0  # how often the latest frames are judged
_TOLERATED = 0.05  # the share of frames that may be late, and of time that a paced run may lose
_FEWEST_LATE = 5  # fewer are a hiccup
_HICCUPS = 2  # the longest times, which the advice ignores
_REMEMBERED_FRAMES = 1 << 14  # for timing a late answer
_LONGEST_FRAME_MS = 10_000  # that a scenario may have
_ROUND_NUMBERS = (1, 1.5, 2, 3, 4, 5, 6, 8, 10)


@dataclass
class _Stretch:
    """Consecutive frames."""

    first: int
    started_s: float
    frames: int = 0
    late: int = 0
    slow: int = 0  # frames and answers that were seen to finish late; a node that is frozen or gone gives none
    lost_s: float = 0.0
    took: Durations = field(default_factory=Durations)


def _rounded_up(number: float) -> float:
    scale = 10.0 ** math.floor(math.log10(number))
    return next((each * scale for each in _ROUND_NUMBERS if each * scale >= number), 10 * scale)


class Pace:
    """In real time a frame ends at its deadline. Otherwise it ends when it is complete, and the clock only delays."""

    def __init__(self, frame_ms: float, *, realtime: bool) -> None:
        self.realtime, self.frame_s = realtime, frame_ms / 1e3
        self._opened_s: deque[float] = deque(maxlen=_REMEMBERED_FRAMES)
        self.due_s = 0.0  # when the next frame opens; the first opens at once
        self._whole, self._latest = _Stretch(0, 0.0), _Stretch(0, 0.0)
        self._warning: str | None = None
        self._advised_ms = 0.0

    @property
    def behind_s(self) -> float:
        """How much later the next frame is due than on an unbroken clock."""
        return self._whole.lost_s

    def add_frame(self, opened_s: float, ended_s: float, *, complete: bool = True, lost_bits: bool = False) -> None:
        """Enter a frame. It is `complete` if every transmission came, and `lost_bits` if any message was late."""
        if not self._whole.frames:
            self.due_s = self._latest.started_s = opened_s
        took_s = ended_s - opened_s
        late = lost_bits or took_s > self.frame_s
        on_the_clock_s = self.due_s + self.frame_s
        self.due_s = max(on_the_clock_s, ended_s - self.frame_s)  # after a stall the clock moves on, with no burst
        for stretch in (self._whole, self._latest):
            stretch.frames += 1
            stretch.late += late
            stretch.lost_s += self.due_s - on_the_clock_s
        if complete:
            self._add_time(self._whole.frames - 1, max(took_s, self.frame_s) if late else took_s)
        self._opened_s.append(opened_s)

    def add_late_answer(self, frame: int, now_s: float) -> None:
        """A transmission came after its frame had ended, which shows how long that frame should have been."""
        if 0 < (age := self._whole.frames - frame) <= len(self._opened_s):
            self._add_time(frame, now_s - self._opened_s[-age])

    def _add_time(self, frame: int, took_s: float) -> None:
        if frame:  # the first one also warms the nodes up
            for stretch in (self._whole, self._latest):
                stretch.took.add(took_s)
                stretch.slow += took_s >= self.frame_s

    def review(self, now_s: float) -> str | None:
        """A warning to give now: the first one, or one that at least doubles the advice."""
        latest = self._latest
        if now_s - latest.started_s < _REVIEW_S or self._is_too_early_to_judge(latest):
            return None
        self._latest = _Stretch(self._whole.frames, now_s)
        if not self._fell_behind(latest) or self._holding_ms(latest) < 2 * self._advised_ms:
            return None
        self._warning, self._advised_ms = self._described(latest), self._holding_ms(latest)
        return self._warning

    def warnings(self) -> list[str]:
        """For the summary: the verdict on the whole run, or else the last warning about a part of it."""
        if self._fell_behind(self._whole):
            return [self._described(self._whole)]
        return [self._warning] if self._warning else []

    def _is_too_early_to_judge(self, stretch: _Stretch) -> bool:
        """Frames are late, but they are so long or so late that few have been timed."""
        return stretch.late > _TOLERATED * stretch.frames and stretch.slow < _FEWEST_LATE

    def _fell_behind(self, stretch: _Stretch) -> bool:
        if min(stretch.late, stretch.slow) < _FEWEST_LATE or stretch.late <= _TOLERATED * stretch.frames:
            return False
        return self.realtime or stretch.lost_s > _TOLERATED * stretch.frames * self.frame_s

    def _holding_ms(self, stretch: _Stretch) -> float:
        """A frame that 99% of these would have fitted, with room to spare.

        Real time needs more room: a late frame was cut short, and the reports get only a part of it.
        """
        took_s = stretch.took.quantile_s(min(0.99, 1 - _HICCUPS / stretch.took.count))
        return _rounded_up(1e3 * max(took_s, self.frame_s) * (2.0 if self.realtime else 1.5))

    def _described(self, stretch: _Stretch) -> str:
        frames = f"frames {stretch.first} to {stretch.first + stretch.frames - 1}"
        if self.realtime:
            cost = f"{stretch.late / stretch.frames:.0%} of {frames} were late, and what is late is lost"
        else:
            cost = f"{frames} fell {stretch.lost_s:.3g} s behind the clock, though no bits were lost"
        holding_ms = self._holding_ms(stretch)
        advice = f"run.frame_ms = {holding_ms:g} would hold"
        if holding_ms > _LONGEST_FRAME_MS:
            advice = "Even the longest run.frame_ms may not hold"
        other_way = ", and --paced loses time instead of bits" * self.realtime
        return f"the host cannot keep up with frames of {1e3 * self.frame_s:g} ms: {cost}. {advice}{other_way}."
