"""When packets arrive. Each user has its own random streams, so one user's traffic does not change another's.

An *instant* is a time in frames since the start of the run: frame f lasts from f to f + 1. A packet can first be sent
in the first frame that starts at or after its instant, so the packets of frame f have instants in (f - 1, f].
"""

import itertools
from collections import deque
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from channel_oracle.scenario.model import Scenario, arrivals_of
from channel_oracle.truth.geometry import Drop
from channel_oracle.truth.streams import stream
from common.arrays import Bools, Floats, Ints
from common.limits import ROUNDING_FRAMES

# A *batch* is packets of one size that arrive for one user at one instant; it is usually a single packet. Each row of
# this array is a batch: the user, the bytes of each packet, the number of packets, and the instant.
Batches = Floats
NO_BATCHES: Batches = np.zeros((0, 4))

_BLOCK = 128  # frames whose packet counts are drawn at a time
_MOST_INSTANTS = 100_000  # computed at a time, unless a single frame needs more
_SHORTEST_CYCLE_FRAMES = 0.02  # shorter bursts and pauses average out within a frame, so they are made this long


def has_queue(scenario: Scenario, drop: Drop) -> Bools:
    """Which users receive packets [user]. The others are saturated: they always have data."""
    queued = np.array(drop.traffic != "saturated", bool)
    if replayed := arrivals_of(scenario):
        queued[replayed.users] = True
    return queued


def batches_of(user: ArrayLike, size_bytes: ArrayLike, packets: ArrayLike, instants: Floats) -> Batches:
    """One batch for each instant. Each other argument is either one value for all batches or a value for each."""
    batches = np.empty((len(instants), 4))
    batches[:, 0], batches[:, 1], batches[:, 2], batches[:, 3] = user, size_bytes, packets, instants
    return batches


def instants_of(time_s: Floats, frame_ms: float) -> Floats:
    """Convert times in seconds to instants."""
    instants = time_s * 1e3 / frame_ms
    whole = np.rint(instants)
    return np.where(np.abs(instants - whole) <= ROUNDING_FRAMES, whole, instants)


class _Poisson:
    """One user's Poisson arrivals. The counts and the instants come from separate random streams."""

    def __init__(self, seed: int, user: int, per_frame: float) -> None:
        self._for_counts, self._for_instants = stream(seed, "arrivals", user), stream(seed, "arrivals", user, 1)
        self._per_frame = per_frame

    def draw_block(self, first_frame: int) -> Ints:
        """The number of packets in each frame of the next block."""
        return self._for_counts.poisson(self._per_frame, _BLOCK)

    def instants(self, frames: Ints, counts: Ints, wanted: Ints) -> Floats:
        """The instants of the first `wanted` of the `counts` packets in each of these frames of the block.

        They are uniform over the frame. If some are not wanted, the others are uniform over the time until the first
        of those arrives, which has a beta distribution.
        """
        spans, cut = np.ones(len(frames)), np.flatnonzero(counts - wanted)
        if cut.size:
            spans[cut] = self._for_instants.beta(wanted[cut] + 1, (counts - wanted)[cut])
        spans = spans.repeat(wanted)
        return (frames - 1).repeat(wanted) + spans * self._for_instants.random(len(spans))


class _Constant:
    """One user's packets, at equal intervals of the time for which the source is on, from a random phase."""

    def __init__(self, seed: int, user: int, per_frame: float) -> None:
        self._generator, self._per_frame = stream(seed, "arrivals", user), per_frame
        self._phase = self._generator.random()
        self._first_frame, self._packets_before = 0, np.zeros(0)

    def draw_block(self, first_frame: int) -> Ints:
        time_on = self._time_on(np.arange(first_frame, first_frame + _BLOCK + 1.0))
        self._first_frame, self._packets_before = first_frame, np.floor(self._phase + self._per_frame * time_on)
        return np.diff(self._packets_before).astype(np.int64)

    def instants(self, frames: Ints, counts: Ints, wanted: Ints) -> Floats:
        first_number = self._packets_before[frames - self._first_frame] + 1
        numbers = np.repeat(first_number - (np.cumsum(wanted) - wanted), wanted) + np.arange(wanted.sum())
        return self._time_at((numbers - self._phase) / self._per_frame) - 1.0  # the source starts at the instant -1

    def _time_on(self, times: Floats) -> Floats:
        """How long the source has been on at each time since its start, in frames."""
        return times

    def _time_at(self, time_on: Floats) -> Floats:
        """The inverse of `_time_on`, within the current block."""
        return time_on


