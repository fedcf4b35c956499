"""Turn recorded levels into busy and idle states, and those into the text of an occupancy file."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from channel_oracle.inputs.occupancy import COLUMNS
from cogrelay.recordings.levels import Recording, listed
from common.arrays import Bools, Floats, Ints
from common.errors import InputError
from common.limits import MAX_FRAMES, MAX_OCCUPANCY_BYTES

DEFAULT_ABOVE_NOISE_DB = 6.0
_FLOOR_ADVICE = "give --threshold-db, or record some quiet spectrum beside the band"
_SURE_NOISE_SPREAD_DB = 5.5
_MAX_NOISE_SPREAD_DB = 8.0
_CLOSE_DB = 1.0
_MAX_CLOSE_SHARE = 0.2

_log = logging.getLogger("cogrelay")


@dataclass(frozen=True)
class Detection:
    """`busy` is [sweep, subchannel], and is true where the recording is above `threshold_db`.

    `unknown` marks the subchannels whose states cannot be determined, and `reason` says why.
    """

    recording: Recording
    threshold_db: float
    busy: Bools
    unknown: Bools
    reason: str

    @property
    def duty_cycle(self) -> Floats:
        """The busy share of the sweeps in which each subchannel has a reading."""
        read = ~np.isnan(self.recording.level_db)
        return np.asarray((self.busy & read).sum(axis=0) / read.sum(axis=0).clip(1))

    @property
    def switches(self) -> Ints:
        return np.asarray(np.count_nonzero(self.busy[1:] != self.busy[:-1], axis=0))


def detect(
    recordings: Sequence[Recording], threshold_db: float | None, above_noise_db: float | None
) -> list[Detection]:
    """A subchannel is busy above either threshold. If neither is given, the default margin over the floor is used.

    The recordings are cut to the length of the shortest.
    """
    shortest = min(recordings, key=lambda recording: len(recording.level_db))
    sweeps = len(shortest.level_db)
    if any(len(recording.level_db) > sweeps for recording in recordings):
        _log.warning("%s has only %d sweeps, so the others are cut to that length", shortest.path, sweeps)
    detections = [
        _detect(replace(recording, level_db=recording.level_db[:sweeps]), threshold_db, above_noise_db)
        for recording in recordings
    ]
    for detection in detections:
        if detection.reason:
            _log.warning("%s", detection.reason)
        if not detection.unknown.all():
            _warn_if_steady(detection)
            if threshold_db is None or detection.threshold_db < threshold_db:
                _warn_of_floor(detection)
    return detections


def _detect(recording: Recording, threshold_db: float | None, above_noise_db: float | None) -> Detection:
    by_default = threshold_db is None and above_noise_db is None
    if by_default:
        above_noise_db = DEFAULT_ABOVE_NOISE_DB
    lowest_db = min(
        math.inf if threshold_db is None else threshold_db,
        math.inf if above_noise_db is None else recording.floor.level_db + above_noise_db,
    )
    busy = recording.level_db > np.float64(lowest_db)
    unread = np.isnan(recording.level_db)
    dead = np.asarray(unread.all(axis=0))
    unread[:, dead] = False
    for subchannel in np.flatnonzero(unread.any(axis=0)):
        read = np.flatnonzero(~unread[:, subchannel])
        latest = (np.searchsorted(read, np.arange(len(busy)), side="right") - 1).clip(0)
        busy[:, subchannel] = busy[read[latest], subchannel]
    if unread.any():
        _log.warning(
            "%s: a subchannel has no reading in %d of %d sweeps, and keeps its previous state in those",
            recording.path,
            np.count_nonzero(unread.any(axis=1)),
            len(unread),
        )
    unknown, reason = dead, ""
    if by_default and not shows_floor(recording):
        unknown, reason = np.ones_like(dead), f"{_no_floor(recording)}, so the duty cycles are unknown; {_FLOOR_ADVICE}"
    elif dead.any():
        reason = (
            f"{recording.path}: there is no reading of {listed(dead)} in any sweep, only cells such as -inf or nan; "
            "choose a band that was received"
        )
    return Detection(recording, lowest_db, busy, unknown, reason)


def shows_floor(recording: Recording) -> bool:
    """Whether the levels near the floor are as close together as those of noise.

    The test is stricter if nothing was recorded beside the band, and many levels are near the default threshold.
    """
    floor = recording.floor
    doubtful = not floor.compared and _close_to(floor.level_db + DEFAULT_ABOVE_NOISE_DB, recording).any()
    return floor.spread_db <= (_SURE_NOISE_SPREAD_DB if doubtful else _MAX_NOISE_SPREAD_DB)


def _close_to(threshold_db: float, recording: Recording) -> Bools:
    """The subchannels with many levels near the threshold."""
    return np.asarray((np.abs(recording.level_db - threshold_db) < _CLOSE_DB).mean(axis=0) > _MAX_CLOSE_SHARE)


def _no_floor(recording: Recording) -> str:
    return f"{recording.path} shows no noise floor (all of it may be occupied, or it may have too few bins to average)"


def _warn_if_steady(detection: Detection) -> None:
    if not detection.switches.any():
        advice = (
            "there is only one sweep"
            if len(detection.busy) == 1
            else "try a threshold between a subchannel's lowest and highest level, or narrower subchannels"
        )
        _log.warning("%s: no subchannel ever switches between busy and idle; %s", detection.recording.path, advice)


def _warn_of_floor(detection: Detection) -> None:
    """Warn if a threshold that was set from the noise floor may give wrong duty cycles."""
    path, floor = detection.recording.path, detection.recording.floor
    close = _close_to(detection.threshold_db, detection.recording)
    if not shows_floor(detection.recording):
        _log.warning("%s, so the duty cycles may be far too low; %s", _no_floor(detection.recording), _FLOOR_ADVICE)
    elif floor.level_db < floor.band_db:
        _log.warning(
            "%s: the band stays %.1f dB above the spectrum next to it, so the noise floor is taken from there; "
            "if the receiver itself causes that difference, give --threshold-db",
            path,
            floor.band_db - floor.level_db,
        )
    elif not detection.busy.any():
        _log.warning(
            "%s: the whole band reads as idle. A band that is always occupied looks the same, unless quieter "
            "spectrum was recorded next to it. If this band may be always occupied, %s",
            path,
            _FLOOR_ADVICE,
        )
    elif not floor.compared and (close.any() or not detection.switches.any()):
        _log.warning(
            "%s: the noise floor comes from the band itself. If the band is always occupied, this floor is its "
            "weakest signal, and the duty cycles are too low; %s",
            path,
            _FLOOR_ADVICE,
        )
    if close.any():
        _log.warning(
            "%s: the duty cycle of %s depends on the exact threshold, because many levels lie within %g dB of it",
            path,
            listed(close),
            _CLOSE_DB,
        )


def occupancy_text(clusters: Sequence[Detection], frames_per_sweep: int) -> str:
    """The occupancy file for one detection per cluster. Raises InputError if a run could not read it."""
    if reasons := dict.fromkeys(detection.reason for detection in clusters if detection.reason):
        raise InputError(*(f"no occupancy file was written: {reason}" for reason in reasons))
    sweeps = len(clusters[0].busy)
    if sweeps * frames_per_sweep > MAX_FRAMES:
        raise InputError(
            f"{sweeps} sweeps of {frames_per_sweep} frames exceed the limit of {MAX_FRAMES} frames; "
            "lower --frames-per-sweep"
        )
    too_large = InputError(
        f"the occupancy file would exceed the limit of {MAX_OCCUPANCY_BYTES >> 20} MiB; "
        "use a shorter recording, fewer subchannels or relays, or a threshold further from the noise"
    )
    shortest_row = len("0,0,0,0\n")
    if sum(int(detection.switches.sum()) for detection in clusters) * shortest_row > MAX_OCCUPANCY_BYTES:
        raise too_large
    changes = np.concatenate([_changes(detection.busy, cluster) for cluster, detection in enumerate(clusters)])
    changes = changes[np.argsort(changes[:, 0], kind="stable")]
    changes[:, 0] *= frames_per_sweep
    parts = [",".join(column.name for column in COLUMNS) + "\n"]
    for rows in np.array_split(changes, len(changes) // 65536 + 1):
        parts.append("%d,%d,%d,%d\n" * len(rows) % tuple(rows.ravel().tolist()))
    if sum(map(len, parts)) > MAX_OCCUPANCY_BYTES:
        raise too_large
    return "".join(parts)


def _changes(busy: Bools, cluster: int) -> Ints:
    """Rows of sweep, cluster, subchannel and state: all of the first sweep, and then only the changes."""
    sweep, subchannel = np.nonzero(np.diff(busy, axis=0, prepend=~busy[:1]))
    return np.column_stack((sweep, np.full_like(sweep, cluster), subchannel, busy[sweep, subchannel]))
