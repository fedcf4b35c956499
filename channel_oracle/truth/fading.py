"""Each link's fading H and its estimate Ĥ: independent in every frame, following Clarke's model, or from a file."""

import collections
import itertools
import math
from typing import Any

import numpy as np

from channel_oracle.inputs.fading import fading_frames
from channel_oracle.inputs.large_file import InputFile
from channel_oracle.scenario.model import Scenario, fading_of, files_of
from channel_oracle.truth.doppler import ClarkeProcesses, MovingClarkeProcesses
from channel_oracle.truth.estimates import cycles_per_frame, scattered_share
from channel_oracle.truth.geometry import Drop
from channel_oracle.truth.streams import frames_per_block, stream
from channel_oracle.truth.topology import Topology
from common.arrays import Floats, Ints
from common.errors import InputError, RunError


class _FileFrames:
    """The frames of a fading file. A pickled copy opens the file again, and continues at the same frame."""

    def __init__(self, file: InputFile, length: int, position: int = 0) -> None:
        self._file, self._length, self._position = file, length, position
        self._frames = itertools.islice(fading_frames(file), position, None)

    def __reduce__(self) -> tuple[Any, ...]:
        return _FileFrames, (self._file, self._length, self._position)

    def take(self, frames: int) -> Floats:
        self._position = (self._position + frames) % self._length
        try:
            return np.stack(list(itertools.islice(self._frames, frames)))
        except InputError as problem:
            raise RunError(f"radio.fading: {problem}") from None


def _links_by_kind(drop: Drop) -> dict[str, Ints]:
    """Each kind of link has its own random streams, so that its fading is the same under every scheme."""
    links, is_still = drop.backhauls + np.arange(len(drop.cluster)), np.ones(len(drop.cluster), bool)
    is_still[drop.moving] = False
    kinds = {
        "backhaul": np.arange(drop.backhauls),
        "direct": links[is_still & (drop.cluster == 0)],
        "relayed" if drop.uses_relays else "across": links[is_still & (drop.cluster > 0)],
        "moving": links[~is_still],
    }
    return {kind: links for kind, links in kinds.items() if len(links)}


class _Normals:
    """The standard normal numbers behind the fading of one kind of link."""

    def __init__(self, scenario: Scenario, topology: Topology, kind: str, links: Ints) -> None:
        self.links: Ints | slice = slice(links[0], links[-1] + 1) if np.ptp(links) < len(links) else links
        self._topology, self._shape = topology, (scenario.cell.subchannels, len(links))
        self._fresh = stream(scenario.run.seed, f"fading {kind}")
        generator, delay = stream(scenario.run.seed, f"doppler {kind}"), scenario.radio.csit_delay_frames
        cycles = cycles_per_frame(scenario, backhaul=kind == "backhaul")
        self._processes: ClarkeProcesses | MovingClarkeProcesses | None = None
        if kind == "moving":
            self._processes = MovingClarkeProcesses(generator, topology.step, (2, scenario.cell.subchannels), delay)
        elif cycles is not None and not scenario.radio.fading:
            self._processes = ClarkeProcesses(generator, cycles, (2, *self._shape), delay)

    def fresh(self, frames: int, count: int) -> Floats:
        """Independent numbers, [frame, count, subchannel, link]."""
        return self._fresh.standard_normal((frames, count, *self._shape))

    def next_correlated(self) -> Floats | float:
        """The next frame's pair of Clarke processes, [2, subchannel, link]. It is 0 if frames are independent."""
        if isinstance(self._processes, MovingClarkeProcesses):
            return self._processes.next_frame(self._topology.step)
        return self._processes.next_frame() if self._processes else 0.0

    def fill(self, normals: Floats) -> None:
        """Fill these links in `normals`, [frame, 4, subchannel, link]: a pair for Ĥ, and then a pair for its error.

        The error is independent in every frame. If it were correlated, a user's losses would come in bursts. A fair
        scheduler would then send that user more packets just when they fail, and outage would exceed ε.
        """
        if self._processes is None:
            normals[..., self.links] = self.fresh(len(normals), 4)
            return
        for frame in normals:
            frame[:2, :, self.links] = self.next_correlated()
        normals[:, 2:, :, self.links] = self.fresh(len(normals), 2)


