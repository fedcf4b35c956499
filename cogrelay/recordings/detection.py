"""Turn recorded levels into busy and idle states, and those into the text of an occupancy file."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from channel_oracle.inputs.occupancy import COLUMNS
from cogrelay.recordings.levels import Recording
from common.arrays import Bools, Floats, Ints
from common.errors import InputError
from common.limits import MAX_FRAMES, MAX_OCCUPANCY_BYTES

_log = logging.getLogger("cogrelay")


@dataclass(frozen=True)
class Detection:
    """`busy` is [sweep, subchannel]: where the recording is above `threshold_db`."""

    recording: Recording
    threshold_db: float
    busy: Bools

    @property
    def duty_cycle(self) -> Floats:
        return np.asarray(self.busy.mean(axis=0))

    @property
    def switches(self) -> Ints:
        return np.asarray(np.count_nonzero(self.busy[1:] != self.busy[:-1], axis=0))


def detect(
    recordings: Sequence[Recording], threshold_db: float | None, above_noise_db: float | None
) -> list[Detection]:
    """Busy is above either threshold. The recordings are cut to the length of the shortest."""
    detections = [_detect(recording, threshold_db, above_noise_db) for recording in recordings]
    shortest = min(detections, key=lambda detection: len(detection.busy))
    sweeps = len(shortest.busy)
    if any(len(detection.busy) > sweeps for detection in detections):
        _log.warning("%s has only %d sweeps, so the others are cut to that length", shortest.recording.path, sweeps)
        detections = [replace(detection, busy=detection.busy[:sweeps]) for detection in detections]
    for detection in detections:
        _warn_if_suspect(detection, relative_only=threshold_db is None)
    return detections


def _detect(recording: Recording, threshold_db: float | None, above_noise_db: float | None) -> Detection:
    lowest_db = min(
        math.inf if threshold_db is None else threshold_db,
        math.inf if above_noise_db is None else recording.noise_floor_db + above_noise_db,
    )
    busy = recording.level_db > np.float64(lowest_db)
    unread = np.isnan(recording.level_db)
    for subchannel in np.flatnonzero(unread.any(axis=0)):
        read = np.flatnonzero(~unread[:, subchannel])
        latest = (np.searchsorted(read, np.arange(len(busy)), side="right") - 1).clip(0)
        busy[:, subchannel] = busy[read[latest], subchannel]
    if unread.any():
        _log.warning(
            "%s: a subchannel has no reading in %d of %d sweeps, and keeps its state through them",
            recording.path,
            np.count_nonzero(unread.any(axis=1)),
            len(unread),
        )
    return Detection(recording, lowest_db, busy)


def _warn_if_suspect(detection: Detection, *, relative_only: bool) -> None:
    path = detection.recording.path
    if not detection.switches.any():
        advice = (
            "there is only one sweep"
            if len(detection.busy) == 1
            else "try a threshold between a subchannel's lowest and highest level, or narrower subchannels"
        )
        _log.warning("%s: no subchannel ever switches between busy and idle; %s", path, advice)
    if relative_only and not detection.busy.any():
        _log.warning(
            "%s: the whole band reads as idle. A band that is always occupied does too, because it shows "
            "no noise floor; if this may be one, give --threshold-db",
            path,
        )


def occupancy_text(clusters: Sequence[Detection], frames_per_sweep: int) -> str:
    """The occupancy file for one detection per cluster. Refuses to make one that no run could read."""
    sweeps = len(clusters[0].busy)
    if sweeps * frames_per_sweep > MAX_FRAMES:
        raise InputError(
            f"{sweeps} sweeps of {frames_per_sweep} frames pass the limit of {MAX_FRAMES} frames; "
            "lower --frames-per-sweep"
        )
    too_large = InputError(
        f"the occupancy file would pass the limit of {MAX_OCCUPANCY_BYTES >> 20} MiB; "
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
    """Rows of sweep, cluster, subchannel and state: the first sweep whole, then only what changed."""
    sweep, subchannel = np.nonzero(np.diff(busy, axis=0, prepend=~busy[:1]))
    return np.column_stack((sweep, np.full_like(sweep, cluster), subchannel, busy[sweep, subchannel]))
