"""Real programs through real cells. All their traffic stays inside the namespaces that these runs make."""

import csv
import json
import os
import re
import signal
import subprocess
import sys

import numpy as np
import pytest

from channel_oracle.scenario.file import load_scenario
from cogrelay import Scenario
from cogrelay.runs.engine import run_in_process
from tests.launcher.live import transfer
from tests.launcher.live.conftest import output_of
from tests.support import (
    COMMAND,
    as_settings,
    cogrelay,
    frames_written,
    is_running,
    read_json,
    wait_for_frames,
    wait_until,
)

pytestmark = pytest.mark.live

DIRECT, OUTER = 0, 2  # the second is served by rs1
FRAME_MS = 10
CELL = {"cell.relays": 1, "cell.direct_users": 2, "cell.users_per_relay": 2, "run.frame_ms": FRAME_MS}
BOTH = ("--mobile", DIRECT, "--mobile", OUTER)


def ip(*arguments):
    return subprocess.run(["ip", *arguments], capture_output=True, text=True, check=True).stdout


def all_namespaces():
    return {line.split()[0] for line in ip("netns", "list").splitlines()}


def column(folder, table, name):
    with (folder / table).open(newline="") as file:
        return np.array([float(row[name] or "nan") for row in csv.DictReader(file)])


def replayed(folder, changes=None):
    return run_in_process(load_scenario(folder / "scenario.toml", changes))[0]


def assert_replays(cell, summary):
    again = replayed(cell.folder)
    assert (again["status"], again["frames"], again["digest"]) == ("complete", summary["frames"], summary["digest"])


def ping(cell, start, end, *options):
    """The round trip of one echo, in milliseconds."""
    return float(re.search(r"time=([\d.]+)", cell.run(start, "ping", "-nc1", "-W100", *options, cell.address(end)))[1])


class Download:
    def __init__(self, cell, mobile, size_bytes):
        self._path, self._size_bytes, core = cell.folder.with_suffix(f".{mobile}"), size_bytes, cell.address("core")
        port = cell.start("core", sys.executable, transfer.__file__, "serve", core, size_bytes).stdout.readline()
        self._client = cell.start(mobile, sys.executable, transfer.__file__, "fetch", core, port, self._path)

    @property
    def received_bytes(self):
        return self._path.stat().st_size if self._path.exists() else 0

    def assert_intact(self):
        output_of(self._client)
        assert self._path.read_bytes() == transfer.content(self._size_bytes)


def test_ping_loses_nothing_and_its_round_trip_is_the_recorded_delay(live):
    """A narrow band makes the delay many frames, so that a packet let out at any other time would show."""
    cell = live("--mobile", OUTER, *as_settings(CELL | {"radio.bandwidth_mhz": 0.5})).wait()
    trips = np.array([ping(cell, "core", OUTER, "-s1400") for _ in range(20)]) / FRAME_MS
    summary = cell.interrupt()

    assert summary["traffic_offered"] == summary["traffic_delivered"] == 20
    assert summary["live"]["unroutable"] == 0, "the devices chatter"
    delay = column(cell.folder, "users.csv", "delay_mean_ms")[OUTER] / FRAME_MS
    print(f"delay {delay:.1f} frames, round trip {trips.mean():.1f}")
    assert delay > 5
    # The uplink takes a frame. Frames may be a frame early or late without leaving the clock, and time that they did
    # lose is in at most one trip.
    lost = 1e3 * summary["behind_clock_s"] / FRAME_MS / len(trips)
    assert delay <= trips.mean() <= delay + 2 + lost
    times_s = column(cell.folder / "inputs", "arrivals.csv", "time_s")[1:]
    assert np.ptp(-times_s * 1e3 / FRAME_MS % 1) > 0.3, "the packets arrive at all parts of a frame"
    assert re.search(rf"mobile {OUTER}: +[1-9][\d.]+ kbit/s, queue \d+, delay \d+ ms", cell.output)

    command = re.search(r"^Replay: cogrelay (.*)", cell.output, re.MULTILINE)[1].split()
    assert cogrelay(*command, "--out", cell.folder / "again").returncode == 0
    assert read_json(cell.folder / "again" / "summary.json")["digest"] == summary["digest"]
    assert not cell.namespaces & all_namespaces()


