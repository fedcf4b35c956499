"""Running a sweep from Python."""

import contextlib
import dataclasses
import logging
import os
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

from channel_oracle.scenario.model import Scenario
from channel_oracle.scenario.warnings import warnings_about
from cogrelay.runs.simulate import checked_scenario
from cogrelay.schemes.plugins import read_plugins
from cogrelay.sweeps.plan import make_plan
from cogrelay.sweeps.result import SweepResult, load_sweep
from cogrelay.sweeps.runner import run_sweep
from cogrelay.sweeps.workers import open_workers
from common.errors import InputError


def sweep(
    scenario: Scenario | None = None,
    *,
    vary: Mapping[str, Iterable[object]] | None = None,
    schemes: Iterable[str] = (),
    drops: int = 1,
    plugins: Iterable[str | os.PathLike[str]] = (),
    workers: int | None = None,
    dask: str | None = None,
    out: str | os.PathLike[str] | None = None,
) -> SweepResult:
    """Run every combination of the values in `vary`, as in `{"primary.activity": [0.1, 0.3]}`, with every scheme.

    Drop d has the scenario's seed plus d. The runs go to `workers` local processes (by default one per core), or
    to the Dask scheduler at the address `dask`. With `out`, the results are kept in that folder, and the same call
    resumes there. Raises InputError before anything is written. A run that fails is logged, and its row has the
    status "failed".
    """
    if not isinstance(vary, Mapping | None):
        raise InputError(f'vary = {vary!r}: wanted a dict such as {{"primary.activity": [0.1, 0.3]}}')
    log = logging.getLogger("cogrelay")
    plan = make_plan(checked_scenario(scenario), (vary or {}).items(), schemes, drops, read_plugins(plugins))
    for warning in warnings_about(plan.base):
        log.warning(warning)
    with tempfile.TemporaryDirectory(prefix="cogrelay-") if out is None else contextlib.nullcontext(out) as place:
        with open_workers(workers, dask) as pool:
            failed = run_sweep(plan, Path(place), pool, lambda _: None)
        result = load_sweep(place)
    if failed:
        log.warning("%d of %d runs failed; see the columns status and error", failed, len(plan.grid))
    return dataclasses.replace(result, scenario=plan.base, folder=None if out is None else result.folder)
