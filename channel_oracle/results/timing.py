"""How a run kept time."""

from collections.abc import Iterator
from typing import Any


def timing_rows(summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """The last rows of the summary's table."""
    if summary["realtime"]:
        latency = f"latency p50 {summary['latency_p50_ms']:.2f} ms, p99 {summary['latency_p99_ms']:.2f} ms"
        yield "Frames on time", f"{summary['frames_on_time']:.2%} ({latency})"
    yield "Frames per second", f"{summary['frames_per_second']:.0f}" if summary["frames_per_second"] else "n/a"
