"""The energy detector, with which the users sense located primary users."""

import functools

import numpy as np
from scipy import special

from common.arrays import Bools, Floats

_TABLE_POINTS = 4097
_LEAST_MISS = 1e-12  # Agents assume at least this probability of a missed detection, however strong the signal is.


class EnergyDetector:
    """A detector reports busy if the energy exceeds λ.

    The energy is χ² with 2u degrees of freedom and non-centrality 2u·γ.
    u is the number of samples, γ is the SNR, and the threshold λ gives the probability of a false alarm.
    """

    def __init__(self, samples: float, false_alarm: float) -> None:
        self.degrees = 2.0 * samples
        self.threshold = float(special.chdtri(self.degrees, false_alarm))

    def says_free(self, snr: Floats, generator: np.random.Generator) -> Bools:
        """Draw the energy at each SNR. The number of random draws does not depend on the SNRs."""
        noise = generator.chisquare(self.degrees - 1.0, snr.shape)
        energy: Floats = noise + np.square(generator.standard_normal(snr.shape) + np.sqrt(self.degrees * snr))
        return energy <= self.threshold

    def miss_table(self) -> tuple[Floats, float]:
        """ln P(free) at evenly spaced SNRs, and the highest of those SNRs. Agents use it in place of SciPy."""
        return _miss_table(self.degrees, self.threshold)


@functools.lru_cache(maxsize=16)
def _miss_table(degrees: float, threshold: float) -> tuple[Floats, float]:
    if threshold == np.inf:  # With no false alarms at all, the detector never says busy.
        return np.zeros(_TABLE_POINTS), 1.0
    highest = np.sqrt(degrees)  # a non-centrality
    while special.chndtr(threshold, degrees, highest) > _LEAST_MISS:
        highest *= 1.25
    miss = special.chndtr(threshold, degrees, np.linspace(0.0, highest, _TABLE_POINTS))
    return np.log(np.clip(miss, _LEAST_MISS, 1.0)), float(highest / degrees)
