"""When packets arrive. Each user has a random stream of its own, so one user's traffic never moves another's."""

import itertools
from collections.abc import Iterator

import numpy as np

from channel_oracle.inputs.arrivals import Arrivals
from channel_oracle.scenario.model import Scenario, arrivals_of
from channel_oracle.truth.geometry import Drop
from channel_oracle.truth.streams import stream
from common.arrays import Bools, Floats, Ints

Batch = tuple[int, int, int]  # packets of one size that join a queue together: the user, their bytes each, how many

_BLOCK = 128  # frames drawn at a time
_SHORTEST_CYCLE = 0.02  # of a frame: shorter bursts and pauses average out within one, so they are drawn longer
_ON_THE_EDGE = 1e-6  # of a frame: a time this little after a frame's start is that start, as rounding left it


def has_queue(scenario: Scenario, drop: Drop) -> Bools:
    """Which mobiles have packets, rather than data without end."""
    queued = np.array(drop.traffic != "saturated", bool)
    if replayed := arrivals_of(scenario):
        queued[replayed.users] = True
    return queued


def _poisson(generator: np.random.Generator, per_frame: float) -> Iterator[Ints]:
    while True:
        yield generator.poisson(per_frame, _BLOCK)


def _evenly(generator: np.random.Generator, per_frame: float, frames_on: Iterator[Floats]) -> Iterator[Ints]:
    """Packets at equal intervals of the time for which the source is on, from a random phase."""
    phase = generator.random()
    for edges in frames_on:
        yield np.diff(np.floor(phase + per_frame * edges)).astype(np.int64)


def _edges() -> Iterator[Floats]:
    for first in itertools.count(0, _BLOCK):
        yield np.arange(first, first + _BLOCK + 1.0)


def _time_on(generator: np.random.Generator, on_frames: float, off_frames: float) -> Iterator[Floats]:
    """For how long an on-and-off source has been on, at each frame's edge. Both spells are exponential."""
    stretch = max(_SHORTEST_CYCLE / (on_frames + off_frames), 1.0)
    on_frames, off_frames = stretch * on_frames, stretch * off_frames
    is_on = np.tile(
        [1.0, 0.0] if generator.random() < on_frames / (on_frames + off_frames) else [0.0, 1.0],
        16 + int(_BLOCK / (on_frames + off_frames)),
    )
    switches, on_so_far = np.zeros(1), np.zeros(1)
    for edges in _edges():
        while switches[-1] < edges[-1]:
            spells = generator.exponential(np.where(is_on, on_frames, off_frames))
            switches = np.append(switches, switches[-1] + np.cumsum(spells))
            on_so_far = np.append(on_so_far, on_so_far[-1] + np.cumsum(spells * is_on))
        yield np.interp(edges, switches, on_so_far)
        past = np.searchsorted(switches, edges[-1]) - 1
        switches, on_so_far = switches[past:], on_so_far[past:]


def _counts(scenario: Scenario, user: int, model: str, rate_kbps: float) -> Iterator[Ints]:
    """Blocks of one user's packets a frame."""
    traffic, frame_ms = scenario.traffic, scenario.run.frame_ms
    generator, per_frame = (
        stream(scenario.run.seed, "arrivals", user),
        rate_kbps * frame_ms / (8 * traffic.packet_bytes),
    )
    if model == "poisson":
        return _poisson(generator, per_frame)
    if model == "constant":
        return _evenly(generator, per_frame, _edges())
    time_on = _time_on(generator, traffic.on_ms / frame_ms, traffic.off_ms / frame_ms)
    return _evenly(generator, per_frame * (traffic.on_ms + traffic.off_ms) / traffic.on_ms, time_on)


def _replayed(arrivals: Arrivals, frame_ms: float) -> Iterator[list[Batch]]:
    """A packet can first be sent in the first frame that starts at or after its time."""
    frame = np.ceil(arrivals.time_s * 1e3 / frame_ms - _ON_THE_EDGE)
    for edges in _edges():
        for start, stop in itertools.pairwise(np.searchsorted(frame, edges).tolist()):
            users, sizes = arrivals.user[start:stop].tolist(), arrivals.size_bytes[start:stop].tolist()
            yield [(user, size, 1) for user, size in zip(users, sizes, strict=True)]


def arrivals(scenario: Scenario, drop: Drop) -> Iterator[list[Batch]]:
    """The packets that can first be sent in each frame, without end."""
    listed, size = arrivals_of(scenario), scenario.traffic.packet_bytes
    replayed = _replayed(listed, scenario.run.frame_ms) if listed else itertools.repeat([])
    users = np.setdiff1d(np.flatnonzero(drop.traffic != "saturated"), listed.users if listed else []).tolist()
    sources = [_counts(scenario, user, drop.traffic[user], drop.rate_kbps[user]) for user in users]
    while True:
        block = np.array([next(source) for source in sources]).reshape(len(users), _BLOCK)
        for counts in block.T.tolist():
            yield [(user, size, count) for user, count in zip(users, counts, strict=True) if count] + next(replayed)
