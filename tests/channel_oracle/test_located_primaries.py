"""Primary users on the map. Every expected value is computed here from the trace, with SciPy."""

import itertools

import numpy as np
import pytest
from scipy import stats

from channel_oracle.truth.detector import EnergyDetector
from cogrelay import RelayScheduler, RunError, Scheme, load_result, load_scenario, simulate
from cogrelay.runs.engine import Cell
from common.system.text import Source
from tests.laws import assert_bits_are_conserved, assert_frequency
from tests.support import ROOT, scenario

SITE = """name,role,x_m,y_m,power_dbm,subchannel,activity
,relay,900,0,,,
,relay,-900,0,,,
,user,200,100,,,
,user,1100,200,,,
,user,800,-250,,,
,user,-1000,300,,,
=mic,primary,1250,350,4,0,0.3
second mic,primary,-300,900,22,0,
TV,primary,9000,0,55,,0.4
"""
HOLDS = np.array([[True, True, True], [False, False, True]])  # [subchannel, primary]
ACTIVITY = np.array([0.3, 0.2, 0.4])
SAMPLES = 50  # 0.01 ms of 5 MHz


def located(**changes):
    cell = {"cell__subchannels": 2, "cell__radius_m": 1500, "cell__inner_radius_m": 500, "radio__power_dbm": 40}
    sensing = {"primary__activity": 0.2, "primary__sensing_ms": 0.01, "primary__false_alarm": 0.1}
    site = Source("site.csv", SITE.encode())
    return scenario(cell__users=site, radio__shadowing_db=0, **{**cell, **sensing, **changes})


def detection(snr, samples=SAMPLES, false_alarm=0.1):
    return stats.ncx2.sf(stats.chi2.isf(false_alarm, 2 * samples), 2 * samples, 2 * samples * snr)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    cell = located(run__frames=600, primary__coherence_frames=1)
    return simulate(cell, out=tmp_path_factory.mktemp("located"), trace=True)


@pytest.mark.parametrize(
    ("samples", "false_alarm", "window_db", "expected"), [(5, 0.1, 5, 0.46894), (1, 0.1, 10, 0.99356)]
)
def test_the_detector_meets_the_textbook_values(samples, false_alarm, window_db, expected):
    detector, snr = EnergyDetector(samples, false_alarm), 10 ** (window_db / 10) / samples
    busy = ~detector.says_free(np.tile([0.0, snr], (200_000, 1)), np.random.default_rng(1))
    assert_frequency("false alarm", busy[:, 0].sum(), len(busy), false_alarm)
    assert_frequency("detection", busy[:, 1].sum(), len(busy), expected)
    log_miss, highest_snr = detector.miss_table()
    from_table = -np.expm1(np.interp(snr, np.linspace(0, highest_snr, len(log_miss)), log_miss))
    assert from_table == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("samples", [1, 2.5, 250, 1e5])
@pytest.mark.parametrize("false_alarm", [0.0, 1e-9, 0.2, 1.0])
def test_the_agents_table_is_the_detectors_law(samples, false_alarm):
    log_miss, highest_snr = EnergyDetector(samples, false_alarm).miss_table()
    snr = np.random.default_rng(2).uniform(0, 1.5 * highest_snr, 50)
    miss = np.exp(np.interp(snr, np.linspace(0, highest_snr, len(log_miss)), log_miss))
    assert miss == pytest.approx(1 - detection(snr, samples, false_alarm), abs=1e-5)


def test_a_primary_users_snr_follows_from_its_power_and_the_path_loss(run):
    _, first, *_ = run.trace()
    distance_km = np.hypot(1250 - 1100, 350 - 200) / 1e3
    noise_dbm = -174 + 10 * np.log10(5e6) + 9
    expected_db = 4 - (128.1 + 37.6 * np.log10(distance_km)) - noise_dbm
    assert 10 * np.log10(first["clusters"][1]["primary_snr"][0][0]) == pytest.approx(expected_db)


def test_each_sensor_detects_the_active_primary_users_together_and_only_the_strong_ones_block(run):
    _, *frames = run.trace()
    chances, busy = [], []
    for frame in frames:
        active = HOLDS & np.isin(np.arange(3), frame["primaries"])
        for cluster in frame["clusters"]:
            snr = np.array(cluster["primary_snr"])
            chances += (active @ snr).ravel().tolist()
            busy += (~np.array(cluster["sensed"])).ravel().tolist()
            assert (np.array(cluster["clear"]) == ~(active[:, :, None] & (snr > 1)).any(axis=1)).all()
            assert not (np.array(cluster["decoded"]) & ~np.array(cluster["clear"])).any()
    snrs, busy = np.array(chances), np.array(busy)
    assert ((detection(snrs) > 0.2) & (detection(snrs) < 0.8)).mean() > 0.1  # so that the test can tell laws apart
    for snr in np.unique(snrs):
        assert_frequency(f"SNR {snr}", busy[snrs == snr].sum(), (snrs == snr).sum(), detection(snr))


def test_a_primary_user_that_is_missed_destroys_packets_only_above_the_blocking_level():
    def lost(blocking_db):
        cell = located(run__frames=40, primary__sensing_ms=0.0002, primary__blocking_db=blocking_db)
        return simulate(cell).summary["losses"]["primary_user"]["count"]

    assert lost(-20) > lost(100) == 0


def likelihood(view, n, on):
    busy = detection(view.primary_snr @ (on * HOLDS[n]))
    return np.where(view.sensed[n], 1 - busy, busy).prod()


