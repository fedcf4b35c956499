"""Arrays to and from bytes. Reading checks the length and every number, and raises ValueError.

An array is little-endian float64 or one byte per boolean, in row order. A sparse one is the values that are not
zero, as float64, followed by their flat positions, as uint32.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from common.arrays import Bools, Floats
from common.limits import LARGEST
from common.protocol.axes import Form
from common.solver.checks import is_within

Shape = int | tuple[int, ...]
SPARSE_ENTRY_BYTES = 12


def _read_floats(data: bytearray, shape: Shape, lowest: float = 0.0) -> Floats:
    flat = np.frombuffer(data)
    if not is_within(flat, lowest, LARGEST):
        raise ValueError("a number is out of range")
    return flat.reshape(shape)


def _read_signed(data: bytearray, shape: Shape) -> Floats:
    return _read_floats(data, shape, -LARGEST)


def _read_bools(data: bytearray, shape: Shape) -> Bools:
    if data.translate(None, b"\0\1"):
        raise ValueError("a boolean is neither 0 nor 1")
    return np.frombuffer(data, bool).reshape(shape)


def _read_sparse(data: bytearray, shape: Shape) -> Floats:
    entries, rest = divmod(len(data), SPARSE_ENTRY_BYTES)
    values, positions = np.frombuffer(data, float, entries), np.frombuffer(data, np.uint32, entries, 8 * entries)
    dense = np.zeros(shape)
    if rest or not is_within(values, 0.0, LARGEST):
        raise ValueError("an entry is cut short or out of range")
    try:
        dense.put(positions, values)
    except IndexError:
        raise ValueError("a position is outside the array") from None
    return dense


def _write_sparse(dense: Floats) -> bytes:
    flat = dense.ravel()
    positions = flat.nonzero()[0]
    return flat[positions].tobytes() + positions.astype(np.uint32).tobytes()


READERS: dict[Form, Callable[[bytearray, Shape], NDArray[Any]]] = {
    "float64": _read_floats,
    "signed": _read_signed,
    "bool": _read_bools,
    "sparse": _read_sparse,
}
WRITERS: dict[Form, Callable[[Any], bytes]] = {**dict.fromkeys(READERS, np.ndarray.tobytes), "sparse": _write_sparse}
