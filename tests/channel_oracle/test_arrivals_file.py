"""Arrivals files and packet captures. The captures are built here byte by byte, from the formats' specifications."""

import gzip
import ipaddress
import struct

import pytest

from channel_oracle.inputs import captures
from channel_oracle.scenario.model import arrivals_of, find_user
from cogrelay import InputError, load_scenario, simulate, sweep
from common.system.text import Source
from tests.support import scenario, warnings_about

PHONE, SERVER, PHONE_6 = "10.45.1.0", "192.0.2.7", "2001:db8::5"
SECRET = b"password=hunter2"
SITE = Source("site.csv", b"name,x_m,y_m\nedge,4500,0\ncentre,300,0\n")
EPOCH_S = 1_700_000_000


def ip(to):
    address = ipaddress.ip_address(to).packed
    udp = struct.pack(">4H", 1, 2, 8 + len(SECRET), 0) + SECRET
    if len(address) == 4:
        return struct.pack(">BBHHHBBH", 0x45, 0, 1000, 0, 0, 64, 17, 0) + bytes(4) + address + udp
    return struct.pack(">IHBB", 6 << 28, 1000, 17, 64) + bytes(16) + address + udp


def framed(link_type, to):
    ether_type = b"\x86\xdd" if ":" in to else b"\x08\x00"
    return {
        0: b"\x02\0\0\0",
        1: bytes(12) + b"\x81\x00\x00\x05" + ether_type,  # with a VLAN tag
        9: b"\x00\x57" if ":" in to else b"\x00\x21",
        101: b"",
        113: bytes(14) + ether_type,
        276: ether_type + bytes(18),
    }[link_type] + ip(to)


PACKETS = [(0.25, SERVER, 66), (0.26, PHONE, 1200), (0.27, PHONE_6, 300), (0.285, PHONE, 1514)]


def pcap(order="<", ticks_per_s=10**6, link_type=1):
    data = struct.pack(f"{order}IHHiIII", 0xA1B2C3D4 if ticks_per_s == 10**6 else 0xA1B23C4D, 2, 4, 0, 0, 96, link_type)
    for time_s, to, wire_bytes in PACKETS:
        kept = framed(link_type, to)
        data += struct.pack(f"{order}4I", EPOCH_S, round(time_s * ticks_per_s), len(kept), wire_bytes) + kept
    return data


def block(order, kind, body):
    body += bytes(-len(body) % 4)
    length = struct.pack(f"{order}I", len(body) + 12)
    return struct.pack(f"{order}I", kind) + length + body + length


def section(order, packets):
    """Interface 0 is Ethernet in microseconds. Interface 1 is raw IP, and counts nanoseconds from its own offset."""
    options = struct.pack(f"{order}HHB3xHHq4x", 9, 1, 9, 14, 8, EPOCH_S)
    data = block(order, 0x0A0D0D0A, struct.pack(f"{order}IHHq", 0x1A2B3C4D, 1, 0, -1))
    data += block(order, 1, struct.pack(f"{order}HHI", 1, 0, 96))
    data += block(order, 1, struct.pack(f"{order}HHI", 101, 0, 96) + options)
    for interface, (time_s, to, wire_bytes) in enumerate(packets):
        ticks = round(time_s * 1e9) if interface else EPOCH_S * 10**6 + round(time_s * 1e6)
        kept = framed(101 if interface else 1, to)
        head = struct.pack(f"{order}5I", interface, *divmod(ticks, 1 << 32), len(kept), wire_bytes)
        data += block(order, 6, head + kept)
    return data + block(order, 5, bytes(12))  # statistics, which are skipped


def export(header, row):
    return "\n".join([header, *(row(*packet) for packet in PACKETS)]).encode()


WIRESHARK = '"No.","Time","Source","Destination","Protocol","Length","Info"'
CAPTURES = {
    "pcap": pcap(),
    "big-endian nanoseconds": pcap(">", 10**9),
    **{f"link type {link_type}": pcap(link_type=link_type) for link_type in (0, 9, 101, 113, 276)},
    "gzipped": gzip.compress(pcap()),
    "pcapng": section("<", PACKETS[:2]) + section(">", PACKETS[2:]),
    "wireshark": export(WIRESHARK, lambda t, to, size: f'"1","{t:.6f}","::1","{to}","UDP","{size}","{SECRET}"'),
    "time of day": export(WIRESHARK, lambda t, to, size: f"1,2024-01-05 09:03:{t:09.6f},,{to},UDP,{size},"),
    "tshark": export(
        "frame.time_epoch\tip.dst\tipv6.dst\tframe.len",
        lambda t, to, size: "\t".join(
            [str(EPOCH_S + t), *(("", to) if ":" in to else (f"{to},{SERVER}", "")), str(size)]
        ),
    ),
}


@pytest.fixture
def replaying(tmp_path):
    def replay(data, **changes):
        (tmp_path / "packets").write_bytes(data)
        return scenario(cell__users=SITE, traffic__arrivals=tmp_path / "packets", run__frames=10, **changes)

    return replay


def packets_of(cell):
    found = arrivals_of(cell)
    return list(zip(found.time_s.round(6).tolist(), found.user.tolist(), found.size_bytes.tolist(), strict=True))


