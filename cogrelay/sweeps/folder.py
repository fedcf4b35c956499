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
from cogrelay.csv_text import csv_line
from cogrelay.schemes.plugin_imports import local_imports
from cogrelay.sweeps.grid import Grid
from cogrelay.sweeps.job import Outcome
from cogrelay.sweeps.plan import Plan
from cogrelay.sweeps.rows import header, make_row
from common.system.text import Source, decode

MANIFEST, TABLE = "sweep.json", "sweep.csv"
_REST_PER_WRITE = 20  # after a write, wait this many times as long as it took


def _varied_copies(plan: Plan) -> dict[str, InputFile]:
    """The varied files, by the names of their copies. A copy is numbered by its position in the key's values."""
    return {
        copy_of(key, source, f"-{plan.grid.vary[key].index(name) + 1}"): source
        for (key, name), source in plan.inputs.items()
    }


def _plugin_copies(plan: Plan) -> dict[str, Source]:
    """Each plug-in file, and the modules that it imports from its own folder."""
    copies = {}
    for number, plugin in enumerate(plan.plugins, 1):
        copies[f"inputs/plugin-{number}.py"] = plugin.source
        modules = local_imports(decode(plugin.source), plugin.folder)
        copies |= {f"inputs/plugin-{number}/{name}": Source(name, data) for name, data in modules.items()}
    return copies


def _digests(sources: Mapping[str, InputFile]) -> dict[str, str]:
    return {name: sha256_of(source) for name, source in sources.items()}


def purpose_of(plan: Plan) -> dict[str, Any]:
    """Everything that decides the results. A sweep can be resumed only if this has not changed."""
    return {
        **{field.name: getattr(plan.grid, field.name) for field in dataclasses.fields(Grid)},
        "scenario": saved_tables(plan.base),
        "input_contents": _digests(files_of(plan.base) | _varied_copies(plan)),
        "plugin_contents": _digests(_plugin_copies(plan))
        | {name: pickled.fingerprint for name, pickled in plan.pickled_schemes.items()},
    }


def save_inputs(plan: Plan, folder: Path) -> None:
    try:
        (folder / "scenario.toml").unlink(missing_ok=True)  # an interrupted start may have left one
        save_scenario(plan.base, folder)
        for name, source in (_varied_copies(plan) | _plugin_copies(plan)).items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            write_copy(source, folder / name)
    except OSError as error:
        raise cannot_write(folder, error) from None


class Table:
    """Writes sweep.csv. The file is never half written, and its rows are always in the grid's order."""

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
