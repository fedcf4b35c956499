"""Packets and their delays, against queueing theory and against a bit-by-bit replay of the trace."""

import copy
from collections import deque

import numpy as np
import pytest
from scipy import stats

from channel_oracle.mobiles.queues import Queues, bits_per_rate
from channel_oracle.results.summary_table import summary_rows
from channel_oracle.results.traffic import COUNTS, traffic_metrics
from channel_oracle.truth.arrivals import ArrivalSource, batches_of
from channel_oracle.truth.geometry import make_drop
from cogrelay import InputError, Scenario, load_scenario, report, simulate
from cogrelay.schemes.table import BUILT_IN
from cogrelay.sweeps.plan import make_plan
from cogrelay.verification.constraints import broken_constraints
from tests.cogrelay.test_plugins import plugin
from tests.laws import assert_bits_are_conserved, assert_constraints_hold
from tests.support import ROOT, scenario, summary_of

FAULTS = {
    "faults.report_loss": 0.2,
    "faults.grant_loss": 0.2,
    "faults.outages": [{"relay": 1, "start": 10, "stop": 25}],
}
SMALL = {"cell.relays": 2, "cell.direct_users": 2, "cell.users_per_relay": 2, "cell.subchannels": 2}
# One user on one subchannel, whose rate is pinned by the modulation: 1/2 x 2 bit/s/Hz x 1 MHz x 5 ms is one packet.
ONE_PACKET_A_FRAME = {
    "cell.relays": 0,
    "cell.direct_users": 1,
    "cell.subchannels": 1,
    "radio.snr_db": 120,
    "radio.csit_error": 0,
    "radio.bandwidth_mhz": 1,
    "radio.max_bits_per_symbol": 2,
    "primary.activity": 0,
    "primary.false_alarm": 0,
    "primary.detection": 1,
    "primary.coherence_frames": 1,
    "traffic.packet_bytes": 625,
}


def frames_of_batches(frames, **changes):
    cell = scenario(cell__relays=0, **changes)
    source = ArrivalSource(cell, make_drop(cell))
    return [source.next_frame() for _ in range(frames)]


def packets_a_frame(frames, **changes):
    """[frame, user]."""
    counts = np.zeros((frames, scenario(**changes).cell.direct_users), int)
    for frame, batches in enumerate(frames_of_batches(frames, **changes)):
        np.add.at(counts[frame], batches[:, 0].astype(int), batches[:, 2].astype(int))
    return counts


def gaps_between_packets(model):
    """In frames, at a mean of 2.5 packets a frame. It also checks that each packet is in the right frame."""
    frames = frames_of_batches(3000, cell__direct_users=1, traffic__model=model, traffic__rate_kbps=4800)
    assert all((np.ceil(batches[:, 3]) == frame).all() for frame, batches in enumerate(frames))
    return np.diff(np.concatenate(frames)[:, 3])


def test_the_gaps_between_packets_follow_each_model():
    assert stats.kstest(gaps_between_packets("poisson"), "expon", (0, 0.4)).pvalue > 0.001
    np.testing.assert_allclose(gaps_between_packets("constant"), 0.4)
    bursty = gaps_between_packets("bursty")  # on for a quarter of the time, with pauses of 60 frames
    assert (bursty.min(), np.median(bursty)) == pytest.approx((0.1, 0.1))
    assert stats.kstest(bursty[bursty > 0.1001] - 0.1, "expon", (0, 60)).pvalue > 0.001


def test_a_flood_gets_instants_only_for_the_packets_that_a_queue_can_hold():
    flood = {"traffic__model": "poisson", "traffic__rate_kbps": 1e5, "traffic__packet_bytes": 1}  # 62,500 a frame
    frames = frames_of_batches(140, cell__direct_users=1, **flood)
    assert {len(batches) for batches in frames} == {1001}
    assert np.mean([batches[:, 2].sum() for batches in frames]) == pytest.approx(62_500, rel=4 / np.sqrt(62_500 * 140))
    last = [batches[999, 3] - (frame - 1) for frame, batches in enumerate(frames)]
    assert np.mean(last) == pytest.approx(1000 / 62_500, rel=4 / np.sqrt(1000 * 140))


