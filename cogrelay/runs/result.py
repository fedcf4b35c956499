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

from channel_oracle.inputs.table import plain_text
from channel_oracle.results.files import FRAME_COUNTS, FRAMES, HANDOVERS, MOVEMENT, PRIMARIES, QUEUED_PREFIX, USERS
from channel_oracle.results.folder import CHECKPOINT, SUMMARY
from channel_oracle.results.traffic import COUNTS
from channel_oracle.scenario.file import load_saved_scenario
from channel_oracle.scenario.model import Scenario
from common.arrays import Columns
from common.errors import InputError
from common.version import RESULT_FORMAT

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WHOLE_NUMBERS = {"user", "cluster", "from_cluster", "to_cluster", "frames_present", *COUNTS, *FRAME_COUNTS}


@dataclass(frozen=True, eq=False)
class Result:
    """One run. `users` and `frames` hold the columns of the CSV files of those names, ready for `pandas.DataFrame`.

    `primaries`, `handovers` and `movement` are the same for their files. They are empty if the run has no such file.
    """

    scenario: Scenario
    summary: dict[str, Any]
    users: Columns
    frames: Columns
    folder: Path | None
    schedulers: dict[str, Any] = field(default_factory=dict)  # from `simulate`: a plug-in's instances, by node
    primaries: Columns = field(default_factory=dict)
    handovers: Columns = field(default_factory=dict)
    movement: Columns = field(default_factory=dict)

    def __repr__(self) -> str:
        keys = ("status", "scheme", "frames", "goodput_total", "sum_log_goodput")
        return f"Result({', '.join(f'{key}={self.summary.get(key)!r}' for key in keys)})"

    def _repr_html_(self) -> str:
        from cogrelay.reports import notebook_table

        return notebook_table(self)

    def plot(self) -> "list[Figure]":
        """The figures of the report, in its order and labelled with its titles. A notebook shows them."""
        from cogrelay.reports import figures_of  # imported late, because it loads matplotlib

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


def _is_whole_number(column: str) -> bool:
    return column in _WHOLE_NUMBERS or column.startswith(QUEUED_PREFIX)


def _read_named_rows(path: Path) -> Columns:
    """A table with a row for each user or primary user."""
    with path.open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    columns: Columns = {}
    for name, cells in zip(header, zip(*rows, strict=True), strict=True):
        if name == "name":
            columns[name] = np.array([plain_text(cell) for cell in cells], object)
        else:
            columns[name] = np.array([cell or "nan" for cell in cells], np.int64 if _is_whole_number(name) else float)
    return columns


def _read_log(path: Path) -> Columns:
    """A table of numbers that grows during a run. Its last line may be incomplete, and its last column empty."""
    with path.open(encoding="utf-8") as file:
        header = file.readline().strip().split(",")
        whole_lines = (line.replace(",\n", ",nan\n") for line in file if line.endswith("\n"))
        first = next(whole_lines, None)
        rows = (
            np.loadtxt(itertools.chain([first], whole_lines), delimiter=",", ndmin=2)
            if first
            else np.zeros((0, len(header)))
        )
    return {
        name: column.astype(np.int64 if _is_whole_number(name) else float)
        for name, column in zip(header, rows.T, strict=True)
    }


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Read a run's folder, whether the run is complete, was stopped or is still running. Raises InputError."""
    folder = Path(folder)
    try:
        summary = _read_summary(folder)
        required = (USERS, FRAMES) if summary["frames"] else ()
        tables = {
            name: (_read_named_rows if name in (USERS, PRIMARIES) else _read_log)(folder / name)
            if name in required or (folder / name).exists()
            else {}
            for name in (USERS, FRAMES, PRIMARIES, HANDOVERS, MOVEMENT)
        }
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, csv.Error) as error:
        raise InputError(f"the results in {folder} are damaged or were edited: {error}") from None
    return Result(
        scenario=load_saved_scenario(folder, summary["format"]),
        summary=summary,
        users=tables[USERS],
        frames=tables[FRAMES],
        folder=folder,
        primaries=tables[PRIMARIES],
        handovers=tables[HANDOVERS],
        movement=tables[MOVEMENT],
    )
