"""Find a recording's noise floor: in the band if that is ever quiet, otherwise in the spectrum next to it."""

from dataclasses import dataclass

import numpy as np

from cogrelay.recordings.rows import Hop
from common.arrays import Floats

# How far each zone reaches beyond the band, as a share of its frequency. Further away, the receiver's
# own noise differs too much from its noise in the band.
_REACHES = (0.005, 0.02, 0.06)
_SAME_FLOOR_DB = 3.0
_QUANTILE = 0.1
_BLOCK_BINS = 16
_STEPS_PER_DB = 20
_STEPS_EACH_WAY = 6000


@dataclass(frozen=True)
class NoiseFloor:
    """`level_db` is `band_db`, the floor of the band's own hops, unless the spectrum nearby is clearly quieter.

    `compared` says that the recording has spectrum beside the band. `spread_db` is the distance above the floor at
    which the histogram of levels falls to half of its peak. It is small for noise, and large for varying signals.
    """

    level_db: float
    band_db: float
    compared: bool
    spread_db: float


class FloorSearch:
    """Histograms of the hops that touch the band, and of three zones of growing width beside it."""

    def __init__(self, low_hz: float, high_hz: float, subchannel_hz: float) -> None:
        self._low_hz, self._high_hz, self._subchannel_hz = low_hz, high_hz, subchannel_hz
        self._band = _Histogram()
        self._zones = {reach * (low_hz + high_hz) / 2: _Histogram() for reach in _REACHES}
        self._reach_hz = max(self._zones)

    def wants(self, hop: Hop) -> bool:
        return self._distance_hz(hop) < self._reach_hz

    def add(self, hop: Hop, power: Floats) -> None:
        """`power` is [row, bin]. Neighbouring bins are averaged first.

        hackrf_sweep's bins come from single FFTs, and a tenth of those lie 10 dB under the mean noise,
        which would make an empty band read as busy.
        """
        rows, bins = power.shape
        distance_hz = self._distance_hz(hop)
        size = min(_BLOCK_BINS, bins)
        if distance_hz < 0:  # the band may be quiet in one subchannel only
            size = max(min(size, round(self._subchannel_hz / hop.step_hz)), 1)
        blocks = power[:, : bins - bins % size].reshape(rows, -1, size)
        total, count = np.nansum(blocks, axis=2), np.isfinite(blocks).sum(axis=2)
        level_db = 10 * np.log10(total[total > 0] / count[total > 0])
        zones = [zone for reach_hz, zone in self._zones.items() if distance_hz < reach_hz]
        for histogram in [self._band] if distance_hz < 0 else zones:
            histogram.add(hop, level_db, rows)

    def result(self) -> NoiseFloor:
        """The nearest floor within 3 dB of the lowest. A zone that most sweeps lack is from another scan."""
        zones = [zone for zone in self._zones.values() if 2 * zone.sweeps > self._band.sweeps]
        candidates = [self._band, *zones]
        lowest_db = min(each.floor_db for each in candidates)
        chosen = next(each for each in candidates if each.floor_db <= lowest_db + _SAME_FLOOR_DB)
        return NoiseFloor(chosen.floor_db, self._band.floor_db, bool(zones), chosen.spread_db)

    def _distance_hz(self, hop: Hop) -> float:
        """Negative for a hop that touches the band."""
        return max(hop.low_hz - self._high_hz, self._low_hz - hop.high_hz)


class _Histogram:
    """Levels, counted in a fixed amount of memory."""

    def __init__(self) -> None:
        self._counts = np.zeros(2 * _STEPS_EACH_WAY + 1, np.int64)
        self._rows: dict[Hop, int] = {}

    def add(self, hop: Hop, level_db: Floats, rows: int) -> None:
        if level_db.size:
            steps = np.rint(level_db * _STEPS_PER_DB).astype(np.int64) + _STEPS_EACH_WAY
            np.add.at(self._counts, steps.clip(0, len(self._counts) - 1), 1)
            self._rows[hop] = self._rows.get(hop, 0) + rows

    @property
    def sweeps(self) -> int:
        return max(self._rows.values(), default=0)

    @property
    def floor_db(self) -> float:
        """The tenth percentile of the levels."""
        return (self._floor_step - _STEPS_EACH_WAY) / _STEPS_PER_DB

    @property
    def spread_db(self) -> float:
        """Levels are counted in windows of 2 dB, every 0.5 dB. The last window is above all levels, and empty."""
        centres = np.arange(self._floor_step, len(self._counts) + 2 * _STEPS_PER_DB, _STEPS_PER_DB // 2)
        below = np.cumsum(self._counts)
        near = below.take(centres + _STEPS_PER_DB, mode="clip") - below.take(centres - _STEPS_PER_DB, mode="clip")
        return float(np.argmax(2 * near < np.maximum.accumulate(near)) / 2)

    @property
    def _floor_step(self) -> int:
        below = np.cumsum(self._counts)
        return int(np.searchsorted(below, _QUANTILE * below[-1]))
