"""The decoder and the cores, under seeded nonsense."""

import contextlib
import functools
import re
import typing

import msgpack
import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cogrelay import RunError
from cogrelay._engine import Cell
from common import messages, wire
from common.errors import MessageError
from common.version import PROTOCOL
from tests.support import ROOT, messages_of, scenario

SMALL = scenario(cell__relays=2, cell__direct_users=1, cell__users_per_relay=2, primary__activity=0)
VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=8)
    | st.binary(max_size=70),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=6,
)


@functools.cache
def real_messages():
    others = [
        messages.Hello("rs1", b"token", 0), messages.Refused("no", True), messages.Linked(),
        messages.Ready(), messages.Ping(), messages.RollCall(),
        messages.Absent(1, 2), messages.Failure("why"), messages.Stop("failed", "why"),
    ]  # fmt: skip
    return [message for *_, message in messages_of(SMALL, 1)[0]] + others


def test_every_message_survives_the_wire_and_is_plain_messagepack():
    assert {type(message) for message in real_messages()} == set(typing.get_args(messages.AnyMessage))
    for message in real_messages():
        packet = wire.encode(7, message)
        assert wire.decode(packet) == (7, message)
        protocol, run, (kind, *fields) = msgpack.unpackb(packet)
        assert (protocol, run, kind, len(fields)) == (
            PROTOCOL,
            7,
            type(message).__name__.lower(),
            len(message.__struct_fields__),
        )


def test_the_manual_lists_every_message_with_its_fields_in_order():
    manual = (ROOT / "docs" / "protocol.md").read_text(encoding="utf-8")
    assert f"protocol version {PROTOCOL}" in manual
    for kind in (*typing.get_args(messages.AnyMessage), messages.Diagnostics):
        row = re.search(rf"^\| `{kind.__name__.lower()}` \|[^|]*\|([^|]*)\|", manual, re.MULTILINE)
        assert tuple(re.findall(r"`(\w+)`", row[1])) == kind.__struct_fields__


@settings(max_examples=1500)
@given(st.data())
def test_damaged_bytes_give_a_message_or_a_message_error(data):
    packet = bytearray(wire.encode(7, data.draw(st.sampled_from(real_messages()))))
    for _ in range(data.draw(st.integers(1, 4))):
        at = data.draw(st.integers(0, min(len(packet), 300)))
        packet[at : at + data.draw(st.integers(0, 3))] = data.draw(st.binary(max_size=3))
    with contextlib.suppress(MessageError):
        run, message = wire.decode(bytes(packet))
        assert wire.decode(wire.encode(run, message)) == (run, message)


@pytest.mark.parametrize(
    "body",
    [["absent", -1, 2], ["absent", 1, 0], ["absent", 1], ["absent", 1, 2, 3], ["absent", True, 2],
     ["hello", "../x", b"", 0],
     ["phasetwo", 0, b"", b"", b"", True, [0, float("nan"), 0, {}]], ["nonsense"], {"absent": 1}],
)  # fmt: skip
def test_wrong_types_ranges_and_lengths_are_malformed(body):
    with pytest.raises(MessageError, match="malformed"):
        wire.decode(msgpack.packb([PROTOCOL, 7, body]))


def spoil(data, message):
    """The message with one field changed, as it would come out of the decoder, or None if it would not."""
    body = msgpack.unpackb(wire.encode(7, message))[2]
    index = data.draw(st.integers(1, len(body) - 1))
    if isinstance(body[index], bytes) and body[index] and data.draw(st.booleans()):
        at = 8 * data.draw(st.integers(0, len(body[index]) // 8))
        number = np.float64(data.draw(st.floats())).tobytes()
        body[index] = (body[index][:at] + number + body[index][at + 8 :])[: len(body[index])]
    else:
        body[index] = data.draw(VALUES)
    with contextlib.suppress(MessageError):
        return wire.decode(msgpack.packb([PROTOCOL, 7, body]))[1]
    return None


@settings(max_examples=300)
@given(st.data())
def test_no_message_that_decodes_can_stop_a_core(data):
    """Only a well-formed transmission that breaks a constraint may end the run, which is the oracle's duty."""
    cell = Cell(SMALL)
    cell.start()
    cores = {"oracle": cell.oracle, "bs": cell.bs, **{relay.name: relay for relay in cell.relays}}
    queue = [("oracle", *delivery) for delivery in cell.oracle.open_frame()]
    victim = data.draw(st.integers(0, 11))
    for position, (sender, receiver, message) in enumerate(queue):
        for each in (spoil(data, message) if position == victim else None, message):
            try:
                answers = cores[receiver].handle(sender, each) if each else []
            except RunError as error:
                assert "constraint" in str(error)  # noqa: PT017
                return
            assert not [answer for _, answer in answers if isinstance(answer, messages.Failure)]
            queue.extend((receiver, *delivery) for delivery in answers)
    assert np.isfinite(cell.oracle.close_frame().goodput).all()


def test_messages_out_of_role_stale_or_of_the_wrong_size_are_counted_and_change_nothing():
    clean, cell = messages_of(SMALL, 2)[1], Cell(SMALL)
    cell.step()
    old = {type(message): message for message in real_messages()}
    short_observation = msgspec.structs.replace(old[messages.Observation], frame=1, estimate=b"12345678")
    for core, sender, message in (
        (cell.bs, "rs1", old[messages.Observation]),
        (cell.bs, "rs1", old[messages.Report]),
        (cell.bs, "oracle", short_observation),
        (cell.relays[0], "bs", old[messages.Decoded]),
        (cell.relays[0], "bs", old[messages.Grant]),
        (cell.oracle, "rs1", old[messages.PhaseOne]),
        (cell.oracle, "bs", old[messages.PhaseOne]),
    ):
        assert core.handle(sender, message) == []
    cell.step()
    figures, both = cell.oracle.ledger.figures(), {"out_of_role": 1, "stale": 1}
    assert figures["dropped_messages"] == {"bs": {**both, "malformed": 1}, "rs1": both, "oracle": both}
    assert figures["digest"] == clean.oracle.ledger.figures()["digest"]
