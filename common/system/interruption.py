"""Turns Ctrl-C and SIGTERM into a flag, so that a run stops between frames and never in the middle of a write."""

import signal
import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager

STOP_SIGNALS = tuple(getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name))


class Interruption:
    reason: str | None = None

    def request(self, reason: str) -> None:
        self.reason = self.reason or reason


@contextmanager
def catch_signals(into: Interruption | None = None) -> Iterator[Interruption]:
    """Record stop signals in an `Interruption` instead of exiting. Only the main thread can receive them."""
    interruption = into or Interruption()
    previous = {}
    if threading.current_thread() is threading.main_thread():
        previous = {
            number: signal.signal(number, lambda got, _: interruption.request(f"stopped by {signal.Signals(got).name}"))
            for number in STOP_SIGNALS
            if (number.name, signal.getsignal(number)) != ("SIGHUP", signal.SIG_IGN)  # nohup ignores SIGHUP
        }
    try:
        yield interruption
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


@contextmanager
def blocking_in_children(numbers: Collection[signal.Signals]) -> Iterator[None]:
    """Block these signals in the processes that `multiprocessing` or loky starts in the block, except on Windows."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # starting it later would unblock them
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, numbers)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
