"""A sweep's table: one row per run, the same in sweep.csv and in memory."""

import functools
import json
from typing import Any

from channel_oracle.results.record import LOSS_REASONS
from channel_oracle.results.totals import RunTotals
from channel_oracle.scenario.model import Scenario
from channel_oracle.truth.geometry import make_drop
from cogrelay.sweeps.grid import Grid
from cogrelay.sweeps.job import WORST_PRIMARY, Outcome

TEXT_COLUMNS = ("status", "digest", "error")


@functools.cache
def _figure_names() -> list[str]:
    blank = RunTotals(Scenario(), make_drop(Scenario())).metrics()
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
        WORST_PRIMARY: outcome.get(WORST_PRIMARY),
        "digest": outcome.get("digest"),
        "error": outcome.get("error"),
    }
