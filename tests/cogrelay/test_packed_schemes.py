"""Compact coding and `central-cqi` in a whole cell."""

import subprocess
import sys

import numpy as np
import pytest
from msgspec.structs import replace

from cogrelay import BaseStationScheduler, RelayScheduler, Scenario, Scheme, load_scenario, simulate
from cogrelay.runs.engine import Cell, run_in_process
from cogrelay.schemes.cqi_prediction import ClusterPredictor, CqiReport
from cogrelay.schemes.table import BUILT_IN
from common.coding.cqi import read_both_phases
from common.coding.grants import read_grant
from common.protocol.messages import BS, Grant, Observation, PackedGrant, PackedReport, PhaseOne, PhaseTwo, Report
from tests.laws import assert_bits_are_conserved, assert_constraints_hold, assert_laws_hold
from tests.support import ROOT, cases, messages_of, summary_of

COMPACT = {"control.coding": "compact"}
CQI = {"scheduler.scheme": "central-cqi"}
FORMS = {"curves": COMPACT, "buffers": {**COMPACT, "scheduler.scheme": "buffered"}, "cqi": CQI}
SMALL = {"cell.relays": 2, "cell.direct_users": 2, "cell.users_per_relay": 3}
MOVING = {
    "mobility.model": "waypoint",
    "mobility.speed_kmh": 900,
    "mobility.time_to_trigger_ms": 0,
    "mobility.hysteresis_db": 0,
    "mobility.interruption_ms": 10,
}
CELLS = {
    "weak links": {"radio.snr_db": -40},
    "strong links": {"radio.snr_db": 90, "primary.interference_db": 90},
    "a wide coding gap": {"radio.coding_gap_db": 40, "radio.csit_error": 0.3},
    "tiny priorities": {"scheduler.priorities": [1e-6]},
    "far priorities": {"scheduler.priorities": [1e-6, 1e6], "scheduler.fairness": "weighted"},
    "traffic": {"traffic.model": ["poisson", "saturated", "bursty"], "scheduler.fairness": "delay"},
    "a real radio": {"cell.subcarriers": 64, "radio.max_bits_per_symbol": 4, "primary.max_collision": 0.2},
    "empty clusters": {"cell.users_per_relay": 0},
    "many subchannels": {"cell.subchannels": 32},
}


def exact_form_of(form):
    return {"control.coding": "exact", "scheduler.scheme": "buffered" if form == "buffers" else "decentralized"}


def geometric_mean(cell):
    summary, users = run_in_process(cell)
    assert summary["status"] == "complete", summary["error"]
    return np.exp(np.log(users["goodput"]).mean()), summary


@pytest.mark.parametrize("scheme", [name for name, scheme in BUILT_IN.items() if scheme.uses_relays])
def test_only_packed_messages_travel_and_exactly_their_bits_are_charged(scheme):
    changes = {**SMALL, **COMPACT, "scheduler.scheme": scheme, "run.frames": 4}
    messages = [message for _, _, message in messages_of(Scenario().replace(changes), 4)[0]]
    control = [each for each in messages if isinstance(each, Report | Grant | PackedReport | PackedGrant)]
    assert {type(each) for each in control} == {PackedReport, PackedGrant}
    assert summary_of(changes)["control_bits_per_frame"] == sum(8 * len(each.payload) for each in control) / 4


def test_the_centralized_scheme_reports_cqis_under_compact_coding():
    changes = {**SMALL, "scheduler.scheme": "centralized", "run.frames": 20}
    exact, compact = summary_of(changes), summary_of({**changes, **COMPACT})
    assert compact["report_bytes_per_frame"] < exact["report_bytes_per_frame"] / 6
    assert compact["goodput_total"] == pytest.approx(exact["goodput_total"], rel=0.1)


@pytest.mark.parametrize("bits_per_symbol", [1, 0.02])
def test_control_bits_take_their_air_time_from_the_following_frames(bits_per_symbol):
    """At 0.02 bits a symbol, one frame's control bits take more than a frame."""
    cell = Scenario().replace({**SMALL, **COMPACT, "control.bits_per_symbol": bits_per_symbol})
    cell = cell.replace({"radio.bandwidth_mhz": 1, "run.frame_ms": 5})
    seen, _ = messages_of(cell, 12)
    bits, left_for_data = np.zeros(12), {}
    for _, receiver, message in seen:
        if isinstance(message, PackedReport | PackedGrant):
            bits[message.frame] += 8 * len(message.payload)
        elif isinstance(message, Observation) and receiver == BS:
            left_for_data[message.frame] = message.air_time
    owed = 0.0
    for frame in range(12):
        assert left_for_data[frame] == pytest.approx(max(1 - owed, 0))
        owed = max(owed - 1, 0) + bits[frame] / (bits_per_symbol * 5000)
    assert (min(left_for_data.values()) == 0) == (bits_per_symbol < 1)