def test_a_copy_of_a_source_goes_on_with_the_same_packets():
    cell = scenario(traffic__model=["poisson", "constant", "bursty"])
    source = ArrivalSource(cell, make_drop(cell))
    source.next_frame()
    twin = copy.deepcopy(source)
    assert all(np.array_equal(source.next_frame(), twin.next_frame()) for _ in range(300))


def test_each_model_offers_its_rate_in_its_own_way():
    models = ["poisson", "constant", "bursty", "saturated"]
    counts = packets_a_frame(20_000, cell__direct_users=4, traffic__model=models, traffic__rate_kbps=960)
    poisson, constant, bursty, saturated = counts.T  # half a packet a frame
    assert not saturated.any()
    assert (constant.sum(), constant.max(), set(np.diff(np.flatnonzero(constant)))) == (10_000, 1, {2})
    assert (poisson.mean(), poisson.var()) == pytest.approx((0.5, 0.5), abs=4 * np.sqrt(1 / 20_000))
    # On for 20 frames and off for 60, the share of time on has the variance 2·(20·60)²/(80³·frames).
    assert bursty.mean() == pytest.approx(0.5, abs=4 * 2 * np.sqrt(2 * 1200**2 / 80**3 / 20_000))
    assert bursty.max() == 2
    forgetting = np.exp(-15 * (1 / 20 + 1 / 60))
    assert np.corrcoef(bursty[15:], bursty[:-15])[0, 1] == pytest.approx(forgetting, abs=0.1)


def test_arrivals_have_streams_of_their_own(tmp_path):
    one, two = (packets_a_frame(300, traffic__model="poisson", traffic__rate_kbps=[500, rate]) for rate in (100, 900))
    assert (one[:, ::2] == two[:, ::2]).all()
    assert (one[:, 0] != one[:, 2]).any()
    traces = [
        list(simulate(scenario(run__frames=5, traffic__model=model), out=tmp_path / model, trace=True).trace())[-1]
        for model in ("saturated", "bursty")
    ]
    for saturated, bursty in zip(*(trace["clusters"] for trace in traces), strict=True):
        assert all(saturated[key] == bursty[key] for key in ("idle", "sensed", "fading"))


@pytest.mark.parametrize(("load", "activity"), [(0.6, 0.0), pytest.param(0.3, 0.4, marks=pytest.mark.slow)])
def test_the_mean_delay_is_that_of_a_slotted_queue(load, activity):
    """With Poisson arrivals λ and a service in a share s of the frames, it is (2 - λ) / (2(s - λ)) frames.

    The wait for the start of the next frame adds half a frame.
    """
    changes = {"traffic.model": "poisson", "traffic.rate_kbps": 1000 * load, "primary.activity": activity}
    runs = [summary_of({**ONE_PACKET_A_FRAME, **changes, "run.frames": 800, "run.seed": seed}) for seed in range(8)]
    delays = np.array([run["delay_mean_ms"] for run in runs]) / 5
    expected = 0.5 + (2 - load) / (2 * (1 - activity - load))
    assert abs(delays.mean() - expected) < 3.5 * delays.std(ddof=1) / np.sqrt(8) < 0.2 * expected


def test_a_burst_by_hand(tmp_path):
    (tmp_path / "burst.csv").write_text(
        "time_s,user,bytes\n0.0101,0,1250\n0.01,0,625\n0.01,0,300\n0.01,0,325\n0.05,0,1\n"
    )
    cell = Scenario().replace({**ONE_PACKET_A_FRAME, "traffic.arrivals": tmp_path / "burst.csv", "run.frames": 11})
    result = simulate(cell, out=tmp_path / "run")
    # Frame 2 delivers the first packet and frame 3 the next two. The late one waits for frame 3, and takes 4 and 5.
    # Its delay is from 10.1 ms to 30 ms, or 3.98 frames.
    assert result.summary["delay_distribution"] == {"1": 2, "2": 2, "3.875": 1}
    assert [result.summary[f"delay_{key}_ms"] for key in ("mean", "p50", "p99")] == [9.98, 10, 19.9]
    assert result.frames["queued_cluster_0"].tolist() == [0, 0, 2, 1, 1, 0, 0, 0, 0, 0, 0]
    assert result.summary["goodput_total_mbps"] == pytest.approx(8 * 2501 / 0.055 / 1e6)
    assert simulate(load_scenario(tmp_path / "run" / "scenario.toml")).summary["digest"] == result.summary["digest"]

    tight = simulate(cell.replace({"traffic.deadline_ms": 10, "traffic.queue_packets": 2})).summary
    assert [tight[name] for name in COUNTS] == [5, 3, 1, 1, 0]
    assert dict(summary_rows(tight))["Packet delay"].endswith("20.00% dropped, 20.00% expired")


