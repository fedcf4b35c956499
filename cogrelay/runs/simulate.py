"""Running one scenario from Python."""

import contextlib
import dataclasses
import logging
import os
import tempfile
from pathlib import Path

from channel_oracle.results.folder import claim_folder
from channel_oracle.scenario.model import Scenario
from channel_oracle.scenario.warnings import warnings_about
from cogrelay.runs.engine import Cell, check_runnable, run_cell
from cogrelay.runs.result import Result, load_result
from cogrelay.schemes.plugins import GivenPlugins, Plugins, read_plugins
from common.compiler.kernels import load_kernels
from common.errors import InputError, RunError
from common.system.interruption import catch_signals
from common.system.progress import progress_if


def checked_scenario(scenario: object) -> Scenario:
    if scenario is None:
        return Scenario()
    if not isinstance(scenario, Scenario):
        raise InputError(f"wanted a Scenario, from Scenario().replace(...) or load_scenario(path), not {scenario!r}")
    return scenario


def simulate(
    scenario: Scenario | None = None,
    *,
    plugins: GivenPlugins = (),
    out: str | os.PathLike[str] | None = None,
    trace: bool = False,
    progress: bool = False,
) -> Result:
    """Run a scenario (by default the paper's cell) in this process, with the same results as over sockets.

    `plugins` are your own schemes: `{"name": Scheme(...)}`, or the paths of Python files. With `out`, a new or empty
    folder, the result files are kept there. `progress` shows a bar in a terminal or a notebook.
    Raises InputError before anything is written, and RunError if a scheduler fails.
    """
    scenario, loaded = checked_scenario(scenario), Plugins(read_plugins(plugins), option="`plugins`")
    if trace and out is None:
        raise InputError("trace=True needs `out`, the folder to write the trace to")
    check_runnable(scenario, loaded)
    for warning in warnings_about(scenario, loaded.find(scenario.scheduler.scheme)):
        logging.getLogger("cogrelay").warning(warning)
    loaded.warn_if_unused([scenario.scheduler.scheme])
    load_kernels()
    with tempfile.TemporaryDirectory(prefix="cogrelay-") if out is None else contextlib.nullcontext(out) as place:
        with catch_signals() as interruption, progress_if(progress, "frames", scenario.run.frames) as show:
            folder = claim_folder(scenario, Path(place))
            cell = Cell(scenario, loaded)
            summary = run_cell(cell, folder=folder, trace=trace, progress=show, interruption=interruption)
        if interruption.reason:
            raise KeyboardInterrupt
        if summary["status"] == "failed":
            raise RunError(summary["error"])
        return dataclasses.replace(
            load_result(folder),
            scenario=scenario,
            folder=None if out is None else folder,
            schedulers=cell.plugin_instances(),
        )
