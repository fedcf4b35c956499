"""What reports read of a run or a sweep.

`Result` and `SweepResult` satisfy these protocols. They import this package to draw themselves, so this package
must not import them.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

from channel_oracle.scenario.model import Scenario
from common.arrays import Columns


@runtime_checkable
@dataclass(frozen=True, match_args=False)
class RunData(Protocol):
    scenario: Scenario
    summary: dict[str, Any]
    users: Columns
    frames: Columns
    folder: Path | None
    primaries: Columns
    handovers: Columns
    movement: Columns


@runtime_checkable
@dataclass(frozen=True, match_args=False)
class SweepData(Protocol):
    scenario: Scenario
    vary: dict[str, list[Any]]
    schemes: list[str]
    drops: int
    rows: Columns
    folder: Path | None
