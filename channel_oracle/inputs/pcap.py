"""The packets of a pcap or pcapng file: when each was seen, its length on the wire, and where it was going.

dpkt's own readers give neither the length on the wire nor each interface's clock, so this module walks through the
records itself, and uses dpkt to decode their headers.
"""

import struct
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import dpkt  # type: ignore[import-untyped]
from dpkt import pcap, pcapng

_MAX_RECORD_BYTES = 16 << 20
_HEADER_BYTES = 160  # enough for a link header and an IP header
_NS_PER_S = 10**9
_SECTION = b"\x0a\x0d\x0d\x0a"
_SIMPLE_PACKET_BLOCK = 3

Read = Callable[[int], bytes]


class Packet(NamedTuple):
    time_ns: int
    wire_bytes: int
    destination: bytes  # an IPv4 or IPv6 address, or empty if the packet has none that can be read


class CaptureError(Exception):
    """The capture cannot be used. A capture that only ends in the middle of a packet raises EOFError instead."""


class _Interface(NamedTuple):
    link_type: int
    ticks_per_s: int
    offset_s: int


def read_packets(read: Read) -> Iterator[Packet]:
    """The packets in file order. `read(n)` gives the file's next n bytes, or fewer at its end."""
    magic = read(4)
    try:
        yield from _read_pcapng(read) if magic == _SECTION else _read_pcap(magic, read)
    except (dpkt.UnpackError, struct.error, IndexError, UnicodeDecodeError):
        raise CaptureError("a block is damaged") from None


def _exactly(read: Read, count: int) -> bytes:
    if not 0 <= count <= _MAX_RECORD_BYTES:
        raise CaptureError(f"a record is damaged, as it claims to have {count} bytes")
    if len(data := read(count)) < count:
        raise EOFError
    return data


def _read_pcap(magic: bytes, read: Read) -> Iterator[Packet]:
    is_big_endian = magic.startswith(b"\xa1\xb2")
    file = (pcap.FileHdr if is_big_endian else pcap.LEFileHdr)(magic + _exactly(read, 20))
    tick_ns = 1 if file.magic == pcap.TCPDUMP_MAGIC_NANO else 1000
    record_type = pcap.MAGIC_TO_PKT_HDR[int.from_bytes(magic)]
    link_type = file.linktype & 0xFFFF  # the upper bits describe the frame check sequence
    while start := read(1):
        record = record_type(start + _exactly(read, record_type.__hdr_len__ - 1))
        destination = _destination(link_type, _exactly(read, record.caplen))
        yield Packet(record.tv_sec * _NS_PER_S + record.tv_usec * tick_ns, record.len, destination)


def _read_pcapng(read: Read) -> Iterator[Packet]:
    interfaces: list[_Interface] = []
    order, start = "<", _SECTION
    while start:
        start += _exactly(read, 12 - len(start))
        if start.startswith(_SECTION):  # each section has its own byte order and interfaces
            order, interfaces = ">" if int.from_bytes(start[8:]) == pcapng.BYTE_ORDER_MAGIC else "<", []
        kind, length = struct.unpack_from(f"{order}II", start)
        block = start + _exactly(read, length - 12)
        if block[-4:] != block[4:8]:
            raise CaptureError("a block is damaged, as its two lengths differ")
        if kind == pcapng.PCAPNG_BT_IDB:
            interfaces.append(_interface(block, order))
        elif kind in (pcapng.PCAPNG_BT_EPB, pcapng.PCAPNG_BT_PB):
            packet = _PACKET_BLOCKS[kind, order]()
            packet.unpack_hdr(block)
            link_type, ticks_per_s, offset_s = interfaces[packet.iface_id]
            time_ns = (packet.ts_high << 32 | packet.ts_low) * _NS_PER_S // ticks_per_s + offset_s * _NS_PER_S
            yield Packet(time_ns, packet.pkt_len, _destination(link_type, block[28 : 28 + packet.caplen]))
        elif kind == _SIMPLE_PACKET_BLOCK:
            raise CaptureError("a packet has no time, because it is stored as a simple packet block")
        start = read(1)


_PACKET_BLOCKS = {
    (pcapng.PCAPNG_BT_EPB, ">"): pcapng.EnhancedPacketBlock,
    (pcapng.PCAPNG_BT_EPB, "<"): pcapng.EnhancedPacketBlockLE,
    (pcapng.PCAPNG_BT_PB, ">"): pcapng.PacketBlock,
    (pcapng.PCAPNG_BT_PB, "<"): pcapng.PacketBlockLE,
}


def _interface(block: bytes, order: str) -> _Interface:
    if len(block) > 1 << 16:
        raise CaptureError(f"a block is damaged, as it takes {len(block)} bytes to describe an interface")
    found = (pcapng.InterfaceDescriptionBlock if order == ">" else pcapng.InterfaceDescriptionBlockLE)(block)
    options = {option.code: option.data for option in found.opts}
    resolution = options.get(pcapng.PCAPNG_OPT_IF_TSRESOL, b"\x06")[0]
    ticks_per_s = 2 ** (resolution & 0x7F) if resolution & 0x80 else 10**resolution
    (offset_s,) = struct.unpack(f"{order}q", options.get(pcapng.PCAPNG_OPT_IF_TSOFFSET, bytes(8)))
    return _Interface(found.linktype, ticks_per_s, offset_s)


def _ip(data: bytes) -> Any:
    return (dpkt.ip6.IP6 if data[0] >> 4 == 6 else dpkt.ip.IP)(data)


def _ppp(data: bytes) -> Any:
    """ns-3 writes only the protocol's number, without the two bytes that usually come first."""
    data = data.removeprefix(b"\xff\x03")
    return _ip(data[2:]) if int.from_bytes(data[:2]) in (dpkt.ppp.PPP_IP, dpkt.ppp.PPP_IP6) else None


# By the link types of the pcap format: loopback, Ethernet, PPP, raw IP, and Linux's "any" interface.
_DECODERS: dict[int, Callable[[bytes], Any]] = {
    **dict.fromkeys((0, 108), lambda data: _ip(data[4:])),
    1: dpkt.ethernet.Ethernet,
    9: _ppp,
    **dict.fromkeys((12, 14, 101, 228, 229), _ip),
    113: dpkt.sll.SLL,
    276: dpkt.sll2.SLL2,
}


def _destination(link_type: int, data: bytes) -> bytes:
    if link_type not in _DECODERS:
        return b""
    try:
        layer = _DECODERS[link_type](data[:_HEADER_BYTES])
    except Exception:
        return b""
    while isinstance(layer, dpkt.Packet):
        if isinstance(layer, dpkt.ip.IP | dpkt.ip6.IP6):
            return bytes(layer.dst)
        layer = layer.data
    return b""
