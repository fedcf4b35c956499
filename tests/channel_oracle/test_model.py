"""The laws of the model, on the default cell and on odd ones."""

import numpy as np
import pytest

from channel_oracle.truth.geometry import make_drop
from cogrelay import Scenario, simulate
from cogrelay.verification.constraints import broken_constraints
from tests.laws import assert_bits_are_conserved, assert_laws_hold
from tests.support import cases, scenario, summary_of

ODD_CELLS = {
    "default": {"run.frames": 400},
    "no relays": {"cell.relays": 0},
    "no direct users": {"cell.direct_users": 0},
    "empty clusters": {"cell.users_per_relay": 0},
    "one subchannel": {"cell.subchannels": 1},
    "activity 0": {"primary.activity": 0},
    "activity 1": {"primary.activity": 1},
    "quiet outer ring": {"primary.relay_activity": 0.05, "primary.coherence_frames": 1},
    "perfect sensing": {"primary.false_alarm": 0, "primary.detection": 1},
    "useless sensing": {"primary.false_alarm": 0.5, "primary.detection": 0.5},
    "perfect CSIT": {"radio.csit_error": 0},
    "nearly perfect CSIT": {"radio.csit_error": 1e-12},
    "nearly no CSIT": {"radio.csit_error": 0.999, "radio.outage": 0.2},
    "no CSIT": {"radio.csit_error": 1},
    "very low SNR": {"radio.snr_db": -100},
    "very high SNR": {"radio.snr_db": 120},
    "scheduled average": {"scheduler.average": "scheduled", "scheduler.window": 1, "scheduler.priorities": [1, 3]},
    "subgradient": {"scheduler.solver": "subgradient", "run.frames": 60},
}


@pytest.mark.parametrize("changes", cases(ODD_CELLS, quick=["default", "one subchannel", "no CSIT"]))
def test_the_laws_hold(changes, tmp_path):
    result = simulate(Scenario().replace({"run.frames": 120, **changes}), out=tmp_path, trace=True)
    assert_laws_hold(tmp_path)
    assert_bits_are_conserved(result)
    assert (result.summary["goodput_total"] > 0) == (changes.get("primary.activity") != 1)
    if "scheduler.solver" not in changes:
        assert (result.summary["solver_stopped"], result.summary["solver_worst_gap"] <= 1e-6) == (0, True)


@pytest.mark.parametrize(
    ("cluster", "key", "factor", "constraint"),
    [(0, "share", 1.01, "subchannel"), (0, "power", 1e3, "power"), (0, "power", 1.01, "interference"),
     (0, "rate", 1.001, "outage"), (1, "partition", 1.01, "partition"), (1, "partition", 0.99, "flow")],
)  # fmt: skip
def test_the_constraint_check_sees_a_doctored_trace(cluster, key, factor, constraint, tmp_path):
    header, *records = simulate(scenario(run__frames=30), out=tmp_path, trace=True).trace()
    for record in records:
        record["clusters"][cluster][key] = np.multiply(record["clusters"][cluster][key], factor)
    assert any(
        f"the {constraint} constraint" in each for record in records for each in broken_constraints(header, record)
    )


@pytest.mark.slow
def test_the_default_cell_performs_as_an_independent_prototype_did():
    summaries = [summary_of({"run.seed": seed}) for seed in (1, 2, 3)]
    assert np.mean([each["goodput_total"] for each in summaries]) == pytest.approx(18, abs=2)
    assert np.mean([each["sum_log_goodput"] for each in summaries]) == pytest.approx(-31, abs=4)


def test_the_summarys_figures_follow_from_the_users():
    result = simulate(scenario(run__frames=200, radio__bandwidth_mhz=20))
    goodput, summary = result.users["goodput"], result.summary
    assert summary["goodput_outer"] == pytest.approx(goodput[10:].sum())
    assert summary["goodput_inner_mbps"] == pytest.approx(goodput[:10].sum() * 20 / 4)
    assert summary["sum_log_goodput"] == pytest.approx(np.log(goodput.prod()))
    assert summary["jain_index"] == pytest.approx(goodput.mean() ** 2 / np.mean(goodput**2))
    assert np.sort(goodput)[1] <= summary["goodput_p5"] <= np.sort(goodput)[2]
    assert summary["interference_peak"] == pytest.approx(summary["interference_limit"])


def test_collisions_are_transmissions_on_a_subchannel_that_a_primary_user_holds(tmp_path):
    result = simulate(scenario(run__frames=100), out=tmp_path, trace=True)
    clusters = [cluster for record in list(result.trace())[1:] for cluster in record["clusters"]]
    collisions = sum(np.sum(np.any(each["power"], axis=1) & ~np.array(each["idle"])) for each in clusters)
    assert result.summary["primary_collisions"] == collisions > 0


