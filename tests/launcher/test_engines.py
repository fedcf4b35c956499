"""Real nodes, started one by one, against the in-process engine."""

import pytest

from cogrelay import Scenario, simulate
from cogrelay.schemes.table import BUILT_IN
from tests.support import as_settings, cases, cogrelay, read_json

TIMING = {"engine", "frames_per_second", "latency_p50_ms", "latency_p99_ms"}
FAULTS = {
    "faults.report_loss": 0.2,
    "faults.grant_loss": 0.2,
    "faults.outages": [{"relay": 2, "start": 0, "stop": 30}, {"relay": 1, "start": 20, "stop": 60}],
}
BEYOND = {
    "cell.relays": 2,
    "cell.subcarriers": 64,
    "radio.max_bits_per_symbol": 8,
    "radio.coding_gap_db": 2,
    "radio.doppler_hz": 20,
    "primary.memory": True,
    "primary.max_collision": 0.2,
    "traffic.model": ["poisson", "saturated", "bursty"],
    "traffic.deadline_ms": 40,
    "scheduler.fairness": "delay",
    **FAULTS,
}
PACKED = {
    "control.coding": "compact",
    "control.period_frames": 2,
    "control.delay_frames": 1,
    "control.bits_per_symbol": 1,
    "mobility.model": "waypoint",
    "mobility.speed_kmh": 900,
    "mobility.time_to_trigger_ms": 0,
    "mobility.hysteresis_db": 0,
}
CELLS = {
    "the paper's cell": {"run.frames": 300},
    "no relays": {"cell.relays": 0, "run.seed": 5},
    "scripted faults": {"cell.relays": 2, "radio.csit_error": 0.1, **FAULTS},
    "beyond the paper": {**BEYOND, "scheduler.scheme": "buffered"},
    "beyond the paper, with no buffers": BEYOND,
    "late reports, forwarding in the next frame": {
        **BEYOND,
        "scheduler.scheme": "buffered",
        "control.period_frames": 3,
        "control.delay_frames": 1,
        "control.forward_next_frame": True,
        "control.bits_per_symbol": 2,
    },
    "compact, late and charged, with moving users": {**BEYOND, **PACKED},
    "compact buffers, late and charged, with moving users": {**BEYOND, **PACKED, "scheduler.scheme": "buffered"},
    "central-cqi, late and charged, with moving users": {**BEYOND, **PACKED, "scheduler.scheme": "central-cqi"},
    "empty clusters": {
        "cell.relays": 1,
        "cell.users_per_relay": 0,
        "cell.subchannels": 1,
        "scheduler.solver": "subgradient",
    },
}


def assert_equals_the_in_process_run(folder, changes, tmp_path, plugins=()):
    twin = simulate(Scenario().replace(changes), out=tmp_path / "twin", trace=True, plugins=plugins)
    summary = read_json(folder / "summary.json")
    assert (summary["engine"], summary["status"], summary["goodput_total"] > 0) == ("sockets", "complete", True)
    assert {key: summary[key] for key in summary.keys() - TIMING} == {
        key: twin.summary[key] for key in twin.summary.keys() - TIMING
    }
    for name in ("trace.msgpack", "frames.csv", "users.csv", "scenario.toml"):
        assert (folder / name).read_bytes() == (twin.folder / name).read_bytes(), name


@pytest.mark.parametrize("changes", cases(CELLS, quick=["the paper's cell", "beyond the paper"]))
def test_separate_nodes_equal_the_in_process_run_bit_for_bit(changes, nodes, tmp_path):
    changes = {"run.frames": 100, **changes}
    oracle = nodes.oracle("--trace", *as_settings(changes))
    bs = nodes.bs(oracle.address)
    relays = [
        nodes.relay(f"rs{relay}", oracle.address, bs.address) for relay in range(1, changes.get("cell.relays", 6) + 1)
    ]
    assert {node.exit_code() for node in (oracle, bs, *relays)} == {0}
    assert "Total goodput" in oracle.log
    assert_equals_the_in_process_run(nodes.out, changes, tmp_path)


@pytest.mark.parametrize(
    "scheme",
    cases({name: name for name in BUILT_IN if name != "centralized"}, quick=["decentralized", "paper-pfs", "no-relay"]),
)
def test_every_scheme_runs_the_same_under_the_launcher(scheme, tmp_path):
    changes = {"run.frames": 80, "cell.relays": 3, "scheduler.scheme": scheme, **FAULTS}
    done = cogrelay("run", "--trace", "--out", tmp_path / "run", *as_settings(changes))
    assert done.returncode == 0, done.stderr
    assert_equals_the_in_process_run(tmp_path / "run", changes, tmp_path)