@pytest.mark.parametrize(
    ("row", "message"), [("0,40,100", "users.csv"), ("1.7e9,0,100", "start of the run"), ("0,0,-1", "bytes")]
)
def test_a_bad_arrivals_file_is_refused_with_its_line(row, message, tmp_path):
    (tmp_path / "bad.csv").write_text(f"time_s,user,bytes\n{row}\n")
    with pytest.raises(InputError, match=f"line 2.*{message}"):
        scenario(traffic__arrivals=tmp_path / "bad.csv")


def replay(records, user, bits_per_rate, room, deadline_ms):
    """One user's counts, delays and delivered bits, from the trace's arrivals and rates, one packet at a time."""
    queue, delays_ms, offered, dropped, expired, whole_bits = deque(), [], 0, 0, 0, 0
    for frame, record in enumerate(records):
        end_ms = 5.0 * (frame + 1)
        for _, size, packets, instant in (batch for batch in record["arrivals"] if batch[0] == user):
            for _ in range(packets):
                offered, dropped = offered + 1, dropped + (len(queue) == room)
                queue.extend([[5.0 * instant, 8.0 * size, 8 * size]] if len(queue) < room else [])
        rates = np.hstack([np.multiply(cluster["rate"], cluster["decoded"]) for cluster in record["clusters"]])
        bits = bits_per_rate * rates[:, len(record["clusters"]) - 1 + user].sum()
        while queue and bits > 0:
            queue[0][1], bits = queue[0][1] - bits, bits - queue[0][1]
            if queue[0][1] < 0.5:
                arrival_ms, _, size = queue.popleft()
                delays_ms.append(end_ms - arrival_ms)
                whole_bits += size
        while queue and end_ms + 5.0 - queue[0][0] > deadline_ms:
            expired += 1
            queue.popleft()
    return [offered, len(delays_ms), dropped, expired, len(queue)], np.array(delays_ms), whole_bits


@pytest.mark.parametrize("scheme", BUILT_IN)
def test_every_scheme_carries_packets_under_faults_as_a_replay_of_its_trace_does(scheme, tmp_path):
    traffic = {
        "model": ["poisson", "bursty", "constant"],
        "rate_kbps": [3000, 6000],
        "queue_packets": 12,
        "deadline_ms": 42,
    }
    changes = {f"traffic.{key}": value for key, value in traffic.items()} | {"scheduler.fairness": "delay"}
    frames = 14 if scheme == "centralized" else 70
    cell = Scenario().replace({**SMALL, **FAULTS, **changes, "scheduler.scheme": scheme, "run.frames": frames})
    result = simulate(cell, out=tmp_path, trace=True)
    _, records = assert_constraints_hold(tmp_path)
    assert_bits_are_conserved(result)
    everyones = []
    for user in range(6):
        counts, delays, whole_bits = replay(records, user, 25_000, 12, 42)
        assert result.users["traffic_delivered_mbps"][user] == pytest.approx(whole_bits / (frames * 5e3))
        assert [result.users[name][user] for name in COUNTS] == counts
        assert result.users["delay_mean_ms"][user] == pytest.approx(
            delays.mean() if delays.size else np.nan, nan_ok=True
        )
        everyones += delays.tolist()
    offered, *fates = (result.summary[name] for name in COUNTS)
    assert offered == sum(fates)
    assert result.summary["traffic_dropped"] + result.summary["traffic_expired"] > 0 < len(everyones)
    percentiles = np.percentile(everyones, [50, 99], method="inverted_cdf")
    assert [result.summary["delay_p50_ms"], result.summary["delay_p99_ms"]] == pytest.approx(percentiles, rel=2e-3)
    assert max(everyones) <= 42


