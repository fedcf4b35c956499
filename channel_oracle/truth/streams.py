"""Each purpose has its own random stream, so that drawing more numbers for one purpose does not change another."""

import numpy as np

_NUMBERS_PER_BLOCK = 3000
# The position in this list selects the stream. Append new purposes, because reordering changes every result.
_PURPOSES = (
    "positions",
    "shadowing",
    "fading backhaul",
    "fading direct",
    "fading relayed",
    "fading across",
    "primary users",
    "sensing",
    "faults",
    "arrivals",
    "doppler backhaul",
    "doppler direct",
    "doppler relayed",
    "doppler across",
    "shadowing field",
    "primary shadowing",
    "waypoints",
    "fading moving",
    "doppler moving",
)


def frames_per_block(numbers_per_frame: int) -> int:
    """How many frames to draw together. That is faster than one at a time, and gives the same numbers."""
    return max(1, _NUMBERS_PER_BLOCK // max(numbers_per_frame, 1))


def stream(seed: int, purpose: str, *member: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_PURPOSES.index(purpose), *member)))
