"""Distinguish levels in dB from linear power, which `soapy_power --linear` writes in the same format."""

import logging
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from cogrelay.recordings.rows import Row
from common.arrays import Floats
from common.errors import InputError

_LEAST_DB = 0.005  # a positive level in dB is hardly ever smaller
_MAX_LEVEL_DB = 300.0

_log = logging.getLogger("cogrelay")


class Scale:
    """Whether a recording is in dB or linear. Its first readings decide."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._linear: bool | None = None

    def decide(self, tables: Iterable[Floats]) -> None:
        """Linear power is never negative, and is far smaller or larger than uncalibrated dB can be."""
        if self._linear is not None:
            return
        values = np.concatenate([table[np.isfinite(table) & (table != 0)] for table in tables])
        if not values.size:
            return
        least, low, median, most = np.quantile(values, [0, 0.1, 0.5, 1])
        self._linear = bool(least > 0 and (low < _LEAST_DB or most < 1 or median > _MAX_LEVEL_DB))
        if self._linear:
            _log.warning("%s: the values look like linear power, and were converted to dB", self._path)

    def power(self, values: Floats, rows: list[Row]) -> Floats:
        """Linear power as [row, bin], and NaN for no reading. A row with no power at all has no readings."""
        if self._linear:
            foreign = (np.isfinite(values) & (values < 0)).any(axis=1)
            power = np.where(np.isfinite(values), values, np.nan)
        else:
            foreign = ((values > 0) & (values < _LEAST_DB)).all(axis=1)
            power = 10 ** (np.where(values > _MAX_LEVEL_DB, np.nan, values) / 10)
        if foreign.any():
            raise InputError(
                f"{self._path}, line {rows[foreign.argmax()].line}: the recording mixes levels in dB with values "
                "that look like linear power; put each in a file of its own"
            )
        power[~(power > 0).any(axis=1)] = np.nan
        return power
