"""Routes and the handover rule, without any scheduling."""

import itertools
import math
import pickle

import numpy as np
import pytest
from scipy import stats

from channel_oracle.truth.geometry import make_drop
from channel_oracle.truth.movement import Movement, Route, make_routes
from channel_oracle.truth.topology import Topology
from tests.channel_oracle.cells import history_of
from tests.support import scenario, warnings_about

FAST = {"mobility__model": "waypoint", "mobility__speed_kmh": 300, "run__frame_ms": 50}


@pytest.fixture
def road(file):
    """A car drives at 100 m/s from the BS towards the only relay, which is 3 km away. There is no shadowing."""

    def make(track="0,car,1400,0\n10,car,2400,0\n", **changes):
        site = file("name,role,x_m,y_m\n,relay,3000,0\nhouse,user,2500,0\n")
        trace = file(f"time_s,user,x_m,y_m\n{track}", "track.csv")
        return scenario(cell__users=site, mobility__trace=trace, radio__shadowing_db=0, **changes)

    return make


def test_waypoint_users_start_in_the_steady_state():
    cell = scenario(mobility__model="waypoint", cell__direct_users=1000, cell__relays=0)
    movement = Movement(list(make_routes(cell, np.full(1000, 36.0)).values()))
    start, soon, later = np.hypot(*movement.positions_m(np.array([0.0, 200.0, 3000.0])).T).T / 5000
    assert stats.ks_2samp(start, later).pvalue > 1e-3
    assert stats.ks_2samp(soon, later).pvalue > 1e-3
    assert stats.kstest(start**2, "uniform").pvalue < 1e-9
    assert later.max() <= 1


def test_waypoint_users_keep_their_own_speeds():
    cell = scenario(mobility__model="waypoint", mobility__speed_kmh=[0, 36, 360], cell__relays=0, run__frame_ms=500)
    positions_m = np.array([state.position_m for state in history_of(cell, 400)[0]])
    speeds = np.linalg.norm(np.diff(positions_m, axis=0), axis=2) / 0.5
    for statistic in (np.median, np.max):
        np.testing.assert_allclose(statistic(speeds, axis=0), np.resize([0, 10, 100], 10), atol=1e-6)


def test_a_sites_users_start_their_waypoints_where_it_puts_them(file):
    drop = make_drop(scenario(cell__users=file("x_m,y_m\n100,200\n"), mobility__model="waypoint"))
    assert drop.position_m.tolist() == [[100, 200]]


@pytest.mark.parametrize("block", [1, 7, 100])
def test_a_track_is_interpolated_and_jumps_and_holds_its_ends(block):
    movement = Movement([Route(np.array([1.0, 3, 3, 5]), np.array([(0.0, 0), (20, 0), (50, 0), (50, 8)]))])
    times = np.arange(70) / 10
    found = np.concatenate([movement.positions_m(times[first : first + block]) for first in range(0, 70, block)])
    expected = [(np.clip(10 * (t - 1), 0, 20) if t < 3 else 50, np.clip(4 * (t - 3), 0, 8)) for t in times]
    np.testing.assert_allclose(found[:, 0], expected, atol=1e-9)


@pytest.mark.parametrize(("hysteresis_db", "trigger_ms", "relay_db"), [(3, 256, 0), (0, 0, -1), (1, 100, 2)])
def test_a_car_hands_over_in_the_frame_that_geometry_predicts(road, hysteresis_db, trigger_ms, relay_db):
    cell = road(
        mobility__hysteresis_db=hysteresis_db, mobility__time_to_trigger_ms=trigger_ms, radio__relay_power_db=relay_db
    )
    ratio = 10 ** ((hysteresis_db - relay_db) / 37.6)  # of the distances to the BS and to the relay
    frame = math.ceil((3000 * ratio / (1 + ratio) - 1400) / 0.5) + math.ceil(trigger_ms / 5)
    states, handovers = history_of(cell, frame + 12)
    assert handovers == [(frame, 1, 0, 1)]
    links = [[each.tolist() for each in state.links] for state in states[frame - 1 :]]
    assert links == [[[0, 2], [1]]] + [[[0], [1]]] * 10 + [[[0], [1, 2]]] * 2
    assert len({id(state.links) for state in states}) == 3
    x_m = states[frame].position_m[1, 0]
    assert states[frame].gain[2] == pytest.approx((5000 / (3000 - x_m)) ** 3.76)
    assert states[frame].bs_gain[1] == pytest.approx((5000 / x_m) ** 3.76)