@pytest.mark.parametrize("form", CAPTURES)
def test_every_form_of_a_capture_gives_the_same_packets(form, replaying):
    cell = replaying(CAPTURES[form], traffic__arrivals_user="edge")
    assert packets_of(cell) == [(0, 1, 66), (0.01, 1, 1200), (0.02, 1, 300), (0.035, 1, 1514)]
    (warning,) = warnings_about(cell)
    assert f"{PHONE} (2)" in warning
    to_phone = cell.replace({"traffic.arrivals_to": PHONE})
    assert (packets_of(to_phone), list(warnings_about(to_phone))) == ([(0, 1, 1200), (0.025, 1, 1514)], [])
    assert packets_of(cell.replace({"traffic.arrivals_to": "2001:DB8:0::5"})) == [(0, 1, 300)]


@pytest.mark.parametrize("form", ["pcapng", "wireshark"])
def test_results_hold_no_payload_and_repeat_the_run(form, replaying, tmp_path):
    cell = replaying(CAPTURES[form], traffic__arrivals_user="centre", traffic__arrivals_to=PHONE)
    out = tmp_path / "out"
    summary = simulate(cell, out=out / "run").summary
    sweep(cell, vary={"traffic.arrivals": [tmp_path / "packets"]}, drops=1, workers=1, out=out / "sweep")
    assert not [path for path in out.rglob("*") if path.is_file() and SECRET in path.read_bytes()]
    assert summary["traffic_offered"] == 2
    assert simulate(load_scenario(out / "run" / "scenario.toml")).summary["digest"] == summary["digest"]


@pytest.mark.parametrize("data", [pcap()[:-5], section("<", PACKETS[:2]) + section(">", PACKETS[2:])[:-30]])
def test_a_capture_that_was_cut_short_keeps_its_whole_packets(data, replaying):
    cell = replaying(data, traffic__arrivals_user="edge", traffic__arrivals_to=PHONE)
    assert packets_of(cell) == [(0, 1, 1200)]
    assert ["after 3 whole" in warning for warning in warnings_about(cell)] == [True]


@pytest.mark.parametrize(
    ("data", "changes", "cause"),
    [
        (pcap(), {"traffic__arrivals_user": None}, "set traffic.arrivals_user"),
        (pcap(), {"traffic__arrivals_user": "egde"}, "no user 'egde'.* Did you mean edge"),
        (pcap(), {"traffic__arrivals_to": "10.0.0.1"}, f"no packet goes to .* {PHONE}"),
        (pcap(), {"traffic__arrivals_to": "phone"}, "wanted one IPv4 or IPv6 address"),
        (pcap()[:24], {}, "has no packets"),
        (pcap()[:32] + b"\xff" * 40, {}, "after 0 packets: a record is damaged"),
        (section("<", PACKETS[:1]) + block("<", 3, bytes(8)), {}, "after 1 packets: a packet has no time"),
        (section("<", []) + block("<", 6, b"\x07" + bytes(19)), {}, "a block is damaged"),
        (b"time_s,bytes\n0,1\n", {"traffic__arrivals_to": PHONE}, "not a packet capture"),
        (b"time_s,bytes\n0,1\n", {"traffic__arrivals_user": None}, "column user .*traffic.arrivals_user"),
        (b"time_s,user,bytes\n0,edge,1\n0,mill,1\n", {}, "line 3: there is no user 'mill'"),
        (b"No.,Time,Length\n1,soon,60\n", {}, "line 2: Time is 'soon'"),
        (b"No.,Time,Length\n" + b"1,0.5,60\n2,0.1,60\n" * 9, {}, "gaps between packets"),
    ],
    ids=lambda value: "" if isinstance(value, bytes | dict) else value,
)
def test_refusals_name_their_cause(data, changes, cause, replaying):
    with pytest.raises(InputError, match=cause):
        replaying(data, **{"traffic__arrivals_user": 0, **changes})


def test_the_number_of_packets_is_limited(replaying, monkeypatch):
    monkeypatch.setattr(captures, "MAX_CAPTURE_PACKETS", 3)
    for form in ("pcap", "wireshark"):
        with pytest.raises(InputError, match="limit"):
            replaying(CAPTURES[form], traffic__arrivals_user=0)


def test_users_are_given_by_name_or_by_number(replaying):
    cell = replaying(b"user,time_s,bytes\nEdge,0,1\n#0,0,9\n0.0,0.01,2\ncentre,0.02,3\n")
    assert packets_of(cell) == [(0, 1, 1), (0.01, 0, 2), (0.02, 0, 3)]
    assert [find_user(cell, user) for user in ("edge", " centre ", 1, "0")] == [1, 0, 1, 0]
    assert packets_of(replaying(b"time_s,bytes\n0.02,5\n", traffic__arrivals_user="edge")) == [(0.02, 1, 5)]


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("time_s,user,bytes\n0,0,1\n", "user 0 is 'centre'"),
        ("time_s,user,bytes,packets,direction\n0,edge,1,50,up\n", "'packets' and 'direction' are ignored"),
        ("time_s,user,bytes\n31.5,edge,1\n31.52,edge,1\n", "2 of its 2 packets"),
        ("time_s,user,bytes\n0,edge,1\n0.045,edge,1\n", None),
        ("time_s,user,bytes\n0,0,0\n0,0,1\n", None),  # as a live run saves it
    ],
)
def test_what_may_surprise_is_warned_of(text, warning, replaying):
    assert [warning in found for found in warnings_about(replaying(text.encode()))] == [True] * bool(warning)


def test_the_advised_number_of_frames_is_the_least_that_offers_every_packet(replaying):
    cell = replaying(b"time_s,user,bytes\n0,edge,1\n0.0612,edge,1\n")
    frames = int(next(warnings_about(cell)).rpartition(" ")[2])
    offered = [simulate(cell.replace({"run.frames": each})).summary["traffic_offered"] for each in (frames - 1, frames)]
    assert offered == [1, 2]
