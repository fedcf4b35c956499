"""The occupancy file: when each cluster's primary users are on, for example as measured."""

from dataclasses import dataclass

import numpy as np

from channel_oracle.inputs.table import Column, Problems, read_table
from common.arrays import Bools, Floats, Ints
from common.limits import MAX_FRAMES, MAX_RELAYS, MAX_SUBCHANNELS
from common.system.text import Source

COLUMNS = (
    Column("frame", int, 0, MAX_FRAMES),
    Column("cluster", int, 0, MAX_RELAYS),
    Column("subchannel", int, 0, MAX_SUBCHANNELS - 1),
    Column("busy", int, 0, 1, words={"true": 1, "yes": 1, "busy": 1, "false": 0, "no": 0, "idle": 0}),
)


@dataclass(frozen=True, eq=False)
class Occupancy:
    """Changes of state, sorted by frame. Frame 0 has one for every cluster and subchannel."""

    frame: Ints
    cluster: Ints
    subchannel: Ints
    busy: Bools
    warnings: tuple[str, ...] = ()

    def activity(self, frames: int) -> Floats:
        """The share of frames 0..frames-1 that is busy, as [cluster, subchannel]."""
        # Each change adds all the frames from there on to the busy time, or takes them away again.
        step = np.where(self.busy, 1, np.where(self.frame == 0, 0, -1))
        busy_frames = np.zeros((self.cluster.max() + 1, self.subchannel.max() + 1), np.int64)
        np.add.at(busy_frames, (self.cluster, self.subchannel), step * np.maximum(frames - self.frame, 0))
        return busy_frames / frames


def read_occupancy(source: Source, clusters: int, subchannels: int) -> Occupancy:
    """The changes for a cell of this size. Raises InputError with all of the file's problems.

    Clusters beyond the cell's are left out, so that one file serves cells with fewer relays.
    Subchannels beyond the cell's are refused, because the cell would see only part of the band.
    """
    problems = Problems(source.name)
    lines, frame, cluster, subchannel, busy = _read_rows(source, problems)
    beyond = subchannel >= subchannels
    if beyond.any():
        highest = subchannel.max()
        problems.add(
            f"the file goes up to subchannel {highest}, but cell.subchannels is {subchannels} and they "
            f"count from 0; set cell.subchannels = {highest + 1}, or cut the band into {subchannels}",
            int(lines[beyond][0]),
        )
    rows = np.flatnonzero(~beyond & (cluster < clusters))
    pair = cluster[rows] * subchannels + subchannel[rows]
    order = np.lexsort((frame[rows], pair))
    rows, pair = rows[order], pair[order]
    lines, frame, busy = lines[rows], frame[rows], busy[rows]
    del rows, order, cluster, subchannel

    _check_start(pair[frame == 0], pair, clusters, subchannels, problems)
    same_pair = pair[1:] == pair[:-1]
    problems.add_rows(
        same_pair & (frame[1:] == frame[:-1]) & (busy[1:] + busy[:-1] == 1),
        lines[1:],
        lambda row: (
            f"cluster {pair[row] // subchannels}, subchannel {pair[row] % subchannels} is both busy and "
            f"idle at frame {frame[row]}; see line {lines[row]}"
        ),
    )
    problems.raise_any()

    changes = np.flatnonzero(np.concatenate(([True], ~same_pair | (busy[1:] != busy[:-1]))))
    changes = changes[np.argsort(frame[changes], kind="stable")]
    cluster, subchannel = np.divmod(pair[changes], subchannels)
    return Occupancy(frame[changes], cluster, subchannel, busy[changes] == 1, tuple(problems.warnings))


def _read_rows(source: Source, problems: Problems) -> tuple[Ints, Ints, Ints, Ints, Floats]:
    """Line, frame, cluster, subchannel and state of each row that has a valid frame, cluster and subchannel."""
    table = read_table(source, COLUMNS, problems)
    numbers = table.numbers
    placed = ~np.isnan(numbers["frame"] + numbers["cluster"] + numbers["subchannel"])
    if not placed.any():
        raise problems.error()
    frame, cluster, subchannel = (
        numbers.pop(name)[placed].astype(np.int64) for name in ("frame", "cluster", "subchannel")
    )
    return table.lines[placed], frame, cluster, subchannel, numbers["busy"][placed]


def _check_start(started: Ints, mentioned: Ints, clusters: int, subchannels: int, problems: Problems) -> None:
    """Report each cluster and subchannel without a state at frame 0. A pair is cluster * subchannels + subchannel."""

    def grid(pairs: Ints) -> Bools:
        return np.bincount(pairs, minlength=clusters * subchannels).reshape(clusters, subchannels) > 0

    anywhere = grid(mentioned)
    has_cluster, has_subchannel = anywhere.sum(axis=1) > 0, anywhere.sum(axis=0) > 0
    for noun, present, setting in (
        ("cluster", has_cluster, f"cell.relays = {clusters - 1}"),
        ("subchannel", has_subchannel, f"cell.subchannels = {subchannels}"),
    ):
        for missing in _spans(np.flatnonzero(~present)):
            named = f"{noun} {missing[0]} is" if len(missing) == 1 else f"{noun}s {missing[0]} to {missing[-1]} are"
            problems.add(f"{named} never mentioned; {setting} needs {noun}s 0 to {len(present) - 1}")
    unstarted = np.argwhere(~grid(started) & np.outer(has_cluster, has_subchannel))
    for cluster, subchannel in unstarted.tolist():
        problems.add(f"cluster {cluster}, subchannel {subchannel} has no state at frame 0")


def _spans(numbers: Ints) -> list[Ints]:
    """Rising numbers, cut into runs of consecutive ones."""
    return np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1) if len(numbers) else []
