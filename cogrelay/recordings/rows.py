"""The rows that rtl_power, hackrf_sweep and soapy_power write, grouped into sweeps.

A *hop* is one tuning of the receiver, and a *sweep* visits every hop once. Each row is one hop of one sweep:
`date, time, hz_low, hz_high, hz_step, samples, dB, dB, ...`.
"""

import functools
import logging
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from channel_oracle.inputs.table import quoted
from common.arrays import Floats
from common.errors import InputError
from common.system.text import stream_lines

_FORMAT = "date, time, hz_low, hz_high, hz_step, samples, dB, dB, ..."
_MAX_LINE_CHARACTERS = 64 << 20
_MAX_HOPS = 100_000
_MAX_TITLE_LINES = 1000
_MAX_SPARE_CELLS = 3  # rtl_power's repeated last bin, and up to two bins from rounding a crop
_MAX_DAMAGED_SHARE = 0.1
_STEP_ROUNDING_HZ = 0.005  # rtl_power prints its step to two decimals
_SPAN_ROUNDING_HZ = 2.0  # rtl_power also rounds each half of its span down to whole hertz

_NUMBER_CHARACTERS = str.maketrans("", "", "0123456789+-., \t")
_DATE = re.compile(r"(?=\d{4}-\d\d-\d\d, )")

_log = logging.getLogger("cogrelay")


class Hop(NamedTuple):
    """One tuning of the receiver, and the number of level cells in its rows."""

    low_hz: float
    high_hz: float
    step_hz: float
    cells: int

    @property
    def nominal_bins(self) -> int:
        return max(round((self.high_hz - self.low_hz) / self.step_hz), 1)

    @property
    def bin_range(self) -> tuple[int, int]:
        """The fewest and the most bins that the printed frequencies allow. They differ for fine bins."""
        if self.step_hz != round(self.step_hz, 2):
            return self.nominal_bins, self.nominal_bins
        span_hz = self.high_hz - self.low_hz
        fewest = round(span_hz / (self.step_hz + _STEP_ROUNDING_HZ))
        most = round((span_hz + _SPAN_ROUNDING_HZ) / (self.step_hz - _STEP_ROUNDING_HZ))
        return max(fewest, 1), max(most, 1)

    @property
    def bins(self) -> int:
        """Only rtl_power writes extra cells, and its last cell repeats the one before."""
        return max(self.cells - (self.cells != self.nominal_bins), 1)

    @property
    def bin_edges_hz(self) -> Floats:
        """The bins are centred on the hop. If the printed step is too imprecise, the span gives the step."""
        fewest, most = self.bin_range
        step_hz = self.step_hz if fewest == most else (self.high_hz - self.low_hz) / self.bins
        return (self.low_hz + self.high_hz) / 2 + (np.arange(self.bins + 1) - self.bins / 2) * step_hz


class Row(NamedTuple):
    """A hop's levels, left as text so that rows far from the band need not be parsed."""

    line: int
    hop: Hop
    levels: str


def read_sweeps(path: Path) -> Iterator[list[Row]]:
    """One sweep at a time. A new sweep starts when a hop repeats. Timestamps and the order of hops are ignored."""
    sweep: dict[float, Row] = {}
    first_hz = None
    for row in _rows(path):
        low_hz = row.hop.low_hz
        if first_hz is None:
            first_hz = low_hz
        elif low_hz == first_hz or low_hz in sweep or _is_another_scan(row.hop, sweep):
            yield list(sweep.values())
            sweep = {}
        sweep[low_hz] = row
    yield list(sweep.values())


def _is_another_scan(hop: Hop, sweep: dict[float, Row]) -> bool:
    """Whether the hop covers the sweep's frequencies again, with bins of another width."""
    if math.isclose(hop.step_hz, next(reversed(sweep.values())).hop.step_hz, rel_tol=1e-3):
        return False
    return any(row.hop.low_hz <= (hop.low_hz + hop.high_hz) / 2 < row.hop.high_hz for row in sweep.values())


def cell_values(rows: list[Row]) -> Floats:
    """The cells of rows of one hop, as [row, cell]. A cell without a reading is NaN."""
    try:
        return np.loadtxt([row.levels for row in rows], delimiter=",", comments=None, ndmin=2)
    except ValueError:
        return np.array([[_value(cell) for cell in row.levels.split(",")] for row in rows], np.float64)


def _value(cell: str) -> float | None:
    """The cell's level, NaN for a missing reading, or None for any other text."""
    try:
        return float(cell)
    except ValueError:
        # Windows prints -nan(ind) or -1.#J, and a spreadsheet turns -inf into #NAME?.
        return math.nan if "#" in cell or "nan" in cell.lower() or not cell.strip() else None


