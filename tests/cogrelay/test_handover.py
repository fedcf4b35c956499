"""Whole runs in which users hand over, or estimates are late."""

import itertools

import numpy as np
import pytest

from cogrelay import load_result, load_scenario, simulate, sweep
from cogrelay.runs.engine import Cell
from cogrelay.schemes.table import BUILT_IN
from tests.launcher.test_engines import FAULTS, assert_equals_the_in_process_run
from tests.laws import assert_frequency
from tests.support import ROOT, as_settings, cases, cogrelay, scenario

# Users cross this small cell in a few seconds, and hand over many times in a hundred frames.
BUSY = {
    **{"cell.relays": 3, "cell.direct_users": 3, "cell.users_per_relay": 2, "run.frames": 100},
    **{"cell.radius_m": 500, "cell.inner_radius_m": 200, "cell.relay_distance_m": 300},
    **{"mobility.model": "waypoint", "mobility.speed_kmh": [500, 1000], "mobility.hysteresis_db": 1},
    **{"mobility.time_to_trigger_ms": 10, "mobility.interruption_ms": 15},
    **{"radio.doppler_hz": 2, "radio.csit_delay_frames": 1, "radio.backhaul_rice_db": 10},
    **{"traffic.model": ["poisson", "saturated", "constant"], "traffic.rate_kbps": 2000},
}


def busy(changes):
    return scenario().replace(BUSY | changes)


@pytest.mark.parametrize("scheme", cases({name: name for name in BUILT_IN}, quick=BUILT_IN.keys() - {"centralized"}))
def test_a_user_keeps_its_queue_and_average_and_loses_no_bit_even_under_faults(scheme):
    """Each user's backlog and average are predicted from what it was offered and what it received, and nothing else."""
    cell = Cell(busy({"scheduler.scheme": scheme, "traffic.model": "poisson", **FAULTS}))
    backhauls, handovers = cell.oracle.drop.backhauls, []
    backlog, average = np.zeros(9), np.full(9, 0.1)
    for frame in range(16 if scheme == "centralized" else 80):
        record = cell.step()
        handovers += record.handovers
        for user, size_bytes, packets, *_ in record.arrivals:
            backlog[int(user)] += 8 * size_bytes * packets / 12_500  # A rate of 1 is 12,500 bits a frame.
        np.testing.assert_allclose(record.start.backlog[backhauls:], backlog, atol=1e-3)
        np.testing.assert_allclose(record.start.average[backhauls:], average)
        backlog -= record.goodput
        average += (record.goodput - average) / 100
        assert not record.goodput[[each.user for each in handovers if frame < each.frame + 3]].any()
    assert bool(handovers) == BUILT_IN[scheme].uses_relays


def test_what_the_old_relay_held_is_sent_again():
    cell = Cell(busy({"scheduler.scheme": "buffered", "traffic.model": "poisson", "traffic.rate_kbps": 8000}))
    records = [cell.step() for _ in range(100)]
    discarded = 0.0
    for before, record in itertools.pairwise(records):
        for handover in record.handovers:
            link = 3 + handover.user
            assert record.start.held[link] == 0
            assert record.start.backlog[link] >= before.start.backlog[link] - before.goodput[handover.user] - 1e-3
            discarded += max(before.start.held[link] - before.goodput[handover.user], 0)
    assert discarded > 0


def test_the_results_list_the_handovers_and_count_every_packet():
    result = simulate(busy({"scheduler.scheme": "buffered", "traffic.deadline_ms": 60, **FAULTS}))
    rows = list(zip(*(result.handovers[name] for name in ("frame", "user", "from_cluster", "to_cluster")), strict=True))
    cluster, left, ping_pongs = result.users["cluster"].copy(), {}, 0
    for frame, user, source, target in rows:
        assert cluster[user] == source != target
        assert not any(
            each["relay"] == target and each["start"] <= frame < each["stop"] for each in FAULTS["faults.outages"]
        )
        ping_pongs += left.get(user) == target  # The whole run is shorter than a second.
        cluster[user], left[user] = target, source
    assert (result.summary["handovers"], result.summary["ping_pongs"]) == (len(rows), ping_pongs)
    assert ping_pongs > 0
    fates = sum(result.users[f"traffic_{fate}"] for fate in ("delivered", "dropped", "expired", "queued"))
    np.testing.assert_array_equal(fates, result.users["traffic_offered"])


