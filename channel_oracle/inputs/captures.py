"""Packet captures as arrivals: pcap, pcapng, and the CSV files that Wireshark and tshark export.

A capture is reduced to each packet's time, length and destination as soon as it is read. Only that table is kept in the
scenario and saved with the results, so no payload is ever saved. The table has the form of a tshark export.
"""

import contextlib
import csv
import functools
import io
import ipaddress
import math
import re
import zlib
from dataclasses import dataclass, replace
from datetime import datetime
from typing import BinaryIO

import numpy as np

from channel_oracle.inputs.columns import Column, Problems
from channel_oracle.inputs.header import Header, find_header, key_of
from channel_oracle.inputs.large_file import InputFile, LargeFile, open_file, unpacked_if_gzip
from channel_oracle.inputs.table import read_table
from common.arrays import Floats, Ints
from common.errors import InputError
from common.limits import MAX_ARRIVALS_BYTES, MAX_CAPTURE_BYTES, MAX_CAPTURE_PACKETS, MAX_PACKET_BYTES, MAX_TIME_S
from common.system.text import Source, source_lines

_PCAP_MAGICS = (b"\xa1\xb2\xc3\xd4", b"\xa1\xb2\x3c\x4d", b"\xa1\xb2\xcd\x34")
_MAGICS = (*_PCAP_MAGICS, *(magic[::-1] for magic in _PCAP_MAGICS), b"\x0a\x0d\x0d\x0a")
_CUT_SHORT = "# The capture ended in the middle of a packet.\n"
_CLOCK_TIME = re.compile(r"(\d{4}-\d\d-\d\d[ T])?(\d\d:\d\d:\d\d(?:[.,]\d+)?)")


def _read_clock_time(cell: str) -> float:
    """Seconds from a time such as `2024-01-05 09:03:07.25` or `09:03:07.25`, or NaN."""
    with contextlib.suppress(ValueError):
        if found := _CLOCK_TIME.match(cell.strip()):
            return datetime.fromisoformat(f"{found[1] or '1970-01-01 '}{found[2]}Z").timestamp()
    return math.nan


_TIME = Column(
    "frame.time_relative",
    float,
    -1e11,
    1e11,
    note="in seconds, or a time such as 2024-01-05 09:03:07.25",
    headings=("frame.time_epoch", "_ws.col.Time", "_ws.col.cls_time", "Time"),
    read=_read_clock_time,
)
_LENGTH = Column("frame.len", int, 0, MAX_PACKET_BYTES, headings=("_ws.col.Length", "_ws.col.packet_length", "Length"))
_DESTINATIONS = (
    Column("ip.dst", str, required=False, lenient=True),
    Column("ipv6.dst", str, required=False, lenient=True),
    Column("Destination", str, required=False, lenient=True, headings=("_ws.col.Destination", "_ws.col.def_dst")),
)


@dataclass(frozen=True, eq=False)
class Capture:
    """Packets in file order. A destination is an IP address in its standard spelling, or empty."""

    time_s: Floats
    size_bytes: Ints
    destination: list[str]
    is_cut_short: bool


def without_payloads(file: InputFile) -> Source:
    """An arrivals file as a scenario keeps it: a capture is reduced, and any other table is left as it is."""
    problems = Problems(file.name)
    with open_file(file) as packed:
        capture = _read_binary(packed, problems)
    if capture is None:
        if isinstance(file, LargeFile):
            raise InputError(f"{file.name}: the file is larger than the limit of {MAX_ARRIVALS_BYTES >> 20} MiB")
        if (capture := read_export(file, problems)) is None:
            return file
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([_TIME.name, _LENGTH.name, _DESTINATIONS[0].name])
    times = (f"{time_s:.9f}" for time_s in (capture.time_s - capture.time_s.min()).tolist())
    writer.writerows(zip(times, capture.size_bytes.tolist(), capture.destination, strict=True))
    return Source(file.name, (text.getvalue() + _CUT_SHORT * capture.is_cut_short).encode())


