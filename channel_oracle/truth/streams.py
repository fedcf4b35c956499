"""One random stream for each purpose, so that no purpose's draws move another's."""

import numpy as np

# A stream's place in this list is part of what a seed means: append, never reorder.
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
)


def stream(seed: int, purpose: str, *member: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_PURPOSES.index(purpose), *member)))