@pytest.mark.slow
def test_a_starved_user_yields_no_nan_and_recovers():
    outage = {"relay": 1, "start": 0, "stop": 400}
    starved = simulate(scenario(run__frames=400, scheduler__window=10, faults__outages=[outage]))
    assert (starved.summary["sum_log_goodput"], starved.summary["starved_users"]) == (None, 5)
    assert all(np.isfinite(column).all() for column in starved.frames.values())
    recovered = simulate(starved.scenario.replace({"run.frames": 700}))
    assert recovered.summary["starved_users"] == 0
    assert recovered.frames["sum_log_average"][399] < -90 < recovered.frames["sum_log_average"][-100:].mean()


def test_a_short_run_is_the_start_of_a_long_one():
    short, long = (simulate(scenario(run__frames=frames, faults__report_loss=0.1)).frames for frames in (37, 90))
    for name, column in short.items():
        np.testing.assert_array_equal(column, long[name][:37])


def test_all_schemes_meet_the_same_cell_and_channels(tmp_path):
    def truth(scheme):
        result = simulate(scenario(run__frames=40, scheduler__scheme=scheme), out=tmp_path / scheme, trace=True)
        return result.users["x_m"].tolist(), [record["clusters"] for record in list(result.trace())[1:]]

    (places, ours), (ssa_places, ssa), (direct_places, direct) = map(truth, ("decentralized", "ssa", "no-relay"))
    assert places == ssa_places == direct_places
    for frames in zip(ours, ssa, direct, strict=True):
        for index, (one, two, three) in enumerate(zip(*frames, strict=True)):
            assert all(one[key] == two[key] for key in ("idle", "sensed", "estimate", "fading"))
            assert one["idle"] == three["idle"]
            for key in ("sensed",) if index else ("sensed", "fading"):  # an outer user's link to the BS is another link
                assert [row[-5:] for row in one[key]] == [row[-5:] for row in three[key]]


@pytest.mark.slow
def test_primary_users_are_redrawn_once_in_coherence_frames(tmp_path):
    records = list(simulate(scenario(run__frames=500), out=tmp_path, trace=True).trace())[1:]
    idle = np.array([[cluster["idle"] for cluster in record["clusters"]] for record in records])
    switches = idle[1:] != idle[:-1]
    assert switches.mean() == pytest.approx(0.1 * 2 * 0.3 * 0.7, abs=5 * np.sqrt(0.042 / switches.size))


def test_users_are_uniform_over_their_disc_or_sector():
    drop = make_drop(scenario(cell__direct_users=4000, cell__users_per_relay=1000))
    place = drop.position_m[:, 0] + 1j * drop.position_m[:, 1]
    direct, outer = place[drop.cluster == 0], drop.cluster > 0
    turn = np.angle(place[outer] / np.exp(2j * np.pi * (drop.cluster[outer] - 1) / 6)) / (2 * np.pi / 6) + 0.5
    ring = (abs(place[outer]) ** 2 - 2000**2) / (5000**2 - 2000**2)
    for uniform in (abs(direct) ** 2 / 2000**2, np.angle(direct) / (2 * np.pi) + 0.5, ring, turn):
        assert np.abs(np.sort(uniform) - np.linspace(0, 1, len(uniform))).max() < 2 / np.sqrt(len(uniform))


def test_gains_and_powers_by_hand(tmp_path):
    site = tmp_path / "site.csv"
    site.write_text("x_m,y_m,cluster\n5000,0,0\n0,0,0\n4000,0,1\n")
    cell = scenario(cell__users=site, cell__relays=1, radio__shadowing_db=0, radio__relay_power_db=-10)
    drop = make_drop(cell)
    rim_db = 37.6 * np.log10(5)
    expected_db = [rim_db - 28.8 * np.log10(3) + 20, 0, rim_db - 37.6 * np.log10(0.035), rim_db]
    np.testing.assert_allclose(10 * np.log10(drop.gain), expected_db, atol=1e-9)
    assert (drop.power_bs, drop.power_rs, drop.primary_gain) == pytest.approx((40, 4, 2.5**3.76))
    without = make_drop(cell, uses_relays=False)
    assert 10 * np.log10(without.gain[-1]) == pytest.approx(rim_db - 37.6 * np.log10(4))


def test_shadowing_has_the_stated_spread():
    shadowed, plain = (make_drop(scenario(cell__users_per_relay=1000, radio__shadowing_db=db)).gain for db in (8, 0))
    shadowing_db = 10 * np.log10(shadowed / plain)
    assert (shadowing_db.mean(), shadowing_db.std()) == pytest.approx((0, 8), abs=4 * 8 / np.sqrt(6000))