def read_export(source: Source, problems: Problems) -> Capture | None:
    """The packets of a table that Wireshark or tshark exported, or None if the table is of another kind."""
    if (header := _export_header(source)) is None:
        return None
    time, length = (_as_in_file(column, header) for column in (_TIME, _LENGTH))
    table = read_table(source, [time, length, *_DESTINATIONS], problems, MAX_CAPTURE_PACKETS, header)
    problems.raise_any()
    time_s = table.numbers[time.name]
    if np.count_nonzero(np.diff(time_s) < 0) > max(len(time_s) / 3, 3) and "time" in map(key_of, header.cells):
        problems.add(
            "the times often go backwards, so they may be the gaps between packets. In Wireshark, sort by No., "
            "show the time as seconds since the first packet, and export again"
        )
    _check_duration(float(np.ptp(time_s)), problems)
    address = functools.cache(_address)
    columns = (map(address, table.texts[column.name]) for column in _DESTINATIONS)
    destination = [next(filter(None, addresses), "") for addresses in zip(*columns, strict=True)]
    size_bytes = table.numbers[length.name].astype(np.int64)
    return Capture(time_s, size_bytes, destination, source.data.endswith(_CUT_SHORT.encode()))


def _as_in_file(column: Column, header: Header) -> Column:
    """The column with the name that this file gives it, so that messages use that name."""
    places = header.places(column)
    return replace(column, name=header.cells[places[0]].strip()) if places else column


def _export_header(source: Source) -> Header | None:
    """tshark's headings are known by their prefixes, and Wireshark's by the usual columns beside Time or Length."""
    next(source_lines(source), None)  # a file that is not text is refused here, with the reason
    try:
        header = find_header(source, [_TIME, _LENGTH, *_DESTINATIONS], Problems(source.name))
    except InputError:
        return None
    keys = set(map(key_of, header.cells))
    is_tshark = any(cell.strip().startswith(("frame.", "_ws.col.")) for cell in header.cells)
    is_wireshark = keys & {"time", "length"} and keys & {"no", "source", "destination", "protocol", "info"}
    return header if (is_tshark or is_wireshark) and not {"times", "bytes"} <= keys else None


def _address(cell: str) -> str:
    """tshark lists several addresses for a packet that holds another packet, and the outer one comes first."""
    try:
        return str(ipaddress.ip_address(cell.partition(",")[0].partition("%")[0]))
    except ValueError:
        return ""


def _check_duration(duration_s: float, problems: Problems) -> None:
    if duration_s > MAX_TIME_S:
        problems.add(f"the packets span {duration_s:.3g} s, so some of their times are wrong")
    problems.raise_any()


def _read_binary(packed: BinaryIO, problems: Problems) -> Capture | None:
    """The packets of a pcap or pcapng file, which may be gzipped, or None if the file is of another kind."""
    file = unpacked_if_gzip(packed)
    try:
        start = file.read(12)
    except (OSError, EOFError, zlib.error):
        return None
    # The magic number of pcapng is made of line endings, so its byte-order mark is checked too.
    if not start.startswith(_MAGICS) or (start[0] == 0x0A and start[8:] not in (b"\x1a+<M", b"M<+\x1a")):
        return None
    file.seek(0)
    from channel_oracle.inputs.pcap import CaptureError, Packet, read_packets  # dpkt takes a while to import

    def read(count: int) -> bytes:
        if file is not packed and file.tell() > MAX_CAPTURE_BYTES:
            raise CaptureError(f"the unpacked file is larger than the limit of {MAX_CAPTURE_BYTES >> 20} MiB")
        return file.read(count)

    packets: list[Packet] = []
    is_cut_short = False
    try:
        for packet in read_packets(read):
            if len(packets) == MAX_CAPTURE_PACKETS:
                raise CaptureError(f"that is the limit; `editcap -c {MAX_CAPTURE_PACKETS}` splits a capture")
            if packet.wire_bytes > MAX_PACKET_BYTES:
                raise CaptureError(f"a record is damaged, as it claims to have {packet.wire_bytes} bytes")
            packets.append(packet)
    except EOFError:
        is_cut_short = True
    except (CaptureError, OSError, zlib.error) as error:
        problems.refuse(f"the capture cannot be read after {len(packets)} packets: {error}")
    if not packets:
        problems.refuse("the capture has no packets")
    first_ns = min(packet.time_ns for packet in packets)
    time_s = np.array([(packet.time_ns - first_ns) / 1e9 for packet in packets])
    _check_duration(float(time_s.max()), problems)
    address = functools.cache(lambda packed: str(ipaddress.ip_address(packed)) if packed else "")
    destination = [address(packet.destination) for packet in packets]
    return Capture(time_s, np.array([packet.wire_bytes for packet in packets], np.int64), destination, is_cut_short)