@pytest.mark.slow
def test_the_default_cell_carries_a_light_load_whole_and_sends_no_padding():
    result = simulate(scenario(run__seed=2, traffic__model="poisson", traffic__rate_kbps=200))
    summary = result.summary
    assert summary["delay_mean_ms"] == pytest.approx(2.5 + 6.3, abs=0.6)  # half a frame + a prototype's result
    assert summary["traffic_queued"] < 10
    assert summary["goodput_total_mbps"] == pytest.approx(summary["traffic_delivered"] * 9600 / 1e7, rel=0.01)
    assert summary["bits_padding"] < 1e-6
    by_cluster = np.bincount(result.users["cluster"], result.users["goodput"])
    np.testing.assert_allclose([result.frames[f"goodput_cluster_{m}"].mean() for m in range(7)], by_cluster)


def test_a_plug_in_sees_its_own_backlogs_and_if_it_ignores_them_its_padding_is_not_goodput(tmp_path):
    body = (
        "assert (view.backlog[1], view.wait_ms[1]) == (np.inf, 0) and view.backlog[0] < np.inf\n"
        "assert view.wait_ms[0] % 5 == 0 and (view.wait_ms[0] > 0) == (view.backlog[0] > 0)\n"
        "result = view.solve(np.array([1.0, 0.0]))"
    )
    changes = {"cell.relays": 0, "cell.direct_users": 2, "traffic.model": ["constant", "saturated"]}
    cell = Scenario().replace({**changes, "scheduler.scheme": "mine", "run.frames": 100})
    result = simulate(cell, plugins=[plugin(tmp_path, "phase_one", body)], out=tmp_path / "run", trace=True)
    assert result.summary["goodput_total_mbps"] == pytest.approx(0.5, abs=0.04)
    assert result.summary["bits_padding"] > result.summary["goodput_total"] * 100
    assert np.isnan(result.users["delay_mean_ms"]).tolist() == [False, True]
    assert_bits_are_conserved(result)


def test_delay_weights_are_the_fair_ones_times_the_wait(tmp_path):
    changes = {"traffic.model": ["poisson", "saturated"], "traffic.rate_kbps": 9000, "scheduler.fairness": "delay"}
    records = list(
        simulate(Scenario().replace({**SMALL, **changes, "run.frames": 40}), out=tmp_path, trace=True).trace()
    )
    average, waits = np.full(2, 0.1), []
    for cluster in (record["clusters"][1] for record in records[1:]):
        np.testing.assert_allclose(cluster["weight"], np.maximum(cluster["wait_ms"], 5) / average)
        delivered = np.minimum(np.multiply(cluster["rate"], cluster["decoded"]).sum(axis=0), cluster["backlog"])
        average, waits = average + (delivered - average) / 100, [*waits, cluster["wait_ms"][0]]
    assert max(waits) > 10


def test_verify_sees_a_backlog_that_no_arrival_explains(tmp_path):
    simulate(scenario(run__frames=4, traffic__model="poisson", traffic__rate_kbps=2000), out=tmp_path, trace=True)
    header, records = assert_constraints_hold(tmp_path)
    records[3]["arrivals"] = []
    assert "bs, frame 3: the backlog constraint" in broken_constraints(header, records[3], records[2])


def test_a_sweep_of_the_rate_says_so_if_everyone_is_saturated(caplog):
    rates = [("traffic.rate_kbps", [200, 800])]
    make_plan(Scenario(), [*rates, ("traffic.model", ["saturated", "poisson"])], (), 1, ())
    assert not caplog.text
    make_plan(Scenario(), rates, (), 1, ())
    assert 'varying traffic.rate_kbps has no effect, because traffic.model is "saturated"' in caplog.text


