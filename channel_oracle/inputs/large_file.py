"""An input file that is too large to hold in memory. It stays on its disk, and is identified by its SHA-256."""

import functools
import gzip
import hashlib
import io
import mmap
import os
import shutil
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

from common.errors import InputError
from common.system.text import Source, read_source

MAX_CARRIED_BYTES = 64 << 20  # a file up to this size is read whole, and is kept in its scenario


@dataclass(frozen=True)
class LargeFile:
    """`name` is the path as messages show it, and `path` is absolute."""

    name: str = field(compare=False)
    path: bytes = field(compare=False)
    sha256: str

    def open(self) -> BinaryIO:
        """Raises InputError unless the file is unchanged."""
        try:
            if _sha256(self.path) == self.sha256:
                return Path(os.fsdecode(self.path)).open("rb")
            problem = "has changed since the scenario was read"
        except OSError as error:
            problem = f"cannot be read at {os.fsdecode(self.path)} ({error.strerror})"
        raise InputError(
            f"{self.name} {problem}. A file of more than {MAX_CARRIED_BYTES >> 20} MiB is not held in memory or sent "
            "to workers: it must stay as it is, at the same path on every machine that runs it."
        )

    @property
    def data(self) -> mmap.mmap:
        """The contents, mapped for as long as the caller holds them."""
        with self.open() as file:
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)


InputFile = Source | LargeFile


def _sha256(path: bytes) -> str:
    found = Path(os.fsdecode(path)).stat()
    return _sha256_of_version(path, (found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns))


@functools.lru_cache(maxsize=256)
def _sha256_of_version(path: bytes, _version: tuple[int, ...]) -> str:
    with Path(os.fsdecode(path)).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def read_file(path: Path, max_bytes: int) -> InputFile:
    """The file's bytes or, if it is too large to keep in memory, a reference to it. Raises InputError."""
    size = path.stat().st_size if os.path.isfile(path) else 0  # noqa: PTH113 (Path's own raises on a long name)
    if size > max_bytes:
        return read_source(path, max_bytes)  # which refuses it
    if size <= MAX_CARRIED_BYTES:
        return read_source(path, min(max_bytes, MAX_CARRIED_BYTES))
    absolute = os.fsencode(path.resolve())
    try:
        return LargeFile(str(path), absolute, _sha256(absolute))
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None


def open_file(file: InputFile) -> BinaryIO:
    return file.open() if isinstance(file, LargeFile) else io.BytesIO(file.data)


def unpacked_if_gzip(stream: BinaryIO) -> BinaryIO | gzip.GzipFile:
    """A reader of the unpacked contents if the newly opened `stream` is a gzip file, and otherwise `stream` itself."""
    is_gzip = stream.read(2) == b"\x1f\x8b"
    stream.seek(0)
    return gzip.GzipFile(fileobj=stream) if is_gzip else stream


def sha256_of(file: InputFile) -> str:
    return file.sha256 if isinstance(file, LargeFile) else hashlib.sha256(file.data).hexdigest()


def write_copy(file: InputFile, path: Path) -> None:
    """Copy the file. A link is not used, because its contents would change when the user saves over the original."""
    with open_file(file) as original:
        if not (isinstance(file, LargeFile) and os.fsencode(path.resolve()) == file.path):
            with path.open("wb") as copy:
                shutil.copyfileobj(original, copy)
