"""When each frame is due under --realtime or --paced, and whether the host is fast enough. It reads no clock."""

import math
from collections import deque
from dataclasses import dataclass, field

from channel_oracle.results.timing import Durations

_REVIEW_S = 2.0  # how often the latest frames are checked
_TOLERATED = 0.05  # the share of frames that may be late, and of time that a paced run may lose
_FEWEST_LATE = 5  # Fewer late frames than this give no warning.
_OUTLIERS = 2  # the number of longest frames that the suggested frame length ignores
_REMEMBERED_FRAMES = 1 << 14  # the opening times that are kept, to measure late answers
_LONGEST_FRAME_MS = 10_000  # the highest value of run.frame_ms
_ROUND_NUMBERS = (1, 1.5, 2, 3, 4, 5, 6, 8, 10)


@dataclass
class _Interval:
    """The timing of a series of consecutive frames."""

    first: int
    started_s: float
    frames: int = 0
    late: int = 0
    slow: int = 0  # frames and answers that finished late; a node that is frozen or down adds none
    lost_s: float = 0.0
    took: Durations = field(default_factory=Durations)


def _rounded_up(number: float) -> float:
    scale = 10.0 ** math.floor(math.log10(number))
    return next((each * scale for each in _ROUND_NUMBERS if each * scale >= number), 10 * scale)


class Pace:
    """In real time a frame ends at its deadline. In a paced run it never opens early, and ends when complete."""

    def __init__(self, frame_ms: float, *, realtime: bool) -> None:
        self.realtime, self.frame_s = realtime, frame_ms / 1e3
        self._opened_s: deque[float] = deque(maxlen=_REMEMBERED_FRAMES)
        self.due_s = 0.0  # when the next frame opens; the first opens at once
        self._whole, self._latest = _Interval(0, 0.0), _Interval(0, 0.0)
        self._warning: str | None = None
        self._last_suggested_ms = 0.0

    @property
    def behind_s(self) -> float:
        """How much later the next frame is due than it would be if no time had been lost."""
        return self._whole.lost_s

    def add_frame(self, opened_s: float, ended_s: float, *, complete: bool = True, lost_bits: bool = False) -> None:
        """Add a frame. It is `complete` if every transmission came, and `lost_bits` if any message was late."""
        if not self._whole.frames:
            self.due_s = self._latest.started_s = opened_s
        took_s = ended_s - opened_s
        late = lost_bits or took_s > self.frame_s
        on_the_clock_s = self.due_s + self.frame_s
        # After a long delay the schedule is shifted, so that no burst of frames follows.
        self.due_s = max(on_the_clock_s, ended_s - self.frame_s)
        for interval in (self._whole, self._latest):
            interval.frames += 1
            interval.late += late
            interval.lost_s += self.due_s - on_the_clock_s
        if complete:
            self._add_time(self._whole.frames - 1, max(took_s, self.frame_s) if late else took_s)
        self._opened_s.append(opened_s)

    def add_late_answer(self, frame: int, now_s: float) -> None:
        """A transmission came after its frame had ended, which shows how long that frame should have been."""
        if 0 < (age := self._whole.frames - frame) <= len(self._opened_s):
            self._add_time(frame, now_s - self._opened_s[-age])

    def _add_time(self, frame: int, took_s: float) -> None:
        if frame:  # The first frame is left out, because it includes start-up work.
            for interval in (self._whole, self._latest):
                interval.took.add(took_s)
                interval.slow += took_s >= self.frame_s

    def review(self, now_s: float) -> str | None:
        """A warning to give now, if any. A later warning is given only if it at least doubles the suggested frame."""
        latest = self._latest
        if now_s - latest.started_s < _REVIEW_S or self._is_too_early_to_judge(latest):
            return None
        self._latest = _Interval(self._whole.frames, now_s)
        if not self._fell_behind(latest) or self._suggested_ms(latest) < 2 * self._last_suggested_ms:
            return None
        self._warning, self._last_suggested_ms = self._described(latest), self._suggested_ms(latest)
        return self._warning

    def warnings(self) -> list[str]:
        """For the summary: a warning about the whole run, or else the last warning about a part of it."""
        if self._fell_behind(self._whole):
            return [self._described(self._whole)]
        return [self._warning] if self._warning else []

    def _is_too_early_to_judge(self, interval: _Interval) -> bool:
        """Frames are late, but they are so long or so late that few have been timed."""
        return interval.late > _TOLERATED * interval.frames and interval.slow < _FEWEST_LATE

    def _fell_behind(self, interval: _Interval) -> bool:
        if min(interval.late, interval.slow) < _FEWEST_LATE or interval.late <= _TOLERATED * interval.frames:
            return False
        return self.realtime or interval.lost_s > _TOLERATED * interval.frames * self.frame_s

    def _suggested_ms(self, interval: _Interval) -> float:
        """The frame length to suggest: enough for 99% of these frames, with a margin.

        Real time needs a larger margin, because late frames were ended early, and reports get only part of a frame.
        """
        took_s = interval.took.quantile_s(min(0.99, 1 - _OUTLIERS / interval.took.count))
        return _rounded_up(1e3 * max(took_s, self.frame_s) * (2.0 if self.realtime else 1.5))

    def _described(self, interval: _Interval) -> str:
        frames = f"frames {interval.first} to {interval.first + interval.frames - 1}"
        if self.realtime:
            cost = f"{interval.late / interval.frames:.0%} of {frames} were late, and what is late is lost"
        else:
            cost = f"{frames} fell {interval.lost_s:.3g} s behind the clock, though no bits were lost"
        suggested_ms = self._suggested_ms(interval)
        advice = f"run.frame_ms = {suggested_ms:g} should be long enough"
        if suggested_ms > _LONGEST_FRAME_MS:
            advice = "Even the longest run.frame_ms may be too short"
        other_way = ", and --paced loses time instead of bits" * self.realtime
        return f"the host cannot keep up with frames of {1e3 * self.frame_s:g} ms: {cost}. {advice}{other_way}."
