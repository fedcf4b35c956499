"""Runs what a sweep's folder still lacks."""

import logging
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from cogrelay._sweep.dispatch import dispatch
from cogrelay._sweep.folder import MANIFEST, Table, purpose_of, save_inputs
from cogrelay._sweep.job import pack_job
from cogrelay._sweep.journal import Journal, read_journal
from cogrelay._sweep.plan import Plan, described
from cogrelay._sweep.workers import Workers
from common.interruption import catch_signals
from common.scenario import warnings_about

_MOST_WARNINGS = 10
_MOST_FAILURES_SHOWN = 3
log = logging.getLogger("cogrelay")


def run_sweep(plan: Plan, folder: Path, workers: Workers, progress: Callable[[int], None]) -> int:
    """Returns how many runs failed. Raises KeyboardInterrupt at a signal, with every finished run saved."""
    grid, failed = plan.grid, 0
    with catch_signals() as interruption, closing(Journal(folder, MANIFEST, purpose_of(plan))) as journal:
        if journal.is_new:
            save_inputs(plan, folder)
        table, complete = Table(grid, folder), set()
        for run, outcome in read_journal(folder):
            if run in range(len(grid)):
                table.enter(run, outcome)
                if outcome["status"] == "complete":
                    complete.add(run)
        if complete:
            log.info("Resuming: %d of %d runs are done already.", len(complete), len(grid))
        missing = [run for run in range(len(grid)) if run not in complete]
        warned = set(warnings_about(plan.base))  # the caller has shown these
        done = len(complete)
        try:
            table.write()
            progress(done)
            for run, outcome in dispatch(
                missing, lambda run: pack_job(plan.scenario(run), plan.plugins), workers, interruption
            ):
                journal.add(run, outcome)
                table.enter(run, outcome)
                table.write_if_due()
                if outcome["status"] != "complete" and (failed := failed + 1) <= _MOST_FAILURES_SHOWN:
                    log.error("The run with %s failed: %s", described(grid.labels(run)), outcome["error"])
                for warning in outcome.get("warnings", ()):
                    if warning not in warned and len(warned) < _MOST_WARNINGS:
                        warned.add(warning)
                        log.warning("with %s: %s", described(grid.labels(run)), warning)
                done += 1
                progress(done)
        finally:
            table.write()
    if done < len(grid):
        raise KeyboardInterrupt
    return failed
