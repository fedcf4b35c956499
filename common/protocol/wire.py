"""Messages to and from bytes. Only here, with `forms`, bytes are checked and become arrays.

A packet is the MessagePack array [protocol, run, message], where `protocol` is the oldest that can express it.
"""

import functools
import operator
import typing
from collections.abc import Callable
from typing import Annotated, Any

import msgspec
from msgspec.structs import astuple

from common.errors import MessageError
from common.protocol.axes import Array, Sizes
from common.protocol.forms import Reader, Writer, reader_of, sparse_bytes, writer_of
from common.protocol.messages import AnyMessage, Grant, Message, Report, Welcome
from common.version import PROTOCOL

MAX_MESSAGE_BYTES = 16 << 20  # twice the largest that a cell within the limits sends
NO_RUN = 0  # the run of a message sent before the welcome
FIRST_RUN = 1 << 31  # runs are FIRST_RUN..2^32-1, which all encode to the same length
_LEAST_QUANTILES = 4  # for cubic interpolation


class _Layout:
    """One kind of message, and its `packed` twin, which has bytes in place of each array."""

    def __init__(self, kind: type[Message]) -> None:
        self.kind, self.tag = kind, kind.__struct_config__.tag
        self.first_fields = sum(field.required for field in msgspec.structs.fields(kind))  # those of protocol 1
        # For each array, by its place among the fields:
        self.readers: list[tuple[int, Reader, Callable[[Sizes], Any]]] = []
        self.writers: list[tuple[int, Writer]] = []
        fields: list[Any] = []
        for place, field in enumerate(msgspec.structs.fields(kind)):
            array = array_of(field.type)
            packed_type = field.type if not array else bytearray if field.required else bytearray | None
            fields.append((field.name, packed_type) if field.required else (field.name, packed_type, None))
            if array:
                self.readers.append((place, reader_of(array), operator.itemgetter(*array.axes)))
                self.writers.append((place, writer_of(array)))
        self.packed = msgspec.defstruct(kind.__name__, fields, bases=(Message,), frozen=True) if self.readers else kind


def array_of(annotation: Any) -> Array | None:
    """How a field of this type travels, if it is an array."""
    return next((each for each in getattr(annotation, "__metadata__", ()) if isinstance(each, Array)), None)


_BY_KIND = {kind: _Layout(kind) for kind in typing.get_args(AnyMessage)}
_BY_PACKED = {layout.packed: layout for layout in _BY_KIND.values()}
_Number = Annotated[int, msgspec.Meta(ge=0, le=2**32 - 1)]
_Packed: Any = functools.reduce(operator.or_, _BY_PACKED)
_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(tuple[_Number, _Number, _Packed]).decode
_decode_any_version = msgspec.msgpack.Decoder(tuple[_Number, msgspec.Raw, msgspec.Raw]).decode
_UNDECODABLE = (msgspec.DecodeError, RecursionError, UnicodeDecodeError)


class ProtocolMismatch(MessageError):
    def __init__(self, theirs: int) -> None:
        super().__init__("refused", f"protocol version {theirs} meets version {PROTOCOL}")
        self.theirs = theirs


def encode(run: int, message: Message) -> bytes:
    layout = _BY_KIND[type(message)]
    fields = list(astuple(message))
    while len(fields) > layout.first_fields and fields[-1] is None:
        fields.pop()
    for place, write in layout.writers:
        if place < layout.first_fields or (place < len(fields) and fields[place] is not None):
            fields[place] = write(fields[place])
    return _encode((PROTOCOL if len(fields) > layout.first_fields else 1, run, (layout.tag, *fields)))


def decode(packet: bytes, sizes: Sizes | None = None) -> tuple[int, Message]:
    """The run and the message, with every type, range and shape checked. Raises MessageError.

    `sizes` are those of the agent at the other end, or of this one. Without them only a welcome may hold arrays.
    """
    if len(packet) > MAX_MESSAGE_BYTES:
        raise MessageError("oversize", f"{len(packet)} bytes")
    try:
        protocol, run, packed = _decode(packet)
    except _UNDECODABLE as error:
        try:
            protocol = _decode_any_version(packet)[0]
        except _UNDECODABLE:
            protocol = PROTOCOL
        if 1 <= protocol <= PROTOCOL:
            raise MessageError("malformed", str(error)) from None
    if not 1 <= protocol <= PROTOCOL:
        raise ProtocolMismatch(protocol)
    layout = _BY_PACKED[type(packed)]
    return run, _unpacked(layout, packed, _sizes_for(layout.kind, packed, sizes)) if layout.readers else packed


def sizes_of(welcome: Welcome) -> Sizes:
    """The lengths of the arrays that the agent with this welcome sends and receives."""
    return {
        "subchannel": welcome.subchannels,
        "user": sum(welcome.cluster_sizes),
        "relayed_user": sum(welcome.relay_users),
        "cluster": len(welcome.cluster_sizes),
        "point": welcome.segments,
    }


def _sizes_for(kind: type[Message], packed: Any, sizes: Sizes | None) -> Sizes:
    """The connection's sizes, with those that the message itself sets."""
    if kind is Welcome:
        sizes = sizes_of(packed)
        if len(packed.relay_users) > sizes["user"] or len(packed.activities) != sizes["cluster"]:
            raise MessageError("malformed", "the welcome's relays or priors do not fit its clusters")
        return {**sizes, "quantile": max(len(packed.quantiles) // 8, _LEAST_QUANTILES)}
    if sizes is None:
        raise MessageError("out_of_role", f"{kind.__name__.lower()} from a node that has not joined")
    return {**sizes, "point": min(len(packed.rate) // 8, sizes["point"])} if kind is Report else sizes


def _unpacked(layout: _Layout, packed: Message, sizes: Sizes) -> Message:
    fields = list(astuple(packed))
    try:
        for place, read, shape_in in layout.readers:
            if fields[place] is not None:
                fields[place] = read(fields[place], shape_in(sizes))
    except ValueError as error:
        raise MessageError("malformed", f"{layout.tag}.{packed.__struct_fields__[place]}: {error}") from None
    return layout.kind(*fields)


_ENVELOPE_BYTES = {kind: len(_encode((1, FIRST_RUN, [kind.__name__]))) for kind in (Report, Grant)}


def encoded_size(message: Report | Grant) -> int:
    """`len(encode(run, message))` for the two messages that count as control traffic, without encoding them."""
    size, rate_bytes = _ENVELOPE_BYTES[type(message)] + len(_encode(message.frame)), message.rate.nbytes
    if isinstance(message, Report):
        lengths: tuple[int, ...] = (rate_bytes, rate_bytes, sparse_bytes(message.bits))
    else:
        lengths = (rate_bytes, sparse_bytes(message.partition))
    for length in lengths:
        size += length + (2 if length < 1 << 8 else 3 if length < 1 << 16 else 5)  # MessagePack's header
    return size
