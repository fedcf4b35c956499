"""The explained frame and the losses, against the oracle's own accounts."""

import re
from collections import Counter

import numpy as np
import pytest

from cogrelay import simulate
from cogrelay.reports.frame_section import frame_section
from cogrelay.reports.loss_section import loss_section
from cogrelay.reports.traced_frame import Fate, read_frame
from tests.cogrelay.reports.pages import SMALL
from tests.support import ROOT


@pytest.fixture(scope="module")
def padded(tmp_path_factory):
    """Round robin sends more than its users have waiting."""
    changes = {"scheduler.scheme": "round-robin", "traffic.model": "poisson", "run.frames": 20}
    plugins = [ROOT / "examples" / "round_robin.py"]
    return simulate(SMALL.replace(changes), plugins=plugins, out=tmp_path_factory.mktemp("padded"), trace=True)


@pytest.fixture(scope="module")
def relayless(tmp_path_factory):
    changes = {"scheduler.scheme": "no-relay", "traffic.model": ["poisson", "saturated"], "radio.coding_gap_db": 6}
    return simulate(SMALL.replace(changes), out=tmp_path_factory.mktemp("relayless"), trace=True)


@pytest.fixture(params=["faulty", "queued", "padded", "relayless", "driving"])
def result(request):
    return request.getfixturevalue(request.param)


def frames_of(result):
    return (read_frame(result.folder / "trace.msgpack", number) for number in range(result.summary["frames"]))


def test_explained_packets_agree_with_the_oracles_own_accounts(result):
    summary, received, bits, padding = result.summary, np.zeros(len(result.users["user"])), Counter(), 0.0
    for frame in frames_of(result):
        arrived = np.zeros_like(received)
        for packet in frame.packets:
            if not (packet.sender and frame.held is not None):  # a relay with a buffer loses no bits on the air
                bits[packet.fate] += packet.rate
            if packet.fate in (Fate.DECODED, Fate.OUTAGE):
                assert (packet.rate <= packet.capacity * (1 + 1e-9)) == (packet.fate is Fate.DECODED)
            if packet.fate is Fate.DECODED and not packet.to_relay:
                arrived[packet.receiver] += packet.rate
        received += (
            arrived
            if frame.backlog is None
            else np.minimum(arrived, [frame.backlog.get(user, 0) for user in result.users["user"]])
        )
        padding += frame.padding
    assert received / result.users.get("frames_present", summary["frames"]) == pytest.approx(result.users["goodput"])
    assert padding == pytest.approx(summary["bits_padding"], abs=1e-9)
    assert bits[Fate.OUTAGE] == pytest.approx(summary["losses"]["outage"]["bits"])
    assert bits[Fate.PRIMARY_USER] == pytest.approx(summary["losses"]["primary_user"]["bits"])
    if frame.held is None:
        assert bits[Fate.RELAY_DOWN] == pytest.approx(summary["losses"]["node_down"]["bits"])


def test_the_bars_add_up_to_what_the_bs_sent(result):
    _, *frames = result.trace()
    senders = slice(None if result.summary["scheme"] == "no-relay" else 1)
    sent = sum(np.sum(cluster["rate"]) for frame in frames for cluster in frame["clusters"][senders]) / len(frames)
    axes = loss_section(result).blocks[0].figure.axes[0]
    assert sum(bar.get_width() for bar in axes.patches) == pytest.approx(2.5 * sent)
    assert not any(re.search(r"e-|0\.0000", label.get_text()) for label in axes.texts)


def test_the_default_frame_has_both_hops_and_both_kinds_of_loss(faulty):
    packets = read_frame(faulty.folder / "trace.msgpack", None).packets
    assert any(packet.sender and packet.fate is Fate.DECODED for packet in packets)
    assert len({packet.fate for packet in packets}) >= 3


def test_padding_is_told_from_goodput(padded):
    frame = max(frames_of(padded), key=lambda each: each.padding)
    story = frame_section(frame, padded).blocks[0].text
    goodput, padding = map(float, re.search(r"([\d.]+) Mbit/s of goodput, and ([\d.]+) Mbit/s of pad", story).groups())
    assert goodput == pytest.approx(2.5 * padded.frames["goodput_total"][frame.number], rel=0.005)
    assert padding > 0


def test_a_relay_that_sends_from_its_buffer_alone_is_explained(queued):
    frame, relay = next(
        (frame, packet.sender)
        for frame in frames_of(queued)
        for packet in frame.packets
        if packet.sender and not any(each.to_relay and each.receiver == packet.sender for each in frame.packets)
    )
    story, grid, rules, *_, packets, relays, _ = frame_section(frame, queued).blocks
    ((held, sent_to_it, _, forwarded, _),) = (map(float, row[1:]) for row in relays.rows if row[0] == f"rs{relay}")
    assert sent_to_it == 0 < forwarded <= held
    assert "holds from earlier frames" in story.text
    assert "those before it" in grid.caption
    assert "3 dB" in rules.text
    assert all(re.fullmatch(r"[1-9]\d? of 16 subcarriers", row[3]) for row in packets.rows)
