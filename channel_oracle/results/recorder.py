"""Keeps a run's result files up to date, times its frames and makes its summary, in both engines."""

import contextlib
import logging
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from channel_oracle.core import OracleCore
from channel_oracle.pace import Pace
from channel_oracle.results.files import RunFiles
from channel_oracle.results.folder import CHECKPOINT, FileInUse, write_json, write_summary
from channel_oracle.results.record import LOSS_REASONS, FrameRecord
from channel_oracle.results.timing import Durations
from channel_oracle.scenario.warnings import warnings_about
from common.errors import RunError
from common.protocol.messages import Status
from common.version import RESULT_FORMAT, __version__

Progress = Callable[[int], None]  # told the frames done so far

_CHECKPOINT_S = 1.0
_PROGRESS_S = 0.1
LATE = LOSS_REASONS.index("late")
_UNFINISHED = "the run stopped without closing its results; these figures are from its last checkpoint"


class Recorder:
    """With no folder, nothing is written and only the summary is made."""

    def __init__(
        self,
        core: OracleCore,
        folder: Path | None,
        *,
        engine: str,
        trace: bool = False,
        pace: Pace | None = None,
        progress: Progress | None = None,
    ) -> None:
        self._core, self._engine, self._pace, self._progress = core, engine, pace, progress
        self._realtime = pace is not None and pace.realtime
        self._warnings = list(warnings_about(core.scenario, core.scheme))
        self._latencies = Durations()
        self._on_time = 0
        self._first_s = self._last_s = self._progress_s = self._checkpoint_s = 0.0
        self._files = RunFiles(folder, core, trace=trace) if folder else None
        self._checkpoint()

    def add_frame(self, record: FrameRecord, opened_s: float, completed_s: float) -> None:
        """Record a frame, with the monotonic times at which it opened and its last transmission came."""
        if record.frame == 0:
            self._first_s = opened_s
        latency_s = completed_s - opened_s
        self._latencies.add(latency_s)
        self._on_time += not record.loss_counts[LATE] and 1e3 * latency_s <= self._core.scenario.run.frame_ms
        if self._files:
            self._files.add_frame(record)
        self._last_s = time.monotonic()
        if self._progress and self._last_s >= self._progress_s:
            self._progress(record.frame + 1)
            self._progress_s = self._last_s + _PROGRESS_S
        if self._last_s >= self._checkpoint_s:
            self._checkpoint()

    def _checkpoint(self) -> None:
        if self._files:
            with contextlib.suppress(FileInUse):
                self._files.write_totals()
                write_json(self._files.folder / CHECKPOINT, self._summary("failed", _UNFINISHED))
        self._checkpoint_s = time.monotonic() + _CHECKPOINT_S

    def _latency_ms(self, share: float) -> float | None:
        return 1e3 * self._latencies.quantile_s(share) if self._latencies.count else None

    def _run_warnings(self) -> list[str]:
        return self._core.totals.warnings() + (self._pace.warnings() if self._pace else [])

    def _summary(self, status: Status, error: str | None) -> dict[str, Any]:
        scenario, frames = self._core.scenario, self._core.totals.frames
        return {
            "format": RESULT_FORMAT,
            "version": __version__,
            "status": status,
            "error": error,
            "scheme": scenario.scheduler.scheme,
            "seed": scenario.run.seed,
            "engine": self._engine,
            "realtime": self._realtime,
            **self._core.totals.metrics(),
            "frames_per_second": frames / (self._last_s - self._first_s) if self._last_s > self._first_s else None,
            "frames_on_time": self._on_time / frames if self._realtime and frames else None,
            "latency_p50_ms": self._latency_ms(0.5),
            "latency_p99_ms": self._latency_ms(0.99),
            **({"paced": not self._realtime, "behind_clock_s": self._pace.behind_s} if self._pace else {}),
            "warnings": self._warnings + self._run_warnings(),
        }

    def finish(self, status: Status, error: str | None = None) -> dict[str, Any]:
        """Close the results and return the summary. It says "failed" if any of them could not be written."""
        if self._progress and self._core.totals.frames:
            self._progress(self._core.totals.frames)
        for warning in self._run_warnings():
            logging.getLogger("cogrelay").warning(warning)
        summary = self._summary(status, error)
        if self._files:
            try:
                self._files.close()
                self._files.write_totals()
                write_summary(self._files.folder, summary)
            except RunError as failure:
                summary = self._summary("failed", error if status == "failed" else str(failure))
                with contextlib.suppress(RunError):
                    write_summary(self._files.folder, summary)
        return summary