@pytest.mark.parametrize("form", FORMS)
def test_packed_messages_cost_little_where_users_hear_different_primary_users(form, tmp_path):
    packed = load_scenario(ROOT / "examples" / "microphone.toml").replace({**FORMS[form], "run.frames": 200})
    exact = packed.replace(exact_form_of(form))
    simulate(packed.replace({"run.frames": 30}), out=tmp_path, trace=True)
    assert_constraints_hold(tmp_path)
    assert geometric_mean(packed)[0] > 0.95 * geometric_mean(exact)[0]


@pytest.mark.parametrize("scheme", ["decentralized", "buffered", "paper-pfs", "ssa"])
def test_compact_coding_keeps_the_laws(scheme, tmp_path):
    cell = Scenario().replace({**COMPACT, "scheduler.scheme": scheme, "run.frames": 25})
    assert_bits_are_conserved(simulate(cell, out=tmp_path, trace=True))
    assert_laws_hold(tmp_path)


@pytest.mark.parametrize(("changes", "reader"), [(COMPACT, read_grant), (CQI, read_both_phases)])
def test_the_bs_transmits_exactly_what_its_grants_say(changes, reader):
    seen, _ = messages_of(Scenario().replace(changes), 10)
    sent = {message.frame: message for _, _, message in seen if isinstance(message, PhaseOne)}
    grants = [(int(name[2:]) - 1, message) for _, name, message in seen if isinstance(message, PackedGrant)]
    assert len(grants) > 10
    for index, grant in grants:
        rate, partition, *_ = reader(bytearray(grant.payload), 4, 5)
        np.testing.assert_array_equal(rate, sent[grant.frame].rate[:, index])
        np.testing.assert_array_equal(partition, sent[grant.frame].partition[:, 5 * index : 5 * index + 5])


def test_a_relay_of_central_cqi_never_exceeds_its_granted_shares_and_powers():
    seen, cell = messages_of(Scenario().replace({**CQI, "control.delay_frames": 2}), 15)
    grants = {(name, message.frame): message for _, name, message in seen if isinstance(message, PackedGrant)}
    sent = [(name, message) for name, _, message in seen if isinstance(message, PhaseTwo) and message.rate is not None]
    assert len(sent) > 10
    for name, message in sent:
        _, _, share, power, _ = read_both_phases(bytearray(grants[name, message.frame].payload), 4, 5)
        assert np.all(message.share <= share * (1 + 1e-9))
        assert np.all(message.power <= power * cell.relays[0].welcome.power_budget * (1 + 1e-9))


@pytest.mark.parametrize("changes", cases(CELLS, quick=["weak links", "far priorities", "traffic", "a real radio"]))
@pytest.mark.parametrize("form", FORMS)
def test_quantized_messages_cost_little_in_very_different_cells(form, changes):
    """The oracle ends a run that breaks a constraint."""
    packed = {**SMALL, **changes, **FORMS[form], "run.frames": 100}
    exact = {**packed, **exact_form_of(form)}
    assert summary_of(packed)["goodput_total"] == pytest.approx(summary_of(exact)["goodput_total"], rel=0.1)


@pytest.mark.parametrize("form", FORMS)
def test_late_and_lost_messages_about_moving_users_break_no_constraint(form, tmp_path):
    faults = {"faults.report_loss": 0.3, "faults.grant_loss": 0.2, "control.delay_frames": 2}
    changes = {**SMALL, **FORMS[form], **MOVING, **faults, "control.period_frames": 2, "run.frames": 50}
    result = simulate(Scenario().replace(changes), out=tmp_path, trace=True)
    assert result.summary["handovers"] > 5
    assert_constraints_hold(tmp_path)
    assert_bits_are_conserved(result)


@pytest.mark.parametrize("form", FORMS)
def test_quantization_does_not_delay_light_traffic(form):
    packed = {**SMALL, **FORMS[form], "traffic.model": "poisson", "primary.activity": 0, "run.frames": 150}
    exact = {**packed, **exact_form_of(form)}
    assert summary_of(packed)["delay_mean_ms"] < 1.1 * summary_of(exact)["delay_mean_ms"]


@pytest.mark.parametrize("form", FORMS)
def test_an_invalid_payload_is_counted_and_the_agent_goes_on(form):
    cell = Cell(Scenario().replace({**SMALL, **FORMS[form]}))
    cell.start()
    observations, relay = dict(cell.oracle.open_frame()), cell.relays[0]
    [(_, report)] = relay.handle("oracle", observations["rs1"])
    assert relay.handle(BS, PackedGrant(0, b"\xff")) == []
    assert relay.dropped == {"malformed": 1}
    cell.bs.handle("oracle", observations[BS])
    cell.bs.handle("rs1", replace(report, payload=report.payload[:-1]))
    [(_, phase_one)] = cell.bs.expire()
    assert phase_one.diagnostics.dropped == {"malformed": 1}
    assert not phase_one.rate[:, :2].any()


