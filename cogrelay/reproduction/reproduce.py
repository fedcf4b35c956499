"""Makes the runs that some figures need, then writes the figures and the claims table."""

import io
import logging
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, closing
from pathlib import Path

from channel_oracle.results.folder import cannot_write, replace_file
from channel_oracle.scenario.model import Scenario
from cogrelay.reproduction.cases import Effort, Job, Runs
from cogrelay.reproduction.catalogue import FIGURES
from cogrelay.reproduction.claims import CLAIMS
from cogrelay.reproduction.claims_table import claim_rows, claims_markdown
from cogrelay.reproduction.drawing import Rows
from cogrelay.reproduction.optimum_job import WeighingWorkers
from cogrelay.reproduction.rulings import Claim, Ruling, rule_on
from cogrelay.runs.engine import check_optimum_size
from cogrelay.sweeps.journal import Journal, read_journal
from cogrelay.sweeps.plan import described
from cogrelay.sweeps.rows import csv_line
from cogrelay.sweeps.runner import fill_journal
from cogrelay.sweeps.workers import Workers
from common.errors import InputError, RunError, shown, suggestion

MANIFEST = "reproduction.json"
Progress = Callable[[str, int], AbstractContextManager[Callable[[int], None]]]  # given what is counted, and how many
log = logging.getLogger("cogrelay")


def _chosen_figures(names: Iterable[str]) -> list[str]:
    asked = list(dict.fromkeys(name.lower() for name in names))
    if problems := [
        f"{shown(name)} is not a figure: wanted one of {', '.join(FIGURES)}.{suggestion(name, FIGURES)}"
        for name in asked
        if name not in FIGURES
    ]:
        raise InputError(*problems)
    chosen = asked or list(FIGURES)
    if "optimum" in chosen:
        try:
            check_optimum_size(Scenario())
        except InputError as error:
            if asked:
                raise
            log.warning("the figure `optimum` and its claims are left out, because %s", error)
            chosen.remove("optimum")
    return chosen


class Reproduction:
    """The named figures, or all that can be made. Raises InputError for a name that is unknown or cannot be."""

    def __init__(self, names: Iterable[str], effort: Effort) -> None:
        self.names = _chosen_figures(names)
        self._runs = Runs(effort)

    def make(self, folder: Path, workers: Workers, progress: Progress) -> list[Ruling]:
        """Returns the rulings for the named figures. The claims table also keeps those of the folder's other figures.

        If a run fails, the figures and claims that do not need it are written, and then RunError is raised.
        """
        runs = self._runs
        with closing(Journal(folder, MANIFEST, runs.effort._asdict())) as journal:

            def fill(unit: str, jobs: Iterable[Job]) -> int:
                return self._fill(journal, workers, progress, unit, {job.name: job for job in jobs})

            for run, outcome in read_journal(folder):
                runs.enter(run, outcome)
            failed = fill("runs", runs.jobs(case for name in self.names for case in FIGURES[name].cases))
            present = [name for name in FIGURES if name in self.names or (folder / f"{name}.csv").exists()]
            ready = [name for name in present if runs.cover(FIGURES[name].cases)]
            for name in self.names:
                if name in ready:
                    _write_figure(folder, name, runs)
            rulings, failed_retrials = self._rule([claim for claim in CLAIMS if claim.figure in ready], fill)
            workers.shutdown()
            unsettled = [ruling.claim for ruling in rulings if ruling.wanted]
            if rulings := [ruling for ruling in rulings if ruling.claim not in unsettled]:
                _write_rows(folder / "claims.csv", claim_rows(rulings))
                replace_file(folder / "claims.md", claims_markdown(rulings, runs.effort))
        if failed or failed_retrials:
            missing = [f"the figure {name}" for name in self.names if name not in ready]
            missing += dict.fromkeys(f"a claim about {claim.figure}" for claim in unsettled)
            raise RunError(f"{failed + failed_retrials} of the runs failed, so these are missing: {', '.join(missing)}")
        return [ruling for ruling in rulings if ruling.claim.figure in self.names]

    def _rule(self, claims: list[Claim], fill: Callable[[str, Iterable[Job]], int]) -> tuple[list[Ruling], int]:
        """Makes the runs under other assumptions that failing claims call for. Also returns how many of them failed."""
        runs, failed = self._runs, 0
        while True:
            rulings = [rule_on(claim, subject, runs) for claim in claims for subject in claim.subjects]
            wanted = runs.jobs(case for ruling in rulings for case in ruling.wanted)
            jobs = [job for job in wanted if job.name not in runs.outcomes]
            if failed or not jobs:
                return rulings, failed
            failed = fill("runs under other assumptions", jobs)

    def _fill(self, journal: Journal, workers: Workers, progress: Progress, unit: str, jobs: dict[str, Job]) -> int:
        def name_of(run: str) -> str:
            _, _, case, scenario = jobs[run]
            return described({**case.changes, "series": case.series, "seed": scenario.run.seed})

        with progress(unit, len(jobs)) as show:
            return fill_journal(
                journal,
                jobs,
                WeighingWorkers(workers, {job.packed for job in jobs.values() if job.case.weighed}),
                job_of=lambda run: jobs[run].packed,
                name_of=name_of,
                enter=self._runs.enter,
                progress=show,
            )


def _write_figure(folder: Path, name: str, runs: Runs) -> None:
    figure, rows = FIGURES[name].draw(runs)
    _write_rows(folder / f"{name}.csv", rows)
    for kind, metadata in (("png", {}), ("pdf", {"CreationDate": None})):  # the same runs give the same bytes
        picture, path = io.BytesIO(), folder / f"{name}.{kind}"
        figure.savefig(picture, format=kind, metadata=metadata)
        try:
            path.write_bytes(picture.getvalue())
        except OSError as error:
            raise cannot_write(path, error) from None


def _write_rows(path: Path, rows: Rows) -> None:
    columns = list(dict.fromkeys(column for row in rows for column in row))
    replace_file(path, csv_line(columns) + "".join(csv_line(map(row.get, columns)) for row in rows))
