"""Progress: a bar on a terminal or in a notebook, and plain lines anywhere else."""

import contextlib
import logging
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

Update = Callable[[int], None]  # called with the number done so far

_LINE_EVERY_S = 2.0
_DRAW_EVERY_S = 0.25
log = logging.getLogger("cogrelay")


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def _time_left(first: tuple[float, int], now_s: float, done: int, total: int) -> str:
    """`first` is the time of the first update, and the number done then."""
    if not first[1] + 2 < done < total:  # the first few include the time to start
        return ""
    return f", about {_duration((total - done) * (now_s - first[0]) / (done - first[1]))} left"


def progress(unit: str, total: int, say: Callable[[str], None] = log.info) -> AbstractContextManager[Update]:
    """Nothing is shown before the first update. If no bar can be drawn, `say` is called with each line."""
    if "ipykernel" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel"):
        return _notebook_bar(unit, total)
    return _bar(unit, total) if sys.stderr and sys.stderr.isatty() else _lines(unit, total, say)


def progress_if(wanted: bool, unit: str, total: int) -> AbstractContextManager[Update]:
    """Progress for a Python caller. It prints to stderr, because the caller's logger may hide INFO messages."""
    if not wanted:
        return contextlib.nullcontext(lambda _: None)
    return progress(unit, total, lambda line: print(line, file=sys.stderr))


@contextmanager
def _notebook_bar(unit: str, total: int) -> Iterator[Update]:
    """A bar that is redrawn in one cell output, and needs no widgets. Its last state remains visible."""
    display = sys.modules["IPython.display"].display
    first: tuple[float, int] | None = None
    name, drawn_s, latest = uuid.uuid4().hex, 0.0, 0

    def draw(left: str, *, update: bool) -> None:
        text = f"{latest} of {total} {unit}{left}"
        forms = {"text/plain": text, "text/html": f'<progress value="{latest}" max="{total}"></progress> {text}'}
        display(forms, raw=True, display_id=name, update=update)

    def update(done: int) -> None:
        nonlocal first, drawn_s, latest
        latest, now_s = done, time.monotonic()
        if first is None or now_s - drawn_s >= _DRAW_EVERY_S:
            draw(_time_left(first, now_s, done, total) if first else "", update=first is not None)
            first, drawn_s = first or (now_s, done), now_s

    try:
        yield update
    finally:
        if first:
            draw("", update=True)


@contextmanager
def _lines(unit: str, total: int, say: Callable[[str], None]) -> Iterator[Update]:
    first: tuple[float, int] | None = None
    logged_s, logged = 0.0, -1

    def update(done: int) -> None:
        nonlocal first, logged_s, logged
        now_s = time.monotonic()
        first = first or (now_s, done)
        interval_s = max(_LINE_EVERY_S, min((now_s - first[0]) / 10, 60.0))
        if done != logged and (done == total or now_s - logged_s >= interval_s):
            say(f"{done} of {total} {unit}{_time_left(first, now_s, done, total)}")
            logged_s, logged = now_s, done

    yield update


@contextmanager
def _bar(unit: str, total: int) -> Iterator[Update]:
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
        if time.monotonic() - drawn_s >= _DRAW_EVERY_S:
            bar.refresh()
            drawn_s = time.monotonic()

    try:
        yield update
    finally:
        if bar.tasks:
            bar.stop()
