"""A run's results in memory, and reading them back from its folder."""

import csv
import itertools
import json
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgpack
import numpy as np
from numpy.typing import NDArray

from channel_oracle.inputs.table import plain_text
from channel_oracle.results.files import FRAME_COUNTS, QUEUED_PREFIX
from channel_oracle.results.folder import CHECKPOINT, SUMMARY
from channel_oracle.results.traffic import COUNTS
from channel_oracle.scenario.file import load_scenario
from channel_oracle.scenario.model import Scenario
from common.errors import InputError
from common.version import RESULT_FORMAT

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class Result:
    """One run. `users` and `frames` hold the columns of the two CSV files, ready for `pandas.DataFrame`."""

    scenario: Scenario
    summary: dict[str, Any]
    users: Columns
    frames: Columns
    folder: Path | None
    schedulers: dict[str, Any] = field(default_factory=dict)  # from `simulate`: a plug-in's instances, by node

    def __repr__(self) -> str:
        keys = ("status", "scheme", "frames", "goodput_total", "sum_log_goodput")
        return f"Result({', '.join(f'{key}={self.summary.get(key)!r}' for key in keys)})"

    def _repr_html_(self) -> str:
        from cogrelay.reports import notebook_table

        return notebook_table(self)

    def plot(self) -> "list[Figure]":
        """The figures of the report, in its order and labelled with its titles. A notebook shows them."""
        from cogrelay.reports import figures_of  # it loads matplotlib, which a run can do without

        return figures_of(self)

    def trace(self) -> Iterator[dict[str, Any]]:
        """The records of trace.msgpack: the header, then each frame."""
        if self.folder is None or not (self.folder / "trace.msgpack").exists():
            raise InputError("this run has no trace; pass `out` and `trace=True` to simulate")
        return read_trace(self.folder)


def read_trace(folder: Path) -> Iterator[dict[str, Any]]:
    with (folder / "trace.msgpack").open("rb") as stream:
        yield from msgpack.Unpacker(stream)


def _read_summary(folder: Path) -> dict[str, Any]:
    path = next((folder / name for name in (SUMMARY, CHECKPOINT) if (folder / name).is_file()), None)
    if path is None:
        raise InputError(f"{folder} is not a run's folder: it has no {SUMMARY}")
    summary = dict(json.loads(path.read_bytes()))
    if summary["format"] > RESULT_FORMAT:
        raise InputError(
            f"{path} has format {summary['format']}, and this cogrelay reads up to {RESULT_FORMAT}; upgrade it"
        )
    return summary


def _read_users(path: Path) -> Columns:
    with path.open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    columns: Columns = {}
    for name, cells in zip(header, zip(*rows, strict=True), strict=True):
        if name == "name":
            columns[name] = np.array([plain_text(cell) for cell in cells], object)
        else:
            whole = name in ("user", "cluster", *COUNTS)
            columns[name] = np.array(cells, np.int64) if whole else np.array([cell or "nan" for cell in cells], float)
    return columns


def _read_frames(path: Path) -> Columns:
    with path.open(encoding="utf-8") as file:
        header = file.readline().strip().split(",")
        whole_lines = (line for line in file if line.endswith("\n"))
        first = next(whole_lines, None)
        rows = (
            np.loadtxt(itertools.chain([first], whole_lines), delimiter=",", ndmin=2)
            if first
            else np.zeros((0, len(header)))
        )
    return {
        name: column.astype(np.int64 if name in FRAME_COUNTS or name.startswith(QUEUED_PREFIX) else float)
        for name, column in zip(header, rows.T, strict=True)
    }


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Read a run's folder, whether the run is complete, was cut short or is still going. Raises InputError."""
    folder = Path(folder)
    try:
        summary = _read_summary(folder)
        users = _read_users(folder / "users.csv") if (folder / "users.csv").exists() or summary["frames"] else {}
        frames = _read_frames(folder / "frames.csv") if (folder / "frames.csv").exists() or summary["frames"] else {}
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, csv.Error) as error:
        raise InputError(f"the results in {folder} are damaged or were edited: {error}") from None
    return Result(load_scenario(folder / "scenario.toml"), summary, users, frames, folder)
