"""Progress and logs, on stderr: a bar on a terminal, and plain lines anywhere else."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_LINE_EVERY_S = 2.0
log = logging.getLogger("cogrelay")


class _Lines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        try:  # sys.stderr is looked up each time, because a progress bar replaces it
            sys.stderr.write(f"{'Warning: ' * (record.levelno == logging.WARNING)}{self.format(record)}\n")
        except OSError:
            return  # a closed terminal or a full disk must not end a run


def start_logging(node: str | None = None, *, verbose: bool = False) -> None:
    handler = _Lines()
    handler.setFormatter(logging.Formatter(f"{node}: %(message)s" if node else "%(message)s"))
    log.handlers = [handler]
    log.setLevel(logging.DEBUG if verbose else logging.INFO)


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


@contextmanager
def progress(unit: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with the number done so far. Nothing is shown before its first call."""
    shown = _bar if sys.stderr.isatty() else _log_lines
    with shown(unit, total) as update:
        yield update


@contextmanager
def _log_lines(unit: str, total: int) -> Iterator[Callable[[int], None]]:
    first: tuple[float, int] | None = None
    logged_s, logged = 0.0, -1

    def update(done: int) -> None:
        nonlocal first, logged_s, logged
        now_s = time.monotonic()
        first = first or (now_s, done)
        interval_s = max(_LINE_EVERY_S, min((now_s - first[0]) / 10, 60.0))
        if done != logged and (done == total or now_s - logged_s >= interval_s):
            left = ""
            if first[1] + 2 < done < total:  # the first few include starting up
                left = f", about {_duration((total - done) * (now_s - first[0]) / (done - first[1]))} left"
            log.info("%d of %d %s%s", done, total, unit, left)
            logged_s, logged = now_s, done

    yield update


@contextmanager
def _bar(unit: str, total: int) -> Iterator[Callable[[int], None]]:
    from rich import progress as bars
    from rich.console import Console

    columns = (bars.BarColumn(), bars.MofNCompleteColumn(), unit, bars.TimeRemainingColumn(), "left")
    bar = bars.Progress(
        *columns, console=Console(stderr=True), auto_refresh=False, redirect_stdout=False, transient=True
    )
    drawn_s = 0.0

    def update(done: int) -> None:
        nonlocal drawn_s
        if not bar.tasks:
            bar.add_task("", total=total, completed=done)
            bar.start()
        bar.update(bar.task_ids[0], completed=done)
        if time.monotonic() - drawn_s >= 0.25:
            bar.refresh()
            drawn_s = time.monotonic()

    try:
        yield update
    finally:
        if bar.tasks:
            bar.stop()
