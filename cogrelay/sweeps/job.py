"""A job is one run, packed as bytes that any worker can run.

It holds plain data and the contents of the input files, so a worker needs no shared disk. There are two exceptions:
a file of over 64 MiB is sent as its path and hash, and a scheme that was given as an object is pickled.
"""

import math
import os
import sys
import traceback
from collections.abc import Iterable, Sequence
from typing import Any

import msgspec
from numpy.typing import NDArray

from channel_oracle.inputs.large_file import InputFile, LargeFile
from channel_oracle.scenario.model import Scenario, files_of
from cogrelay.runs.engine import Cell, run_cell
from cogrelay.schemes.pickled import PickledScheme, UnpickledScheme
from cogrelay.schemes.plugins import Plugin, PluginFile, Plugins
from cogrelay.schemes.table import BUILT_IN
from common.compiler.kernels import load_kernels
from common.errors import InputError, RunError
from common.system.interruption import Interruption
from common.system.text import Source
from common.system.watchdog import exit_if_hung
from common.version import __version__

Outcome = dict[str, Any]  # a run's summary, with the columns of users.csv that were asked for under "users"
INSTANCES = "instances"  # the outcome's key for the pickled scheduler instances, or for the error from pickling them
WORST_PRIMARY = "interference_worst_primary_mean"  # the key for the largest interference_mean of primaries.csv
_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"

# These figures depend on the clock or the engine, or can be long. Without them, a job always has the same outcome.
_LEFT_OUT = ("frames_per_second", "frames_on_time", "latency_p50_ms", "latency_p99_ms", "engine", "realtime", "events")


def pack_job(
    scenario: Scenario,
    plugins: Iterable[PluginFile] = (),
    user_columns: Sequence[str] = (),
    pickled: PickledScheme | None = None,
) -> bytes:
    tables = scenario.to_dict()
    return msgspec.msgpack.encode(
        {
            "version": __version__,
            "keys": {f"{table}.{key}": value for table in tables for key, value in tables[table].items()},
            "files": {key: _packed(source) for key, source in files_of(scenario).items()},
            "plugins": [(*_packed(plugin.source), os.fsencode(plugin.folder)) for plugin in plugins],
            "pickled": pickled and (_PYTHON, pickled.data),
            "user_columns": user_columns,
        }
    )


def _packed(source: InputFile) -> tuple[str | bytes, ...]:
    name = source.name.encode(errors="replace").decode()  # a path need not be valid Unicode
    return (name, source.path, source.sha256) if isinstance(source, LargeFile) else (name, source.data)


def _unpacked(fields: list[Any]) -> InputFile:
    return Source(*fields) if len(fields) == 2 else LargeFile(*fields)


def _unpickled(python: str, data: bytes) -> UnpickledScheme:
    if python != _PYTHON:
        raise RunError(f"this worker has Python {_PYTHON}, and the scheme's code is for {python}; give it as a file")
    return UnpickledScheme(data)


def _as_list(column: NDArray[Any]) -> list[Any]:
    """NaN becomes None, because JSON has no NaN."""
    return [None if isinstance(value, float) and math.isnan(value) else value for value in column.tolist()]


def failure(error: str) -> Outcome:
    return {"status": "failed", "error": error}


def run_job(packed: bytes, interruption: Interruption | None = None) -> Outcome:
    """Run a packed job. If the run fails, the outcome says so and nothing is raised."""
    try:
        job = msgspec.msgpack.decode(packed)
        if job["version"] != __version__:
            return failure(f"this worker has cogrelay {__version__}, and the sweep has {job['version']}")
        scenario = Scenario().replace(job["keys"] | {key: _unpacked(file) for key, file in job["files"].items()})
        load_kernels()
        with exit_if_hung(scenario.scheduler.scheme not in BUILT_IN):
            plugins: list[Plugin] = [PluginFile(Source(*file), os.fsdecode(folder)) for *file, folder in job["plugins"]]
            if pickled := job["pickled"] and _unpickled(*job["pickled"]):
                plugins = [{scenario.scheduler.scheme: pickled.scheme}]
            cell = Cell(scenario, Plugins(plugins))
            summary = run_cell(cell, interruption=interruption)
    except (InputError, RunError) as error:
        return failure(str(error))
    except Exception:
        return failure(traceback.format_exc().rstrip())
    if summary["status"] != "complete":  # figures from only a few frames could be mistaken for results
        return failure(summary["error"]) | {"frames": summary["frames"]}
    outcome = {name: value for name, value in summary.items() if name not in _LEFT_OUT}
    users, primaries = cell.oracle.totals.users(), cell.oracle.totals.primaries
    if primaries:
        means = _as_list(primaries.columns()["interference_mean"])
        outcome[WORST_PRIMARY] = max((mean for mean in means if mean is not None), default=None)
    if pickled:
        try:
            outcome[INSTANCES] = pickled.packed(cell.plugin_instances())
        except Exception as error:
            outcome[INSTANCES] = str(error)
    return outcome | {"users": {name: _as_list(users[name]) for name in job["user_columns"]}}