def test_long_delays_are_kept_in_bounded_memory_to_a_fifth_of_a_percent():
    cell = scenario(run__frame_ms=1, traffic__queue_packets=10**6)
    queues = Queues(cell, np.array([True]), 0)
    queues.offer(batches_of(0, 1, 20_000, np.zeros(1)))
    for _ in range(20_000):
        queues.close_frame(np.array([8 / bits_per_rate(cell)]))
    assert len(queues.delays().packets) < 3300
    metrics = traffic_metrics(queues, cell, 20_000)
    assert (metrics["delay_mean_ms"], metrics["delay_p99_ms"]) == (10_000.5, pytest.approx(19_800, rel=2e-3))


@pytest.mark.parametrize(("deadline_ms", "delay_ms"), [(5, None), (9.8, None), (9.9, 9.9)])
def test_the_wait_for_the_next_frame_counts_toward_the_deadline(deadline_ms, delay_ms, tmp_path):
    (tmp_path / "one.csv").write_text("time_s,user,bytes\n0.0001,0,625\n")
    changes = {"traffic.arrivals": tmp_path / "one.csv", "traffic.deadline_ms": deadline_ms, "run.frames": 3}
    summary = summary_of({**ONE_PACKET_A_FRAME, **changes})
    assert (summary["delay_mean_ms"], summary["traffic_expired"]) == (delay_ms, delay_ms is None)


def test_a_deadline_under_a_frame_acts_as_one_frame_and_fragments_are_not_delivered_packets():
    cell = scenario(traffic__deadline_ms=1)
    queues = Queues(cell, np.array([True]), 0)
    queues.offer(batches_of(0, 100, 2, np.zeros(1)))
    queues.close_frame(np.array([1.5 * 800 / bits_per_rate(cell)]))
    assert (*queues.packets("delivered"), *queues.packets("expired"), *queues.backlog) == (1, 1, 0)
    assert traffic_metrics(queues, cell, 1)["traffic_delivered_mbps"] == pytest.approx(800 / 5e3)


def test_the_video_example_has_one_user_with_packets():
    users = simulate(load_scenario(ROOT / "examples" / "video_user.toml", {"run.frames": 60})).users
    assert users["name"][users["traffic_offered"] > 0].tolist() == ["video"]


def test_a_warm_up_leaves_early_packets_out_of_the_delays_alone(tmp_path):
    """Three packets at 0 take 1, 2 and 3 frames, and two at 20 ms take 1 and 2."""
    (tmp_path / "packets.csv").write_text("time_s,user,bytes\n" + "0,0,625\n" * 3 + "0.02,0,625\n" * 2)
    cell = Scenario().replace({**ONE_PACKET_A_FRAME, "traffic.arrivals": tmp_path / "packets.csv", "run.frames": 8})
    whole, warm, none = (simulate(cell.replace({"traffic.warm_up_ms": ms})) for ms in (0, 20, 25))
    assert [each.summary["delay_mean_ms"] for each in (whole, warm, none)] == [9.0, 7.5, None]
    assert (warm.summary["delay_distribution"], warm.users["delay_p99_ms"].tolist()) == ({"1": 1, "2": 1}, [10.0])
    assert {(each.summary["digest"], each.summary["traffic_delivered"]) for each in (warm, none)} == {
        (whole.summary["digest"], 5)
    }
    assert dict(summary_rows(none.summary))["Packet delay"].startswith("n/a")
    assert "(of only 2)" in dict(summary_rows(warm.summary))["Packet delay"]
    assert "leave out the packets of the first 25 ms" in report(none, tmp_path / "page.html").read_text(
        encoding="utf-8"
    )


@pytest.mark.parametrize(("load", "warnings"), [(0.9, 0), (1.3, 1)])
def test_queues_that_keep_growing_draw_a_warning(load, warnings):
    changes = {"traffic.model": "constant", "traffic.rate_kbps": 1000 * load, "run.frames": 200}
    summary = simulate(Scenario().replace({**ONE_PACKET_A_FRAME, **changes})).summary
    assert summary["traffic_dropped"] == 0
    assert sum("depend on the run's length" in warning for warning in summary["warnings"]) == warnings
