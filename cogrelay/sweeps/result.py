"""A sweep's results in memory, and reading them back from its folder."""

import dataclasses
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from channel_oracle.scenario.file import load_scenario
from channel_oracle.scenario.model import Scenario
from cogrelay.runs.result import Columns
from cogrelay.sweeps.folder import MANIFEST
from cogrelay.sweeps.grid import Grid
from cogrelay.sweeps.journal import read_journal, read_manifest
from cogrelay.sweeps.rows import TEXT_COLUMNS, header, make_row
from common.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class SweepResult:
    """A sweep of `scenario`. `rows` holds the columns of sweep.csv, ready for `pandas.DataFrame`.

    There is a row for each run made so far. A missing number is NaN, and missing text is empty.
    """

    scenario: Scenario
    vary: dict[str, list[Any]]
    schemes: list[str]
    drops: int
    rows: Columns
    folder: Path | None
    schedulers: list[dict[str, Any]] = dataclasses.field(default_factory=list)  # from `sweep`: by row, then by node

    def __repr__(self) -> str:
        status = self.rows["status"]
        return (
            f"SweepResult(vary={list(self.vary)}, schemes={self.schemes}, drops={self.drops}, "
            f"rows={len(status)}, failed={np.count_nonzero(status != 'complete')})"
        )

    def _repr_html_(self) -> str:
        from cogrelay.reports import notebook_table

        return notebook_table(self)

    def plot(self) -> "list[Figure]":
        """The figures of the report, in its order and labelled with its titles. A notebook shows them."""
        from cogrelay.reports import figures_of  # it loads matplotlib, which a run can do without

        return figures_of(self)


def _column(name: str, cells: Sequence[Any]) -> NDArray[Any]:
    kinds = set(map(type, cells))
    if str in kinds or name in ("scheme", *TEXT_COLUMNS):
        return np.array(["" if cell is None else cell for cell in cells], object)
    return np.array(cells, np.int64 if kinds == {int} else float)


def load_sweep(folder: str | os.PathLike[str]) -> SweepResult:
    """Read a sweep's folder, whether the sweep is complete, was cut short or is still going. Raises InputError."""
    folder = Path(folder)
    if not (folder / MANIFEST).is_file():
        raise InputError(f"{folder} is not a sweep's folder: it has no {MANIFEST}")
    manifest = read_manifest(folder / MANIFEST)
    try:
        grid = Grid(**{field.name: manifest[field.name] for field in dataclasses.fields(Grid)})
        runs, names = range(len(grid)), header(grid)
        latest = {
            run: tuple(make_row(grid, run, outcome).values()) for run, outcome in read_journal(folder) if run in runs
        }
        cells = zip(*(latest[run] for run in sorted(latest)), strict=True) if latest else [()] * len(names)
        rows = {name: _column(name, column) for name, column in zip(names, cells, strict=True)}
    except (OSError, ValueError, LookupError, TypeError, AttributeError, ArithmeticError) as error:
        raise InputError(f"the results in {folder} are damaged or were edited: {error}") from None
    return SweepResult(load_scenario(folder / "scenario.toml"), grid.vary, grid.schemes, grid.drops, rows, folder)
