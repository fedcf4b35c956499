"""The arrays in a NumPy or MATLAB file. Listing them unpacks only their headers, and nothing is ever unpickled."""

import contextlib
import functools
import io
import math
import struct
import warnings
import zipfile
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
_MATLAB_NUMBERS = {"double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}
_COMPLEX_BYTES = 16  # the header of a MATLAB array does not tell whether it is complex
_OTHER_FORMATS = (
    (b"# Created by Octave", "is in Octave's text format; save it with save -v7"),
    (b"\x89HDF", "is plain HDF5; save the array with numpy.save, or with save -v7 in Octave"),
    (b"\x80", "is a pickle, which is never loaded; save the array with numpy.save"),
    (b"version https://git-lfs", "is only a Git LFS pointer; fetch the file with git lfs pull"),
)


@dataclass(frozen=True)
class Array:
    """`rows` reads a slice of the first axis. `shape` is as the array's maker saw it."""

    name: str
    shape: tuple[int, ...]
    other_content: str | None  # what it holds, unless that is numbers
    rows: Callable[[slice], NDArray[Any]]
    from_matlab: bool = False


@contextlib.contextmanager
def reading(file: InputFile) -> Iterator[None]:
    """Blame the file for whatever its reader raises: on a damaged one, each library raises a dozen kinds of error."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{file.name}: the file is damaged or cut short ({error or type(error).__name__})") from None


def arrays_in(file: InputFile) -> list[Array]:
    """The contents decide the format, whatever the file's name. Call this and `rows` while `reading` the file."""
    with open_file(file) as stream:
        head = stream.read(_HEAD_BYTES)
    if head.startswith(npy.MAGIC_PREFIX):
        header = _npy_header(io.BytesIO(head))
        return [Array("", header.shape, header.other_content, functools.partial(_mapped_rows, file, header, 0))]
    if head.startswith(b"PK"):
        return list(_npz_arrays(file))
    if head[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return list(_matlab_arrays(file))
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

    @property
    def other_content(self) -> str | None:
        if self.dtype.hasobject:
            return "Python objects, which are never unpickled"
        return None if self.dtype.kind in "iufc" else f"values of type {self.dtype}"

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


def _mapped_rows(file: InputFile, header: _Header, offset: int, rows: slice) -> NDArray[Any]:
    """Mapped anew each time, so that the pages which have been read do not pile up in this process."""
    return header.array(file.data, offset)[rows].copy()


def _npz_arrays(file: InputFile) -> Iterator[Array]:
    with open_file(file) as stream, zipfile.ZipFile(stream) as archive:
        for member in archive.infolist():
            if not member.filename.endswith(".npy") or member.filename.startswith("__MACOSX/"):
                continue
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # others unpack without bound
                raise InputError(f"{file.name}: this archive is not compressed as by numpy.savez_compressed; unpack it")
            with archive.open(member) as content:
                header = _npy_header(content)
            if isinstance(file, LargeFile) and member.compress_type == zipfile.ZIP_STORED:
                stream.seek(member.header_offset + 26)  # the lengths of the name and the extras, which the data follow
                offset = sum(struct.unpack("<HH", stream.read(4))) + stream.tell()
                rows: Callable[[slice], NDArray[Any]] = functools.partial(_mapped_rows, file, header, offset)
            else:
                rows = _loaded_once(functools.partial(_unzip, file, member, header))
            yield Array(member.filename.removesuffix(".npy"), header.shape, header.other_content, rows)


def _loaded_once(load: Callable[[], NDArray[Any]]) -> Callable[[slice], NDArray[Any]]:
    loaded = functools.cache(load)
    return lambda rows: loaded()[rows]


def _unzip(file: InputFile, member: zipfile.ZipInfo, header: _Header) -> NDArray[Any]:
    _check_size(file, header.size - header.length, MAX_UNPACKED_BYTES)
    with open_file(file) as stream, zipfile.ZipFile(stream) as archive, archive.open(member) as content:
        return header.array(content.read(header.size))


def _matlab_content(kind: str) -> str | None:
    return None if kind in _MATLAB_NUMBERS else f"MATLAB's class {kind}"


def _matlab_arrays(file: InputFile) -> Iterator[Array]:
    from scipy.io import matlab

    def load(variable: IO[bytes], name: str, shape: tuple[int, ...]) -> NDArray[Any]:
        _check_size(file, math.prod(shape) * _COMPLEX_BYTES, MAX_UNPACKED_BYTES)
        array: NDArray[Any] = matlab.loadmat(variable)[name]
        return array

    with open_file(file) as stream:
        _check_size(file, stream.seek(0, io.SEEK_END), MAX_UNPACKED_BYTES)
        variables = matlab.varmats_from_mat(stream)
    for name, variable in variables:
        if name not in ("", "None"):  # SciPy's names for objects, such as strings, whose shapes it fails to read
            ((_, shape, kind),) = matlab.whosmat(variable)
            rows = _loaded_once(functools.partial(load, variable, name, shape))
            yield Array(name, shape, _matlab_content(kind), rows, from_matlab=True)


def _hdf5_arrays(file: InputFile) -> Iterator[Array]:
    """MATLAB's version 7.3, which stores the axes in reverse, and a complex number as a pair."""
    import h5py  # type: ignore[import-untyped,unused-ignore]

    def read(name: str, rows: slice) -> NDArray[Any]:
        with open_file(file) as stream, h5py.File(stream) as variables:
            dataset = variables[name]
            _check_size(file, dataset.nbytes, MAX_ARRAY_BYTES)
            _check_size(file, math.prod(dataset.chunks or ()) * dataset.dtype.itemsize, MAX_UNPACKED_BYTES)
            part: NDArray[Any] = dataset[..., rows].T
        return part["real"] + 1j * part["imag"] if part.dtype.names else part

    with open_file(file) as stream, h5py.File(stream) as variables:
        for name in variables:
            if name.startswith("#") or not isinstance(variables.get(name, getlink=True), h5py.HardLink):
                continue
            variable = variables[name]
            kind = np.bytes_(variable.attrs.get("MATLAB_class", "double")).decode()
            if not isinstance(variable, h5py.Dataset):
                shape, content = (1, 1), _matlab_content("sparse" if "MATLAB_sparse" in variable.attrs else "struct")
            elif variable.external or variable.is_virtual:
                shape, content = variable.shape[::-1], "references to other files"
            else:
                shape = (0, 0) if variable.attrs.get("MATLAB_empty") else variable.shape[::-1]
                content = _matlab_content(kind)
            yield Array(name, shape, content, functools.partial(read, name), from_matlab=True)