class _Bursty(_Constant):
    """A source that is on and off in turn. The lengths of both periods are exponential."""

    def __init__(self, seed: int, user: int, per_frame_on: float, on_frames: float, off_frames: float) -> None:
        super().__init__(seed, user, per_frame_on)
        stretch = max(_SHORTEST_CYCLE_FRAMES / (on_frames + off_frames), 1.0)
        on_frames, off_frames = stretch * on_frames, stretch * off_frames
        starts_on = self._generator.random() < on_frames / (on_frames + off_frames)
        self._is_on = np.tile([1.0, 0.0] if starts_on else [0.0, 1.0], 16 + int(_BLOCK / (on_frames + off_frames)))
        self._mean_frames = np.where(self._is_on, on_frames, off_frames)
        self._switches, self._on_so_far = np.zeros(1), np.zeros(1)  # when it switched, and its time on until then

    def _time_on(self, times: Floats) -> Floats:
        past = max(int(np.searchsorted(self._switches, times[0])) - 1, 0)
        switches, on_so_far = self._switches[past:], self._on_so_far[past:]
        while switches[-1] < times[-1]:
            periods = self._generator.exponential(self._mean_frames)
            switches = np.append(switches, switches[-1] + np.cumsum(periods))
            on_so_far = np.append(on_so_far, on_so_far[-1] + np.cumsum(periods * self._is_on))
        self._switches, self._on_so_far = switches, on_so_far
        return np.interp(times, switches, on_so_far)

    def _time_at(self, time_on: Floats) -> Floats:
        return np.interp(time_on, self._on_so_far, self._switches)


def _traffic_model(scenario: Scenario, user: int, name: str, rate_kbps: float) -> _Poisson | _Constant:
    traffic, frame_ms, seed = scenario.traffic, scenario.run.frame_ms, scenario.run.seed
    per_frame = rate_kbps * frame_ms / (8 * traffic.packet_bytes)
    if name == "poisson":
        return _Poisson(seed, user, per_frame)
    if name == "constant":
        return _Constant(seed, user, per_frame)
    per_frame_on = per_frame * (traffic.on_ms + traffic.off_ms) / traffic.on_ms
    return _Bursty(seed, user, per_frame_on, traffic.on_ms / frame_ms, traffic.off_ms / frame_ms)


class ArrivalSource:
    """The packets of every frame in turn, from the traffic models and from the arrivals file."""

    def __init__(self, scenario: Scenario, drop: Drop) -> None:
        self._traffic, self._file = scenario.traffic, arrivals_of(scenario)
        self._file_instants = instants_of(self._file.time_s if self._file else np.zeros(0), scenario.run.frame_ms)
        users = np.setdiff1d(np.flatnonzero(drop.traffic != "saturated"), self._file.users if self._file else [])
        self._models = {
            user: _traffic_model(scenario, user, drop.traffic[user], drop.rate_kbps[user]) for user in users.tolist()
        }
        self._ready: deque[Batches] = deque()  # for each of the next frames
        self._frame = 0  # the first frame after those
        self._counts: Ints = np.zeros((len(users), 0), np.int64)  # [model, frame], from there to the end of the block

    def next_frame(self) -> Batches:
        """The packets that can first be sent in the next frame, in the order of their arrival."""
        if not self._ready:
            self._prepare_frames()
        return self._ready.popleft()

    def _prepare_frames(self) -> None:
        if not self._counts.shape[1]:
            block = [model.draw_block(self._frame) for model in self._models.values()]
            self._counts = np.array(block, np.int64).reshape(len(block), _BLOCK)
        wanted = np.minimum(self._counts, self._traffic.queue_packets)
        length = max(int(np.searchsorted(wanted.sum(axis=0).cumsum(), _MOST_INSTANTS)), 1)
        frames = np.arange(self._frame, self._frame + length)
        batches = np.concatenate(
            [self._from_file(frames), *self._from_models(frames, self._counts[:, :length], wanted[:, :length])]
        )
        batches = batches.take(np.argsort(batches[:, 3], kind="stable"), axis=0)
        ends = np.searchsorted(batches[:, 3], frames, "right").tolist()
        self._ready.extend(batches[start:end] for start, end in itertools.pairwise([0, *ends]))
        self._frame, self._counts = self._frame + length, self._counts[:, length:]

    def _from_models(self, frames: Ints, counts: Ints, wanted: Ints) -> Iterator[Batches]:
        """Only the `wanted` packets [model, frame], which a queue could hold, each get their own instant.

        The rest of a frame's packets form one batch at its last instant. This bounds the work that a flood causes.
        """
        if not counts.any():
            return
        users, size_bytes = np.array(list(self._models)), self._traffic.packet_bytes
        instants = np.concatenate(
            [model.instants(frames, counts[row], wanted[row]) for row, model in enumerate(self._models.values())]
        )
        frame = np.tile(frames, len(users)).repeat(wanted.ravel())
        instants = instants.clip(frame - 1 + ROUNDING_FRAMES, frame)  # rounding must not change a packet's frame
        order = np.argsort(instants)  # this makes the stable sort of all batches much faster
        yield batches_of(users.repeat(wanted.sum(axis=1))[order], size_bytes, 1, instants[order])
        rows, columns = np.nonzero(counts - wanted)
        yield batches_of(users[rows], size_bytes, (counts - wanted)[rows, columns], frames[columns].astype(float))

    def _from_file(self, frames: Ints) -> Batches:
        if not self._file:
            return NO_BATCHES
        rows = slice(*np.searchsorted(self._file_instants, [frames[0] - 1, frames[-1]], "right"))
        return batches_of(self._file.user[rows], self._file.size_bytes[rows], 1, self._file_instants[rows])
