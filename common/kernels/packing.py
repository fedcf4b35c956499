"""Arrays to and from the bytes in a message. Reading checks every length, and that every number is sound.

A sparse array is the values that are not zero, as float64, followed by their flat positions, as uint32.
"""

import numpy as np

from common.arrays import Floats
from common.kernels.jit import Matrix, Vector, helper, inner, kernel

LARGEST = 1e100  # no number in a message is larger, so that no product of a few overflows
SPARSE_ENTRY_BYTES = 12


@inner
def is_sound(numbers: Floats) -> bool:
    """Whether every number lies in 0..LARGEST, which NaN does not."""
    sound = True
    for index in range(numbers.size):
        sound &= 0.0 <= numbers[index] <= LARGEST
    return sound


@helper
def holds_floats(data: bytes, count: int) -> bool:
    return len(data) == 8 * count and is_sound(np.frombuffer(data, np.float64))


@inner
def holds_bools(data: bytes, count: int) -> bool:
    sound = len(data) == count
    for index in range(len(data)):
        sound &= data[index] <= 1
    return sound


@helper
def read_sparse(data: bytes, rows: int, dense: Floats) -> bool:
    """Fill the first rows of `dense`. False, with `dense` untouched, if the data does not fit them."""
    count, columns = len(data) // SPARSE_ENTRY_BYTES, dense.shape[1]
    if len(data) != count * SPARSE_ENTRY_BYTES:
        return False
    raw = np.frombuffer(data, np.uint8)
    values, positions = np.frombuffer(raw[: 8 * count], np.float64), np.frombuffer(raw[8 * count :], np.uint32)
    sound = is_sound(values)
    for entry in range(count):
        sound &= positions[entry] < rows * columns
    if not sound:
        return False
    for row in range(rows):
        for column in range(columns):
            dense[row, column] = 0.0
    for entry in range(count):
        dense[positions[entry] // columns, positions[entry] % columns] = values[entry]
    return True


@kernel
def write_sparse(dense: Matrix, scratch: bytearray) -> int:
    """Put the sparse form at the start of `scratch`, and return its length."""
    flat = dense.ravel()
    count = 0
    for position in range(flat.size):
        count += flat[position] != 0.0
    raw = np.frombuffer(scratch, np.uint8)
    if raw.size < count * SPARSE_ENTRY_BYTES:
        raise ValueError("the scratch space is too small")
    values = np.frombuffer(raw[: 8 * count], np.float64)
    positions = np.frombuffer(raw[8 * count : count * SPARSE_ENTRY_BYTES], np.uint32)
    entry = 0
    for position in range(flat.size):
        if flat[position] != 0.0:
            values[entry], positions[entry] = flat[position], position
            entry += 1
    return count * SPARSE_ENTRY_BYTES


@kernel
def read_report(
    rate_data: bytes, value_data: bytes, bits_data: bytes, rate: Vector, value: Vector, bits: Matrix
) -> int:
    """Fill the start of the three arrays and return the number of breakpoints, or -1 with them untouched."""
    points = len(rate_data) // 8
    if points > rate.size or not (holds_floats(rate_data, points) and holds_floats(value_data, points)):
        return -1
    if not read_sparse(bits_data, points, bits):
        return -1
    new_rate, new_value = np.frombuffer(rate_data, np.float64), np.frombuffer(value_data, np.float64)
    for point in range(points):
        rate[point], value[point] = new_rate[point], new_value[point]
    return points


@kernel
def read_backlog(rate_data: bytes, partition_data: bytes, arrived: bytes, subchannels: int, backlog: Vector) -> float:
    """Fill `backlog` [user] with Σ_n t·r·d, the bits decoded for each user. Returns their sum, or -1."""
    partition = np.empty((subchannels, backlog.size))
    if not (holds_floats(rate_data, subchannels) and holds_bools(arrived, subchannels)):
        return -1.0
    if not read_sparse(partition_data, subchannels, partition):
        return -1.0
    rate, total = np.frombuffer(rate_data, np.float64), 0.0
    for user in range(backlog.size):
        backlog[user] = 0.0
        for n in range(subchannels):
            if arrived[n]:
                backlog[user] += rate[n] * partition[n, user]
        total += backlog[user]
    return total
