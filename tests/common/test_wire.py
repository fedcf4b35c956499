"""The decoder and the cores, under seeded nonsense."""

import contextlib
import functools
import typing

import msgpack
import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cogrelay import RunError
from cogrelay.runs.engine import Cell
from common.errors import MessageError
from common.limits import MAX_FRAMES
from common.protocol import messages, wire
from common.system.text import Source
from common.version import PROTOCOL
from tests.support import messages_of, scenario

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
        messages.Ready(), messages.Ping(), messages.ReadyCheck(),
        messages.RelayDown(1, 2), messages.Failure("why"), messages.Stop("failed", "why"),
        messages.Notice("note"), messages.Loading("a file", 0.5), messages.PackedReport(1, b"ab"),
        messages.PackedGrant(1, b"c"),
    ]  # fmt: skip
    found = [(message, None) for message in others]
    for each in (newest_cell(), SMALL):
        seen, cell = messages_of(each, 1)
        found += [(message, sizes_between(cell, sender, receiver)) for sender, receiver, message in seen]
    return found


@functools.cache
def newest_cell():
    """It needs the fields of protocol 3."""
    site = b"role,x_m,y_m,power_dbm\nuser,500,0,\nuser,3000,200,\nuser,-3000,200,\nprimary,9000,0,20\n"
    changes = {"mobility.model": "waypoint", "radio.csit_delay_frames": 1, "primary.memory": True}
    return SMALL.replace({"cell.users": Source("site.csv", site), **changes})


def sizes_between(cell, sender, receiver):
    """Those of the relay at either end, or else of the BS."""
    return wire.sizes_of(
        cell.oracle.welcomes[max(sender, receiver, "bs", key=lambda name: (name[0] == "r", name == "bs"))]
    )


def plain(message):
    return [each.tolist() if isinstance(each, np.ndarray) else each for each in msgspec.structs.astuple(message)]


def test_every_message_survives_the_wire_and_is_plain_messagepack():
    assert {type(message) for message, _ in real_messages()} == set(typing.get_args(messages.AnyMessage))
    for message, sizes in real_messages():
        packet = wire.encode(7, message)
        run, decoded = wire.decode(packet, sizes)
        assert (run, type(decoded), plain(decoded)) == (7, type(message), plain(message))
        protocol, run, (kind, *fields) = msgpack.unpackb(packet)
        required = sum(field.required for field in msgspec.structs.fields(message))
        assert (run, kind) == (7, message.__struct_config__.tag)
        assert protocol == message.since if len(fields) == required else protocol > 1 and fields[-1] is not None


def test_the_frames_of_the_papers_cell_need_protocol_3_only_for_the_ages_of_reports():
    seen, _ = messages_of(SMALL, 1)
    newer = {type(message) for _, _, message in seen if msgpack.unpackb(wire.encode(7, message))[0] > 1}
    assert newer == {messages.Welcome, messages.PhaseOne}


@pytest.mark.slow
@settings(max_examples=1500)
@given(st.data())
def test_damaged_bytes_give_a_message_or_a_message_error(data):
    message, sizes = real_messages()[data.draw(st.integers(0, len(real_messages()) - 1))]
    packet = bytearray(wire.encode(7, message))
    for _ in range(data.draw(st.integers(1, 4))):
        at = data.draw(st.integers(0, min(len(packet), 300)))
        packet[at : at + data.draw(st.integers(0, 3))] = data.draw(st.binary(max_size=3))
    with contextlib.suppress(MessageError):
        run, message = wire.decode(bytes(packet), sizes)
        assert plain(wire.decode(wire.encode(run, message), sizes)[1]) == plain(message)


@pytest.mark.parametrize(
    "body",
    [["absent", -1, 2], ["absent", 1, 0], ["absent", 1], ["absent", 1, 2, 3], ["absent", True, 2],
     ["hello", "../x", b"", 0],
     ["phasetwo", 0, b"", b"", b"", True, [0, float("nan"), 0, {}]], ["nonsense"], {"absent": 1}],
)  # fmt: skip
def test_wrong_types_ranges_and_lengths_are_malformed(body):
    with pytest.raises(MessageError, match="malformed"):
        wire.decode(msgpack.packb([PROTOCOL, 7, body]))


