"""Reduce a recording, as it streams past, to one level per sweep and subchannel and a noise floor."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cogrelay.recordings.rows import Hop, Row, levels_db, read_sweeps
from common.arrays import Floats
from common.errors import InputError

_BATCH_CHARACTERS = 1 << 20
_BATCH_SWEEPS = 4096
_LEAST_COVERAGE = 0.5  # of a subchannel's width, for a level to count
_FULL_COVERAGE = 0.9

_log = logging.getLogger("cogrelay")


@dataclass(frozen=True)
class Band:
    """A range of frequencies, cut into equal subchannels."""

    low_mhz: float
    high_mhz: float
    subchannels: int

    @property
    def edges_hz(self) -> Floats:
        return np.linspace(self.low_mhz * 1e6, self.high_mhz * 1e6, self.subchannels + 1)

    @property
    def subchannel_hz(self) -> float:
        return (self.high_mhz - self.low_mhz) * 1e6 / self.subchannels


@dataclass(frozen=True)
class Recording:
    """`level_db` is [sweep, subchannel], and NaN where a sweep has no reading."""

    path: Path
    level_db: NDArray[np.float32]
    noise_floor_db: float


def read_recording(path: Path, band: Band) -> Recording:
    """Raises InputError unless every subchannel has a reading in some sweep."""
    shares: dict[Hop, _Shares] = {}
    floor = _NoiseFloor()
    parts = []
    best_coverage = np.zeros(band.subchannels)
    for sweeps in _batches(path, band):
        by_hop: dict[Hop, list[tuple[int, Row]]] = defaultdict(list)
        for sweep, rows in enumerate(sweeps):
            for row in rows:
                by_hop[row.hop].append((sweep, row))
        energy, width_hz = np.zeros((2, len(sweeps), band.subchannels))
        for hop, entries in by_hop.items():
            if hop not in shares:
                shares[hop] = _Shares(hop, band)
            power = 10 ** (levels_db([row for _, row in entries], path)[:, : shares[hop].bins] / 10)
            floor.add(power, round(band.subchannel_hz / hop.step_hz))
            cells = np.ix_(np.array([sweep for sweep, _ in entries]), shares[hop].subchannels)
            energy[cells] += shares[hop].integrate(np.nan_to_num(power))
            width_hz[cells] += shares[hop].integrate(np.isfinite(power).astype(np.float64))
        coverage = width_hz / band.subchannel_hz
        best_coverage = np.maximum(best_coverage, coverage.max(axis=0))
        with np.errstate(divide="ignore", invalid="ignore"):
            level_db = np.where(coverage >= _LEAST_COVERAGE, 10 * np.log10(energy / width_hz), np.nan)
        parts.append(level_db.astype(np.float32))
    _check_coverage(path, band, best_coverage, list(shares))
    return Recording(path, np.concatenate(parts), floor.level_db())


def _batches(path: Path, band: Band) -> Iterator[list[list[Row]]]:
    """Whole sweeps, cut down to the rows that touch the band, about a megabyte at a time."""
    low_hz, high_hz = band.edges_hz[[0, -1]].tolist()
    batch: list[list[Row]] = []
    characters = previous_hops = hops = 0
    recorded: set[Hop] = set()
    for sweep in read_sweeps(path):
        if characters > _BATCH_CHARACTERS or len(batch) == _BATCH_SWEEPS:
            yield batch
            batch, characters = [], 0
        recorded.update(row.hop for row in sweep)
        rows = [row for row in sweep if row.hop.low_hz < high_hz and row.hop.high_hz > low_hz]
        previous_hops, hops = hops, len(rows)
        batch.append(rows)
        characters += sum(len(row.levels) for row in rows)
    if not any(hop.low_hz < high_hz and hop.high_hz > low_hz for hop in recorded):
        raise InputError(
            f"{path}: the recording covers {_span(list(recorded))} "
            f"and has nothing between {band.low_mhz:.9g} and {band.high_mhz:.9g} MHz"
        )
    if hops < previous_hops:  # the recording was stopped during its last sweep
        batch.pop()
    if batch:
        yield batch


def _span(hops: list[Hop]) -> str:
    return f"{min(hop.low_hz for hop in hops) / 1e6:.9g} to {max(hop.high_hz for hop in hops) / 1e6:.9g} MHz"


def _check_coverage(path: Path, band: Band, coverage: Floats, hops: list[Hop]) -> None:
    def listed(subchannels: NDArray[np.bool_]) -> str:
        numbers = [str(number) for number in np.flatnonzero(subchannels)]
        more = f" and {len(numbers) - 10} more" if len(numbers) > 10 else ""
        return f"subchannel{'s' * (len(numbers) > 1)} {', '.join(numbers[:10])}{more}"

    if (coverage < _LEAST_COVERAGE).any():
        raise InputError(
            f"{path}: no sweep has readings for even half of {listed(coverage < _LEAST_COVERAGE)}; "
            f"the hops that touch the band cover {_span(hops)}"
        )
    if (coverage < _FULL_COVERAGE).any():
        _log.warning("%s: only part of %s was recorded", path, listed(coverage < _FULL_COVERAGE))
    step_hz = max(hop.step_hz for hop in hops)
    if band.subchannel_hz < _FULL_COVERAGE * step_hz:
        _log.warning(
            "%s: its bins of %.6g kHz are wider than the subchannels, so neighbours share readings", path, step_hz / 1e3
        )


class _Shares:
    """How many hertz of each of a hop's bins lie in each subchannel."""

    def __init__(self, hop: Hop, band: Band) -> None:
        bin_edges, band_edges = hop.bin_edges_hz, band.edges_hz
        cuts = np.union1d(bin_edges, band_edges)
        cuts = cuts[(cuts >= max(bin_edges[0], band_edges[0])) & (cuts <= min(bin_edges[-1], band_edges[-1]))]
        self.bins = len(bin_edges) - 1
        self._bin = np.searchsorted(bin_edges, cuts[:-1], side="right") - 1
        self._width_hz = np.diff(cuts)
        subchannel = np.searchsorted(band_edges, cuts[:-1], side="right") - 1
        self.subchannels, self._starts = np.unique(subchannel, return_index=True)

    def integrate(self, density: Floats) -> Floats:
        """From [row, bin] to [row, one of `subchannels`]."""
        return np.add.reduceat(density[:, self._bin] * self._width_hz, self._starts, axis=1)


