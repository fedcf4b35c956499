"""Descriptions of a table's columns, and the list of problems found in a file."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NoReturn

import numpy as np

from common.arrays import Bools, Ints
from common.errors import InputError
from common.limits import MAX_TIME_S

MAX_PROBLEMS = 20
_MOST_LISTED = 8


@dataclass(frozen=True)
class Column:
    """A column to look for, and the rules for its cells."""

    name: str
    kind: type[str] | type[int] | type[float]
    low: float = -math.inf
    high: float = math.inf
    required: bool = True
    note: str = ""  # explains the range from `low` to `high`
    meaning: str = ""  # is shown to someone whose header lacks the column
    synonyms: tuple[str, ...] = ()  # headings that are not accepted, but for which this column is suggested
    words: Mapping[str, float] = field(default_factory=dict)  # words that stand for numbers
    headings: tuple[str, ...] = ()  # headings that are accepted in place of `name`
    read: Callable[[str], float] | None = None  # reads a cell that is not a plain number, or gives NaN
    look_up: Callable[[str], int] | None = None  # reads every cell, or raises InputError with the reason
    lenient: bool = False  # a user may have another use for this heading, so a fault gives only a warning

    @property
    def explained(self) -> str:
        return f"{self.name} ({self.meaning})" if self.meaning else self.name

    @property
    def wanted(self) -> str:
        if self.kind is int and self.high - self.low <= 1:
            return " or ".join(str(value) for value in range(int(self.low), int(self.high) + 1))
        noun = "a whole number" if self.kind is int else "a number"
        return f"{noun} from {self.low:.12g} to {self.high:.12g}"


TIME = Column(
    "time_s",
    float,
    0,
    MAX_TIME_S,
    note="times count from the start of the run",
    meaning="in seconds",
    synonyms=("time", "t", "timestamp"),
)


class Problems:
    """Collects what is wrong with one file, so that the user sees it all at once. Warnings are not errors."""

    def __init__(self, file_name: str) -> None:
        self._file_name = file_name
        self._first: list[tuple[int, str]] = []
        self._count = 0
        self.warnings: list[str] = []

    def add(self, cause: str, line: int = 0) -> None:
        """Note a problem of one line, or without `line` of the whole file."""
        self._count += 1
        if len(self._first) < MAX_PROBLEMS or line < self._first[-1][0]:
            self._first = sorted([*self._first, (line, cause)], key=lambda entry: entry[0])[:MAX_PROBLEMS]

    def warn_rows(self, wrong: Bools, lines: Ints, cause: Callable[[int], str], outcome: str) -> None:
        """Add one warning for all the wrong rows. It gives the cause for the first row, and then the `outcome`."""
        if wrong.any():
            row, more = int(wrong.argmax()), lines[wrong][1:].tolist()
            likewise = f" Likewise on {lines_named(more)}." if more else ""
            self.warnings.append(f"on line {lines[row]}, {cause(row)}. {outcome}.{likewise}")

    def add_rows(self, wrong: Bools, lines: Ints, cause: Callable[[int], str]) -> None:
        """Add the problem `cause(row)` for each wrong row. Rows beyond the number that is shown are only counted."""
        rows = np.flatnonzero(wrong)
        shown = rows[np.argsort(lines[rows], kind="stable")[:MAX_PROBLEMS]].tolist()
        for row in shown:
            self.add(cause(row), int(lines[row]))
        self._count += len(rows) - len(shown)

    def error(self) -> InputError:
        name = self._file_name
        listed = [f"{name}, line {line}: {cause}" if line else f"{name}: {cause}" for line, cause in self._first]
        if self._count > len(listed):
            listed.append(f"{name}: and {self._count - len(listed)} more")
        return InputError(*listed)

    def refuse(self, cause: str, line: int = 0) -> NoReturn:
        """Add a problem that makes further reading impossible, and raise InputError with all problems so far."""
        self.add(cause, line)
        raise self.error() from None

    def raise_any(self) -> None:
        if self._count:
            raise self.error()


def quoted(cell: str) -> str:
    """A cell as a message shows it: short, on one line and without control characters."""
    cell = cell.strip()
    return repr(cell if len(cell) <= 40 else f"{cell[:37]}...")


def listed(items: Sequence[object], most: int = _MOST_LISTED) -> str:
    """`a, b and c`, cut short if there are many."""
    words = [str(item) for item in items[:most]]
    if len(items) > len(words):
        words.append(f"{len(items) - len(words)} more")
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def lines_named(lines: Sequence[int]) -> str:
    return f"line{'s' * (len(lines) > 1)} {listed(lines)}"
