"""Conversion of arrays to and from bytes. Reading raises ValueError if the length or any number is invalid.

An array is little-endian float64 or one byte per boolean, in row order. A sparse one is the values that are not
zero, as float64, followed by their flat positions, as uint32.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from common.arrays import Bools, Floats
from common.compiler.kernels import Matrix, inlined, kernel
from common.limits import LARGEST
from common.protocol.axes import Array, Form

Shape = int | tuple[int, ...]
Reader = Callable[[bytearray, Shape], NDArray[Any] | None]
Writer = Callable[[Any], bytes | bytearray]
SPARSE_ENTRY_BYTES = 12
# A float's last byte holds its sign and the top of its exponent. If that byte is in this set, 0 <= float < LARGEST.
_SURELY_IN_RANGE = bytes(range(np.float64(LARGEST).tobytes()[-1]))


def _shaped(data: bytearray, shape: Shape, kind: type) -> NDArray[Any]:
    try:
        array: NDArray[Any] = np.ndarray(shape, kind, data)
        if array.nbytes == len(data):
            return array
    except TypeError:  # too short
        pass
    raise ValueError(f"{len(data)} bytes do not fit the shape {shape}")


def _read_signed(data: bytearray, shape: Shape, lowest: float = -LARGEST) -> Floats:
    array = _shaped(data, shape, float)
    if not np.all((array >= lowest) & (array <= LARGEST)):
        raise ValueError("a number is out of range")
    return array


def _read_floats(data: bytearray, shape: Shape) -> Floats:
    if data[7::8].translate(None, _SURELY_IN_RANGE):
        return _read_signed(data, shape, 0.0)
    return _shaped(data, shape, float)


def _read_bools(data: bytearray, shape: Shape) -> Bools:
    if data.translate(None, b"\0\1"):
        raise ValueError("a boolean is neither 0 nor 1")
    return _shaped(data, shape, bool)


@kernel
def _scatter(data: bytearray, dense: Matrix) -> bool:
    """Copy a sparse array's entries into `dense`. Returns False if an entry is out of range."""
    raw, entries = np.frombuffer(data, np.uint8), len(data) // SPARSE_ENTRY_BYTES
    values, positions = np.frombuffer(raw[: 8 * entries], np.float64), np.frombuffer(raw[8 * entries :], np.uint32)
    for entry in range(entries):
        if not (0.0 <= values[entry] <= LARGEST and positions[entry] < dense.size):
            return False
        dense[positions[entry] // dense.shape[1], positions[entry] % dense.shape[1]] = values[entry]
    return True


@kernel
def _gather(dense: Matrix, data: bytearray) -> None:
    """Copy the entries that are not zero into `data`, which has exactly the size for them."""
    raw, entries, entry = np.frombuffer(data, np.uint8), len(data) // SPARSE_ENTRY_BYTES, 0
    values, positions = np.frombuffer(raw[: 8 * entries], np.float64), np.frombuffer(raw[8 * entries :], np.uint32)
    for row in range(dense.shape[0]):
        for column in range(dense.shape[1]):
            if dense[row, column] != 0.0:
                values[entry], positions[entry] = dense[row, column], row * dense.shape[1] + column
                entry += 1


@kernel(allocates=False)
def _sparse_bytes(dense: Matrix) -> int:
    entries = 0
    for row in range(dense.shape[0]):
        for column in range(dense.shape[1]):
            entries += 1 if dense[row, column] != 0.0 else 0
    return SPARSE_ENTRY_BYTES * entries


@inlined
def _with_header(length: int) -> int:
    return length + (2 if length < 1 << 8 else 3 if length < 1 << 16 else 5)


@kernel(allocates=False)
def encoded_bytes(frame: int, vectors: int, bytes_per_vector: int, sparse: Matrix) -> int:
    """The size in MessagePack of a frame number, some vectors of equal length, and one sparse array."""
    frame_bytes = 1 if frame < 1 << 7 else 2 if frame < 1 << 8 else 3 if frame < 1 << 16 else 5
    return frame_bytes + vectors * _with_header(bytes_per_vector) + _with_header(_sparse_bytes(sparse))


def _read_sparse(data: bytearray, shape: Shape) -> Floats:
    dense = np.zeros(shape)
    if len(data) % SPARSE_ENTRY_BYTES or not _scatter(data, dense):
        raise ValueError("an entry is cut short or out of range")
    return dense


def _write_sparse(dense: Floats) -> bytearray:
    data = bytearray(_sparse_bytes(dense))
    _gather(dense, data)
    return data


_READERS: dict[Form, Reader] = {
    "float64": _read_floats,
    "signed": _read_signed,
    "bool": _read_bools,
    "sparse": _read_sparse,
}


def reader_of(array: Array) -> Reader:
    read = _READERS[array.form]
    return (lambda data, shape: read(data, shape) if data else None) if array.empty_if_none else read


def writer_of(array: Array) -> Writer:
    write: Writer = _write_sparse if array.form == "sparse" else np.ndarray.tobytes
    return (lambda given: b"" if given is None else write(given)) if array.empty_if_none else write
