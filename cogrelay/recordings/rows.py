"""The rows that rtl_power, hackrf_sweep and soapy_power write, grouped into sweeps.

A row is one tuning hop: `date, time, hz_low, hz_high, hz_step, samples, dB, dB, ...`.
"""

import functools
import logging
import math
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
_MAX_TITLE_LINES = 100
_MAX_SPARE_CELLS = 3  # rtl_power's repeated last bin, and up to two bins from rounding a crop
_MAX_DAMAGED_SHARE = 0.1
_MAX_LEVEL_DB = 300.0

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
    def bin_edges_hz(self) -> Floats:
        """The bins lie evenly about the hop's middle. Only rtl_power has spare cells, the last a repeat."""
        bins = self.cells - (self.cells > self.nominal_bins)
        return (self.low_hz + self.high_hz) / 2 + (np.arange(bins + 1) - bins / 2) * self.step_hz


class Row(NamedTuple):
    """A hop's levels, left as text so that rows outside the band cost little."""

    line: int
    hop: Hop
    levels: str


def read_sweeps(path: Path) -> Iterator[list[Row]]:
    """One sweep at a time. Neither timestamps nor a drop in frequency mark a sweep; a repeated hop does."""
    sweep: dict[float, Row] = {}
    first_hz = None
    for row in _rows(path):
        low_hz = row.hop.low_hz
        if first_hz is None:
            first_hz = low_hz
        elif low_hz == first_hz or low_hz in sweep:
            yield list(sweep.values())
            sweep = {}
        sweep[low_hz] = row
    yield list(sweep.values())


def levels_db(rows: list[Row], path: Path) -> Floats:
    """The cells of rows of one hop, as [row, cell]. A cell without a reading is NaN."""
    try:
        levels = np.loadtxt([row.levels for row in rows], delimiter=",", comments=None, ndmin=2)
    except ValueError:
        levels = np.array([_level_db(cell, row.line, path) for row in rows for cell in row.levels.split(",")])
    levels[levels > _MAX_LEVEL_DB] = math.nan
    return levels.reshape(len(rows), -1)


def _level_db(cell: str, line: int, path: Path) -> float:
    try:
        return float(cell)
    except ValueError:
        # Windows prints -nan(ind) or -1.#J, and a spreadsheet turns -inf into #NAME?.
        if "#" in cell or "nan" in cell.lower() or not cell.strip():
            return math.nan
        raise InputError(f"{path}, line {line}: {quoted(cell)} is not a level in dB") from None


def _rows(path: Path) -> Iterator[Row]:
    """The usable rows. A few damaged ones in a long recording are skipped with a warning."""
    most_cells: dict[tuple[float, ...], int] = {}
    usable = damaged = title_lines = 0
    first_damage = ""
    for number, line in enumerate(stream_lines(path, _MAX_LINE_CHARACTERS), 1):
        fields = _with_commas(line).split(",", 6)
        if fields == [""] or fields[0].startswith("#"):
            continue
        hop = _hop(*fields[2:5], fields[6].count(",") + 1) if len(fields) == 7 else None
        if hop is None and not usable and not damaged:
            title_lines += 1
            if title_lines > _MAX_TITLE_LINES:
                break
        elif hop is not None and most_cells.get(hop[:3], 0) <= hop.cells and _has_its_bins(hop):
            most_cells[hop[:3]] = hop.cells
            if len(most_cells) > _MAX_HOPS:
                raise InputError(f"{path}, line {number}: more than the limit of {_MAX_HOPS} different hops")
            usable += 1
            yield Row(number, hop, fields[6] if line.endswith("\n") else _without_cut_cell(fields[6]))
        elif line.endswith("\n") or not usable:  # otherwise the recording was stopped in this row
            damaged += 1
            first_damage = first_damage or f"{path}, line {number}: {_damage(hop)}"
    if not usable and not damaged:
        raise InputError(f"{path}: not a recording by rtl_power, hackrf_sweep or soapy_power ({_FORMAT})")
    if not usable or damaged > max(_MAX_DAMAGED_SHARE * (usable + damaged), 1):
        raise InputError(f"{first_damage}; {damaged} of {usable + damaged} rows are damaged")
    if damaged:
        _log.warning("%s; skipped %d of %d rows as damaged", first_damage, damaged, usable + damaged)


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


def _has_its_bins(hop: Hop) -> bool:
    return 0 <= hop.cells - hop.nominal_bins <= _MAX_SPARE_CELLS


def _damage(hop: Hop | None) -> str:
    if hop is None:
        return f"the row is not of the form {_FORMAT}"
    if _has_its_bins(hop):
        return "the row has fewer levels than earlier rows of its hop"
    return f"the row has {hop.cells} levels, but its frequencies call for {hop.nominal_bins}"


def _without_cut_cell(levels: str) -> str:
    """Blank the file's very last cell if it ends before its decimals: -7 may have been -72.5."""
    rest, comma, last = levels.rpartition(",")
    return rest + comma if "." in rest and "." not in last else levels
