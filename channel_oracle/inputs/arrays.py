"""The arrays in a NumPy or MATLAB file. Listing them unpacks only their headers, and nothing is ever unpickled."""

import contextlib
import errno
import functools
import io
import itertools
import math
import struct
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import IO, Any, Literal, NamedTuple

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from channel_oracle.inputs.large_file import InputFile, LargeFile, open_file
from common.errors import InputError

SUFFIXES = (".npy", ".npz", ".mat")
MAX_ARRAY_BYTES = 4 << 30
MAX_UNPACKED_BYTES = 512 << 20  # of an array in a form that cannot be read piece by piece

_HEAD_BYTES = 1 << 14  # NumPy refuses a longer header
_MATLAB_NUMBERS = ("double", "single", *(f"{sign}int{bits}" for bits in (8, 16, 32, 64) for sign in ("", "u")))
# From "MAT-File Format", by MathWorks: the classes by their numbers from 1, and the codes in a variable's header.
_MATLAB_CLASSES = dict(enumerate(("cell", "struct", "object", "char", "sparse", *_MATLAB_NUMBERS, "function"), 1))
_MATLAB_FIELD_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18)  # numbers and text
_OPAQUE_CLASS, _COMPLEX_FLAG, _LOGICAL_FLAG, _COMPRESSED_ELEMENT = 17, 0x800, 0x200, 15
_MOST_CHUNKS, _CHUNKS_PER_READ = 1 << 22, 1 << 12  # HDF5 needs some kilobytes of memory for each chunk in a read
_OTHER_FORMATS = (
    (b"# Created by Octave", "is in Octave's text format; save it with save -v7"),
    (b"\x89HDF", "is plain HDF5; save the array with numpy.save, or with save -v7 in Octave"),
    (b"\x80", "is a pickle, which is never loaded; save the array with numpy.save"),
    (b"version https://git-lfs", "is only a Git LFS pointer; fetch the file with git lfs pull"),
)


Slabs = Callable[[int], Iterator[NDArray[Any]]]  # gives the whole array in pieces of at most so many rows


@dataclass(frozen=True)
class Array:
    """One array of a file. Its `shape` and `kind` are as the program that saved it shows them."""

    name: str
    shape: tuple[int, ...]
    kind: str  # the type of its entries
    slabs: Slabs | None  # None unless the entries are numbers
    from_matlab: bool = False

    def __str__(self) -> str:
        return f"{repr(self.name) if self.name else 'an array'} {self.shape} of {self.kind}"