class Careful(RelayScheduler):
    def report(self, view):
        curve = super().report(view)
        curve.value *= 0.9
        return curve


class DoubleGrants(BaseStationScheduler):
    def grant_to_bytes(self, view, index, rate, partition):
        return np.column_stack([rate, partition]).tobytes()


class DoubleGrantsRelay(RelayScheduler):
    def grant_from_bytes(self, view, payload):
        table = np.frombuffer(payload).reshape(view.subchannels, -1)
        return table[:, 0], table[:, 1:]


@pytest.mark.parametrize("buffers", [False, True])
def test_a_plug_in_that_returns_curves_gets_compact_coding(buffers):
    plugins = [{"careful": Scheme(relay=Careful, buffers=buffers)}]
    cell = Scenario().replace({**SMALL, "scheduler.scheme": "careful", "run.frames": 60})
    exact, compact = (simulate(each, plugins=plugins).summary for each in (cell, cell.replace(COMPACT)))
    assert compact["goodput_total"] == pytest.approx(exact["goodput_total"], rel=0.1)
    assert compact["control_bits_per_frame"] < exact["control_bits_per_frame"] / 8


def test_a_plug_in_keeps_its_own_grants_under_compact_coding():
    plugins = {"own": Scheme(bs=DoubleGrants, relay=DoubleGrantsRelay)}
    cell = Scenario().replace({**SMALL, "scheduler.scheme": "own", "run.frames": 20})
    exact, compact = (simulate(each, plugins=plugins).summary for each in (cell, cell.replace(COMPACT)))
    assert compact["report_bytes_per_frame"] < exact["report_bytes_per_frame"] / 8
    grant_bytes = compact["control_bits_per_frame"] / 8 - compact["report_bytes_per_frame"]
    assert grant_bytes > 4 * 4 * 8 / 2  # Most frames have a grant, which is 4 x 4 doubles.


def test_a_plug_in_may_keep_the_name_central_cqi():
    cell = Scenario().replace({**SMALL, **CQI, "run.frames": 2})
    assert isinstance(simulate(cell, plugins={"central-cqi": Scheme(relay=Careful)}).schedulers["rs1"], Careful)


@pytest.mark.parametrize("correlation", [0.0, 0.6, 0.95])
def test_the_predictor_nears_the_best_prediction_of_an_autoregressive_channel(correlation):
    random, predictor, ids = np.random.default_rng(1), ClusterPredictor(), tuple(range(10))
    mean, deviation, errors = random.uniform(0, 10, 10), random.normal(size=(8, 10)), []
    for frame in range(200):
        predictor.add(frame, CqiReport(np.exp(mean + deviation), *np.ones((2, 8)), *np.ones((2, 10))), ids)
        deviation = correlation * deviation + np.sqrt(1 - correlation**2) * random.normal(size=(8, 10))
        errors.append(np.log(predictor.predict(1, ids).snr) - mean - deviation)
    assert np.mean(np.square(errors[50:])) == pytest.approx(1 - correlation**2, rel=0.1)


def test_the_predictor_follows_users_who_join_and_leave():
    predictor = ClusterPredictor()
    predictor.add(0, CqiReport(np.array([[10.0, 20.0]]), *np.ones((2, 1)), np.array([1.0, 2.0]), np.ones(2)), (7, 8))
    predictor.add(1, CqiReport(np.array([[20.0, 30.0]]), *np.ones((2, 1)), np.array([2.0, 3.0]), np.ones(2)), (8, 9))
    state = predictor.predict(1, (5, 8, 9))
    assert state.weight.tolist() == [0, 2, 3]
    assert state.snr[0] == pytest.approx([0, 20, 30])


@pytest.mark.slow
def test_the_default_cell_imports_no_coding_kernel():
    code = (
        "import sys, cogrelay; cogrelay.simulate(cogrelay.Scenario().replace({'run.frames': 1}));"
        "sys.exit('common.coding' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-P", "-c", code], check=False).returncode == 0


@pytest.mark.slow
def test_goodput_against_the_papers_ideal_signalling():
    """A short form of `make bench ARGS=signalling`."""
    cells = {
        "ideal": Scenario(),
        "compact": Scenario().replace(COMPACT),
        "cqi": Scenario().replace(CQI),
        "low": load_scenario(ROOT / "examples" / "low_signalling.toml"),
    }
    goodput, bits = {}, {}
    for name, cell in cells.items():
        runs = [geometric_mean(cell.replace({"run.seed": seed, "run.frames": 1000})) for seed in (1, 2)]
        goodput[name] = np.array([mean for mean, _ in runs])
        bits[name] = max(summary["control_bits_per_frame"] for _, summary in runs)
    assert np.mean(goodput["compact"] / goodput["ideal"]) > 0.965
    assert bits["compact"] < 1000
    assert np.mean(goodput["cqi"] / goodput["ideal"]) > 0.97
    assert np.mean(goodput["low"] / goodput["ideal"]) > 1.005
