"""Ctrl-C and SIGTERM as a flag, so that a run stops between frames and never in the middle of a write."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class Interruption:
    reason: str | None = None

    def request(self, reason: str) -> None:
        self.reason = self.reason or reason


@contextmanager
def catch_signals(into: Interruption | None = None) -> Iterator[Interruption]:
    """Note the signals in place of acting on them. Outside the main thread, none arrive."""
    interruption = into or Interruption()
    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    previous = {}
    if threading.current_thread() is threading.main_thread():
        previous = {
            number: signal.signal(number, lambda got, _: interruption.request(f"stopped by {signal.Signals(got).name}"))
            for number in numbers
            if (number, signal.getsignal(number)) != (signal.SIGHUP, signal.SIG_IGN)  # as under nohup
        }
    try:
        yield interruption
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
