"""The checks of `verify` in cells with air time, late estimates, located primary users and moving users.

Each check must pass on a true trace, and fail when that trace is changed to break one rule.
"""

import copy
from pathlib import Path

import numpy as np
import pytest

import cogrelay
from cogrelay.verification.constraints import broken_constraints, most_air_time
from cogrelay.verification.share import Replay
from cogrelay.verification.verdict import find_violations

SITE = """name,role,x_m,y_m,power_dbm,subchannel,activity
rs,relay,3000,0,,,
a,user,500,300,,,
b,user,3200,400,,,
c,user,2700,-500,,,
d,user,3900,100,,,
microphone,primary,3300,300,10,1,0.5
tv,primary,9000,0,35,,0.3
"""
SMALL = {"cell.relays": 2, "cell.direct_users": 2, "cell.users_per_relay": 2, "cell.subchannels": 2}
LOCATED = {"cell.relays": 1, "cell.subchannels": 2, "radio.power_dbm": 46, "radio.shadowing_db": 0}
MOVING = SMALL | {
    "cell.radius_m": 100,
    "cell.inner_radius_m": 40,
    "cell.relay_distance_m": 60,
    "cell.min_distance_m": 5,
    "mobility.model": "waypoint",
    "mobility.speed_kmh": 1000,
    "mobility.time_to_trigger_ms": 0,
    "mobility.interruption_ms": 10,
    "traffic.model": "poisson",
    "traffic.rate_kbps": 8000,
}
CELLS = {
    "air time": SMALL | {"control.bits_per_symbol": 0.2},
    "next frame": SMALL | {"scheduler.scheme": "buffered", "control.forward_next_frame": True},
    "late estimates": SMALL | {"radio.doppler_hz": 20, "radio.csit_delay_frames": 1, "radio.backhaul_rice_db": 10},
    "late estimates, no relays": SMALL | {"radio.csit_delay_frames": 1, "scheduler.scheme": "no-relay"},
    "moving": MOVING | {"scheduler.scheme": "buffered"},
    "moving, no buffers": MOVING | {"radio.csit_delay_frames": 1, "radio.carrier_ghz": 0.02, "radio.doppler_hz": 1},
    "moving, no relays": MOVING | {"scheduler.scheme": "no-relay"},
    "located": LOCATED | {"primary.memory": True, "primary.max_collision": 0.6},
    "located, no relays": LOCATED | {"primary.memory": True, "scheduler.scheme": "no-relay"},
    "located, declared": LOCATED | {"scheduler.scheme": "careless"},
    "declared": SMALL | {"scheduler.scheme": "careless"},
}


class Careless(cogrelay.RelayScheduler):
    def fuse_sensing_bits(self, view):
        return view.primary_belief / 100


def scenario_of(name, folder):
    changes = CELLS[name] | {"run.frames": 50}
    if name.startswith("located"):
        (folder / "site.csv").write_text(SITE)
        changes |= {"cell.users": str(folder / "site.csv")}
    return cogrelay.Scenario().replace(changes)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folders = {}

    def folder_of(name):
        if name not in folders:
            folder = tmp_path_factory.mktemp("verify")
            plugins = {"careless": cogrelay.Scheme(relay=Careless)} if "declared" in name else ()
            cogrelay.simulate(scenario_of(name, folder), plugins=plugins, out=folder / "run", trace=True)
            folders[name] = folder / "run"
        return folders[name]

    return folder_of


def broken_in(header, records):
    pairs = zip(records, [None, *records], strict=False)
    return {
        text.split("the ")[1] for record, previous in pairs for text in broken_constraints(header, record, previous)
    }


@pytest.mark.parametrize("name", CELLS)
def test_a_true_trace_breaks_nothing(name, run):
    assert find_violations(run(name)) == (50, 0, [])
    result = cogrelay.load_result(run(name))
    assert result.summary["goodput_total"] > 0
    assert result.summary["handovers"] > 0 or name not in ("moving", "moving, no buffers")