class _NoiseFloor:
    """The level under which a tenth of the spectrum lies, from a histogram of fixed size.

    Neighbouring bins are averaged first. hackrf_sweep's bins come from single FFTs, and a tenth of
    those lie 10 dB under the mean noise, which would make an empty band read as busy.
    """

    _QUANTILE = 0.1
    _BLOCK_BINS = 16
    _STEP_DB = 0.05
    _STEPS_EACH_WAY = 6000

    def __init__(self) -> None:
        self._counts = np.zeros(2 * self._STEPS_EACH_WAY + 1, np.int64)

    def add(self, power: Floats, bins_per_subchannel: int) -> None:
        rows, bins = power.shape
        size = max(min(self._BLOCK_BINS, bins_per_subchannel, bins), 1)
        blocks = power[:, : bins - bins % size].reshape(rows, -1, size)
        total, count = np.nansum(blocks, axis=2), np.isfinite(blocks).sum(axis=2)
        steps = np.rint(10 * np.log10(total[total > 0] / count[total > 0]) / self._STEP_DB).astype(np.int64)
        np.add.at(self._counts, (steps + self._STEPS_EACH_WAY).clip(0, len(self._counts) - 1), 1)

    def level_db(self) -> float:
        """Minus infinity if the recording has no power at all."""
        below = np.cumsum(self._counts)
        if not below[-1]:
            return -np.inf
        return float((np.searchsorted(below, self._QUANTILE * below[-1]) - self._STEPS_EACH_WAY) * self._STEP_DB)