def test_goodput_counts_only_the_time_that_a_user_was_present(tmp_path):
    (tmp_path / "t.csv").write_text("time_s,user,x_m,y_m\n0.1,bus,300,0\n0.2,bus,302,0\n")
    visited = scenario(mobility__trace=tmp_path / "t.csv", cell__relays=1, run__frames=60)
    cell = Cell(visited)
    goodput = np.array([cell.step().goodput[-1] for _ in range(60)])
    assert set() < set(np.flatnonzero(goodput)) <= set(range(20, 41))
    assert simulate(visited).users["goodput"][-1] == pytest.approx(goodput[20:41].mean())


def test_goodput_falls_with_speed_when_estimates_are_late_and_outage_keeps_its_target():
    moving = {"mobility__model": "waypoint", "radio__doppler_hz": 1, "radio__csit_delay_frames": 1}
    runs = [simulate(scenario(**moving, mobility__speed_kmh=kmh, run__frames=300)).summary for kmh in (3, 15, 40)]
    assert runs[0]["goodput_total"] > runs[1]["goodput_total"] > runs[2]["goodput_total"]
    lost = runs[2]["losses"]["outage"]["count"]
    assert_frequency("outage", lost, lost / runs[2]["outage_measured"], 0.05)


def test_a_sweep_gives_the_handovers_of_single_runs():
    rows = sweep(busy({"run.frames": 40}), vary={"mobility.hysteresis_db": [0, 9]}, drops=1, workers=1).rows
    runs = [simulate(busy({"run.frames": 40, "mobility.hysteresis_db": db})).summary["handovers"] for db in (0, 9)]
    assert list(rows["handovers"]) == runs
    assert runs[0] > runs[1]


ENGINE_CASES = {
    "faults": ({"scheduler.scheme": "buffered", **FAULTS}, ()),
    "late reports": ({"control.delay_frames": 2, "control.period_frames": 2, "control.coding": "compact"}, ()),
    "no relays": ({"scheduler.scheme": "no-relay"}, ()),
    "plug-in": ({"scheduler.scheme": "round-robin"}, [ROOT / "examples" / "round_robin.py"]),
}


def assert_engines_agree(changes, plugins, folder):
    flags = [f"--plugin={path}" for path in plugins]
    done = cogrelay("run", "--trace", "--out", folder / "run", *flags, *as_settings(changes))
    assert done.returncode == 0, done.stderr
    assert_equals_the_in_process_run(folder / "run", changes, folder, plugins)


@pytest.mark.parametrize("case", cases(ENGINE_CASES, quick=["faults"]))
def test_both_engines_give_the_same_run(case, tmp_path):
    assert_engines_agree(BUSY | case[0], case[1], tmp_path)


@pytest.mark.slow
def test_both_engines_agree_on_a_cell_that_is_empty_before_and_after_its_users_pass(tmp_path):
    (tmp_path / "site.csv").write_text("role,x_m,y_m\nrelay,300,0\nrelay,-300,0\n")
    (tmp_path / "t.csv").write_text("time_s,user,x_m,y_m\n0.05,a,-400,9\n0.4,a,400,9\n0.1,b,350,9\n0.3,b,0,9\n")
    changes = {key: value for key, value in BUSY.items() if not key.startswith("cell.")} | {
        **{"cell.users": str(tmp_path / "site.csv"), "mobility.trace": str(tmp_path / "t.csv")},
        **{"scheduler.scheme": "buffered", "radio.shadowing_db": 0},
    }
    assert_engines_agree(changes, (), tmp_path)
    handovers = load_result(tmp_path / "run").handovers
    assert sorted(zip(handovers["user"], handovers["to_cluster"], strict=True)) == [(0, 0), (0, 1), (1, 0)]


@pytest.mark.slow
def test_the_car_of_the_example_drives_from_one_relay_to_the_other():
    result = simulate(load_scenario(ROOT / "examples" / "drive.toml"))
    [car] = np.flatnonzero(result.users["name"] == "car")
    assert set(result.handovers["user"]) == {car}
    assert (result.handovers["from_cluster"][0], result.handovers["to_cluster"][-1]) == (1, 2)
    assert result.users["traffic_delivered"][car] > 0.9 * result.users["traffic_offered"][car]