@pytest.mark.parametrize("memory", [False, True])
def test_the_belief_is_bayes_rule_over_the_joint_states(memory):
    """With memory, the expected value is the forward algorithm with the full transition matrix."""
    cell = Cell(located(primary__memory=memory, primary__coherence_frames=4))
    states = np.array(list(itertools.product((0, 1), repeat=3)))
    steady = np.where(states, ACTIVITY, 1 - ACTIVITY)
    transition = (0.75 * (states[:, None] == states) + 0.25 * steady).prod(axis=2)
    priors = np.tile(steady.prod(axis=1), (2, 1))
    for _ in range(6):
        cell.step()
        view = cell.relays[0].observer.view
        for n in range(2):
            posterior = priors[n] * [likelihood(view, n, on) for on in states]
            posterior /= posterior.sum()
            on = posterior @ states * HOLDS[n]
            blocked = (states * HOLDS[n]) @ (view.primary_snr > 1).T > 0
            assert view.primary_belief[n] == pytest.approx(on, abs=1e-4)
            assert view.idle_probability[n] == pytest.approx(1 - posterior @ blocked, abs=1e-4)
            assert view.leak[n] == pytest.approx((view.primary_belief[n] * view.primary_gains).max())
            priors[n] = posterior @ transition if memory else priors[n]


@pytest.mark.parametrize("memory", [False, True])
def test_beliefs_are_calibrated(memory):
    coherence = 3 if memory else 1
    cell, beliefs, truths = Cell(located(primary__memory=memory, primary__coherence_frames=coherence)), [], []
    for _ in range(1200):
        truths.append(cell.step().start.channel.spectrum.on)
        beliefs.append([node.observer.view.primary_belief[0] for node in (cell.bs, *cell.relays)])
    tested = 0
    for belief in np.array(beliefs).transpose(1, 0, 2):  # one agent's
        for low, high in itertools.pairwise([0, 0.05, 0.15, 0.3, 0.5, 0.7, 1]):
            if (said := (low < belief) & (belief <= high)).sum() > 100:
                hits = np.array(truths)[said].sum()
                assert_frequency(f"{low} to {high}", hits, said.sum(), belief[said].mean(), 2 * coherence - 1)
                tested += 1
    assert tested > 8


def test_the_table_of_primary_users_is_what_the_trace_shows(run):
    header, *frames = run.trace()
    gain = np.array([each["gain"] for each in header["primaries"]])  # [primary, station]
    power = np.array([[np.sum(cluster["power"], axis=1) for cluster in frame["clusters"]] for frame in frames])
    table = load_result(run.folder).primaries
    assert table["name"].tolist() == ["=mic", "second mic", "TV"]
    assert "\n=mic" not in (run.folder / "primaries.csv").read_text()
    for row in range(3):
        on = np.array([row in frame["primaries"] for frame in frames])
        each = gain[row, :, None] * power[on][:, :, HOLDS[:, row]]
        received = np.maximum(each[:, 0], each[:, 1] + each[:, 2])
        assert_frequency("activity", on.sum(), len(on), ACTIVITY[row])
        expected = (on.mean(), received.mean(), received.max(), (received > 1 + 1e-9).mean())
        columns = ("active_share", "interference_mean", "interference_peak", "interference_exceeded")
        assert [table[name][row] for name in columns] == pytest.approx(expected)
        assert (f'"{table["name"][row]}" (' in " ".join(run.summary["warnings"])) == (received.mean() > 1)
    assert (table["interference_mean"] > 1).tolist().count(True) in (1, 2)
    assert_bits_are_conserved(run)


def test_sensing_and_control_take_air_time_from_the_data(tmp_path):
    cell = located(run__frames=30, primary__sensing_ms=1, control__bits_per_symbol=0.05)
    result = simulate(cell, out=tmp_path, trace=True)
    owed, expected = 0.0, []
    for control_bytes in result.frames["control_bytes"]:
        expected.append(0.8 - (paid := min(owed, 0.8)))
        owed += 8 * control_bytes / 0.05 / 50_000 - paid
    _, *frames = result.trace()
    assert [frame["air_time"] for frame in frames] == pytest.approx(expected)
    assert result.summary["control_air_share"] == pytest.approx(0.8 - np.mean(expected))
    empty = np.array(expected) == 0
    assert empty.any()
    assert (result.frames["goodput_total"][empty] == 0).all()
    assert result.frames["goodput_total"][~empty].any()


def test_no_station_transmits_where_a_primary_user_in_its_reach_is_too_likely():
    cell, used = Cell(located(primary__max_collision=0.25, primary__sensing_ms=0.2)), 0
    for _ in range(60):
        record = cell.step()
        view = cell.relays[0].observer.view
        if record.outcome.decisions[1, 0, record.start.link_map.links[1]].any():
            used += 1
            assert view.primary_belief[0, :2].max() <= 0.25
    assert 0 < used < 60


class Careless(RelayScheduler):
    def phase_two(self, view, backlog):
        view.leak[:] = 0.0
        return view.solve(cap=backlog)


def test_the_oracle_checks_the_limit_for_each_primary_user():
    cell = located(run__frames=200, scheduler__scheme="careless")
    with pytest.raises(RunError, match="interference constraint"):
        simulate(cell, plugins={"careless": Scheme(relay=Careless)})


@pytest.mark.slow
def test_goodput_is_highest_at_a_sensing_time_inside_the_range():
    """The limit is so strict that the weak TV station restricts the power. Only then is sensing worth its time."""
    example = load_scenario(ROOT / "examples" / "microphone.toml", {"run.frames": 500, "primary.interference_db": -45})
    short, middle, long = (
        simulate(example.replace({"primary.sensing_ms": ms})).summary["goodput_total"] for ms in (0.002, 0.1, 1.0)
    )
    assert middle > 1.05 * max(short, long)
