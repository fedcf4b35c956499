"""A sweep's table: one row per run, the same in sweep.csv and in memory."""

import csv
import functools
import io
import json
from collections.abc import Iterable
from typing import Any

from channel_oracle.inputs.table import spreadsheet_text
from channel_oracle.results.ledger import Ledger
from channel_oracle.results.record import LOSS_REASONS
from channel_oracle.scenario.model import Scenario
from channel_oracle.truth.geometry import make_drop
from cogrelay.sweeps.grid import Grid
from cogrelay.sweeps.job import Outcome

TEXT_COLUMNS = ("status", "digest", "error")


@functools.cache
def _figure_names() -> list[str]:
    blank = Ledger(Scenario(), make_drop(Scenario())).figures()
    return [name for name, value in blank.items() if isinstance(value, int | float | None) and name != "events_omitted"]


def header(grid: Grid) -> list[str]:
    return list(make_row(grid, 0, {}))


def make_row(grid: Grid, run: int, outcome: Outcome) -> dict[str, Any]:
    """Cells are numbers, text or None. A varied list or table is given as its JSON."""
    labels = {
        name: json.dumps(value) if isinstance(value, list | dict) else value for name, value in grid.labels(run).items()
    }
    losses = outcome.get("losses", {})
    return {
        **labels,
        "status": outcome.get("status"),
        **{name: outcome.get(name) for name in _figure_names()},
        **{f"losses_{reason}": losses[reason]["count"] if losses else None for reason in LOSS_REASONS},
        "digest": outcome.get("digest"),
        "error": outcome.get("error"),
    }


def csv_line(cells: Iterable[Any]) -> str:
    text = io.StringIO()
    csv.writer(text).writerow(spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in cells)
    return text.getvalue().removesuffix("\r\n") + "\n"