def _rows(path: Path) -> Iterator[Row]:
    """The usable rows. A tool's console lines, and a few damaged rows, are skipped with a warning."""
    most_cells: dict[tuple[float, ...], int] = {}
    usable = damaged = title_lines = console_lines = 0
    first_damage = first_console = ""
    for number, line in _pieces(path):
        fields = _with_commas(line).split(",", 6)
        if fields == [""] or fields[0].startswith("#"):
            continue
        finished = line.endswith("\n")
        hop = _hop(*fields[2:5], fields[6].count(",") + 1) if len(fields) == 7 else None
        if hop is None and not usable and not damaged:
            title_lines += 1
            if title_lines > _MAX_TITLE_LINES:
                break
            continue
        if hop is None and _is_console_line(fields):
            console_lines += 1
            first_console = first_console or f"line {number}: {quoted(line.strip())}"
            continue
        damage = f"the row is not of the form {_FORMAT}"
        if hop is not None:
            row = Row(number, hop, fields[6] if finished else _without_cut_cell(fields[6]))
            if not (damage := _damage(row, most_cells.get(hop[:3], 0))):
                most_cells[hop[:3]] = hop.cells
                if len(most_cells) > _MAX_HOPS:
                    raise InputError(f"{path}, line {number}: more than the limit of {_MAX_HOPS} different hops")
                usable += 1
                yield row
        if damage and (finished or not usable):  # otherwise the recording was stopped in this row
            damaged += 1
            first_damage = first_damage or f"{path}, line {number}: {damage}"
    if not usable and not damaged:
        raise InputError(
            f"{path}: not a recording in the format of rtl_power and hackrf_sweep ({_FORMAT}). "
            "With soapy_power, record with -F rtl_power"
        )
    if not usable or damaged > max(_MAX_DAMAGED_SHARE * (usable + damaged), 2):
        raise InputError(f"{first_damage}; {damaged} of {usable + damaged} rows are damaged")
    if damaged:
        _log.warning("%s; skipped %d of %d rows as damaged", first_damage, damaged, usable + damaged)
    if console_lines:
        _log.warning("%s, %s is not a row; skipped %d such lines of text", path, first_console, console_lines)


def _pieces(path: Path) -> Iterator[tuple[int, str]]:
    """Numbered lines, split where the tool was stopped and started again. A piece cut short has no newline."""
    breaks = []
    for number, line in enumerate(stream_lines(path, _MAX_LINE_CHARACTERS), 1):
        # A line holds a second row if it has a second time of day, or a date in place of the first time.
        if "\0" not in line and line.count(":") <= 2 and not _DATE.search(line, 1, 40):
            yield number, line
        elif not line.lstrip().startswith("#") or "\0" in line:
            pieces = [piece for part in re.split("\0+", line) for piece in _DATE.split(part) if piece]
            if "\0" in line or sum(bool(_DATE.match(piece)) for piece in pieces) > 1:
                breaks.append(number)
            yield from ((number, piece) for piece in pieces)
    if breaks:
        _log.warning(
            "%s, line %d: the recording is interrupted, as after a power cut (%d in all); the time lost is left out",
            path,
            breaks[0],
            len(breaks),
        )


def _is_console_line(fields: list[str]) -> bool:
    """Whether the line has words, and lacks the frequency that even a damaged row has in its third field."""
    return any(map(str.isalpha, "".join(fields))) and not (len(fields) > 2 and _value(fields[2]))


def _with_commas(line: str) -> str:
    """A row as the tools write it, also after a spreadsheet has saved it."""
    line = line.replace('"', "").replace("\u2212", "-").strip()
    if ";" in line or ("\t" in line and ",\t" not in line):
        line = line.replace(",", ".").replace(";" if ";" in line else "\t", ",")
    return line.rstrip(", ")


@functools.lru_cache(maxsize=4096)
def _hop(low: str, high: str, step: str, cells: int) -> Hop | None:
    try:
        hop = Hop(float(low), float(high), float(step), cells)
    except ValueError:
        return None
    return hop if -1e15 < hop.low_hz < hop.high_hz < 1e15 and 1e-6 < hop.step_hz < 1e15 else None


@functools.lru_cache(maxsize=4096)
def _has_its_bins(hop: Hop) -> bool:
    fewest, most = hop.bin_range
    return fewest <= hop.cells <= most + _MAX_SPARE_CELLS


def _damage(row: Row, earlier_cells: int) -> str:
    """What is wrong with the row, or an empty string."""
    if not _has_its_bins(row.hop):
        if _has_its_bins(row.hop._replace(low_hz=row.hop.low_hz * 1e6, high_hz=row.hop.high_hz * 1e6)):
            return "the row's first and last frequencies look like MHz, but they must be in Hz"
        return f"the row has {row.hop.cells} levels, but its frequencies need {row.hop.nominal_bins}"
    if row.hop.cells < earlier_cells:
        return "the row has fewer levels than earlier rows of its hop"
    if row.levels.translate(_NUMBER_CHARACTERS).strip("e"):
        for cell in row.levels.split(","):
            if _value(cell) is None:
                return f"{quoted(cell)} is not a level in dB"
    return ""


def _without_cut_cell(levels: str) -> str:
    """Empty the last cell of an unfinished row if it may be incomplete. For example, -7 may have been -72.5."""
    rest, comma, last = levels.rpartition(",")
    whole = re.search(r"e[-+]\d\d$", last.lower()) if "e" in (rest + last).lower() else "." in last or "." not in rest
    return levels if whole else rest + comma
