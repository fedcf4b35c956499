"""Read a recording piece by piece, and reduce it to a noise floor and one level for each sweep and subchannel."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from cogrelay.recordings.floor import FloorSearch, NoiseFloor
from cogrelay.recordings.rows import Hop, Row, cell_values, read_sweeps
from cogrelay.recordings.scale import Scale
from common.arrays import Bools, Floats
from common.errors import InputError

_BATCH_CHARACTERS = 1 << 20
_BATCH_SWEEPS = 4096
_LEAST_COVERAGE = 0.5  # the share of a subchannel's width that needs readings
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

    def touches(self, hop: Hop) -> bool:
        return hop.low_hz < self.high_mhz * 1e6 and hop.high_hz > self.low_mhz * 1e6


@dataclass(frozen=True)
class Recording:
    """`level_db` is [sweep, subchannel], and NaN where a sweep has no reading."""

    path: Path
    level_db: NDArray[np.float32]
    floor: NoiseFloor


def read_recording(path: Path, band: Band) -> Recording:
    """Raises InputError unless some sweep covers each subchannel, and the band has a reading."""
    shares: dict[Hop, _Shares] = {}
    floor = FloorSearch(band.low_mhz * 1e6, band.high_mhz * 1e6, band.subchannel_hz)
    scale = Scale(path)
    parts = []
    best_coverage = np.zeros(band.subchannels)
    for sweeps in _batches(path, band, floor.wants):
        rows: dict[Hop, list[Row]] = defaultdict(list)
        numbers: dict[Hop, list[int]] = defaultdict(list)
        for number, sweep in enumerate(sweeps):
            for row in sweep:
                rows[row.hop].append(row)
                numbers[row.hop].append(number)
        values = {hop: cell_values(rows[hop])[:, : hop.bins] for hop in rows}
        scale.decide(values.values())
        energy, read_hz, tuned_hz = np.zeros((3, len(sweeps), band.subchannels))
        for hop in rows:
            power = scale.power(values[hop], rows[hop])
            floor.add(hop, power)
            if band.touches(hop):
                if hop not in shares:
                    shares[hop] = _Shares(hop, band)
                cells = np.ix_(np.array(numbers[hop]), shares[hop].subchannels)
                energy[cells] += shares[hop].integrate(np.nan_to_num(power))
                read_hz[cells] += shares[hop].integrate(np.isfinite(power).astype(np.float64))
                tuned_hz[cells] += shares[hop].integrate(np.ones((1, hop.bins)))
        coverage = np.where(read_hz.max(axis=0) < _LEAST_COVERAGE * band.subchannel_hz, tuned_hz, read_hz)
        best_coverage = np.maximum(best_coverage, coverage.max(axis=0) / band.subchannel_hz)
        with np.errstate(divide="ignore", invalid="ignore"):
            level_db = 10 * np.log10(energy / read_hz)
        parts.append(np.where(read_hz >= _LEAST_COVERAGE * band.subchannel_hz, level_db, np.nan).astype(np.float32))
    _check_coverage(path, band, best_coverage, list(shares))
    if all(np.isnan(part).all() for part in parts):
        raise InputError(f"{path}: the band has no readings, only cells such as -inf or nan")
    return Recording(path, np.concatenate(parts), floor.result())


def _batches(path: Path, band: Band, wanted: Callable[[Hop], bool]) -> Iterator[list[list[Row]]]:
    """The sweeps that touch the band, with only the wanted rows, about a megabyte at a time."""
    batch: list[list[Row]] = []
    characters = previous_hops = hops = elsewhere = 0
    recorded: set[Hop] = set()
    for sweep in read_sweeps(path):
        recorded.update(row.hop for row in sweep)
        previous_hops, hops = hops, sum(band.touches(row.hop) for row in sweep)
        if not hops:
            elsewhere += 1
            continue
        if characters > _BATCH_CHARACTERS or len(batch) == _BATCH_SWEEPS:
            yield batch
            batch, characters = [], 0
        batch.append([row for row in sweep if wanted(row.hop)])
        characters += sum(len(row.levels) for row in batch[-1])
    if not batch:
        raise InputError(
            f"{path}: the recording covers {_span(list(recorded))} "
            f"and has nothing between {band.low_mhz:.9g} and {band.high_mhz:.9g} MHz"
        )
    if hops < previous_hops:  # the recording was stopped during its last sweep
        if hops:
            batch.pop()
        else:
            elsewhere -= 1
    if elsewhere:
        _log.warning("%s: left out the sweeps that never touch the band, %d in all", path, elsewhere)
    if batch:
        yield batch


def listed(subchannels: Bools) -> str:
    """The marked subchannels, for a message."""
    numbers = [str(number) for number in np.flatnonzero(subchannels)]
    more = f" and {len(numbers) - 10} more" if len(numbers) > 10 else ""
    return f"subchannel{'s' * (len(numbers) > 1)} {', '.join(numbers[:10])}{more}"


def _span(hops: list[Hop]) -> str:
    return f"{min(hop.low_hz for hop in hops) / 1e6:.9g} to {max(hop.high_hz for hop in hops) / 1e6:.9g} MHz"


def _check_coverage(path: Path, band: Band, coverage: Floats, hops: list[Hop]) -> None:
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
            "%s: its bins of %.6g kHz are wider than the subchannels, so adjacent subchannels share readings",
            path,
            step_hz / 1e3,
        )


class _Shares:
    """How many hertz of each of a hop's bins lie in each subchannel."""

    def __init__(self, hop: Hop, band: Band) -> None:
        bin_edges, band_edges = hop.bin_edges_hz, band.edges_hz
        cuts = np.union1d(bin_edges, band_edges)
        cuts = cuts[(cuts >= max(bin_edges[0], band_edges[0])) & (cuts <= min(bin_edges[-1], band_edges[-1]))]
        self._bin = np.searchsorted(bin_edges, cuts[:-1], side="right") - 1
        self._width_hz = np.diff(cuts)
        subchannel = np.searchsorted(band_edges, cuts[:-1], side="right") - 1
        self.subchannels, self._starts = np.unique(subchannel, return_index=True)

    def integrate(self, density: Floats) -> Floats:
        """From [row, bin] to [row, one of `subchannels`]."""
        return np.add.reduceat(density[:, self._bin] * self._width_hz, self._starts, axis=1)
