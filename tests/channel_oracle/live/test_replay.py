import tracemalloc

import numpy as np
import pytest

from channel_oracle.attendance import Attendance
from channel_oracle.live import journal
from channel_oracle.live.bridge import Offer
from channel_oracle.live.journal import Journal, with_live_mobiles
from channel_oracle.live.network import CORE
from channel_oracle.scenario.model import arrivals_of
from channel_oracle.truth.arrivals import arrivals
from channel_oracle.truth.faults import FrameFaults
from channel_oracle.truth.geometry import make_drop
from common.errors import InputError
from common.system.text import Source
from tests.channel_oracle.live.bench import DIRECT, OUTER, Bench, packet
from tests.support import read_json, scenario

SAME = ("digest", "frames", "goodput_total", "traffic_offered", "traffic_dropped", "traffic_expired", "delay_mean_ms")


def talk(bench, frames, seed=1):
    generator = np.random.default_rng(seed)
    for _ in range(frames):
        for mobile in (DIRECT, OUTER):
            bench.ports[CORE].sent += [
                packet(mobile, size) for size in generator.integers(24, 1500, generator.poisson(3))
            ]
        bench.step()


def assert_replays(bench, summary):
    replayed = bench.replay()
    assert {key: replayed[key] for key in SAME} == {key: summary[key] for key in SAME}
    assert summary["live"]["exact_frames"] == summary["frames"]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"scheduler__scheme": "no-relay", "traffic__queue_packets": 4},
        {"traffic__model": "poisson", "traffic__deadline_ms": 10, "run__frame_ms": 1.005, "faults__grant_loss": 0.2},
    ],
    ids=["among saturated users", "with drops", "with expiry"],
)
def test_an_interrupted_run_replays(changes, tmp_path):
    bench = Bench(tmp_path, **changes)
    talk(bench, 40)
    assert_replays(bench, bench.recorder.finish("interrupted", "stopped by SIGINT"))
    assert bench.ports[OUTER].received
    assert not any(b"\xa5" * 8 in path.read_bytes() for path in tmp_path.rglob("*.*")), "a payload was saved"


def test_a_killed_run_replays_to_its_checkpoint(tmp_path):
    bench = Bench(tmp_path)
    talk(bench, 20)
    bench.recorder._checkpoint()
    talk(bench, 5)
    assert_replays(bench, read_json(tmp_path / "checkpoint.json"))


@pytest.mark.parametrize("scheme", ["decentralized", pytest.param("buffered", marks=pytest.mark.slow)])
def test_relays_that_were_really_down_are_saved_beside_the_scripted_outages(scheme, tmp_path):
    bench = Bench(tmp_path, scheduler__scheme=scheme, faults__outages=[{"relay": 1, "start": 2, "stop": 4}])
    for change in (
        lambda: None,
        lambda: bench.cell.oracle.node_down("rs1", ""),
        lambda: bench.cell.oracle.node_up("rs1"),
    ):
        change()
        talk(bench, 10)
    bench.cell.oracle.node_down("rs2", "")
    talk(bench, 5)
    assert_replays(bench, bench.recorder.finish("complete"))


@pytest.mark.parametrize(
    ("attendance", "down", "is_plugin", "reason"),
    [
        (Attendance(FrameFaults(), {2}, set()), [], False, "rs2 was lost in the middle"),
        (Attendance(FrameFaults(), set(), {1}), [], False, "rs1 was lost in the middle"),
        (Attendance(FrameFaults(), {0}, set()), [0], False, "the bs was down"),
        (Attendance(FrameFaults(), set(), set(), late_reports=1), [], False, "a message was late"),
        (Attendance(FrameFaults(), {2}, set()), [2], True, "rs2 was down, and its plug-in"),
    ],
)
def test_what_a_replay_cannot_repeat_is_named(attendance, down, is_plugin, reason):
    kept = Journal(with_live_mobiles(scenario(), [0]), is_plugin=is_plugin)
    kept.close_frame(Attendance(FrameFaults(), set(), set()))
    kept.note_opening(down)
    for _ in range(2):
        kept.close_frame(attendance)
    assert (kept.exact_frames, kept.saved_frames) == (1, 3)
    assert f"from frame 1 on, and so have another digest: {reason}" in kept.warnings()[0]