def test_iperf3_gets_most_of_a_saturated_users_rate(live):
    changes = CELL | {"radio.bandwidth_mhz": 5, "traffic.queue_packets": 100}
    cell = live("--mobile", OUTER, *as_settings(changes)).wait()
    server = cell.start("core", "iperf3", "--server", "--one-off", "--forceflush")
    assert any("listening" in line for line in server.stdout)
    first = frames_written(cell.folder)
    report = json.loads(
        cell.run(OUTER, "iperf3", "--client", cell.address("core"), "--reverse", "--bytes=1500K", "--json")
    )
    last = frames_written(cell.folder)
    summary = cell.interrupt()

    saturated = [
        run_in_process(Scenario().replace(changes | {"run.frames": frames}))[1]["goodput_mbps"][OUTER] * frames
        for frames in (max(first, 1), last)
    ]
    saturated_bytes = (saturated[1] - saturated[0]) * FRAME_MS * 1e3 / 8  # in those very frames
    share = report["end"]["sum_received"]["bytes"] / saturated_bytes
    print(f"{share:.1%} of the saturated rate, in frames {first} to {last}")
    assert 0.7 <= share <= 1.1
    assert_replays(cell, summary)


def test_a_killed_relay_stalls_its_users_download_alone_and_both_arrive_intact(live):
    changes = CELL | {"radio.bandwidth_mhz": 5, "traffic.queue_packets": 100}
    cell = live(*BOTH, *as_settings(changes)).wait()
    outer = Download(cell, OUTER, 1_000_000)
    wait_until(lambda: outer.received_bytes, "the download to start")
    os.kill(cell.process.pid, signal.SIGSTOP)  # or the launcher would restart the relay within a few frames
    os.kill(cell.pids()["rs1"], signal.SIGKILL)
    wait_until(lambda: "rs1 down" in cell.output, "the relay to be missed")
    direct = Download(cell, DIRECT, 1_000_000)
    wait_until(lambda: direct.received_bytes, "the direct download to start")
    wait_for_frames(cell.folder, 10)
    stalled, going = outer.received_bytes, direct.received_bytes
    wait_for_frames(cell.folder, 60)
    assert outer.received_bytes == stalled < 1_000_000
    assert direct.received_bytes > going
    os.kill(cell.process.pid, signal.SIGCONT)
    outer.assert_intact()
    direct.assert_intact()
    summary = cell.interrupt()

    (outage,) = load_scenario(cell.folder / "scenario.toml").faults.outages
    assert outage.stop - outage.start >= 70
    assert not column(cell.folder, "frames.csv", "goodput_cluster_1")[outage.start : outage.stop].any()
    if (exact := summary["live"]["exact_frames"]) == summary["frames"]:
        assert_replays(cell, summary)
    else:  # the relay's end was noticed in the middle of a frame
        assert f"a replay may differ from frame {outage.start} on" in " ".join(summary["warnings"])
        before = column(cell.folder, "frames.csv", "goodput_total")[:exact].mean()
        assert replayed(cell.folder, {"run.frames": exact})["goodput_total"] == pytest.approx(before, rel=1e-12)


def test_a_download_to_a_moving_user_arrives_intact_across_handovers(live, tmp_path):
    """The car crosses between the BS and the relay every half second, so any download of a second meets a handover."""
    rows = (f"{half_s / 2},car,{(1200, 3400)[half_s % 2]},0\n" for half_s in range(1000))
    (tmp_path / "track.csv").write_text("time_s,user,x_m,y_m\n" + "".join(rows))
    changes = {"mobility.trace": str(tmp_path / "track.csv"), "mobility.time_to_trigger_ms": 20}
    changes |= {"radio.shadowing_db": 0, "radio.bandwidth_mhz": 5, "traffic.queue_packets": 50}
    cell, car = live("--mobile", "car", *as_settings(CELL | changes)).wait(), 4
    Download(cell, car, 600_000).assert_intact()
    summary = cell.interrupt()

    times_s, sizes = (column(cell.folder / "inputs", "arrivals.csv", name) for name in ("time_s", "bytes"))
    handovers_s = column(cell.folder, "handovers.csv", "frame") * FRAME_MS / 1e3
    during = (times_s[sizes > 1000].min() < handovers_s) & (handovers_s < times_s[sizes > 1000].max())
    print(f"{during.sum()} handovers during the download")
    assert during.any()
    assert_replays(cell, summary)


