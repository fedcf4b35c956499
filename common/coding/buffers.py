"""The compact report of a relay with buffers: each user's weight and buffer, from which the BS computes G**."""

import numpy as np

from common.arrays import Floats
from common.coding.bits import Bytes, checked, is_valid, new_reader, new_writer, put_bits, take_bits, written
from common.coding.levels import (
    BITS_STEP,
    WORTH_STEP,
    level_to_empty,
    nearest_level,
    number_at,
    put_level,
    take_level,
)
from common.compiler.kernels import Vector, kernel

BUFFERS_FORM = 1  # the first bit of the payload
_FILL_BITS = 3
_FULL = (1 << _FILL_BITS) - 1  # the fill of a buffer that wants no bits
_WEIGHT_ORDER, _SIZE_ORDER, _QUEUE_ORDER = 3, 0, 3


@kernel
def write_buffers(weight: Vector, held: Vector, size: Vector, backlog: Vector) -> Bytes:
    """Arrays are [user]. The size is written as weight × size, which proportional fairness makes equal for all."""
    if not weight.size == held.size == size.size == backlog.size:
        raise ValueError("a report of buffers needs four numbers for each user")
    stream = new_writer(1 + 4 * weight.size)
    put_bits(stream, BUFFERS_FORM, 1)
    weight_level = size_level = queue_level = 0
    for user in range(weight.size):
        wants_bits = weight[user] > 0.0 and held[user] < min(size[user], backlog[user])
        fill = int(_FULL * held[user] / size[user] + 0.5) if wants_bits else _FULL
        put_bits(stream, fill, _FILL_BITS)
        if fill == _FULL:
            continue
        weight_level = put_level(stream, nearest_level(weight[user], WORTH_STEP), weight_level, _WEIGHT_ORDER)
        size_level = put_level(stream, nearest_level(weight[user] * size[user], WORTH_STEP), size_level, _SIZE_ORDER)
        put_bits(stream, int(backlog[user] < size[user]), 1)
        if backlog[user] < size[user]:  # the queue at the BS is too short to fill the buffer
            queue_level = put_level(stream, level_to_empty(backlog[user] - held[user]), queue_level, _QUEUE_ORDER)
    return written(stream)


@kernel
def read_buffers(payload: bytearray, users: int) -> tuple[Floats, Floats, Floats, Floats, bool]:
    """The arguments of `write_buffers`, and whether the payload was valid."""
    stream = new_reader(payload)
    checked(stream, take_bits(stream, 1), BUFFERS_FORM, BUFFERS_FORM)
    weight, held, size, backlog = np.zeros(users), np.zeros(users), np.zeros(users), np.full(users, np.inf)
    weight_level = size_level = queue_level = 0
    for user in range(users):
        fill = take_bits(stream, _FILL_BITS)
        if fill == _FULL:
            continue
        weight_level = take_level(stream, weight_level, _WEIGHT_ORDER, WORTH_STEP)
        size_level = take_level(stream, size_level, _SIZE_ORDER, WORTH_STEP)
        weight[user], size[user] = number_at(weight_level, WORTH_STEP), number_at(size_level - weight_level, WORTH_STEP)
        held[user] = size[user] * fill / _FULL
        if take_bits(stream, 1):
            queue_level = take_level(stream, queue_level, _QUEUE_ORDER, BITS_STEP)
            backlog[user] = held[user] + number_at(queue_level, BITS_STEP)
    return weight, held, size, backlog, is_valid(stream)