def test_the_scenarios_own_arrivals_are_kept_for_the_other_users(tmp_path):
    own = Source("own.csv", f"User;time_s;Bytes\n3;0,0123;900\n{OUTER};0;700\n4;0;0\n3;1e-5;800\n".encode())
    bench = Bench(tmp_path, traffic__arrivals=own)
    merged = arrivals_of(bench.cell.oracle.scenario)
    assert merged.users.tolist() == [DIRECT, OUTER, 3, 4]
    assert (merged.time_s.tolist(), merged.size_bytes.tolist()) == ([1e-5, 0.0123], [800, 900])
    talk(bench, 20)
    assert_replays(bench, bench.recorder.finish("complete"))


@pytest.mark.parametrize("frame_ms", [0.1, 1 / 3, 1.005, 5, 9999.9])
def test_a_saved_time_gives_back_its_frame(frame_ms):
    cell = with_live_mobiles(scenario(run__frame_ms=frame_ms), [0])
    kept = Journal(cell, is_plugin=False)
    for frame in range(500):
        kept.add_offers([Offer(0, 1 + frame, 1, 0)])
        kept.close_frame(Attendance(FrameFaults(), set(), set()))
    cell = cell.replace({"traffic.arrivals": Source("saved.csv", b"time_s,user,bytes\n" + kept.take_rows())})
    replayed = arrivals(cell, make_drop(cell))
    assert [next(replayed) for _ in range(500)] == [[(0, 1 + frame, 1)] for frame in range(500)]


def test_a_flood_is_counted_in_bounded_memory_and_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "MOST_SAVED_DROPS", 100)
    bench = Bench(tmp_path, traffic__queue_packets=10)
    bench.step()
    flood = packet(OUTER, 1400)
    tracemalloc.start()
    for _ in range(10):
        bench.ports[CORE].sent = [flood + b"!" for _ in range(1000)]
        bench.step()
    held_bytes, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    summary = bench.recorder.finish("complete")
    assert held_bytes < 1_000_000  # of 14 MB
    assert (tmp_path / "inputs" / "arrivals.csv").stat().st_size < 10_000
    assert (
        summary["traffic_offered"]
        == 10_000
        == summary["traffic_dropped"] + summary["traffic_delivered"] + summary["traffic_queued"]
    )
    assert "only the first 100 packets that met a full queue" in summary["warnings"][-1]
    assert bench.replay()["digest"] == summary["digest"]


def test_when_the_file_is_full_the_run_goes_on_and_its_start_replays(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "MAX_ARRIVALS_BYTES", 1000)
    bench, digests = Bench(tmp_path), []
    for frame in range(30):
        talk(bench, 1, seed=frame)
        digests.append(bench.cell.oracle.ledger.figures()["digest"])
    summary, replayed = bench.recorder.finish("complete"), bench.replay()
    assert 900 < (tmp_path / "inputs" / "arrivals.csv").stat().st_size <= 1000
    assert replayed["frames"] == summary["live"]["exact_frames"] < summary["frames"] == 30
    assert replayed["digest"] == digests[replayed["frames"] - 1]
    assert f"replays only the first {replayed['frames']} frames" in summary["warnings"][-1]
    with pytest.raises(InputError, match="leaves no room for live packets"):
        with_live_mobiles(scenario(traffic__arrivals=Source("own.csv", b"time_s,user,bytes\n" + b"0,1,1\n" * 200)), [0])


def test_a_run_whose_arrivals_cannot_be_saved_is_not_complete(tmp_path):
    bench = Bench(tmp_path)
    talk(bench, 3)
    (tmp_path / "inputs").rename(tmp_path / "moved")
    summary = bench.recorder.finish("complete")
    assert (summary["status"], summary["live"]["exact_frames"]) == ("failed", 0)
    assert "arrivals.csv" in summary["error"]
