"""Clarke's fading model: Gaussian processes with the autocorrelation J0(2π·f·τ).

A process is a sum of sinusoids with Gaussian amplitudes. Their Doppler shifts are f·cos θ, for evenly spaced angles θ
with a random offset. So every sample is exactly normal, and the autocorrelation, averaged over the offset, is J0.

The mean power of one such sum is random and never changes. So that each link has a mean power of 1 in a long run, a
new sum is drawn regularly. The old sum fades out while the new one fades in, at constant total power: a *crossfade*.
"""

import math

import numpy as np
from scipy import special

from common.arrays import Floats, Ints

_SHIFTS = 32  # Each shift stands for the paths from four angles: ±θ and π ± θ.
_CROSSFADE_CYCLES = 50  # In cycles of the largest shift. At lags near this length, the correlation is below J0.
_MIN_CROSSFADE_FRAMES = 64  # With this minimum, fast fading draws no more numbers than independent frames do.
_MIN_CYCLES_PER_FRAME = 1e-16  # A shift this small has the same effect as zero in any run.
_SAME_STEP_CYCLES = 1e-9  # Steps that differ by less than this differ only by rounding.
_CHUNK_FRAMES = 64


def correlation_after(cycles: Floats) -> Floats:
    """ρ = J0(2π·f·τ), given f·τ. For a moving user, f·τ is the distance travelled, in wavelengths."""
    correlation: Floats = special.j0(2 * np.pi * cycles)
    return correlation


def _draw_cosines(generator: np.random.Generator) -> Floats:
    cosines: Floats = np.cos(np.pi / 2 * (np.arange(_SHIFTS) + generator.random()) / _SHIFTS)
    return cosines


def _waves(shifts: Floats, frames: Ints, crossfade: int) -> Floats:
    """The cosines and sines of the old sum and the new one, [frame, sum, wave]. A frame's squares add up to 1."""
    ages = frames[:, None] + [crossfade, 0]
    phases = 2 * np.pi * ages[:, :, None] * shifts
    envelope = np.sin(np.pi * ages / (2 * crossfade))[:, :, None] / math.sqrt(_SHIFTS)
    waves: Floats = envelope * np.concatenate([np.cos(phases), np.sin(phases)], axis=2)
    return waves


class ClarkeProcesses:
    """An array of uncorrelated standard normal processes, which all have the same constant Doppler shift f.

    `cycles_per_frame` is f times the length of a frame. The processes start `early_frames` before frame 0, which
    does not change their values from frame 0 on.
    """

    def __init__(
        self, generator: np.random.Generator, cycles_per_frame: float, shape: tuple[int, ...], early_frames: int = 0
    ) -> None:
        self._generator, self._cycles_per_frame = generator, cycles_per_frame
        frames = math.ceil(_CROSSFADE_CYCLES / max(cycles_per_frame, _MIN_CYCLES_PER_FRAME))
        self._crossfade = max(frames, _MIN_CROSSFADE_FRAMES)
        self._shifts = np.zeros((2, _SHIFTS))
        self._amplitudes = np.zeros((2, 2 * _SHIFTS, *shape))
        self._draw_new_sum()
        self._draw_new_sum()
        self._age = -early_frames  # the age of the new sum, in the first frame whose waves are not yet computed
        self._waves: list[Floats] = []  # the waves of the coming frames, in reverse order

    def _draw_new_sum(self) -> None:
        self._shifts[0], self._amplitudes[0] = self._shifts[1], self._amplitudes[1]
        self._shifts[1] = self._cycles_per_frame * _draw_cosines(self._generator)
        self._generator.standard_normal(out=self._amplitudes[1])

    def next_frame(self) -> Floats:
        if not self._waves:
            if self._age == self._crossfade:
                self._draw_new_sum()
                self._age = 0
            ages = np.arange(self._age, min(self._age + _CHUNK_FRAMES, self._crossfade))
            self._waves = list(_waves(self._shifts, ages, self._crossfade)[::-1])
            self._age += len(ages)
        # A matrix product is avoided, because its last bits may depend on how many threads BLAS has.
        values: Floats = np.einsum("sw,sw...->...", self._waves.pop(), self._amplitudes)
        return values


class MovingClarkeProcesses:
    """Clarke processes for users whose speeds differ and may change. They are functions of the distance travelled.

    Two values of a process have the correlation J0(2π·s), where s is the distance travelled between them in
    wavelengths. A *step* is the distance travelled in one frame, in wavelengths, [user].
    The processes start `early_frames` before frame 0. Up to and including frame 0, the step must be `first_step`.
    """

    def __init__(
        self, generator: np.random.Generator, first_step: Floats, shape: tuple[int, ...], early_frames: int = 0
    ) -> None:
        users = len(first_step)
        self._generator, self._shape = generator, shape
        self._step = first_step.copy()
        self._cosines = np.zeros((users, 2, _SHIFTS))  # [user, old or new sum, shift]
        self._amplitudes = np.zeros((users, math.prod(shape), 2, 2 * _SHIFTS))
        self._phasors = np.ones((users, 2, _SHIFTS), complex)
        self._rotations = self._phasors.copy()  # Each step multiplies the phasors by these.
        for user in np.repeat(np.arange(users), 2).tolist():  # Each user starts with two sums.
            self._draw_new_sum(user)
        self._phasors = self._rotations ** -(early_frames + 1.0)
        self._progress = -(early_frames + 1) * self._progress_per_frame()  # in the crossfade, from 0 to 1

    def _progress_per_frame(self) -> Floats:
        return np.minimum(self._step / _CROSSFADE_CYCLES, 1 / _MIN_CROSSFADE_FRAMES)

    def _update_rotations(self, users: Ints | int) -> None:
        self._rotations[users] = np.exp(2j * np.pi * self._step[users, None, None] * self._cosines[users])

    def _draw_new_sum(self, user: int) -> None:
        self._cosines[user] = self._cosines[user, 1], _draw_cosines(self._generator)
        amplitudes = self._amplitudes[user]
        amplitudes[:, 0] = amplitudes[:, 1]
        amplitudes[:, 1] = self._generator.standard_normal(amplitudes[:, 1].shape) / math.sqrt(_SHIFTS)
        self._phasors[user, 0] = self._phasors[user, 1]
        self._phasors[user, 1] = 1.0
        self._update_rotations(user)

    def next_frame(self, step: Floats) -> Floats:
        """The values after this step, [*shape, user]."""
        (changed,) = (np.abs(step - self._step) > _SAME_STEP_CYCLES).nonzero()
        if len(changed):
            self._step[changed] = step[changed]
            self._update_rotations(changed)
        self._phasors *= self._rotations
        self._progress += self._progress_per_frame()
        for user in (self._progress >= 1.0).nonzero()[0].tolist():
            self._draw_new_sum(user)
            self._progress[user] -= 1.0
        old, new = np.einsum("usw,uksw->sku", self._phasors.view(float), self._amplitudes)
        angle = np.pi / 2 * self._progress
        values: Floats = np.cos(angle) * old + np.sin(angle) * new
        return values.reshape(*self._shape, -1)
