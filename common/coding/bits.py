"""Writing whole numbers as bits, and reading them back. The most significant bit comes first.

Reading never raises an error and never leaves the payload. A bad field marks the stream as invalid and gives a
harmless value, and the caller asks `is_valid` at the end.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from common.arrays import Ints
from common.compiler.kernels import inlined, subroutine

Bytes = NDArray[np.uint8]

_MOST_ZEROS = 20  # at the start of a number's code; no field needs as many
_BYTES_PER_NUMBER = 6  # enough for the longest code
_INVALID = 1 << 60  # a position beyond any payload


class Stream(NamedTuple):
    data: Any  # bytes
    position: Ints  # one number: how many bits have been written or read


@subroutine
def new_writer(most_numbers: int) -> Stream:
    return Stream(np.zeros(_BYTES_PER_NUMBER * most_numbers, np.uint8), np.zeros(1, np.int64))


@subroutine
def new_reader(payload: bytearray) -> Stream:
    return Stream(payload, np.zeros(1, np.int64))


@subroutine
def written(stream: Stream) -> Bytes:
    """The payload. Zeros fill its last byte."""
    payload: Bytes = stream.data[: (stream.position[0] + 7) // 8]
    return payload


@inlined
def put_bits(stream: Stream, number: int, width: int) -> None:
    start = stream.position[0]
    for offset in range(width):
        if (number >> (width - 1 - offset)) & 1:
            stream.data[(start + offset) >> 3] |= 128 >> ((start + offset) & 7)
    stream.position[0] = start + width


@inlined
def take_bits(stream: Stream, width: int) -> int:
    start, number = stream.position[0], 0
    stream.position[0] = start + width
    if start + width <= 8 * len(stream.data):
        for at in range(start, start + width):
            number = 2 * number + ((stream.data[at >> 3] >> (7 - (at & 7))) & 1)
    return number


@inlined
def checked(stream: Stream, number: int, lowest: int, highest: int) -> int:
    """The number if it is in this range. Otherwise the stream becomes invalid, and the result is `lowest`."""
    if lowest <= number <= highest:
        return number
    stream.position[0] = _INVALID
    return lowest


@inlined
def is_valid(stream: Stream) -> bool:
    """Whether every field was in range, and only the zeros that fill the last byte are left."""
    left = 8 * len(stream.data) - stream.position[0]
    return 0 <= left < 8 and take_bits(stream, left) == 0


@inlined
def width_of(number: int) -> int:
    """How many binary digits the number has."""
    width = 0
    while number >> width:
        width += 1
    return width


@inlined
def put_number(stream: Stream, number: int, order: int) -> None:
    """The exponential Golomb code of this order.

    A number below 2^order takes order + 1 bits, and each doubling takes two more. So no field has a narrow range.
    """
    shifted = number + (1 << order)
    put_bits(stream, shifted, 2 * width_of(shifted) - order - 1)


@inlined
def take_number(stream: Stream, order: int) -> int:
    zeros = 0
    while zeros <= _MOST_ZEROS and take_bits(stream, 1) == 0:
        zeros += 1
    width = checked(stream, zeros, 0, _MOST_ZEROS) + order
    return (1 << width) + take_bits(stream, width) - (1 << order)


@inlined
def put_signed(stream: Stream, number: int, order: int) -> None:
    """0, -1, 1, -2, 2 and so on are written as 0, 1, 2, 3, 4."""
    put_number(stream, 2 * number if number >= 0 else -2 * number - 1, order)


@inlined
def take_signed(stream: Stream, order: int) -> int:
    number = take_number(stream, order)
    return -(number + 1) // 2 if number & 1 else number // 2