class Fading:
    """The fading of all links, frame by frame.

    The scattered part of H is Ĥ − Δ, where Ĥ has the variance 1 − σe² and Δ has σe². A Rice link adds a constant line
    of sight to both H and its estimate. With a delay of d frames, agents get the prediction ρ·Ĥ(t − d). In every case,
    H given the estimate is complex normal around it, with the variance `Topology.csit_error`.
    """

    def __init__(self, scenario: Scenario, drop: Drop, topology: Topology) -> None:
        self._topology, self._csit_error = topology, scenario.radio.csit_error
        self._shape = (scenario.cell.subchannels, len(drop.gain))
        self._unused_relays = scenario.cell.relays - drop.backhauls
        self._block = 1 if topology.changes else frames_per_block(math.prod(self._shape))
        self._ready: list[tuple[Floats, Floats]] = []  # the coming frames, in reverse order
        checked = fading_of(scenario)
        self._file = _FileFrames(files_of(scenario)["radio.fading"], checked.frames) if checked else None
        self._kinds = [_Normals(scenario, topology, kind, links) for kind, links in _links_by_kind(drop).items()]

        scattered = scattered_share(scenario, drop)
        self._known_spread = np.sqrt((1.0 - self._csit_error) / 2.0 * scattered)
        self._error_spread = np.sqrt(self._csit_error / 2.0 * scattered)
        self._line_of_sight = np.sqrt(1.0 - scattered) if (scattered < 1.0).any() else None
        self._past: collections.deque[Floats] = collections.deque()  # Ĥ of the last d frames, oldest first
        for _ in range(scenario.radio.csit_delay_frames):
            normals = np.empty((2, *self._shape))
            for kind in self._kinds:
                normals[..., kind.links] = kind.next_correlated()
            self._past.append(self._known_spread * normals)

    def next_frame(self) -> tuple[Floats, Floats]:
        """The estimate |Ĥ|² and the true |H|², each [subchannel, link]. Call it after `Topology.advance`."""
        if not self._ready:
            estimate, fading = self._replayed(self._file) if self._file else self._modelled()
            self._ready = [(estimate[frame], fading[frame]) for frame in reversed(range(self._block))]
        return self._ready.pop()

    def _modelled(self) -> tuple[Floats, Floats]:
        normals = np.empty((self._block, 4, *self._shape))
        for kind in self._kinds:
            kind.fill(normals)
        known = self._known_spread * normals[:, :2]  # [frame, real or imaginary, subchannel, link]
        actual = known - self._error_spread * normals[:, 2:]
        if self._past:
            self._past.extend(known)
            known = self._topology.correlation * np.array([self._past.popleft() for _ in range(self._block)])
        if self._line_of_sight is not None:
            known[:, 0] += self._line_of_sight
            actual[:, 0] += self._line_of_sight
        return _power(known), _power(actual)

    def _replayed(self, file: _FileFrames) -> tuple[Floats, Floats]:
        """Given H, the model's Ĥ is CN((1 − σe²)·H, σe²·(1 − σe²)). H's phase does not affect the law of |Ĥ|²."""
        error = self._csit_error
        fading = np.ascontiguousarray(file.take(self._block)[:, :, self._unused_relays :])
        noise = np.concatenate([kind.fresh(self._block, 2) for kind in self._kinds], axis=3)
        known = math.sqrt(error * (1.0 - error) / 2.0) * noise
        known[:, 0] += (1.0 - error) * np.sqrt(fading)
        return _power(known), fading


def _power(parts: Floats) -> Floats:
    """|H|² from its parts, [frame, real or imaginary, subchannel, link]."""
    squares = parts * parts
    power: Floats = squares[:, 0] + squares[:, 1]
    return power
