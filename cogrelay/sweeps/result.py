"""A sweep's results in memory, and reading them back from its folder."""

import dataclasses
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import NDArray

from channel_oracle.scenario.file import load_saved_scenario
from channel_oracle.scenario.model import Scenario
from cogrelay.sweeps.folder import MANIFEST
from cogrelay.sweeps.grid import Grid
from cogrelay.sweeps.journal import read_journal, read_manifest
from cogrelay.sweeps.older import is_outdated
from cogrelay.sweeps.rows import TEXT_COLUMNS, header, make_row
from cogrelay.sweeps.users import packed_users, user_rows
from common.arrays import Columns
from common.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from cogrelay.reports.export import Export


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
    _users: Sequence[bytes] = ()  # by row, as `packed_users` gives them

    def __repr__(self) -> str:
        status = self.rows["status"]
        return (
            f"SweepResult(vary={list(self.vary)}, schemes={self.schemes}, drops={self.drops}, "
            f"rows={len(status)}, failed={np.count_nonzero(status != 'complete')})"
        )

    def _repr_html_(self) -> str:
        from cogrelay.reports import notebook_table

        return notebook_table(self)

    @overload
    def plot(self) -> "list[Figure]": ...

    @overload
    def plot(self, measure: str, *, user: str | int | None = None, against: str | None = None) -> "Figure": ...

    def plot(
        self, measure: str | None = None, *, user: str | int | None = None, against: str | None = None
    ) -> "Figure | list[Figure]":
        """The one figure that `export` draws for a measure. Without a measure, a list of the report's figures.

        A notebook shows either. Raises InputError.
        """
        if measure is not None:
            return self._export(measure, user).figure(against)
        if user is not None or against is not None:
            raise InputError('`user` and `against` need a measure, as in plot("delay_mean_ms", user="video")')
        from cogrelay.reports import figures_of  # imported late, because it loads matplotlib

        return figures_of(self)

    def export(
        self, measure: str, path: str | os.PathLike[str], *, user: str | int | None = None, against: str | None = None
    ) -> Path:
        """Write the means of a measure, such as "delay_mean_ms", with their 95% intervals. Returns the path.

        The suffix chooses the form: .pdf, .svg or .png for a figure, and .csv or .tex for a table. `user` is the
        name or number of one user to measure. `against` is the key on a figure's x axis, by default the first.
        Raises InputError, and RunError if the file cannot be written.
        """
        return self._export(measure, user).write(path, against)

    def _export(self, measure: str, user: str | int | None) -> "Export":
        from cogrelay.reports.export import Export

        if user is None:
            return Export(self, measure)
        name, figures = user_rows(self.rows, self._users, user)
        labels = {column: self.rows[column] for column in (*self.vary, "scheme", "seed", "status")}
        return Export(dataclasses.replace(self, rows=labels | figures), measure, name)


def _column(name: str, cells: Sequence[Any]) -> NDArray[Any]:
    kinds = set(map(type, cells))
    if str in kinds or name in ("scheme", *TEXT_COLUMNS):
        return np.array(["" if cell is None else cell for cell in cells], object)
    return np.array(cells, np.int64 if kinds == {int} else float)


def load_sweep(folder: str | os.PathLike[str]) -> SweepResult:
    """Read a sweep's folder, whether the sweep is complete, was stopped or is still running. Raises InputError."""
    folder = Path(folder)
    if not (folder / MANIFEST).is_file():
        raise InputError(f"{folder} is not a sweep's folder: it has no {MANIFEST}")
    manifest = read_manifest(folder / MANIFEST)
    try:
        grid = Grid(**{field.name: manifest[field.name] for field in dataclasses.fields(Grid)})
        runs, names = range(len(grid)), header(grid)
        latest, users = {}, {}
        for run, outcome in read_journal(folder):
            if run in runs and not is_outdated(outcome, manifest):
                latest[run], users[run] = tuple(make_row(grid, run, outcome).values()), packed_users(outcome)
        cells = zip(*(latest[run] for run in sorted(latest)), strict=True) if latest else [()] * len(names)
        rows = {name: _column(name, column) for name, column in zip(names, cells, strict=True)}
    except (OSError, ValueError, LookupError, TypeError, AttributeError, ArithmeticError) as error:
        raise InputError(f"the results in {folder} are damaged or were edited: {error}") from None
    scenario, packed = load_saved_scenario(folder, manifest["format"]), [users[run] for run in sorted(users)]
    return SweepResult(scenario, grid.vary, grid.schemes, grid.drops, rows, folder, _users=packed)