@pytest.mark.parametrize(
    ("kind", "field", "data"),
    [
        (messages.Observation, "estimate", bytes(8)),
        (messages.Observation, "average", np.array([1.0, np.nan]).tobytes()),
        (messages.Observation, "average", np.array([1.0, -1.0]).tobytes()),
        (messages.Decoded, "arrived", bytes([0, 1, 2, 0])),
        (messages.Report, "rate", bytes(8 * 9)),
        (messages.Grant, "partition", np.float64(1).tobytes() + np.uint32(8).tobytes()),
        (messages.Grant, "partition", bytes(13)),
        (messages.Welcome, "quantiles", bytes(24)),
    ],
)
def test_an_array_of_the_wrong_size_or_with_an_unsound_number_is_malformed(kind, field, data):
    message, sizes = [each for each in real_messages() if type(each[0]) is kind][-1]
    body = msgpack.unpackb(wire.encode(7, message))[2]
    body[1 + kind.__struct_fields__.index(field)] = data
    with pytest.raises(MessageError, match=f"malformed: {kind.__name__.lower()}.{field}"):
        wire.decode(msgpack.packb([PROTOCOL, 7, body]), sizes)


@pytest.mark.parametrize("frame", [0, 127, 128, 255, 256, 65_535, 65_536, MAX_FRAMES])
@pytest.mark.parametrize("users", [0, 5, 40, 3000])
def test_control_bytes_are_counted_as_they_would_be_encoded(frame, users):
    dense = np.random.default_rng(users).random((4, users)).round(1)
    for message in (messages.Report(frame, np.ones(4), np.ones(4), dense), messages.Grant(frame, np.ones(4), dense)):
        assert wire.control_bytes(message) == len(wire.encode(wire.FIRST_RUN, message))


def spoil(data, message, sizes):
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
        return wire.decode(msgpack.packb([PROTOCOL, 7, body]), sizes)[1]
    return None


@settings(max_examples=400)
@given(st.data(), st.booleans())
def test_no_message_that_decodes_can_stop_a_core(data, newest):
    """Only a well-formed transmission that breaks a constraint may end the run, which is the oracle's duty."""
    cell = Cell(newest_cell() if newest else SMALL)
    cell.start()
    cores = {"oracle": cell.oracle, "bs": cell.bs, **{relay.name: relay for relay in cell.relays}}
    queue = [("oracle", *delivery) for delivery in cell.oracle.open_frame()]
    victim = data.draw(st.integers(0, 11))
    for position, (sender, receiver, message) in enumerate(queue):
        for each in (
            spoil(data, message, sizes_between(cell, sender, receiver)) if position == victim else None,
            message,
        ):
            try:
                answers = cores[receiver].handle(sender, each) if each else []
            except RunError as error:
                assert "constraint" in str(error)  # noqa: PT017
                return
            assert not [answer for _, answer in answers if isinstance(answer, messages.Failure)]
            queue.extend((receiver, *delivery) for delivery in answers)
    assert np.isfinite(cell.oracle.close_frame().goodput).all()


def test_messages_out_of_role_or_stale_are_counted_and_change_nothing():
    clean, cell = messages_of(SMALL, 3)[1], Cell(SMALL.replace({"run.frames": 3}))
    cell.step()
    cell.step()
    old = {type(message): message for message, _ in real_messages()}
    for core, sender, message in (
        (cell.bs, "rs1", old[messages.Observation]),
        (cell.bs, "rs1", old[messages.Report]),
        (cell.relays[0], "bs", old[messages.Decoded]),
        (cell.relays[0], "bs", old[messages.Grant]),
        (cell.oracle, "rs1", old[messages.PhaseOne]),
        (cell.oracle, "bs", old[messages.PhaseOne]),
    ):
        assert core.handle(sender, message) == []
    cell.step()
    figures, both = cell.oracle.totals.metrics(), {"out_of_role": 1, "stale": 1}
    assert figures["dropped_messages"] == {"bs": both, "rs1": both, "oracle": both}
    assert figures["digest"] == clean.oracle.totals.metrics()["digest"]
