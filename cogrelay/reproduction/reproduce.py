"""Makes the runs that some figures need, then writes the figures and the claims table."""

import hashlib
import logging
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, closing
from pathlib import Path

from channel_oracle.results.folder import replace_file
from channel_oracle.scenario.model import Scenario
from cogrelay.csv_text import csv_line
from cogrelay.reports.plot_style import save_figure
from cogrelay.reproduction.cases import BASELINE_3, Case, Effort, Job, Runs
from cogrelay.reproduction.catalogue import FIGURES, Recipe, figures_with
from cogrelay.reproduction.claims import CLAIMS
from cogrelay.reproduction.claims_table import claim_rows, claims_markdown
from cogrelay.reproduction.drawing import Rows
from cogrelay.reproduction.optimum_job import ShareWorkers
from cogrelay.reproduction.rulings import Ruling, cases_of, rule_on
from cogrelay.runs.engine import check_optimum_size
from cogrelay.schemes.plugin_imports import local_imports
from cogrelay.schemes.plugins import Plugin, PluginFile, Plugins
from cogrelay.schemes.table import BUILT_IN
from cogrelay.sweeps.journal import Journal, read_journal
from cogrelay.sweeps.plan import described
from cogrelay.sweeps.runner import fill_journal
from cogrelay.sweeps.workers import Workers
from common.errors import InputError, RunError, shown, suggestion
from common.system.text import decode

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


def _check_schemes(schemes: Sequence[str], files: Sequence[PluginFile]) -> None:
    plugins = Plugins(files)
    for name in schemes:
        if plugins.find(name).is_plugin and name in (*BUILT_IN, BASELINE_3):
            raise InputError(f"the figures use the name {name} for a series of their own. Rename your scheme.")
    plugins.warn_if_unused(schemes)


def _imports_digest(files: Sequence[PluginFile]) -> bytes:
    modules = [sorted(local_imports(decode(file.source), file.folder).items()) for file in files]
    return hashlib.sha256(repr(modules).encode()).digest()


class Reproduction:
    """The named figures, or all that can be made. `schemes` are added to the figures, but not to the claims.

    Raises InputError if a figure or a scheme is unknown, or if a figure cannot be made.
    """

    def __init__(
        self, names: Iterable[str], effort: Effort, schemes: Sequence[str] = (), plugins: Iterable[Plugin] = ()
    ) -> None:
        self.names = _chosen_figures(names)
        files = tuple(plugin for plugin in plugins if isinstance(plugin, PluginFile))
        _check_schemes(schemes, files)
        self._figures = figures_with(schemes)
        self._runs = Runs(effort, plugins=files, imports_digest=_imports_digest(files))
        drawn = {case.series for name in self.names for case in self._figures[name].cases}
        if unused := [scheme for scheme in schemes if scheme not in drawn]:
            log.warning("none of these figures compares schemes, so they will not show %s", ", ".join(unused))

    def make(self, folder: Path, workers: Workers, progress: Progress) -> list[Ruling]:
        """Return the rulings for the named figures. The claims table also keeps those of the folder's other figures.

        If a run fails, the figures and claims that do not need it are written, and then RunError is raised.
        """
        runs, figures = self._runs, self._figures
        with closing(Journal(folder, MANIFEST, runs.effort._asdict())) as journal:

            def fill(unit: str, cases: Iterable[Case]) -> int:
                return self._fill(journal, workers, progress, unit, {job.name: job for job in runs.jobs(cases)})

            for run, outcome in read_journal(folder):
                runs.enter(run, outcome)
            failed = fill("runs", (case for name in self.names for case in figures[name].cases))
            drawn = [name for name in self.names if runs.cover(figures[name].cases)]
            for name in drawn:
                _write_figure(folder, name, figures[name], runs)
            present = [name for name in FIGURES if name in self.names or (folder / f"{name}.csv").exists()]
            ready = [name for name in present if runs.cover(FIGURES[name].cases)]
            claims = [claim for claim in CLAIMS if claim.figure in ready]
            wanted = [case for claim in claims if claim.figure in self.names for case in cases_of(claim)]
            if lacking := [case for case in wanted if not runs.cover([case])]:
                failed += fill("more runs for the claims", lacking)
            workers.shutdown()
            judged = [claim for claim in claims if runs.cover(cases_of(claim))]
            if rulings := [rule_on(claim, subject, runs) for claim in judged for subject in claim.subjects]:
                _write_rows(folder / "claims.csv", claim_rows(rulings))
                replace_file(folder / "claims.md", claims_markdown(rulings, runs.effort))
        if failed:
            missing = [f"the figure {name}" for name in self.names if name not in drawn]
            missing += dict.fromkeys(f"a claim about {claim.figure}" for claim in claims if claim not in judged)
            raise RunError(f"{failed} of the runs failed, so these are missing: {', '.join(missing)}")
        return [ruling for ruling in rulings if ruling.claim.figure in self.names]

    def _fill(self, journal: Journal, workers: Workers, progress: Progress, unit: str, jobs: dict[str, Job]) -> int:
        def name_of(run: str) -> str:
            _, _, case, scenario = jobs[run]
            return described({**case.changes, "series": case.series, "seed": scenario.run.seed})

        with progress(unit, len(jobs)) as show:
            return fill_journal(
                journal,
                jobs,
                ShareWorkers(workers, {job.packed for job in jobs.values() if job.case.against_optimum}),
                job_of=lambda run: jobs[run].packed,
                name_of=name_of,
                enter=self._runs.enter,
                progress=show,
            )


def _write_figure(folder: Path, name: str, recipe: Recipe, runs: Runs) -> None:
    figure, rows = recipe.draw(runs)
    _write_rows(folder / f"{name}.csv", rows)
    for kind in ("png", "pdf"):
        save_figure(figure, folder / f"{name}.{kind}")


def _write_rows(path: Path, rows: Rows) -> None:
    columns = list(dict.fromkeys(column for row in rows for column in row))
    replace_file(path, csv_line(columns) + "".join(csv_line(map(row.get, columns)) for row in rows))
