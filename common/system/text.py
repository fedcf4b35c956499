"""Reads every text file. The lines are the same whichever encoding and line endings the file has."""

import codecs
import functools
import io
import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO, cast

from common.errors import InputError

_HEAD_BYTES = 1 << 16
_STRAY_BYTES = "cogrelay-stray-bytes"

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SIGNATURES = (
    (b"PK\x03\x04", "is a workbook (.xlsx, .ods) or a zip archive, not text; save it as CSV, or unpack it"),
    (b"\xd0\xcf\x11\xe0", "is an Office file (.xls, .doc), not text; save it as CSV or plain text"),
    (b"\x1f\x8b", "is compressed with gzip; unpack it first"),
    (b"\xfd7zXZ", "is compressed with xz; unpack it first"),
    (b"%PDF-", "is a PDF document, not text"),
    (b"{\\rtf", "is rich text (RTF); save it as plain text"),
)


@dataclass(frozen=True)
class Source:
    """A file's bytes, and its path as messages show it. It can be sent to a host that lacks the file."""

    name: str
    data: bytes = field(repr=False)


def read_source(path: Path, max_bytes: int) -> Source:
    """Read a whole file. One of more than `max_bytes` is refused without being read to its end."""
    with _opened(path) as file:
        if os.fstat(file.fileno()).st_size <= max_bytes:
            data = file.read(max_bytes + 1)  # a pipe reports no size
            if len(data) <= max_bytes:
                return Source(str(path), data)
    limit = f"{max_bytes >> 20} MiB" if max_bytes % (1 << 20) == 0 else f"{max_bytes} bytes"
    raise InputError(f"{path}: the file is larger than the limit of {limit}")


def decode(source: Source) -> str:
    """The file's text, without a byte-order mark and with every line ending in a plain newline."""
    return "".join(source_lines(source))


def source_lines(source: Source) -> Iterator[str]:
    """The lines of `decode(source)`, one at a time."""
    encoding = _encoding(source.name, source.data)
    return _lines(io.BytesIO(source.data), encoding, -1)


def stream_lines(path: Path, max_line_characters: int) -> Iterator[str]:
    """The lines of a file or pipe of any size. Its first bytes decide the encoding.

    A power cut can leave runs of NUL bytes in a log. They are kept in the lines, and do not make the file binary.
    """
    with _opened(path) as file:
        encoding = _encoding(str(path), _without_holes(file.peek(_HEAD_BYTES)))
        for number, line in enumerate(_lines(file, encoding, max_line_characters + 1), 1):
            if len(line) > max_line_characters:
                raise InputError(f"{path}, line {number}: longer than the limit of {max_line_characters} characters")
            yield line


def _without_holes(head: bytes) -> bytes:
    """Remove the NULs that a power cut left, and keep those that are part of UTF-16 or UTF-32."""
    if head.startswith(tuple(mark for mark, _ in (*_MARKS, *_SIGNATURES))):
        return head
    head = re.sub(rb"(?:\0\0){2,}", b"", head)  # in pairs, so that UTF-16 stays aligned
    return head.replace(b"\0", b"") if 10 * head.count(0) < len(head) else head


def _lines(file: BinaryIO, encoding: str, max_characters: int) -> Iterator[str]:
    errors = _STRAY_BYTES if encoding.startswith("utf-8") else "replace"
    with io.TextIOWrapper(file, encoding, errors) as text:
        while line := text.readline(max_characters):
            # Joined files have a byte-order mark in the middle, and DOS tools end a file with Ctrl-Z.
            yield line.strip("\ufeff\x1a")


def _as_code_page(error: UnicodeError) -> tuple[str, int]:
    """Decode invalid bytes in a UTF-8 file as Windows-1252, because a Windows editor probably added them."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_STRAY_BYTES, _as_code_page)


@contextmanager
def _opened(path: Path) -> Iterator[io.BufferedReader]:
    if "\0" in str(path):
        raise InputError(f"{str(path)!r} is not a file name")
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder, not a file")
        with path.open("rb", buffering=_HEAD_BYTES) as file:
            yield cast(io.BufferedReader, file)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None


def _encoding(name: str, data: bytes) -> str:
    """Name the encoding of a file that begins with `data`, or refuse a file that is not text."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    for signature, problem in _SIGNATURES:
        if data.startswith(signature):
            raise InputError(f"{name}: this file {problem}")
    head = data[:_HEAD_BYTES]
    if b"\0" in head:
        # Digits, separators and Latin letters leave every other byte of UTF-16 zero.
        for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[0::2])):
            if 2 * high_bytes.count(0) > len(high_bytes) and _is_text(head.decode(encoding, "replace")):
                return encoding
    if not _is_text(head.decode("latin-1")):
        raise InputError(f"{name}: this file holds binary data, not text; save it as CSV or plain text")
    if data.isascii():
        return "utf-8"
    valid = data.decode("utf-8", "ignore")
    stray_bytes = len(data) - len(valid.encode())
    if stray_bytes <= len(valid) - len(valid.encode("ascii", "ignore")):
        return "utf-8"
    _warn_of_code_page(name)
    return "cp1252"


@functools.cache
def _warn_of_code_page(name: str) -> None:
    """Warn once for each file, although a sweep reads it for every point."""
    logging.getLogger("cogrelay").warning(
        "%s is not UTF-8 and was read as Windows-1252; if names come out wrong, save it as UTF-8", name
    )


def _is_text(head: str) -> bool:
    return not any(chr(control) in head for control in range(ord("\b")))
