"""A sweep's folder: the record of what it runs, copies of its inputs, and sweep.csv."""

import contextlib
import dataclasses
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from channel_oracle.inputs.large_file import InputFile, sha256_of, write_copy
from channel_oracle.results.folder import FileInUse, cannot_write, replace_file
from channel_oracle.scenario.file import copy_of, save_scenario, saved_tables
from channel_oracle.scenario.model import files_of
from cogrelay.schemes.neighbours import imported_neighbours
from cogrelay.sweeps.grid import Grid
from cogrelay.sweeps.job import Outcome
from cogrelay.sweeps.plan import Plan
from cogrelay.sweeps.rows import csv_line, header, make_row
from common.system.text import Source, decode

MANIFEST, TABLE = "sweep.json", "sweep.csv"
_REST_PER_WRITE = 20  # rewriting a long table may take a twentieth of the time


def _varied_copies(plan: Plan) -> dict[str, InputFile]:
    """Each varied file by the name of its copy, numbered as in its key's list of values."""
    return {
        copy_of(key, source, f"-{plan.grid.vary[key].index(name) + 1}"): source
        for (key, name), source in plan.inputs.items()
    }


def _plugin_copies(plan: Plan) -> dict[str, Source]:
    """Each plug-in file, and the neighbours that it imports."""
    copies = {}
    for number, plugin in enumerate(plan.plugins, 1):
        copies[f"inputs/plugin-{number}.py"] = plugin.source
        neighbours = imported_neighbours(decode(plugin.source), plugin.folder)
        copies |= {f"inputs/plugin-{number}/{name}": Source(name, data) for name, data in neighbours.items()}
    return copies


def _digests(sources: Mapping[str, InputFile]) -> dict[str, str]:
    return {name: sha256_of(source) for name, source in sources.items()}


def purpose_of(plan: Plan) -> dict[str, Any]:
    """All that decides the rows. Two sweeps are the same if this is."""
    return {
        **{field.name: getattr(plan.grid, field.name) for field in dataclasses.fields(Grid)},
        "scenario": saved_tables(plan.base),
        "input_contents": _digests(files_of(plan.base) | _varied_copies(plan)),
        "plugin_contents": _digests(_plugin_copies(plan))
        | {name: parcel.fingerprint for name, parcel in plan.parcels.items()},
    }


def save_inputs(plan: Plan, folder: Path) -> None:
    try:
        (folder / "scenario.toml").unlink(missing_ok=True)  # left by a start that was cut short
        save_scenario(plan.base, folder)
        for name, source in (_varied_copies(plan) | _plugin_copies(plan)).items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            write_copy(source, folder / name)
    except OSError as error:
        raise cannot_write(folder, error) from None


class Table:
    """sweep.csv, always whole and in the grid's order, whatever the order in which outcomes come."""

    def __init__(self, grid: Grid, folder: Path) -> None:
        self._grid, self._path = grid, folder / TABLE
        self._lines = [""] * len(grid)
        self._due_s = 0.0

    def enter(self, run: int, outcome: Outcome) -> None:
        self._lines[run] = csv_line(make_row(self._grid, run, outcome).values())

    def write_if_due(self) -> None:
        if time.monotonic() >= self._due_s:
            with contextlib.suppress(FileInUse):
                self.write()

    def write(self) -> None:
        started_s = time.monotonic()
        replace_file(self._path, csv_line(header(self._grid)) + "".join(self._lines))
        self._due_s = time.monotonic() + _REST_PER_WRITE * (time.monotonic() - started_s)