def test_the_timer_starts_again_when_the_other_station_is_weaker_for_a_moment(road):
    visits = "".join(f"{t},car,{x},0\n{t + 0.2},car,{x},0\n" for t, x in [(0, 1000), (0.25, 2000), (0.5, 1000)])
    assert history_of(road(visits + "0.75,car,2000,0\n0.95,car,2000,0\n"), 190)[1] == []


def test_a_user_leaves_a_relay_that_is_down_and_returns_when_it_is_up(road):
    cell = road("0,car,2500,0\n9,car,2600,0\n")
    states, handovers = history_of(cell, 300, down=lambda frame: {1} if 20 <= frame < 200 else set())
    assert handovers == [(72, 1, 1, 0), (252, 1, 0, 1)]
    assert {state.cluster[0] for state in states} == {1}
    assert make_drop(cell.replace({"faults.outages": [{"relay": 1, "start": 0, "stop": 9}]})).cluster.tolist() == [1, 0]


def test_an_added_user_is_present_from_its_first_time_to_its_last(road):
    states, _ = history_of(road("0.035,car,100,0\n0.07,car,101,0\n"), 20)
    assert [frame for frame, state in enumerate(states) if state.present[1]] == list(range(7, 15))
    assert [2 in state.links[0] for state in states] == [state.present[1] for state in states]


def test_moving_users_start_at_their_strongest_station_and_stay_near_it():
    cell = scenario(**FAST, radio__shadowing_db=0, mobility__time_to_trigger_ms=0, mobility__interruption_ms=0)
    states, handovers = history_of(cell, 300)
    stations_m = make_drop(cell).station_position_m
    distances_m = [np.linalg.norm(state.position_m[:, None] - stations_m, axis=2) for state in states]
    np.testing.assert_array_equal(make_drop(cell).cluster, distances_m[0].argmin(axis=1))
    for state, each in zip(states, distances_m, strict=True):
        assert (each[range(40), state.cluster] <= each.min(axis=1) * 10 ** (3 / 37.6)).all()
    assert handovers


def test_without_relays_the_clusters_change_but_the_bs_serves_everyone():
    states, handovers = history_of(scenario(**FAST), 100, uses_relays=False)
    assert handovers == []
    assert (states[-1].cluster != states[0].cluster).any()
    assert all(state.links is states[0].links and (state.gain == state.bs_gain).all() for state in states)
    assert states[0].links[0].tolist() == list(range(40))


def test_handovers_fall_as_hysteresis_rises():
    counts = [len(history_of(scenario(**FAST, mobility__hysteresis_db=db), 200)[1]) for db in (0, 3, 6, 12)]
    assert all(more > fewer > 0 for more, fewer in itertools.pairwise(counts))


def test_the_state_does_not_grow_with_the_frames():
    cell = scenario(**FAST, cell__radius_m=3000, cell__relays=1, radio__csit_delay_frames=2)
    topology, sizes = Topology(cell, make_drop(cell)), []
    for frame in range(2000):
        topology.advance(frame, set())
        if frame in (100, 1999):
            sizes.append(len(pickle.dumps(topology)))
    assert sizes[1] == pytest.approx(sizes[0], abs=300)


WARNED = [
    ({"radio__doppler_hz": 56}, "radio.csit_delay_frames"),
    ({"radio__backhaul_doppler_hz": 56}, "radio.csit_delay_frames"),
    ({"mobility__model": "waypoint"}, "56 Hz"),
    ({"radio__csit_delay_frames": 1, "radio__backhaul_doppler_hz": 1}, "radio.doppler_hz"),
    ({"radio__csit_delay_frames": 1, "mobility__model": "waypoint"}, "BS-relay"),
    ({"mobility__model": "waypoint", "mobility__speed_kmh": 3, "cell__relays": 0, "radio__doppler_hz": 1}, "doppler"),
    ({"radio__doppler_hz": 5.6}, None),
    ({"radio__doppler_hz": 56, "radio__csit_delay_frames": 1}, None),
    ({"mobility__model": "waypoint", "radio__carrier_ghz": 0.6}, None),
]


@pytest.mark.parametrize(("changes", "word"), WARNED)
def test_misleading_channel_settings_are_warned_of(changes, word):
    assert [word in warning for warning in warnings_about(scenario(**changes))] == [True] * bool(word)


def test_a_moving_user_ignores_the_sites_gain_with_a_warning(file):
    given, plain = (
        scenario(cell__users=file(text), mobility__model="waypoint", mobility__speed_kmh=3)
        for text in ("x_m,y_m,gain_db\n100,200,5\n", "x_m,y_m\n100,200\n")
    )
    np.testing.assert_array_equal(make_drop(given).gain, make_drop(plain).gain)
    assert len(list(warnings_about(given))) == len(list(warnings_about(plain))) + 1
