"""Each link's fading H and its estimate Ĥ: drawn afresh in every frame, following Clarke's model, or from a file."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from channel_oracle.inputs.fading import fading_frames
from channel_oracle.inputs.large_file import InputFile
from channel_oracle.scenario.model import Scenario, files_of
from channel_oracle.truth.doppler import clarke_normals
from channel_oracle.truth.geometry import Drop
from channel_oracle.truth.streams import stream
from common.arrays import Floats
from common.errors import InputError, RunError


def fading_blocks(scenario: Scenario, drop: Drop, block: int) -> Iterator[tuple[Floats, Floats]]:
    """Blocks of |Ĥ|² and |H|², each [frame, subchannel, link], without end."""
    file = files_of(scenario).get("radio.fading")
    return _replayed(scenario, drop, block, file) if file else _modelled(scenario, drop, block)


def _kinds(drop: Drop) -> dict[str, int]:
    """How many links there are of each kind. Each kind has its own streams, so that all schemes meet the same."""
    outer = int(np.count_nonzero(drop.cluster))
    return {
        "backhaul": drop.backhauls,
        "direct": len(drop.cluster) - outer,
        "relayed" if drop.uses_relays else "across": outer,
    }


def _fresh_normals(scenario: Scenario, drop: Drop, block: int, count: int) -> Iterator[Floats]:
    """Blocks of [frame, count, subchannel, link]."""
    streams = [(stream(scenario.run.seed, f"fading {kind}"), links) for kind, links in _kinds(drop).items()]
    shape = (block, count, scenario.cell.subchannels)
    while True:
        yield np.concatenate([generator.standard_normal((*shape, links)) for generator, links in streams], axis=3)


def _doppler_normals(scenario: Scenario, drop: Drop, block: int, doppler_hz: float) -> Iterator[Floats]:
    """Blocks of [frame, 4, subchannel, link], in which the estimate's pair follows Clarke's model.

    The error's pair stays fresh. If it lingered, so would a user's losses, and a fair scheduler would send that user
    more packets just when they fail: outage would exceed ε.
    """
    cycles_per_frame = doppler_hz * scenario.run.frame_ms / 1e3
    processes = [
        clarke_normals(
            stream(scenario.run.seed, f"doppler {kind}"), cycles_per_frame, (2, scenario.cell.subchannels, links)
        )
        for kind, links in _kinds(drop).items()
    ]
    for error in _fresh_normals(scenario, drop, block, 2):
        known = np.concatenate([list(itertools.islice(process, block)) for process in processes], axis=3)
        yield np.concatenate([known, error], axis=1)


def _modelled(scenario: Scenario, drop: Drop, block: int) -> Iterator[tuple[Floats, Floats]]:
    radio = scenario.radio
    spread = np.sqrt(np.array([1.0 - radio.csit_error, radio.csit_error]) / 2.0)
    for parts in (
        _fresh_normals(scenario, drop, block, 4)
        if radio.doppler_hz is None
        else _doppler_normals(scenario, drop, block, radio.doppler_hz)
    ):
        known = spread[0] * parts[:, :2]  # Ĥ, real and imaginary
        actual = known - spread[1] * parts[:, 2:]  # H = Ĥ - Δ
        yield np.square(known).sum(axis=1), np.square(actual).sum(axis=1)


def _replayed(scenario: Scenario, drop: Drop, block: int, file: InputFile) -> Iterator[tuple[Floats, Floats]]:
    """Given H, the model's Ĥ is CN((1 − σe²)·H, σe²·(1 − σe²)). The law of |Ĥ|² does not depend on H's phase."""
    error, idle_relays = scenario.radio.csit_error, scenario.cell.relays - drop.backhauls
    frames = fading_frames(file)
    for noise in _fresh_normals(scenario, drop, block, 2):
        try:
            fading = np.stack([frame[:, idle_relays:] for frame in itertools.islice(frames, block)])
        except InputError as problem:
            raise RunError(f"radio.fading: {problem}") from None
        known = math.sqrt(error * (1.0 - error) / 2.0) * noise
        known[:, 0] += (1.0 - error) * np.sqrt(fading)
        yield np.square(known).sum(axis=1), fading
