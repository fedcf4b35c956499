"""The sparse form of an array, which keeps reports and grants small however many users a relay has."""

from common.arrays import Floats
from common.kernels.packing import SPARSE_ENTRY_BYTES, write_sparse


class SparseWriter:
    def __init__(self, most_entries: int) -> None:
        self._scratch = bytearray(SPARSE_ENTRY_BYTES * most_entries)
        self._memory = memoryview(self._scratch)

    def __call__(self, dense: Floats) -> bytes:
        return self._memory[: write_sparse(dense, self._scratch)].tobytes()
