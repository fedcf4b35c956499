"""Checks and sparse forms for the arrays in messages."""

import numpy as np

from common.arrays import Floats, Ints
from common.kernels.jit import IntVector, Matrix, Vector, kernel

LARGEST = 1e100  # no number in a message is larger, so that no product of a few overflows


@kernel
def is_sound(numbers: Vector) -> bool:
    """Whether every number lies in 0..LARGEST, which NaN does not."""
    sound = True
    for number in numbers:
        sound &= 0.0 <= number <= LARGEST
    return sound


@kernel
def to_sparse(dense: Matrix) -> tuple[Ints, Floats]:
    """The flat positions and values of the entries that are not zero."""
    flat = dense.ravel()
    count = 0
    for number in flat:
        count += number != 0.0
    positions, values = np.empty(count, np.int64), np.empty(count)
    count = 0
    for position in range(flat.size):
        if flat[position] != 0.0:
            positions[count], values[count] = position, flat[position]
            count += 1
    return positions, values


@kernel
def to_dense(positions: IntVector, values: Vector, rows: int, columns: int) -> tuple[Floats, bool]:
    """The inverse of `to_sparse`, and whether the entries were in range."""
    dense = np.zeros(rows * columns)
    sound = positions.size == values.size
    for entry in range(positions.size if sound else 0):
        if 0 <= positions[entry] < dense.size and 0.0 <= values[entry] <= LARGEST:
            dense[positions[entry]] = values[entry]
        else:
            sound = False
    return dense.reshape(rows, columns), sound
