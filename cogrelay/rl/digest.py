"""SHA-256 (FIPS 180-4) with a state that can be copied and pickled, which that of `hashlib` cannot.

It is slower than `hashlib`, so only the environment uses it.
"""

import decimal

import numpy as np

from common.arrays import Ints
from common.compiler.kernels import IntVector, inlined, kernel

_BLOCK_BYTES = 64
_WORD = 0xFFFF_FFFF
_PRIMES = [number for number in range(2, 312) if all(number % factor for factor in range(2, number))]


def _fractions_of_roots(degree: int, count: int) -> Ints:
    """The first 32 bits after the point of the roots of the first primes. The standard defines its constants so."""
    with decimal.localcontext(decimal.Context(prec=30)):
        roots = [decimal.Decimal(prime) ** (1 / decimal.Decimal(degree)) for prime in _PRIMES[:count]]
        return np.array([int(root * 2**32) & _WORD for root in roots], np.int64)


_FIRST_STATE, _ROUND_CONSTANTS = _fractions_of_roots(2, 8), _fractions_of_roots(3, 64)


@inlined
def _rotated(word: int, bits: int) -> int:
    """A 32-bit word, rotated to the right."""
    return np.uint32(np.uint32(word) >> np.uint32(bits) | np.uint32(word) << np.uint32(32 - bits))  # type: ignore[return-value]


@kernel(allocates=False)
def _add_blocks(state: IntVector, words: IntVector, constants: IntVector, schedule: IntVector) -> None:
    """Update the state with each block of 16 words. `schedule` is room for 64 words."""
    for start in range(0, words.size, 16):
        for t in range(16):
            schedule[t] = words[start + t]
        for t in range(16, 64):
            early, late = schedule[t - 15], schedule[t - 2]
            sigma_0 = np.int64(_rotated(early, 7) ^ _rotated(early, 18)) ^ early >> 3
            sigma_1 = np.int64(_rotated(late, 17) ^ _rotated(late, 19)) ^ late >> 10
            schedule[t] = (schedule[t - 16] + sigma_0 + schedule[t - 7] + sigma_1) & _WORD
        a, b, c, d, e, f, g, h = state[0], state[1], state[2], state[3], state[4], state[5], state[6], state[7]
        for t in range(64):
            sum_1 = np.int64(_rotated(e, 6) ^ _rotated(e, 11) ^ _rotated(e, 25))
            sum_0 = np.int64(_rotated(a, 2) ^ _rotated(a, 13) ^ _rotated(a, 22))
            first = h + sum_1 + (e & f ^ ~e & g) + constants[t] + schedule[t]
            second = sum_0 + (a & b ^ a & c ^ b & c)
            a, b, c, d, e, f, g, h = (first + second) & _WORD, a, b, c, (d + first) & _WORD, e, f, g
        for index, word in enumerate((a, b, c, d, e, f, g, h)):
            state[index] = (state[index] + word) & _WORD


class PicklableSha256:
    """A hash with the two methods of `hashlib.sha256` that a run's totals use."""

    def __init__(self) -> None:
        self._state, self._length = _FIRST_STATE, 0
        self._rest = b""  # the bytes after the last whole block

    def _state_after(self, blocks: bytes) -> Ints:
        state, words = self._state.copy(), np.frombuffer(blocks, ">u4").astype(np.int64)
        _add_blocks(state, words, _ROUND_CONSTANTS, np.empty(64, np.int64))
        return state

    def update(self, data: memoryview, /) -> None:
        pending = self._rest + data.tobytes()
        whole = len(pending) - len(pending) % _BLOCK_BYTES
        self._state, self._rest = self._state_after(pending[:whole]), pending[whole:]
        self._length += data.nbytes

    def hexdigest(self) -> str:
        padding = b"\x80" + bytes(-(self._length + 9) % _BLOCK_BYTES) + (8 * self._length).to_bytes(8)
        return self._state_after(self._rest + padding).astype(">u4").tobytes().hex()
