"""Running a sweep from Python."""

import contextlib
import dataclasses
import logging
import os
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from channel_oracle.scenario.model import Scenario
from cogrelay.runs.simulate import checked_scenario
from cogrelay.schemes.guarded import Instances
from cogrelay.schemes.plugins import GivenPlugins, read_plugins
from cogrelay.sweeps.choose_workers import open_workers
from cogrelay.sweeps.job import INSTANCES, Outcome
from cogrelay.sweeps.plan import Plan, make_plan
from cogrelay.sweeps.result import SweepResult, load_sweep
from cogrelay.sweeps.runner import run_sweep
from common.errors import InputError
from common.system.progress import progress_if


class _KeptInstances:
    """Collects the scheduler instances that workers send back, for schemes that were given as objects."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._warned = plan, False
        self._by_run: dict[int, dict[str, Any]] = {}

    def enter(self, run: int, outcome: Outcome) -> None:
        self._by_run[run], packed = Instances(), outcome.get(INSTANCES)
        if isinstance(packed, bytes):
            try:
                self._by_run[run].update(
                    self._plan.pickled_schemes[self._plan.grid.labels(run)["scheme"]].instances_in(packed)
                )
            except Exception as error:
                packed = str(error)
        if isinstance(packed, str) and not self._warned:
            self._warned = True
            logging.getLogger("cogrelay").warning("`schedulers` lacks the instances that cannot be pickled: %s", packed)

    def by_row(self) -> list[dict[str, Any]]:
        return [self._by_run[run] for run in sorted(self._by_run)]


def sweep(
    scenario: Scenario | None = None,
    *,
    vary: Mapping[str, Iterable[object]] | None = None,
    schemes: Iterable[str] = (),
    drops: int = 1,
    plugins: GivenPlugins = (),
    workers: int | None = None,
    dask: str | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> SweepResult:
    """Run every combination of the values in `vary`, as in `{"primary.activity": [0.1, 0.3]}`, with every scheme.

    Drop d has the scenario's seed plus d. The runs go to `workers` local processes (by default one per core), or
    to the Dask scheduler at the address `dask`. With `out`, the results are kept in that folder, and the same call
    resumes there. Bad input raises InputError before anything is written. A run that fails is logged, and its row
    has the status "failed". `plugins` and `progress` are as for `simulate`.
    """
    if not isinstance(vary, Mapping | None):
        raise InputError(f'vary = {vary!r}: wanted a dict such as {{"primary.activity": [0.1, 0.3]}}')
    log = logging.getLogger("cogrelay")
    plan = make_plan(
        checked_scenario(scenario), (vary or {}).items(), schemes, drops, read_plugins(plugins), "`plugins`"
    )
    for warning in plan.warnings:
        log.warning(warning)
    kept = _KeptInstances(plan)
    with tempfile.TemporaryDirectory(prefix="cogrelay-") if out is None else contextlib.nullcontext(out) as place:
        with open_workers(workers, dask) as pool, progress_if(progress, "runs", len(plan.grid)) as show:
            failed = run_sweep(plan, Path(place), pool, show, kept.enter)
        result = load_sweep(place)
    if failed:
        log.warning("%d of %d runs failed; see the columns status and error", failed, len(plan.grid))
    return dataclasses.replace(
        result, scenario=plan.base, folder=None if out is None else result.folder, schedulers=kept.by_row()
    )
