"""A histogram of frame durations, and the rows on timing in the summary's table."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

_BINS_PER_E = 200  # Each bin is 0.5% wide.


class Durations:
    """A histogram of durations. Its size does not depend on how many are added."""

    def __init__(self) -> None:
        self.count = 0
        self._counts = [0] * (25 * _BINS_PER_E)  # by ln(microseconds)

    def add(self, took_s: float) -> None:
        self._counts[min(int(_BINS_PER_E * math.log1p(1e6 * took_s)), len(self._counts) - 1)] += 1
        self.count += 1

    def quantile_s(self, share: float) -> float:
        place = int(np.searchsorted(np.cumsum(self._counts), share * self.count - 1e-9))
        return math.expm1((place + 0.5) / _BINS_PER_E) / 1e6


def timing_rows(summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """The last rows of the summary's table."""
    if summary["realtime"]:
        latency = f"latency p50 {summary['latency_p50_ms']:.2f} ms, p99 {summary['latency_p99_ms']:.2f} ms"
        yield "Frames on time", f"{summary['frames_on_time']:.2%} ({latency})"
    if summary.get("paced"):
        yield "Behind the clock", f"{summary['behind_clock_s']:.3f} s at the end"
    yield "Frames per second", f"{summary['frames_per_second']:.0f}" if summary["frames_per_second"] else "n/a"