@pytest.mark.parametrize("name", ["format1", "format2", "format3"])
def test_a_trace_of_an_earlier_release_breaks_nothing(name):
    frames, violations, _ = find_violations(Path(__file__).parents[1] / "data" / name / "run")
    assert frames > 0 == violations


def scale(key, factor):
    def change(header, record):
        for cluster in record["clusters"]:
            if key in cluster:
                cluster[key] = (factor * np.array(cluster[key])).tolist()

    return change


def forget_beliefs(header, record):
    for cluster in record["clusters"]:
        cluster.pop("belief", None)


def move_primary_users_nearer(header, record):
    for primary in header["primaries"] if record["frame"] == 0 else ():
        primary["gain"] = [1.05 * gain for gain in primary["gain"]]


def reverse_priors(header, record):
    for cluster in record["clusters"]:
        cluster["joint_prior"] = [prior[::-1] for prior in cluster["joint_prior"]]


def empty_buffers_and_send(header, record):
    """The relays then forward in each frame as much as they decode in it, which only this option forbids."""
    for relay, cluster in enumerate(record["clusters"][1:]):
        bs = record["clusters"][0]
        cluster["rate"] = (np.multiply(bs["rate"], bs["decoded"])[:, [relay]] * cluster["partition"]).tolist()
    scale("held", 0)(header, record)


@pytest.mark.parametrize(
    ("name", "change", "constraint"),
    [
        ("air time", lambda header, record: record.update(air_time=0.99 * record["air_time"]), "outage"),
        ("located", lambda header, record: record.update(air_time=1.0), "air time"),
        ("next frame", empty_buffers_and_send, "flow"),
        ("late estimates", scale("csit_error", 0.9), "estimate error"),
        ("late estimates", scale("csit_error", 1.1), "outage"),
        ("moving", scale("gain", 0.9), "outage"),
        ("moving", scale("held", 1.1), "buffer"),
        ("moving", scale("backlog", 1.1), "backlog"),
        ("located", move_primary_users_nearer, "interference"),
        ("located", reverse_priors, "memory"),
        ("located", lambda header, record: header["scenario"]["primary"].update(max_collision=1e-9), "collision"),
        ("located, declared", forget_beliefs, "interference"),
        ("declared", forget_beliefs, "interference"),
    ],
)
def test_a_changed_trace_breaks_the_constraint(name, change, constraint, run):
    header, *records = copy.deepcopy(list(cogrelay.load_result(run(name)).trace()))
    for record in records:
        change(header, record)
    assert f"{constraint} constraint" in broken_in(header, records)


def test_control_that_does_not_fit_in_the_next_frame_is_paid_for_in_later_ones(run):
    result = cogrelay.load_result(run("air time"))
    header, *records = result.trace()
    assert list(most_air_time(header, [3125, 0, 0, 0, 0])) == pytest.approx([1, 0, 0, 0.5, 1])  # 1250 bytes a frame
    expected = list(most_air_time(header, result.frames["control_bytes"]))
    assert [record["air_time"] for record in records] == pytest.approx(expected)
    assert any(
        "air time" in text for text in broken_constraints(header, records[5] | {"air_time": 1}, None, expected[5])
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["air time", "late estimates", "moving, no buffers", "located"])
def test_the_centralized_scheme_gets_the_whole_optimum_and_the_decentralized_one_no_more(name, tmp_path):
    def samples(scheme, first_frame):
        replay = Replay(scenario_of(name, tmp_path).replace({"scheduler.scheme": scheme}))
        for _ in range(first_frame):
            replay.cell.step()
        return [replay.sample_next() for _ in range(3)]

    assert all(each.distributed == pytest.approx(each.optimum, rel=1e-3) for each in samples("centralized", 1))
    ours = samples("decentralized", 30)
    assert all(each.distributed <= each.upper_bound * (1 + 1e-8) for each in ours)
    assert sum(each.distributed for each in ours) > 0.5 * sum(each.optimum for each in ours) > 0
