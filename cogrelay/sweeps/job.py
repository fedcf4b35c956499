"""One run as bytes that any worker can take, and what the worker does with them.

A job holds only plain data, files' contents included, so a worker needs no shared disk. Only a fading file of
over 64 MiB goes as its path and digest.
"""

import traceback
from collections.abc import Iterable, Sequence
from typing import Any

import msgspec

from channel_oracle.inputs.large_file import InputFile, LargeFile
from channel_oracle.scenario.model import Scenario, files_of
from cogrelay.runs.engine import run_in_process
from cogrelay.schemes.plugins import Plugins
from cogrelay.schemes.table import BUILT_IN
from common.compiler.kernels import load_kernels
from common.errors import InputError, RunError
from common.system.interruption import Interruption
from common.system.text import Source
from common.system.watchdog import last_resort
from common.version import __version__

Outcome = dict[str, Any]  # a run's summary, with the columns of users.csv that were asked for under "users"

# What depends on the clock or the engine, or can be long. Nothing else differs between two runs of one job.
_LEFT_OUT = ("frames_per_second", "frames_on_time", "latency_p50_ms", "latency_p99_ms", "engine", "realtime", "events")


def pack_job(scenario: Scenario, plugins: Iterable[Source] = (), user_columns: Sequence[str] = ()) -> bytes:
    tables = scenario.to_dict()
    return msgspec.msgpack.encode(
        {
            "version": __version__,
            "keys": {f"{table}.{key}": value for table in tables for key, value in tables[table].items()},
            "files": {key: _packed(source) for key, source in files_of(scenario).items()},
            "plugins": [_packed(source) for source in plugins],
            "user_columns": user_columns,
        }
    )


def _packed(source: InputFile) -> tuple[str | bytes, ...]:
    name = source.name.encode(errors="replace").decode()  # a path need not be valid Unicode
    return (name, source.path, source.sha256) if isinstance(source, LargeFile) else (name, source.data)


def _unpacked(fields: list[Any]) -> InputFile:
    return Source(*fields) if len(fields) == 2 else LargeFile(*fields)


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
            plugins = Plugins(Source(*file) for file in job["plugins"])
            summary, users = run_in_process(scenario, plugins, interruption=interruption)
    except (InputError, RunError) as error:
        return failure(str(error))
    except Exception:
        return failure(traceback.format_exc().rstrip())
    if summary["status"] != "complete":  # figures of the first few frames would pass for results
        return failure(summary["error"]) | {"frames": summary["frames"]}
    outcome = {name: value for name, value in summary.items() if name not in _LEFT_OUT}
    return outcome | {"users": {name: users[name].tolist() for name in job["user_columns"]}}
