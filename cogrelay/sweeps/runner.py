"""Makes the runs that are still missing from a sweep's folder."""

import logging
from collections.abc import Callable, Collection
from contextlib import closing
from pathlib import Path

from cogrelay.sweeps.dispatch import Run, dispatch
from cogrelay.sweeps.folder import MANIFEST, Table, purpose_of, save_inputs
from cogrelay.sweeps.job import INSTANCES, Outcome, pack_job
from cogrelay.sweeps.journal import JOURNAL, Journal, read_journal
from cogrelay.sweeps.older import as_if_new, is_outdated
from cogrelay.sweeps.plan import Plan, described
from cogrelay.sweeps.users import USER_COLUMNS
from cogrelay.sweeps.workers import Workers
from common.system.interruption import catch_signals
from common.version import RESULT_FORMAT

_MOST_WARNINGS = 10
_MOST_FAILURES_SHOWN = 3
log = logging.getLogger("cogrelay")


def fill_journal(
    journal: Journal,
    runs: Collection[Run],
    workers: Workers,
    *,
    job_of: Callable[[Run], bytes],
    name_of: Callable[[Run], str],
    enter: Callable[[Run, Outcome], None],
    progress: Callable[[int], None],
) -> int:
    """Make each run that is not complete in the journal. `enter` is given every outcome, the earlier ones first.

    Returns how many runs failed. A signal raises KeyboardInterrupt, after every finished run has been saved.
    """
    complete, failed = set(), 0
    with catch_signals() as interruption:
        for run, outcome in read_journal(journal.folder):
            if run in runs and not is_outdated(outcome, journal.manifest):
                enter(run, outcome)
                if outcome["status"] == "complete":
                    complete.add(run)
        if done := len(complete):
            log.info("Resuming: %d of %d runs are done already.", done, len(runs))
        progress(done)
        for run, outcome in dispatch((run for run in runs if run not in complete), job_of, workers, interruption):
            journal.add(run, {name: value for name, value in outcome.items() if name != INSTANCES})
            enter(run, outcome)
            if outcome["status"] != "complete" and (failed := failed + 1) <= _MOST_FAILURES_SHOWN:
                log.error("The run with %s failed: %s", name_of(run), outcome["error"])
            done += 1
            progress(done)
    if done < len(runs):
        raise KeyboardInterrupt
    return failed


def _prepare_older_sweep(journal: Journal, runs: int) -> None:
    """Prepare to add runs to the sweep of an older release. A sweep that is finished is left as it is."""
    complete = {run: outcome for run, outcome in read_journal(journal.folder) if outcome["status"] == "complete"}
    if len(complete) >= runs:
        return
    version = journal.manifest.get("version")
    journal.update_manifest()
    if outdated := sum(is_outdated(outcome, journal.manifest) for outcome in complete.values()):
        log.warning(
            "%d runs by cogrelay %s are made again, because this release may give other figures for them. "
            "Their old results stay in %s.",
            outdated,
            version,
            JOURNAL,
        )


def run_sweep(
    plan: Plan,
    folder: Path,
    workers: Workers,
    progress: Callable[[int], None],
    keep: Callable[[int, Outcome], None] = lambda *_: None,
) -> int:
    """Start or resume a sweep, keeping sweep.csv current. Returns and raises as `fill_journal` does.

    `keep` is given every outcome too.
    """
    table = Table(plan.grid, folder)
    warned = set(plan.warnings)  # the caller has shown these

    def name_of(run: int) -> str:
        return described(plan.grid.labels(run))

    def job_of(run: int) -> bytes:
        scenario = plan.scenario(run)
        return pack_job(
            scenario, plan.plugins, USER_COLUMNS, pickled=plan.pickled_schemes.get(scenario.scheduler.scheme)
        )

    def enter(run: int, outcome: Outcome) -> None:
        table.enter(run, outcome)
        keep(run, outcome)
        for warning in outcome.get("warnings", ()):
            if warning not in warned and len(warned) < _MOST_WARNINGS:
                warned.add(warning)
                log.warning("with %s: %s", name_of(run), warning)

    def advance(done: int) -> None:
        table.write_if_due()
        progress(done)

    with closing(Journal(folder, MANIFEST, purpose_of(plan), as_if_new)) as journal:
        if journal.is_new:
            save_inputs(plan, folder)
        if journal.manifest["format"] < RESULT_FORMAT:
            _prepare_older_sweep(journal, len(plan.grid))
        try:
            return fill_journal(
                journal,
                range(len(plan.grid)),
                workers,
                job_of=job_of,
                name_of=name_of,
                enter=enter,
                progress=advance,
            )
        finally:
            table.write()
