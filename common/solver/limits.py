"""The four numbers that describe a transmitter to the solvers."""

import math
from typing import Annotated, NamedTuple

import numba


class Limits(NamedTuple):
    """What a transmitter can do, and what it may do. Noise power is 1."""

    efficiency: float  # g in r = g·α·log2(1 + pφ/α)
    power_budget: float  # P, for all subchannels together
    interference_limit: float  # Ī, on each subchannel
    top_snr: float = math.inf  # the SNR at which the highest modulation is reached


# A kernel receives `Limits` as a plain tuple, which it must unpack. If the class were part of a kernel's signature,
# reading the cache would import the package `common` by name, and that could run a user's own common.py.
# Calls that happen in every frame pass `limits[:]`, because numba recognizes a plain tuple faster.
_PLAIN_TUPLE = numba.types.UniTuple(numba.float64, len(Limits._fields))
numba.extending.typeof_impl.register(Limits)(lambda *_: _PLAIN_TUPLE)
LimitsTuple = Annotated[tuple[float, float, float, float], _PLAIN_TUPLE]


def top_snr_of(max_bits_per_symbol: float | None) -> float:
    """The SNR at which the highest modulation is reached."""
    return math.inf if max_bits_per_symbol is None else 2.0**max_bits_per_symbol - 1.0
