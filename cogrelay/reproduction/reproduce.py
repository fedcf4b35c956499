"""Makes the runs that some figures need, then writes the figures and the claims table."""

import io
from collections.abc import Callable, Iterable
from contextlib import closing
from pathlib import Path

from channel_oracle.results.folder import cannot_write, replace_file
from cogrelay.reproduction.cases import Effort, Runs
from cogrelay.reproduction.catalogue import FIGURES
from cogrelay.reproduction.claims import CLAIMS
from cogrelay.reproduction.claims_table import Judged, claim_rows, claims_markdown, judge_claims
from cogrelay.reproduction.drawing import Rows
from cogrelay.sweeps.journal import Journal, read_journal
from cogrelay.sweeps.plan import described
from cogrelay.sweeps.rows import csv_line
from cogrelay.sweeps.runner import fill_journal
from cogrelay.sweeps.workers import Workers
from common.errors import InputError, RunError, shown, suggestion

MANIFEST = "reproduction.json"


class Reproduction:
    """The named figures, or all of them. Raises InputError for an unknown name."""

    def __init__(self, names: Iterable[str], effort: Effort) -> None:
        self.names = list(dict.fromkeys(name.lower() for name in names)) or list(FIGURES)
        if problems := [
            f"{shown(name)} is not a figure: wanted one of {', '.join(FIGURES)}.{suggestion(name, FIGURES)}"
            for name in self.names
            if name not in FIGURES
        ]:
            raise InputError(*problems)
        self._runs = Runs(effort)
        self.jobs: dict[str, bytes] = {}
        self._labels: dict[str, str] = {}
        for case in (case for name in self.names for case in FIGURES[name].cases):
            for drop, (run, job) in enumerate(self._runs.jobs(case).items()):
                self.jobs[run] = job
                self._labels[run] = described({**case.changes, "series": case.series, "drop": drop})

    def make(self, folder: Path, workers: Workers, progress: Callable[[int], None]) -> Judged:
        """The claims are those of every figure whose runs the folder has, from this call or an earlier one.

        If a run fails, the figures that do not need it are written, and then RunError is raised.
        """
        runs = self._runs
        with closing(Journal(folder, MANIFEST, runs.effort._asdict())) as journal:
            for run, outcome in read_journal(folder):
                runs.enter(run, outcome)
            failed = fill_journal(
                journal,
                self.jobs,
                workers,
                job_of=self.jobs.__getitem__,
                name_of=self._labels.__getitem__,
                enter=runs.enter,
                progress=progress,
            )
            workers.shutdown()
            ready = {name for name, recipe in FIGURES.items() if runs.cover(recipe.cases)}
            for name in self.names:
                if name in ready:
                    _write_figure(folder, name, runs)
            if judged := judge_claims((claim for claim in CLAIMS if claim.figure in ready), runs):
                _write_rows(folder / "claims.csv", claim_rows(judged))
                replace_file(folder / "claims.md", claims_markdown(judged, runs.effort))
        if failed:
            missing = ", ".join(name for name in self.names if name not in ready)
            raise RunError(f"{failed} of {len(self.jobs)} runs failed, so these figures are missing: {missing}")
        return judged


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
    replace_file(path, csv_line(rows[0]) + "".join(csv_line(row.values()) for row in rows))
