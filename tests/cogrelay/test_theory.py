"""Each formula against an answer found another way: sampling, exponential integrals or enumeration."""

import inspect
import itertools
import math

import numpy as np
import pytest
from scipy.special import exp1

from cogrelay import theory
from common.errors import InputError

CELL = {"power": 40.0, "subchannels": 4, "users_per_relay": 5, "activity": 0.3}
NEVER_BUSY = {"power": 1.0, "subchannels": 1, "activity": 0.0}


def test_theorem_1_matches_sampled_frames_of_its_scheduling_rule():
    rng = np.random.default_rng(1)
    frames, subchannels, gain = 200_000, 3, np.array([0.1, 2.0, 50.0, 900.0])
    fed = (rng.random((frames, subchannels)) >= 0.6).any(axis=1)
    idle = rng.random((frames, subchannels)) >= 0.2
    fading = rng.exponential(size=(frames, subchannels, gain.size))
    chosen = fading == fading.max(axis=2, keepdims=True)
    rate = np.log2(1 + 12 / subchannels * gain * fading) / 4
    goodput = (rate * chosen * idle[:, :, None]).sum(axis=1) * fed[:, None]

    predicted = theory.relay_throughput(
        gain=gain, power=12, subchannels=subchannels, users_per_relay=4, activity=0.6, relay_activity=0.2
    )

    assert np.all(np.abs(goodput.mean(axis=0) - predicted) < 4 * goodput.std(axis=0) / math.sqrt(frames))


@pytest.mark.parametrize("users", [1, 2, 5, 12])
def test_theorem_1_matches_its_closed_form_in_exponential_integrals(users):
    snr = np.array([0.05, 1.0, 300.0, 1e12])
    nats = sum((-1) ** (j + 1) * math.comb(users, j) * np.exp(j / snr) * exp1(j / snr) for j in range(1, users + 1))
    predicted = theory.relay_throughput(gain=snr, users_per_relay=users, **NEVER_BUSY)
    assert predicted == pytest.approx(nats / math.log(2) / (4 * users), rel=1e-9)


@pytest.mark.parametrize("users", [1, 500, 1_000_000])
def test_a_faint_user_gains_the_harmonic_number_even_beside_a_strong_one(users):
    harmonic = np.sum(1 / np.arange(1, users + 1))  # the mean of the largest of K unit exponentials
    faint, _ = theory.relay_throughput(gain=[1e-12, 1e12], users_per_relay=users, **NEVER_BUSY)
    assert faint * 4 * users * math.log(2) / 1e-12 == pytest.approx(harmonic, rel=1e-9)


def test_the_large_cluster_form_by_hand():
    # An SNR of 7 carries 3 bits; 2 subchannels * 0.8 idle * 0.75 fed / (4 * 10 users) = 0.03.
    predicted = theory.relay_throughput_large_cluster(
        gain=7 / math.log(10), power=2, subchannels=2, users_per_relay=10, activity=0.5, relay_activity=0.2
    )
    assert predicted == pytest.approx(0.09)


def test_the_large_cluster_form_approaches_the_integral_from_below():
    cells = [{**CELL, "gain": 10.0, "users_per_relay": users} for users in (5, 50, 500, 50_000)]
    ratios = [theory.relay_throughput_large_cluster(**c) / theory.relay_throughput(**c) for c in cells]
    assert ratios == sorted(ratios)
    assert 0.99 < ratios[-1] < 1


def test_the_no_relay_formula_matches_sampled_frames_of_a_crowded_cell():
    rng = np.random.default_rng(2)
    frames, subchannels, relays, users, gain = 5000, 2, 3, 300, 1000.0
    idle = (rng.random((frames, subchannels, relays + 1)) >= [0.2, 0.05, 0.05, 0.05]).all(axis=2)
    best = rng.exponential(size=(frames, subchannels, relays * users)).max(axis=2)
    goodput = (idle * np.log2(1 + 20 / subchannels * gain * best)).sum(axis=1) / (relays * users)

    predicted = theory.no_relay_throughput(
        gain=gain,
        power=20,
        subchannels=subchannels,
        relays=relays,
        users_per_relay=users,
        activity=0.2,
        relay_activity=0.05,
    )

    # The formula puts ln MK for a maximum whose mean is ln MK + γ.
    bias = math.log1p(np.euler_gamma / math.log(relays * users)) / math.log(20 / subchannels * gain)
    assert abs(goodput.mean() - predicted) < bias * predicted + 4 * goodput.std() / math.sqrt(frames)


def test_the_no_relay_formula_by_hand():
    # An SNR of 15 carries 4 bits; 0.5^3 idle everywhere * 4 subchannels / 10 users = 0.05.
    predicted = theory.no_relay_throughput(
        gain=1.5 / math.log(10), power=40, subchannels=4, relays=2, users_per_relay=5, activity=0.5
    )
    assert predicted == pytest.approx(0.2)


@pytest.mark.parametrize(("activity", "relay_activity"), [(0.3, None), (0.6, 0.1), (0.4, 0), (0, 1), (1, 0)])
def test_access_probabilities_match_a_count_over_all_primary_states(activity, relay_activity):
    subchannels, relays = 3, 2
    busy = np.array([activity] + [activity if relay_activity is None else relay_activity] * relays)
    idle = np.array(list(itertools.product([False, True], repeat=subchannels * (relays + 1))))
    idle = idle.reshape(-1, subchannels, relays + 1)
    probability = np.where(idle, 1 - busy, busy).prod(axis=(1, 2))
    cell = {"subchannels": subchannels, "activity": activity, "relay_activity": relay_activity}

    both_hops = idle[:, :, 0].any(axis=1) & idle[:, :, 1].any(axis=1)
    whole_cell = idle.all(axis=2).any(axis=1)
    assert theory.relay_access_probability(**cell) == pytest.approx(probability @ both_hops)
    assert theory.no_relay_access_probability(relays=relays, **cell) == pytest.approx(probability @ whole_cell)


def test_baseline_3_makes_the_outer_clusters_together_as_busy_as_the_inner_one():
    assert theory.baseline3_relay_activity(activity=63 / 64) == pytest.approx(0.5)
    assert theory.baseline3_relay_activity(activity=0.19, relays=2) == pytest.approx(0.1)


def call(name, **changes):
    function = getattr(theory, name)
    arguments = {**CELL, "gain": 3.0, "relays": 6, "relay_activity": 0.1, **changes}
    return function(**{key: arguments[key] for key in inspect.signature(function).parameters})


@pytest.mark.parametrize("name", [name for name in theory.__all__ if "throughput" in name])
def test_a_throughput_has_the_shape_of_its_gain(name):
    single = call(name, gain=3)
    assert type(single) is float
    assert call(name, gain=[[3, 0], [0, 3]]) == pytest.approx(single * np.eye(2))
    assert call(name, gain=[]).shape == (0,)


BAD = {
    "gain": [-1, [1, math.nan], "3", None, [[1], [1, 2]], 1j],
    "power": [-1, math.inf, "40"],
    "subchannels": [0, 2.5, True],
    "relays": [0],
    "users_per_relay": [0, None],
    "activity": [1.1, math.nan, None],
    "relay_activity": [-0.1],
}


@pytest.mark.parametrize("name", theory.__all__)
def test_every_bad_argument_is_refused_by_name(name):
    for argument in inspect.signature(getattr(theory, name)).parameters:
        for value in BAD[argument]:
            with pytest.raises(InputError, match=f"^{argument} must be"):
                call(name, **{argument: value})