def test_under_sudo_the_results_and_the_report_belong_to_the_caller(tmp_path):
    command = [*COMMAND, "live", "--mobile", str(OUTER), "--frames=5", "--report", *as_settings(CELL)]
    subprocess.run(command, cwd=tmp_path, env=os.environ | {"SUDO_UID": "1234", "SUDO_GID": "1234"}, check=True)
    owners = {path.name: path.stat().st_uid for path in tmp_path.rglob("*")}
    assert {"runs", "summary.json", "arrivals.csv", "report.html"} <= owners.keys()
    assert set(owners.values()) == {1234}


_FLOOD = """
import socket, sys
with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as raw:
    raw.bind(("cell0", 0))
    for size in range(1, 41):
        raw.send(bytes([size]) * size)
with socket.socket(type=socket.SOCK_DGRAM) as udp:
    for _ in range(30_000):
        udp.sendto(bytes(1000), (sys.argv[1], 9))
"""


def test_rubbish_a_flood_and_a_deleted_device_do_not_stop_the_run(live):
    cell = live(*BOTH, *as_settings(CELL | {"traffic.queue_packets": 20})).wait()
    assert ping(cell, DIRECT, OUTER, "-s5000")  # in fragments, and from mobile to mobile
    cell.run("core", sys.executable, "-c", _FLOOD, cell.address(OUTER))
    cell.run(OUTER, "ip", "link", "delete", "cell0")
    cell.run("core", "bash", "-c", f"echo > /dev/udp/{cell.address(OUTER)}/9")
    wait_until(lambda: read_json(cell.folder / "checkpoint.json")["live"]["refused"], "a packet to be refused")
    assert ping(cell, "core", DIRECT)
    summary = cell.interrupt()

    counts = summary["live"]
    assert counts["unroutable"] == 40
    assert counts["mobiles"][str(OUTER)]["dropped"] > 0
    assert summary["traffic_offered"] + counts["overflowed"] >= 30_000
    assert_replays(cell, summary)


def test_runs_share_a_host_and_leave_nothing_however_they_end(live):
    killed, ended = (live("--mobile", OUTER, *as_settings(CELL)) for _ in range(2))
    for cell in (killed, ended):
        assert ping(cell.wait(), "core", OUTER)
    assert "cell0" not in ip("address") + ip("route", "show", "table", "all")

    wait_until(lambda: read_json(killed.folder / "checkpoint.json")["traffic_delivered"], "a checkpoint")
    oracle = killed.pids()["oracle"]
    os.kill(oracle, signal.SIGSTOP)  # so that it cannot close the results
    killed.process.kill()
    os.kill(oracle, signal.SIGKILL)
    wait_until(lambda: not any(map(is_running, killed.pids().values())), "the nodes to end")
    assert killed.namespaces <= all_namespaces()

    short = live("--mobile", DIRECT, "--frames", 20, "--realtime", *as_settings(CELL)).wait()
    assert short.process.wait(200) == 0
    assert read_json(short.folder / "summary.json")["frames"] == 20
    assert not (killed.namespaces | short.namespaces) & all_namespaces()

    assert ping(ended, OUTER, "core")
    ended.process.terminate()
    assert ended.process.wait(60) == 130
    assert not ended.namespaces & all_namespaces()
    assert_replays(ended, read_json(ended.folder / "summary.json"))
    assert replayed(killed.folder)["traffic_delivered"] == 1


def test_without_the_rights_one_line_says_so(tmp_path):
    command = ["setpriv", "--bounding-set=-net_admin", *COMMAND, "live", "--mobile", "12"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout, list(tmp_path.iterdir())) == (2, "", [])
    assert re.fullmatch(r"Error: .*root.*CAP_NET_ADMIN.*\n", done.stderr)
