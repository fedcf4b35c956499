"""Messages to and from bytes. A packet is the MessagePack array [protocol, run, message]."""

from typing import Annotated

import msgspec

from common.errors import MessageError
from common.messages import AnyMessage, Message
from common.version import PROTOCOL

MAX_MESSAGE_BYTES = 16 << 20  # twice the largest that a cell within the limits sends
NO_RUN = 0  # the run of a message sent before the welcome
FIRST_RUN = 1 << 31  # runs are FIRST_RUN..2^32-1, which all encode to the same length

_Number = Annotated[int, msgspec.Meta(ge=0, le=2**32 - 1)]
_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(tuple[_Number, _Number, AnyMessage]).decode
_decode_any_version = msgspec.msgpack.Decoder(tuple[_Number, msgspec.Raw, msgspec.Raw]).decode
_UNDECODABLE = (msgspec.DecodeError, RecursionError, UnicodeDecodeError)


class ProtocolMismatch(MessageError):
    def __init__(self, theirs: int) -> None:
        super().__init__("refused", f"protocol version {theirs} meets version {PROTOCOL}")
        self.theirs = theirs


def encode(run: int, message: Message) -> bytes:
    return _encode((PROTOCOL, run, message))


def encoded_size(message: Message) -> int:
    return len(encode(FIRST_RUN, message))


def decode(packet: bytes) -> tuple[int, Message]:
    """The run and the message, with every field's type and range checked. Raises MessageError."""
    if len(packet) > MAX_MESSAGE_BYTES:
        raise MessageError("oversize", f"{len(packet)} bytes")
    try:
        protocol, run, message = _decode(packet)
    except _UNDECODABLE as error:
        try:
            protocol = _decode_any_version(packet)[0]
        except _UNDECODABLE:
            protocol = PROTOCOL
        if protocol == PROTOCOL:
            raise MessageError("malformed", str(error)) from None
    if protocol != PROTOCOL:
        raise ProtocolMismatch(protocol)
    return run, message
