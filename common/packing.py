"""Arrays to and from the bytes in a message. Reading checks the length, and that every number is sound."""

import numpy as np

from common.arrays import Bools, Floats
from common.errors import MessageError
from common.kernels.packing import is_sound, to_dense, to_sparse

_FLOAT, _BOOL = np.dtype("<f8"), np.dtype(np.bool_)


def read_floats(data: bytes, count: int | None = None) -> Floats:
    """A read-only vector of `count` numbers, or of as many as there are."""
    if len(data) % 8 if count is None else len(data) != 8 * count:
        raise MessageError("malformed", f"{len(data)} bytes for {count or 'some'} numbers")
    numbers: Floats = np.frombuffer(data, _FLOAT)
    if not is_sound(numbers):
        raise MessageError("malformed", "a number is negative, NaN or too large")
    return numbers


def read_matrix(data: bytes, rows: int, columns: int) -> Floats:
    return read_floats(data, rows * columns).reshape(rows, columns)


def read_bools(data: bytes, *shape: int) -> Bools:
    count = shape[0] * shape[1] if len(shape) == 2 else shape[0]
    if len(data) != count or data.translate(None, b"\0\1"):
        raise MessageError("malformed", f"{len(data)} bytes are not {count} booleans")
    return np.ndarray(shape, _BOOL, data)


def write_sparse(dense: Floats) -> tuple[tuple[int, ...], bytes]:
    positions, values = to_sparse(dense)
    return tuple(positions.tolist()), values.tobytes()


def read_sparse(positions: tuple[int, ...], values: bytes, rows: int, columns: int) -> Floats:
    if len(values) == 8 * len(positions):
        dense, sound = to_dense(np.array(positions, np.int64), np.frombuffer(values, _FLOAT), rows, columns)
        if sound:
            return dense
    raise MessageError("malformed", f"the sparse entries do not fit {rows} x {columns}")
