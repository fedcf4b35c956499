"""Clarke's fading: Gaussian processes with the autocorrelation J0(2π·f·τ).

A *spell* is a sum of sinusoids with Gaussian amplitudes, at the Doppler shifts f·cos θ of evenly spaced angles with
a random offset. Its every sample is exactly normal, and over the offset its autocorrelation is exactly J0. One
spell would keep its own mean power for ever, so each fades out as the next fades in, at constant total power.
"""

import math
from collections.abc import Iterator

import numpy as np

from common.arrays import Floats, Ints

_SHIFTS = 32  # each stands for the paths from four angles: ±θ and π ± θ
_HANDOVER_CYCLES = 50  # of the largest shift. A lag that is no small part of this is less correlated than J0 says.
_LEAST_HANDOVER_FRAMES = 64  # so that fast fading draws no more numbers than independent frames do
_STILL = 1e-16  # cycles a frame that no run is long enough to notice
_CHUNK_FRAMES = 64


def _waves(shifts: Floats, frames: Ints, handover: int) -> Floats:
    """[frame, spell, wave]: the cosines and sines of the old spell and the new. A frame's squares add up to 1."""
    ages = frames[:, None] + [handover, 0]
    phases = 2 * np.pi * ages[:, :, None] * shifts
    envelope = np.sin(np.pi * ages / (2 * handover))[:, :, None] / math.sqrt(_SHIFTS)
    waves: Floats = envelope * np.concatenate([np.cos(phases), np.sin(phases)], axis=2)
    return waves


def clarke_normals(generator: np.random.Generator, cycles_per_frame: float, shape: tuple[int, ...]) -> Iterator[Floats]:
    """Frame after frame of uncorrelated standard normal processes. `cycles_per_frame` is f times a frame's length."""
    handover = max(math.ceil(_HANDOVER_CYCLES / max(cycles_per_frame, _STILL)), _LEAST_HANDOVER_FRAMES)
    shifts = np.empty((2, _SHIFTS))
    amplitudes = np.empty((2, 2 * _SHIFTS, *shape))

    def draw_new_spell() -> None:
        angles = np.pi / 2 * (np.arange(_SHIFTS) + generator.random()) / _SHIFTS
        shifts[1] = cycles_per_frame * np.cos(angles)
        generator.standard_normal(out=amplitudes[1])

    draw_new_spell()
    while True:
        shifts[0], amplitudes[0] = shifts[1], amplitudes[1]
        draw_new_spell()
        for first in range(0, handover, _CHUNK_FRAMES):
            for waves in _waves(shifts, np.arange(first, min(first + _CHUNK_FRAMES, handover)), handover):
                # Not a matrix product, whose last bits may depend on how many threads BLAS has.
                yield np.einsum("sw,sw...->...", waves, amplitudes)
