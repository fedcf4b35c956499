"""Messages to and from bytes. Only here, with `forms`, bytes are checked and become arrays.

A packet is the MessagePack array [protocol, run, message], where `protocol` is the oldest that can express it.
"""

import functools
import operator
import typing
from collections import Counter
from collections.abc import Callable
from typing import Annotated, Any

import msgspec
from msgspec.structs import astuple

from common.errors import MessageError
from common.limits import MAX_PRIMARIES_PER_SUBCHANNEL
from common.protocol.axes import Array, Since, Sizes
from common.protocol.forms import Reader, Writer, encoded_bytes, reader_of, writer_of
from common.protocol.messages import (
    AnyMessage,
    Grant,
    LocatedPrimaries,
    Message,
    PackedGrant,
    PackedReport,
    Report,
    Welcome,
)
from common.version import PROTOCOL

MAX_MESSAGE_BYTES = 16 << 20  # twice the largest that a cell within the limits sends
NO_RUN = 0  # the run of a message sent before the welcome
FIRST_RUN = 1 << 31  # runs are FIRST_RUN..2^32-1, which all encode to the same length
_LEAST_TABLE = 4  # the entries that a table needs for cubic interpolation
_Annotation = typing.TypeVar("_Annotation", Array, Since)


class _Layout:
    """One kind of message, and the class `packed`, which has the same fields but bytes in place of each array."""

    def __init__(self, kind: type[Message]) -> None:
        self.kind, self.tag = kind, kind.__struct_config__.tag
        self.required = sum(field.required for field in msgspec.structs.fields(kind))
        self.protocols = [kind.since]  # entry i is the oldest protocol that has the first i fields
        self.names_users = "user_ids" in kind.__struct_fields__
        # For each array, by its place among the fields:
        self.readers: list[tuple[int, Reader, Callable[[Sizes], Any]]] = []
        self.writers: list[tuple[int, Writer]] = []
        fields: list[Any] = []
        for place, field in enumerate(msgspec.structs.fields(kind)):
            array, since = annotation_of(field.type, Array), annotation_of(field.type, Since)
            self.protocols.append(since.protocol if since else kind.since)
            packed_type = field.type if not array else bytearray if field.required else bytearray | None
            fields.append((field.name, packed_type) if field.required else (field.name, packed_type, None))
            if array:
                self.readers.append((place, reader_of(array), operator.itemgetter(*array.axes)))
                self.writers.append((place, writer_of(array)))
        self.packed = msgspec.defstruct(kind.__name__, fields, bases=(Message,), frozen=True) if self.readers else kind


def annotation_of(field_type: Any, kind: type[_Annotation]) -> _Annotation | None:
    return next((each for each in getattr(field_type, "__metadata__", ()) if isinstance(each, kind)), None)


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
    required, count = layout.required, len(fields)
    while count > required and fields[count - 1] is None:
        count -= 1
    for place, write in layout.writers:
        if place >= count:
            break
        if place < required or fields[place] is not None:
            fields[place] = write(fields[place])
    return _encode((layout.protocols[count], run, (layout.tag, *fields[:count])))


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
    return run, _unpacked(layout, packed, _sizes_for(layout, packed, sizes)) if layout.readers else packed


def sizes_of(welcome: Welcome) -> Sizes:
    """The lengths of the arrays that the agent with this welcome sends and receives."""
    located = welcome.extensions and welcome.extensions.primaries
    return {
        "primary": len(located.activities) if located else 1,
        "state": 1 << _most_on_a_subchannel(located) if located else 0,
        "subchannel": welcome.subchannels,
        "user": sum(welcome.cluster_sizes),
        "relayed_user": sum(welcome.relay_users),
        "cluster": len(welcome.cluster_sizes),
        "point": welcome.segments,
    }


def _most_on_a_subchannel(located: LocatedPrimaries) -> int:
    counts = Counter(located.subchannels)
    return counts.pop(None, 0) + max(counts.values(), default=0)


def _sizes_in_welcome(packed: Any) -> Sizes:
    if (located := packed.extensions and packed.extensions.primaries) and not (
        0 < len(located.activities) == len(located.subchannels) == len(located.gains)
        and _most_on_a_subchannel(located) <= MAX_PRIMARIES_PER_SUBCHANNEL
        and packed.log_miss is not None
    ):
        raise MessageError("malformed", "the welcome's primary users are incomplete or too many")
    sizes = sizes_of(packed)
    if len(packed.relay_users) > sizes["user"] or len(packed.activities) != sizes["cluster"]:
        raise MessageError("malformed", "the welcome's relays or priors do not fit its clusters")
    sizes["quantile"] = max(len(packed.quantiles) // 8, _LEAST_TABLE)
    sizes["snr"] = max(len(packed.log_miss or b"") // 8, _LEAST_TABLE)
    return sizes


def _sizes_for(layout: _Layout, packed: Any, sizes: Sizes | None) -> Sizes:
    """The connection's sizes, with those that the message itself sets."""
    kind = layout.kind
    if kind is Welcome:
        return _sizes_in_welcome(packed)
    if sizes is None:
        raise MessageError("out_of_role", f"{layout.tag} from a node that has not joined")
    if layout.names_users and packed.user_ids is not None:
        relayed = sum(map(len, getattr(packed, "relay_user_ids", None) or ()))
        sizes = {**sizes, "user": len(packed.user_ids), "relayed_user": relayed}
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


_REPORT_ENVELOPE_BYTES = len(_encode((1, FIRST_RUN, ["report"])))
_GRANT_ENVELOPE_BYTES = len(_encode((1, FIRST_RUN, ["grant"])))


def control_bytes(message: Report | Grant | PackedReport | PackedGrant) -> int:
    """What a report or a grant is charged: its payload, or with exact coding `len(encode(run, message))`.

    User ids are not charged, because both stations know them from the handovers.
    """
    if isinstance(message, Report):
        return _REPORT_ENVELOPE_BYTES + encoded_bytes(message.frame, 2, message.rate.nbytes, message.bits)
    if isinstance(message, Grant):
        return _GRANT_ENVELOPE_BYTES + encoded_bytes(message.frame, 1, message.rate.nbytes, message.partition)
    return len(message.payload)