@contextlib.contextmanager
def reading(file: InputFile) -> Iterator[None]:
    """Turn any error of a library into an InputError. Each library raises many kinds of error on a damaged file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        reason = str(error) or type(error).__name__
        # mmap reports a lack of memory by an error number, and HDF5 only in words.
        is_reported = getattr(error, "errno", 0) == errno.ENOMEM or "memory allocation failed" in reason
        if isinstance(error, MemoryError) or is_reported:
            raise InputError(
                f"{file.name}: there is not enough memory to read the file ({reason}). A .npy file needs the least"
            ) from None
        raise InputError(f"{file.name}: the file is damaged or cut short ({reason})") from None


def arrays_in(file: InputFile) -> list[Array]:
    """The contents decide the format, whatever the file's name. Use this and `slabs` inside `reading(file)`."""
    with open_file(file) as stream:
        head = stream.read(_HEAD_BYTES)
    if head.startswith(npy.MAGIC_PREFIX):
        header = _npy_header(io.BytesIO(head))
        return [header.described("", functools.partial(_mapped_slabs, file, header, 0))]
    if head.startswith(b"PK"):
        return list(_npz_arrays(file))
    if head[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return list(_matlab_arrays(file, head[:128]))
    if head[124:128] in (b"\x00\x02IM", b"\x02\x00MI"):
        return list(_hdf5_arrays(file))
    known = (problem for signature, problem in _OTHER_FORMATS if head.startswith(signature))
    problem = next(known, "is not a .npy, .npz or MATLAB .mat file (version 5 or later)") if head else "is empty"
    raise InputError(f"{file.name}: this file {problem}")


def _check_size(file: InputFile, size_bytes: int, limit_bytes: int) -> None:
    if size_bytes > limit_bytes:
        raise InputError(
            f"{file.name}: it unpacks to {math.ceil(size_bytes / (1 << 20))} MiB, past the limit of "
            f"{limit_bytes >> 20} MiB. A .npy file is mapped, and may have {MAX_ARRAY_BYTES >> 20} MiB."
        )


class _Header(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    order: Literal["C", "F"]
    length: int  # in bytes, as is `size`, which includes it

    @property
    def size(self) -> int:
        return self.length + math.prod(self.shape) * self.dtype.itemsize

    def described(self, name: str, slabs: Slabs) -> Array:
        kind = "Python objects, which are never unpickled" if self.dtype.hasobject else str(self.dtype)
        return Array(name, self.shape, kind, slabs if self.dtype.kind in "iufc" else None)

    def array(self, contents: Any, offset: int = 0) -> NDArray[Any]:
        if (missing := offset + self.size - len(contents)) > 0:
            raise EOFError(f"{missing} bytes of the array of shape {self.shape} are missing")
        return np.frombuffer(contents, self.dtype, math.prod(self.shape), offset + self.length).reshape(
            self.shape, order=self.order
        )


def _npy_header(stream: IO[bytes]) -> _Header:
    head = io.BytesIO(stream.read(_HEAD_BYTES))
    read = npy.read_array_header_1_0 if npy.read_magic(head) == (1, 0) else npy.read_array_header_2_0
    shape, is_fortran, dtype = read(head)
    return _Header(shape, dtype, "F" if is_fortran else "C", head.tell())


def _mapped_slabs(file: InputFile, header: _Header, offset: int, rows: int) -> Iterator[NDArray[Any]]:
    """The file is mapped again for each slab, so that this process does not keep the pages that it has read."""
    for first in range(0, header.shape[0], rows):
        yield header.array(file.data, offset)[first : first + rows].copy()


def _cut(array: NDArray[Any], rows: int) -> Iterator[NDArray[Any]]:
    return (array[first : first + rows] for first in range(0, len(array), rows))


def _npz_arrays(file: InputFile) -> Iterator[Array]:
    with open_file(file) as stream, zipfile.ZipFile(stream) as archive:
        for member in archive.infolist():
            if not member.filename.endswith(".npy") or member.filename.startswith("__MACOSX/"):
                continue
            # With other methods, zipfile cannot limit how much it unpacks at a time.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError(f"{file.name}: this archive is not compressed as by numpy.savez_compressed; unpack it")
            with archive.open(member) as content:
                header = _npy_header(content)
            if isinstance(file, LargeFile) and member.compress_type == zipfile.ZIP_STORED:
                stream.seek(member.header_offset + 26)  # the lengths of the two fields that come before the data
                offset = sum(struct.unpack("<HH", stream.read(4))) + stream.tell()
                slabs: Slabs = functools.partial(_mapped_slabs, file, header, offset)
            else:
                slabs = _loaded_once(functools.partial(_unzip, file, member, header))
            yield header.described(member.filename.removesuffix(".npy"), slabs)


def _loaded_once(load: Callable[[], NDArray[Any]]) -> Slabs:
    loaded = functools.cache(load)
    return lambda rows: _cut(loaded(), rows)


def _unzip(file: InputFile, member: zipfile.ZipInfo, header: _Header) -> NDArray[Any]:
    _check_size(file, header.size - header.length, MAX_UNPACKED_BYTES)
    with open_file(file) as stream, zipfile.ZipFile(stream) as archive, archive.open(member) as content:
        return header.array(content.read(header.size))


def _matlab_arrays(file: InputFile, file_header: bytes) -> Iterator[Array]:
    """Versions 5 to 7 of the format. The variables' headers are read here, and their values by SciPy.

    SciPy would unpack as many bytes as a variable claims to have, and it cannot list a file that holds objects.
    """
    order = "<" if file_header.endswith(b"IM") else ">"

    def load(start: int, name: str, entries: int, parts: int) -> NDArray[Any]:
        from scipy.io import loadmat

        most_bytes = 8 * entries * parts
        _check_size(file, most_bytes, MAX_UNPACKED_BYTES)
        with open_file(file) as stream:
            (size_bytes,) = struct.unpack(f"{order}4xI", _matlab_variable(stream, start, order, 8))
            if size_bytes > most_bytes + _HEAD_BYTES:
                raise ValueError(f"the array {name!r} claims {size_bytes} bytes, but its shape needs {most_bytes}")
            # One more byte is asked for, so that zlib reaches the end of the variable and tests its checksum.
            contents = file_header + _matlab_variable(stream, start, order, 8 + size_bytes + 1)
        # SciPy trusts the size and type of a field, and may crash. So first check the shape, name and each part.
        list(itertools.islice(_matlab_fields(memoryview(contents)[len(file_header) :], order), 2 + parts))
        array: NDArray[Any] = loadmat(io.BytesIO(contents))[name]
        return array

    with open_file(file) as stream:
        start, end = len(file_header), stream.seek(0, io.SEEK_END)
        while start < end:
            head = memoryview(_matlab_variable(stream, start, order, _HEAD_BYTES))
            (flags,), fields = struct.unpack_from(f"{order}I", head, 16), _matlab_fields(head, order)
            is_opaque = flags & 0xFF == _OPAQUE_CLASS  # an object such as a string, whose header has no shape
            shape = (1, 1) if is_opaque else tuple(np.frombuffer(next(fields), f"{order}u4").tolist())
            kind = "logical" if flags & _LOGICAL_FLAG else _MATLAB_CLASSES.get(flags & 0xFF, "object")
            if name := str(next(fields), "latin-1"):  # MATLAB keeps its objects' data in a variable without a name.
                is_complex = bool(flags & _COMPLEX_FLAG)
                slabs = _loaded_once(functools.partial(load, start, name, math.prod(shape), 1 + is_complex))
                yield _matlab_array(name, shape, kind, slabs, is_complex=is_complex)
            stream.seek(start)
            start += 8 + struct.unpack(f"{order}4xI", stream.read(8))[0]
    if start > end:
        raise EOFError(f"{start - end} bytes are missing")


def _matlab_variable(stream: IO[bytes], start: int, order: str, most_bytes: int) -> bytes:
    """The first bytes of the variable at `start`, with its tag. They are unpacked if the variable is compressed."""
    stream.seek(start)
    kind, size_bytes = struct.unpack(f"{order}II", tag := stream.read(8))
    if kind != _COMPRESSED_ELEMENT:
        return tag + stream.read(min(size_bytes, most_bytes - 8))
    packed = stream.read(min(size_bytes, 2 * most_bytes + _HEAD_BYTES))  # compression never doubles a size
    return zlib.decompressobj().decompress(packed, most_bytes)


def _matlab_fields(variable: memoryview, order: str) -> Iterator[memoryview]:
    """The contents of each field after a variable's flags. A short field has its size and type in one word."""
    place = 24
    while True:
        kind, size_bytes = struct.unpack_from(f"{order}II", variable, place)
        first, size_bytes = (place + 4, kind >> 16) if kind >> 16 else (place + 8, size_bytes)
        if first + size_bytes > len(variable):
            raise EOFError(f"a field claims {size_bytes} bytes, which its variable does not have")
        if kind & 0xFFFF not in _MATLAB_FIELD_TYPES:
            raise ValueError(f"a field has the unknown type {kind & 0xFFFF}")
        yield variable[first : first + size_bytes]
        place = 8 * math.ceil((first + size_bytes) / 8)


def _matlab_array(name: str, shape: tuple[int, ...], kind: str, slabs: Slabs, *, is_complex: bool) -> Array:
    return Array(name, shape, "complex " * is_complex + kind, slabs if kind in _MATLAB_NUMBERS else None, True)


def _hdf5_arrays(file: InputFile) -> Iterator[Array]:
    """MATLAB's version 7.3, which stores the axes in reverse, and a complex number as a pair."""
    import h5py  # type: ignore[import-untyped,unused-ignore]

    def slabs(name: str, rows: int) -> Iterator[NDArray[Any]]:
        with open_file(file) as stream, h5py.File(stream) as variables:
            length, step = variables[name].shape[-1], _rows_per_read(file, variables[name], rows)
        for first in range(0, length, step):
            # Opening takes about a millisecond. It notices a changed file, and leaves none open when a run ends.
            with open_file(file) as stream, h5py.File(stream) as variables:
                block = variables[name][..., first : first + step].T
            yield from (part["real"] + 1j * part["imag"] if part.dtype.names else part for part in _cut(block, rows))

    with open_file(file) as stream, h5py.File(stream) as variables:
        for name in variables:
            if name.startswith("#") or not isinstance(variables.get(name, getlink=True), h5py.HardLink):
                continue
            variable = variables[name]
            kind, is_complex = np.bytes_(variable.attrs.get("MATLAB_class", "double")).decode(), False
            if not isinstance(variable, h5py.Dataset):
                shape, kind = (1, 1), "sparse" if "MATLAB_sparse" in variable.attrs else "struct"
            elif variable.external or variable.is_virtual:
                shape, kind = variable.shape[::-1], "references to other files"
            else:
                shape = (0, 0) if variable.attrs.get("MATLAB_empty") else variable.shape[::-1]
                is_complex = bool(variable.dtype.names)
            yield _matlab_array(name, shape, kind, functools.partial(slabs, name), is_complex=is_complex)


def _rows_per_read(file: InputFile, dataset: Any, wanted: int) -> int:
    """How much of an HDF5 dataset's last axis to read at a time. Raises InputError if the dataset is too costly.

    HDF5 unpacks a whole chunk to read any part of it, so a read takes whole chunks if memory allows.
    """
    _check_size(file, dataset.nbytes, MAX_ARRAY_BYTES)
    if not (chunk := dataset.chunks):
        return wanted
    _check_size(file, math.prod(chunk) * dataset.dtype.itemsize, MAX_UNPACKED_BYTES)
    *across, along = (math.ceil(length / size) for length, size in zip(dataset.shape, chunk, strict=True))
    if (count := math.prod(across) * along) > _MOST_CHUNKS:
        raise InputError(
            f"{file.name}: the array is stored in {count} HDF5 chunks of the shape {chunk[::-1]}, and the limit is "
            f"{_MOST_CHUNKS}. Save it with larger chunks, or as a .npy file"
        )
    chunks_along = max(1, min(wanted // chunk[-1], _CHUNKS_PER_READ // math.prod(across)))
    return int(min(chunks_along * chunk[-1], max(1, MAX_UNPACKED_BYTES * dataset.shape[-1] // dataset.nbytes)))
