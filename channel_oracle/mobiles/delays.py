"""A histogram of each user's packet delays that takes bounded memory, however long the run is."""

from dataclasses import dataclass, field

import numpy as np

from common.arrays import Floats, Ints

_BIN_BITS = 10  # delays that agree in this many leading bits share a bin, so a bin is at most 0.2% wide
_BINS_PER_USER = 1 << 24  # more than all the bins that a float can fall in


def leading_bits(values: Floats, bits: int) -> Floats:
    """Round positive values down to this many significant binary digits."""
    mantissa, exponent = np.frexp(values)
    rounded: Floats = np.ldexp(np.floor(mantissa * 2**bits), exponent - bits)
    return rounded


@dataclass(frozen=True, eq=False)
class DelayHistogram:
    """Delays in frames. The arrays are [bin], sorted by user and then by delay. Empty bins are left out."""

    key: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # user × _BINS_PER_USER + the bin's number
    longest: Floats = field(default_factory=lambda: np.zeros(0))  # the longest delay in the bin
    total: Floats = field(default_factory=lambda: np.zeros(0))  # the sum of its delays
    packets: Ints = field(default_factory=lambda: np.zeros(0, np.int64))

    def with_delays(self, log: Floats) -> "DelayHistogram":
        """A histogram that also holds these rows of a user, a delay and a number of packets."""
        delays = np.round(log[:, 1], 9)  # so that a rounding error cannot move a whole number of frames to a lower bin
        bins = delays.view(np.int64) >> (53 - _BIN_BITS)  # a positive float's leading bits rise with its value
        return _merged(
            np.concatenate([self.key, log[:, 0].astype(np.int64) * _BINS_PER_USER + bins]),
            np.concatenate([self.longest, delays]),
            np.concatenate([self.total, delays * log[:, 2]]),
            np.concatenate([self.packets, log[:, 2].astype(np.int64)]),
        )

    def of_user(self, user: int) -> "DelayHistogram":
        bins = slice(*np.searchsorted(self.key, [user * _BINS_PER_USER, (user + 1) * _BINS_PER_USER]))
        return DelayHistogram(self.key[bins], self.longest[bins], self.total[bins], self.packets[bins])

    def pooled(self) -> "DelayHistogram":
        """The same delays, as if they were all of one user."""
        return _merged(self.key % _BINS_PER_USER, self.longest, self.total, self.packets)

    def percentile(self, percent: int) -> float:
        """For one user: a delay that this share of the packets did not exceed. It is at most 0.2% too high."""
        return float(self.longest[np.searchsorted(100 * np.cumsum(self.packets), percent * self.packets.sum())])


def _merged(key: Ints, longest: Floats, total: Floats, packets: Ints) -> DelayHistogram:
    order = np.argsort(key)
    starts = np.flatnonzero(np.diff(key[order], prepend=-1))
    return DelayHistogram(
        key[order[starts]],
        np.maximum.reduceat(longest[order], starts),
        np.add.reduceat(total[order], starts),
        np.add.reduceat(packets[order], starts),
    )
