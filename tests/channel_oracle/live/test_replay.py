import tracemalloc

import numpy as np
import pytest

from channel_oracle.frame_status import FrameStatus
from channel_oracle.live import journal
from channel_oracle.live.bridge import Bridge
from channel_oracle.live.journal import Journal, with_live_mobiles
from channel_oracle.live.network import CORE
from channel_oracle.mobiles.queues import Queues
from channel_oracle.scenario.model import arrivals_of
from channel_oracle.truth.arrivals import ArrivalSource
from channel_oracle.truth.faults import FrameFaults
from channel_oracle.truth.geometry import make_drop
from cogrelay import load_scenario, simulate
from common.errors import InputError
from common.system.text import Source
from tests.channel_oracle.live.bench import DIRECT, OUTER, Bench, packet
from tests.support import ROOT, read_json, scenario

SAME = ("digest", "frames", "goodput_total", "traffic_offered", "traffic_dropped", "traffic_expired", "delay_mean_ms")


def talk(bench, frames, seed=1):
    generator = np.random.default_rng(seed)
    for _ in range(frames):
        for mobile in (DIRECT, OUTER):
            bench.ports[CORE].sent += [
                packet(mobile, size) for size in generator.integers(24, 1500, generator.poisson(3))
            ]
        bench.ports[CORE].waits = np.sort(generator.random(len(bench.ports[CORE].sent)))[::-1].tolist()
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
        {"traffic__deadline_ms": 7, "traffic__queue_packets": 2},
    ],
    ids=["among saturated users", "with drops", "with expiry", "with expiry on arrival"],
)
def test_an_interrupted_run_replays(changes, tmp_path):
    bench = Bench(tmp_path, **changes)
    talk(bench, 40)
    assert_replays(bench, bench.recorder.finish("interrupted", "stopped by SIGINT"))
    assert bench.ports[OUTER].received
    assert not any(b"\xa5" * 8 in path.read_bytes() for path in tmp_path.rglob("*.*")), "a payload was saved"


def test_a_live_run_with_a_deadline_that_release_0_2_0_saved_still_replays():
    """That release saved each packet at the start of its first frame, so delays and deadlines keep their meaning."""
    folder = ROOT / "tests" / "data" / "format2" / "live"
    saved, replayed = read_json(folder / "summary.json"), simulate(load_scenario(folder / "scenario.toml")).summary
    assert saved["traffic_expired"] > 0
    for key in set(SAME) - {"digest"}:  # A digest depends on the kind of processor.
        assert replayed[key] == pytest.approx(saved[key]), key


def test_a_run_replays_whose_live_mobile_appears_hands_over_and_leaves(tmp_path):
    track = Source(
        "track.csv", b"time_s,user,x_m,y_m\n0.05,car,300,0\n0.1,car,300,0\n0.11,car,3400,0\n0.25,car,3400,0\n"
    )
    bench = Bench(tmp_path, mobiles=[6], mobility__trace=track, mobility__time_to_trigger_ms=10)
    packets = [packet(6, 100, frame) for frame in range(60)]
    for each in packets:
        bench.ports[CORE].sent = [each]
        bench.step()
    summary = bench.recorder.finish("complete")
    assert (summary["handovers"], summary["live"]["unroutable"]) == (1, 19)  # it is present in frames 10 to 50
    assert bench.ports[6].received == packets[10 : 10 + summary["traffic_delivered"]]
    assert summary["traffic_delivered"] > 30
    assert_replays(bench, summary)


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
    ("status", "down", "is_plugin", "reason"),
    [
        (FrameStatus(FrameFaults(), {2}, set()), [], False, "rs2 was lost in the middle"),
        (FrameStatus(FrameFaults(), set(), {1}), [], False, "rs1 was lost in the middle"),
        (FrameStatus(FrameFaults(), {0}, set()), [0], False, "the bs was down"),
        (FrameStatus(FrameFaults(), set(), set(), late_reports=1), [], False, "a message was late"),
        (FrameStatus(FrameFaults(), {2}, set()), [2], True, "rs2 was down, and its plug-in"),
    ],
)
def test_what_a_replay_cannot_repeat_is_named(status, down, is_plugin, reason):
    kept = Journal(with_live_mobiles(scenario(), [0]), is_plugin=is_plugin)
    kept.close_frame(FrameStatus(FrameFaults(), set(), set()))
    kept.note_opening(down)
    for _ in range(2):
        kept.close_frame(status)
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
def test_a_saved_time_gives_back_its_frame_and_instant(frame_ms):
    cell = with_live_mobiles(scenario(run__frame_ms=frame_ms), [0])
    queues, kept, offered = Queues(cell, np.ones(1, bool), 0), Journal(cell, is_plugin=False), []
    bridge = Bridge(queues, [0], frame_ms, lambda *_: True)
    for frame in range(200):
        kept.add_offers(bridge.accept({CORE: [packet(0, 30 + frame)]}, [(0.0, 1e-9, 0.37, 1 - 1e-9, 1.0)[frame % 5]]))
        offered.append(queues.batches.tolist())
        queues.close_frame(np.zeros(1))
    cell = cell.replace({"traffic.arrivals": Source("saved.csv", b"time_s,user,bytes\n" + kept.take_rows())})
    replayed = ArrivalSource(cell, make_drop(cell))
    assert [replayed.next_frame().tolist() for _ in range(200)] == offered


def test_a_flood_is_counted_in_bounded_memory_and_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "MOST_SAVED_REJECTS", 100)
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
    assert "only the first 100 packets that a full queue rejected" in summary["warnings"][-1]
    assert bench.replay()["digest"] == summary["digest"]


def test_when_the_file_is_full_the_run_goes_on_and_its_start_replays(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "MAX_ARRIVALS_BYTES", 1000)
    bench, digests = Bench(tmp_path), []
    for frame in range(30):
        talk(bench, 1, seed=frame)
        digests.append(bench.cell.oracle.totals.metrics()["digest"])
    summary, replayed = bench.recorder.finish("complete"), bench.replay()
    assert 800 < (tmp_path / "inputs" / "arrivals.csv").stat().st_size <= 1000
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
