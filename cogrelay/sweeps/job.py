"""One run as bytes that any worker can take, and what the worker does with them.

A job holds plain data, files' contents included, so a worker needs no shared disk. Only a fading file of over 64 MiB
goes as its path and digest, and only a scheme that was given as an object is pickled.
"""

import os
import sys
import traceback
from collections.abc import Iterable, Sequence
from typing import Any

import msgspec

from channel_oracle.inputs.large_file import InputFile, LargeFile
from channel_oracle.scenario.model import Scenario, files_of
from cogrelay.runs.engine import run_in_process
from cogrelay.schemes.guarded import Instances
from cogrelay.schemes.parcel import OpenedParcel, Parcel
from cogrelay.schemes.plugins import Plugin, PluginFile, Plugins
from cogrelay.schemes.table import BUILT_IN
from common.compiler.kernels import load_kernels
from common.errors import InputError, RunError
from common.system.interruption import Interruption
from common.system.text import Source
from common.system.watchdog import last_resort
from common.version import __version__

Outcome = dict[str, Any]  # a run's summary, with the columns of users.csv that were asked for under "users"
INSTANCES = "instances"  # in the outcome of a parcel's run: their bytes, or the reason that there are none
_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"

# What depends on the clock or the engine, or can be long. Nothing else differs between two runs of one job.
_LEFT_OUT = ("frames_per_second", "frames_on_time", "latency_p50_ms", "latency_p99_ms", "engine", "realtime", "events")


def pack_job(
    scenario: Scenario,
    plugins: Iterable[PluginFile] = (),
    user_columns: Sequence[str] = (),
    parcel: Parcel | None = None,
) -> bytes:
    tables = scenario.to_dict()
    return msgspec.msgpack.encode(
        {
            "version": __version__,
            "keys": {f"{table}.{key}": value for table in tables for key, value in tables[table].items()},
            "files": {key: _packed(source) for key, source in files_of(scenario).items()},
            "plugins": [(*_packed(plugin.source), os.fsencode(plugin.folder)) for plugin in plugins],
            "parcel": parcel and (_PYTHON, parcel.data),
            "user_columns": user_columns,
        }
    )


def _packed(source: InputFile) -> tuple[str | bytes, ...]:
    name = source.name.encode(errors="replace").decode()  # a path need not be valid Unicode
    return (name, source.path, source.sha256) if isinstance(source, LargeFile) else (name, source.data)


def _unpacked(fields: list[Any]) -> InputFile:
    return Source(*fields) if len(fields) == 2 else LargeFile(*fields)


def _opened(python: str, data: bytes) -> OpenedParcel:
    if python != _PYTHON:
        raise RunError(f"this worker has Python {_PYTHON}, and the scheme's code is for {python}; give it as a file")
    return OpenedParcel(data)


def failure(error: str) -> Outcome:
    return {"status": "failed", "error": error}


def run_job(packed: bytes, interruption: Interruption | None = None) -> Outcome:
    """A failure is returned, not raised."""
    try:
        job = msgspec.msgpack.decode(packed)
        if job["version"] != __version__:
            return failure(f"this worker has cogrelay {__version__}, and the sweep has {job['version']}")
        scenario = Scenario().replace(job["keys"] | {key: _unpacked(file) for key, file in job["files"].items()})
        load_kernels()
        with last_resort(scenario.scheduler.scheme not in BUILT_IN):
            plugins: list[Plugin] = [PluginFile(Source(*file), os.fsdecode(folder)) for *file, folder in job["plugins"]]
            if parcel := job["parcel"] and _opened(*job["parcel"]):
                plugins = [{scenario.scheduler.scheme: parcel.scheme}]
            instances = Instances()
            summary, users = run_in_process(scenario, Plugins(plugins), interruption=interruption, instances=instances)
    except (InputError, RunError) as error:
        return failure(str(error))
    except Exception:
        return failure(traceback.format_exc().rstrip())
    if summary["status"] != "complete":  # figures of the first few frames would pass for results
        return failure(summary["error"]) | {"frames": summary["frames"]}
    outcome = {name: value for name, value in summary.items() if name not in _LEFT_OUT}
    if parcel:
        try:
            outcome[INSTANCES] = parcel.packed(instances)
        except Exception as error:
            outcome[INSTANCES] = str(error)
    return outcome | {"users": {name: users[name].tolist() for name in job["user_columns"]}}
